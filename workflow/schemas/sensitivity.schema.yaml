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
        description: A visit whose effect is tipped and plotted, besides any `estimands`. By default, that of the report.
        $ref: "#/$defs/label"
      draws:
        description: >-
          The number of completed data sets. By default 1,000 for continuous outcomes and 400 for
          discrete ones, or as many as keep the Monte Carlo error to 3% of the standard error.
        type: integer
        minimum: 40
        maximum: 20000
      estimator:
        description: >-
          `rubin` pools completed sets. `jackknife` and `anchored` put in conditional means, for a
          normal outcome. `bootstrap` resamples and then imputes.
        default: rubin
        enum: [rubin, jackknife, anchored, bootstrap]
      variance:
        description: >-
          Under Rubin's rules, that of each completed set's regression. `robust` allows the arms
          different spreads. `model` is the regression's own, as in rbmi and PROC MIANALYZE.
        default: robust
        enum: [robust, model]
      ties:
        description: How Cox's regression takes events at one time. `breslow` is SAS's default.
        default: efron
        enum: [efron, breslow]
      resamples:
        description: The number of the bootstrap's resamples.
        type: integer
        minimum: 20
        maximum: 20000
        default: 500
      imputations:
        description: The number of completed sets for each resample.
        type: integer
        minimum: 2
        maximum: 50
        default: 2
      arms:
        description: The arms whose dropouts follow the method. The others' are imputed under MAR.
        $ref: "config.schema.yaml#/$defs/labels"
      baseline_mean:
        description: >-
          For `return_to_baseline`, the outcome's mean at baseline, which is 0 for a change. By
          default, that of `data.baseline`.
        type: number
      impute_with:
        description: >-
          Terms for the imputation model alone: baseline columns, `off`, which is 1 from a
          subject's event on, and `time_off`.
        type: string
        minLength: 1
      covariates:
        description: >-
          Those of the analysis of completed data. By default, the outcome model's; but a hazard
          ratio, win odds and a net benefit have none.
        type: array
        items: {type: string, minLength: 1}
      delta:
        description: >-
          Each arm's shifts on top of the method, as `{DRUG: [0, 1, 2], PLACEBO: [0]}`. Every
          combination is a scenario. With `auto`, the default of the method `delta`, the range is
          chosen from the data.
        anyOf:
          - {type: object, minProperties: 1, additionalProperties: {$ref: "#/$defs/numbers"}}
          - {type: string, enum: [auto]}
      delta_prior:
        description: >-
          Each arm's prior on delta: `"normal(2, 1)"`, `"uniform(0, 4)"`, `"fixed(0)"`, or an
          expert's quantiles, as `{0.25: 0, 0.5: 1, 0.75: 3}`. It adds the scenario `prior`.
        type: object
        minProperties: 1
        additionalProperties: {type: [string, object], additionalProperties: {type: number}}
      delta_correlation:
        description: The correlation between any two arms' deltas under that prior.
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
        description: Shift only the subjects whose intercurrent event, or censoring, has one of these reasons.
        type: array
        minItems: 1
        items: {$ref: "#/$defs/label"}
      l:
        description: >-
          For `pattern_mixture`, each arm's mean ratios of the dropouts' rate (or odds) to that
          which MAR predicts, as `{active: [1, 2]}`; or by first missed visit, as `{active: {2: [1, 2]}}`.
          Or a list of rules, as `[{arm: active, visit: 3, l: [1, 2]}]`, each of which may name a
          `visit`, a `pattern` (the first missed visit) and a `level` of `by`.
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
        description: For `pattern_mixture`, the baseline column by whose levels the ratio differs.
        type: string
        minLength: 1
      selection:
        description: >-
          For `pattern_mixture`, the selection model that is fitted to each scenario's completed
          data. By default, dropout on arm and on each arm's previous and current value.
        type: object
        additionalProperties: false
        properties:
          dropout:
            description: A missingness formula for leaving at a visit, among those still in the trial.
            type: string
            minLength: 1
          sequential:
            description: In its place, one for being missing at a visit, among all subjects.
            type: string
            minLength: 1
          at_visits:
            description: The visits that have rows. By default, those at which the event happens.
            $ref: "config.schema.yaml#/$defs/labels"
          by_visit:
            description: Whether each visit has its own coefficients.
            type: boolean
            default: false
      c:
        description: For `pattern_mixture`, the coefficients of variation of that ratio.
        anyOf:
          - {type: number, minimum: 0}
          - {type: array, minItems: 1, items: {type: number, minimum: 0}}
        default: 0
      visits:
        description: For `pattern_mixture`, the visits at which the ratio applies. By default, all.
        type: array
        minItems: 1
        items: {$ref: "#/$defs/label"}
      m:
        description: >-
          The number of sets with the gaps filled, each of which is fitted. By default 5 for
          `partial_imputation`, while `completers` fills none.
        type: integer
        minimum: 2
        maximum: 100
      dropouts:
        description: >-
          For `completers`, whether the dropouts are fitted by the outcome model alone, or together
          with the model's dropout part.
        enum: [ignorable, selection]
        default: ignorable
      events:
        description: >-
          A file of intercurrent events with the columns `subject`, `visit` (the first affected),
          and `strategy` or `reason`; or the columns of the data from which to build them.
          Dropouts with no event follow `method`.
        type: [string, object]
        additionalProperties: false
        properties:
          reason:
            description: The column that says why treatment ended. By default, `data.reason`.
            type: string
          end:
            description: >-
              The column of the date or study day on which it ended, such as TRTEDT. Without it, an
              event starts at dropout.
            type: string
          start:
            description: The column of the date of day 1, if `end` is a date.
            type: string
            default: TRTSDT
          day:
            description: The column of each record's study day. By default that of the windows, or ADY.
            type: string
          undated:
            description: >-
              Where to place an event whose `end` is empty: at dropout, which is after the last
              visit for a subject who attended it, or before the first visit. Without it, such an
              event is an error.
            enum: [at_dropout, at_start]
          grace:
            description: The days after `end` on which a visit still counts as on treatment.
            type: number
            minimum: 0
            default: 0
      strategies:
        description: >-
          A strategy by reason, in place of the file's, as `{Adverse event: copy_reference}`.
          `other` stands for every reason that has none, and `death` for every death.
        type: object
        additionalProperties: {type: string}
      worst:
        description: The outcome that the `composite` strategy assigns after the event.
        type: number
      impute_after_death:
        description: Whether this analysis imputes the visits after a death, where no estimand says.
        type: boolean
        default: false

  imputation:
    type: object
    additionalProperties: false
    properties:
      model:
        description: The id of the fitted model that imputes. It may be MNAR.
        type: string
      analysis:
        description: In place of `model`, the sensitivity analysis whose assumption imputes.
        type: string
      scenario:
        description: That analysis's scenario, as the tables name it, if it has several.
        type: string
      m:
        description: The number of completed data sets.
        type: integer
        minimum: 2
        maximum: 1000
        default: 20
      partial:
        description: Whether to fill intermittent gaps only, and leave dropout missing.
        type: boolean
        default: false
