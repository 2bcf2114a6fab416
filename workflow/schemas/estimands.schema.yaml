$schema: https://json-schema.org/draft/2020-12/schema
title: mnarflow events, estimands and REML fits
$defs:
  events:
    type: object
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        at:
          description: The column of its date or study day. The visits after that are affected.
          type: string
        visit:
          description: In place of `at`, the column with the first visit affected.
          type: string
        file:
          description: >-
            A file with its columns, and a row for each time that it happened. A subject's first
            counts. By default the columns are in the data's files.
          type: string
        where:
          description: >-
            Who had it, as `EOTSTT == 'DISCONTINUED'`, or which rows of its file count. By default,
            whoever has a time for it.
          type: string
          minLength: 1
        reason:
          description: The column of its reasons, by which an analysis may impute.
          type: string
        grace:
          description: The days after `at` in which a visit is not yet affected.
          type: number
          minimum: 0
        start:
          description: The column with the date of day 1, if ADT and ADY do not show it. By default, TRTSDT.
          type: string
        day:
          description: The column with each visit's study day. By default, ADY.
          type: string
        undated:
          description: Where an event with no time falls. By default that is an error.
          enum: [at_dropout, at_start]

  estimands:
    type: object
    minProperties: 1
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {$ref: "#/$defs/estimand"}
  estimand:
    type: [object, "null"]
    additionalProperties: false
    properties:
      label: {type: string, description: Its name in the report.}
      visits:
        description: >-
          The visits to average, as `[5, 6, 7]`, or their weights, as `{5: 1, 6: 1, 7: 2}`. By
          default, the last visit.
        anyOf:
          - {type: [string, number]}
          - {$ref: "config.schema.yaml#/$defs/labels"}
          - {type: object, minProperties: 1, additionalProperties: {type: number, minimum: 0}}
      responder:
        description: >-
          The rule that makes a responder of the outcome `y`, as `"y <= -0.5 * BASE"`. It may use
          baseline columns.
        type: string
        minLength: 1
      dropouts:
        description: Whether a dropout's response comes from their imputed score.
        enum: [imputed, non_responders]
        default: imputed
      slope:
        description: >-
          Whether it asks about the least-squares slope of the means on `time`, over its `visits` or
          else all.
        type: boolean
        default: false
      strategies:
        description: >-
          By event, how the visits after it count: `treatment_policy`, which is the default,
          `hypothetical`, `composite` or `while_on_treatment`. That for `death` may also be
          `while_alive`, and must be stated if a death precedes the estimand's last visit.
        type: object
        additionalProperties: {type: string}
      worst:
        description: The outcome that `composite` gives. A responder rule needs none, nor a death that is ranked.
        type: number
      where:
        description: "Its own population among the subjects analysed, as `PPROTFL == 'Y'`."
        type: string
        minLength: 1
      primary:
        description: Its primary model, REML fit or sensitivity analysis. By default, `report.primary`.
        type: string
      analyses:
        description: The models, REML fits and sensitivity analyses that answer it. By default, all.
        anyOf: [{type: string}, {type: array, minItems: 1, uniqueItems: true, items: {type: string}}]
      by:
        description: The column of subgroups. A model needs its interaction with `arm` to answer.
        type: string
      contrast:
        description: >-
          Weights on the arms that sum to 0, as `{Low: 0.5, High: 0.5, Placebo: -1}`. By default,
          each arm is compared with control.
        type: object
        minProperties: 2
        additionalProperties: {type: number}
      measure:
        description: >-
          The contrast that conclusions and a margin are of. By default, the family's first. `ratio`
          is of geometric means, under `data.transform: log`.
        enum:
          - difference
          - ratio
          - risk_difference
          - risk_ratio
          - odds_ratio
          - mantel_haenszel
          - rate_ratio
          - win_probability
          - common_odds_ratio
          - win_odds
          - net_benefit
          - hazard_ratio
          - rmst_difference
      until:
        description: >-
          The time up to which a restricted mean is taken, or by which a risk is. With `data.time`,
          that of the mean, or the end of a slope from time 0.
        type: number
        exclusiveMinimum: 0
      margin:
        description: >-
          How much worse a treated arm may be, as 2 or for a ratio 1.25; or the two limits of
          equivalence.
        anyOf: [{type: number}, {type: array, minItems: 2, maxItems: 2, items: {type: number}}]
      better:
        description: >-
          Which direction is a benefit. By default `data.better`. More responders are better, unless
          it is the worse outcomes that meet the rule.
        enum: [lower, higher]
      level:
        description: That of the two-sided interval, and one less the level of the tests.
        type: number
        minimum: 0.5
        exclusiveMaximum: 1
        default: 0.95
      multiplicity:
        description: How the p-values of its contrasts are adjusted for one another.
        enum: [dunnett, holm, bonferroni, sequence]
      order:
        description: The treated arms in the order of a `sequence`, which needs it if there are several.
        $ref: "config.schema.yaml#/$defs/labels"

  hypotheses:
    type: object
    additionalProperties: false
    minProperties: 1
    maxProperties: 1
    properties:
      sequence:
        description: The hypotheses, in the order in which they are tested.
        type: array
        minItems: 1
        maxItems: 100
        uniqueItems: true
        items: {$ref: "config.schema.yaml#/$defs/label"}
      graph:
        description: By hypothesis, its `weight` and what it `passes` on if it is rejected.
        type: object
        minProperties: 1
        maxProperties: 100
        additionalProperties:
          type: [object, "null"]
          additionalProperties: false
          properties:
            weight:
              description: Its share of the level at the start.
              type: number
              minimum: 0
              maximum: 1
              default: 0
            passes:
              description: By hypothesis, the share of its level that goes there once it is rejected.
              type: object
              additionalProperties: {type: number, minimum: 0, maximum: 1}

  reml:
    type: object
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [outcome]
      properties:
        outcome: {type: string, description: The name of a normal model under `outcomes`.}
        df:
          description: The method for standard errors and degrees of freedom.
          enum: [kenward_roger, kenward_roger_linear, satterthwaite, sandwich]
          default: kenward_roger
        weights:
          description: >-
            LS means are averaged over the subjects' covariates; or, as in SAS, taken at each
            covariate's mean over the records, with equal weights on a factor's levels.
          enum: [standardised, sas]
          default: standardised
        covariance:
          description: The covariances to try, in order. By default, those of the outcome model.
          $ref: "config.schema.yaml#/$defs/covariances"
