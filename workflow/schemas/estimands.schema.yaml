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
          description: The column of its date or study day.
          type: string
        visit:
          description: In place of `at`, the column of the first visit affected.
          type: string
        file:
          description: A separate file with a row for each occurrence.
          type: string
        where:
          description: Who had it, or which rows count. By default, whoever has a time.
          type: string
          minLength: 1
        reason:
          description: The column of its reasons.
          type: string
        grace:
          description: The days after `at` that are not yet affected.
          type: number
          minimum: 0
        start:
          description: The column of day 1's date; by default, TRTSDT.
          type: string
        day:
          description: The column of visits' study days; by default, ADY.
          type: string
        undated:
          description: Where an event with no time falls; by default, an error.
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
          The visits to average, as `[6, 7]`, or weights, as `{6: 1, 7: 2}`. By default, the last.
        anyOf:
          - {type: [string, number]}
          - {$ref: "config.schema.yaml#/$defs/labels"}
          - {type: object, minProperties: 1, additionalProperties: {type: number, minimum: 0}}
      responder:
        description: A rule on the outcome, as `"y <= -0.5 * BASE"`.
        type: string
        minLength: 1
      dropouts:
        description: How dropouts' responses count.
        enum: [imputed, non_responders]
        default: imputed
      slope:
        description: Whether to estimate the means' slope on `time`.
        type: boolean
        default: false
      strategies:
        description: >-
          By event, `treatment_policy` (the default), `hypothetical`, `composite` or
          `while_on_treatment`. `death` has no default, and may be `while_alive`.
        type: object
        additionalProperties: {type: string}
      worst:
        description: The outcome under `composite`, unless it is a responder or ranked.
        type: number
      where:
        description: Its own population, as `PPROTFL == 'Y'`.
        type: string
        minLength: 1
      primary:
        description: Its primary analysis; by default, `report.primary`.
        type: string
      analyses:
        description: The analyses that answer it; by default, all.
        anyOf: [{type: string}, {type: array, minItems: 1, uniqueItems: true, items: {type: string}}]
      by:
        description: The column of subgroups.
        type: string
      contrast:
        description: >-
          Weights that sum to 0, as `{High: 1, Low: -1}`. By default, each arm against control.
        type: object
        minProperties: 2
        additionalProperties: {type: number}
      measure:
        description: The contrast for conclusions and margins; by default, the family's first.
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
          The time of a restricted mean or risk, or with `data.time` of a mean or a slope's end.
        type: number
        exclusiveMinimum: 0
      margin:
        description: How much worse a treated arm may be, or the two limits of equivalence.
        anyOf: [{type: number}, {type: array, minItems: 2, maxItems: 2, items: {type: number}}]
      better:
        description: The direction of benefit; by default, from `data.better`.
        enum: [lower, higher]
      level:
        description: The level of the two-sided interval.
        type: number
        minimum: 0.5
        exclusiveMaximum: 1
        default: 0.95
      multiplicity:
        description: How its contrasts' p-values are adjusted.
        enum: [dunnett, holm, bonferroni, sequence]
      order:
        description: The treated arms' order in a `sequence`.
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
          description: How LS means average over covariates.
          enum: [standardised, sas]
          default: standardised
        covariance:
          description: >-
            The covariances to try, in order, named as under `outcomes`. By default, the outcome
            model's.
          $ref: "config.schema.yaml#/$defs/covariances"
