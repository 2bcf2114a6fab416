$schema: https://json-schema.org/draft/2020-12/schema
title: mnarflow sensitivity analyses and imputation
$defs:
  label: {type: [string, number]}
  numbers:
    anyOf: [{type: number}, {type: array, minItems: 1, items: {type: number}}]
  positive:
    anyOf:
      - {type: number, exclusiveMinimum: 0}
      - {type: array, minItems: 1, items: {type: number, exclusiveMinimum: 0}}
      - {type: object, minProperties: 1, additionalProperties: {$ref: "#/$defs/positive"}}

  sensitivity:
    type: object
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {$ref: "#/$defs/analysis"}
  analysis:
    type: object
    additionalProperties: false
    required: [model, method]
    properties:
      model:
        description: The id of the fitted model to start from.
        type: string
      method:
        description: What is assumed of the dropouts.
        enum:
          - mar
          - jump_to_reference
          - copy_reference
          - copy_increments
          - last_mean
          - washout
          - return_to_baseline
          - delta
          - pattern_mixture
          - partial_imputation
          - completers
      visit:
        description: A further visit to tip and plot; by default, the report's.
        $ref: "#/$defs/label"
      draws:
        description: >-
          The number of completed sets. By default 1,000 (400 if discrete), or enough for a Monte
          Carlo error of 3% of the standard error.
        type: integer
        minimum: 40
        maximum: 20000
      estimator:
        description: How the estimate and its variance are computed.
        default: rubin
        enum: [rubin, jackknife, anchored, bootstrap]
      variance:
        description: Each completed set's variance under Rubin's rules.
        default: robust
        enum: [robust, model]
      ties:
        description: How Cox's regression takes ties.
        default: efron
        enum: [efron, breslow]
      resamples:
        description: The bootstrap's resamples.
        type: integer
        minimum: 20
        maximum: 20000
        default: 500
      imputations:
        description: The completed sets for each resample.
        type: integer
        minimum: 2
        maximum: 50
        default: 2
      arms:
        description: The arms that follow the method; others follow MAR.
        $ref: "config.schema.yaml#/$defs/labels"
      baseline_mean:
        description: >-
          The mean for `return_to_baseline`: 0 for a change, and by default that of `data.baseline`.
        type: number
      impute_with:
        description: >-
          Terms for the imputation model alone: baseline columns, `off` and `time_off`.
        type: string
        minLength: 1
      covariates:
        description: >-
          Those for analysing completed data. By default the outcome model's, but none for hazard
          ratios, win odds or net benefit.
        type: array
        items: {type: string, minLength: 1}
      delta:
        description: >-
          Each arm's shifts, as `{DRUG: [0, 1, 2]}`, or `auto`, the default of the method `delta`.
        anyOf:
          - {type: object, minProperties: 1, additionalProperties: {$ref: "#/$defs/numbers"}}
          - {type: string, enum: [auto]}
      delta_prior:
        description: >-
          Each arm's `"normal(2, 1)"`, `"uniform(0, 4)"`, `"fixed(0)"`, or quantiles, as `{0.25: 0,
          0.5: 1, 0.75: 3}`.
        type: object
        minProperties: 1
        additionalProperties: {type: [string, object], additionalProperties: {type: number}}
      delta_correlation:
        description: The prior correlation of arms' deltas.
        type: number
        minimum: -1
        maximum: 1
        default: 0
      accumulate:
        description: Whether delta is added again at each visit after dropout.
        type: boolean
        default: false
      gaps:
        description: Whether delta also shifts intermittent gaps.
        type: boolean
        default: false
      reasons:
        description: Shift only events or censorings with these reasons.
        type: array
        minItems: 1
        items: {$ref: "#/$defs/label"}
      l:
        description: >-
          For `pattern_mixture`, mean ratios of dropouts' rate or odds to MAR's: `{active: [1, 2]}`;
          by first missed visit, `{active: {2: [1, 2]}}`; or rules, `[{arm: active, l: [1, 2]}]`,
          which may name a `visit`, `pattern` (first missed visit) and `level` of `by`.
        type: [object, array]
        additionalProperties: {$ref: "#/$defs/positive"}
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [arm, l]
          properties:
            arm: {$ref: "#/$defs/label"}
            pattern: {$ref: "#/$defs/label"}
            visit: {$ref: "#/$defs/label"}
            level: {$ref: "#/$defs/label"}
            l:
              anyOf:
                - {type: number, exclusiveMinimum: 0}
                - {type: array, minItems: 1, items: {type: number, exclusiveMinimum: 0}}
      by:
        description: The baseline column by which that ratio differs.
        type: string
        minLength: 1
      selection:
        description: >-
          The selection model fitted to `pattern_mixture`'s completed data. By default, dropout on
          arm and each arm's previous and current value.
        type: object
        additionalProperties: false
        properties:
          dropout:
            description: The formula for leaving, among those remaining.
            type: string
            minLength: 1
          sequential:
            description: In its place, one for being missing, among all.
            type: string
            minLength: 1
          at_visits:
            description: The visits with rows; by default, those with events.
            $ref: "config.schema.yaml#/$defs/labels"
          by_visit:
            description: Whether each visit has its own coefficients.
            type: boolean
            default: false
      c:
        description: The coefficients of variation of `l`.
        anyOf:
          - {type: number, minimum: 0}
          - {type: array, minItems: 1, items: {type: number, minimum: 0}}
        default: 0
      visits:
        description: The visits at which `l` applies; by default, all.
        type: array
        minItems: 1
        items: {$ref: "#/$defs/label"}
      m:
        description: >-
          The sets with gaps filled. By default 5 for `partial_imputation`, and none for
          `completers`.
        type: integer
        minimum: 2
        maximum: 100
      dropouts:
        description: >-
          Whether `completers` fits the dropouts by the outcome model alone, or with the model's
          dropout part.
        enum: [ignorable, selection]
        default: ignorable
      events:
        description: >-
          Its own events, as a file with `subject`, `visit`, and `strategy` or `reason`; or the
          data's columns from which to build them.
        type: [string, object]
        additionalProperties: false
        properties:
          reason:
            description: The column of reasons; by default, `data.reason`.
            type: string
          end:
            description: The column of its date or study day. By default, it starts at dropout.
            type: string
          start:
            description: The column of day 1's date.
            type: string
            default: TRTSDT
          day:
            description: The column of study days; by default, the windows' or ADY.
            type: string
          undated:
            description: Where an event with an empty `end` falls; by default, an error.
            enum: [at_dropout, at_start]
          grace:
            description: The days after `end` that are not yet affected.
            type: number
            minimum: 0
            default: 0
      strategies:
        description: >-
          Strategies by event or reason, as `{Adverse event: copy_reference}`, or for `other` and
          `death`. They override a file's.
        type: object
        additionalProperties: {type: string}
      worst:
        description: The outcome under `composite`.
        type: number
      impute_after_death:
        description: Whether to impute the dead, where no estimand says.
        type: boolean
        default: false

  imputation:
    type: object
    additionalProperties: false
    properties:
      model:
        description: The id of the model that imputes, MAR or not.
        type: string
      analysis:
        description: In place of `model`, a sensitivity analysis.
        type: string
      scenario:
        description: Its scenario, as the tables name it.
        type: string
      m:
        description: The number of completed data sets.
        type: integer
        minimum: 2
        maximum: 1000
        default: 20
      partial:
        description: Whether to fill intermittent gaps only.
        type: boolean
        default: false
