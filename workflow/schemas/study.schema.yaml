$schema: https://json-schema.org/draft/2020-12/schema
title: mnarflow simulation study
type: object
additionalProperties: false
required: [truth]
properties:
  title: {type: string, description: The heading of the report.}
  seed: {type: integer, minimum: 0, default: 1, description: The seed of the simulated trials.}
  replicates: {type: integer, minimum: 1, maximum: 100000, default: 100, description: Trials per scenario.}
  plan:
    description: >-
      The trial's config, for its models, analyses, estimands, hypotheses, `better`, `control`,
      `strata`, `times`, `randomised` and `transform`. Sections here change them.
    type: string
  only_primary:
    description: Whether to run only primary analyses.
    type: boolean
    default: false
  solve:
    description: A search for the sample size, at `design`'s ratio.
    type: object
    additionalProperties: false
    required: [power]
    properties:
      power: {description: The power to reach., type: number, minimum: 0.2, maximum: 0.99}
      hypotheses:
        description: Those that must all succeed. By default, the first.
        anyOf: [{type: string}, {$ref: "config.schema.yaml#/$defs/labels"}]
      most_subjects: {description: The largest trial to try., type: integer, minimum: 10, default: 5000}
  design:
    description: Who is in a trial.
    $ref: "#/$defs/design"
  truth:
    description: The model that makes the data.
    $ref: "#/$defs/truth"
  scenarios:
    description: >-
      By name, changes to any section; `null` removes a key. A list of such sets is crossed.
    anyOf: [{$ref: "#/$defs/changes"}, {type: array, minItems: 1, items: {$ref: "#/$defs/changes"}}]
  outcomes:
    description: The outcome models; by default, the true one.
    $ref: "config.schema.yaml#/$defs/outcomes"
  missingness:
    description: The missingness models. Their `at_visits` default to the truth's.
    $ref: "config.schema.yaml#/$defs/missingness_models"
  models:
    description: As in a config.
    $ref: "config.schema.yaml#/properties/models"
  comparators:
    description: >-
      `full_data`, `complete_case`, or by default both.
    type: array
    uniqueItems: true
    items: {enum: [full_data, complete_case]}
  sampler:
    description: As in a config, but `min_ess` defaults to 400.
    $ref: "config.schema.yaml#/$defs/sampler"
  scores:
    description: Whether or how to score; by default, only with several models.
    anyOf: [{type: boolean}, {$ref: "config.schema.yaml#/$defs/scores"}]
  sensitivity:
    description: As in a config.
    $ref: "sensitivity.schema.yaml#/$defs/sensitivity"
  estimands:
    description: As in a config.
    $ref: "estimands.schema.yaml#/$defs/estimands"
  multiplicity:
    description: A `graph` or `sequence` of hypotheses.
    $ref: "estimands.schema.yaml#/$defs/hypotheses"
  report:
    description: The `primary` analysis and its `visit`.
    type: object
    additionalProperties: false
    properties: {primary: {type: string}, visit: {$ref: "config.schema.yaml#/$defs/label"}}
  reml:
    description: As in a config.
    $ref: "estimands.schema.yaml#/$defs/reml"
  posteriors:
    description: Whether to sample the models.
    type: boolean
    default: true
  cluster:
    description: As in a config.
    $ref: "config.schema.yaml#/$defs/cluster"
  show:
    description: >-
      The quantities to report, as `outcome/time` or `difference/active/4`. By default, the last
      visit's effects.
    type: array
    items: {type: string}
  published:
    description: >-
      A CSV to compare with, of `scenario`, `model`, `quantity`, `statistic`, `published` and
      `replicates`.
    type: string

$defs:
  numbers: {type: object, additionalProperties: {type: number}}
  share: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  changes:
    type: object
    minProperties: 1
    propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
    additionalProperties: {type: [object, "null"]}
  design:
    type: object
    additionalProperties: false
    properties:
      arms:
        description: Each arm's size.
        type: object
        minProperties: 1
        additionalProperties: {type: integer, minimum: 2}
      control:
        description: The control arm. By default, the first.
        $ref: "config.schema.yaml#/$defs/label"
      subjects: {type: integer, minimum: 3, description: "In place of `arms`, the size of the trial."}
      visits:
        description: The planned visits.
        $ref: "config.schema.yaml#/$defs/labels"
      covariates:
        description: >-
          By name, one of `normal(mean, sd)`, `log_normal`, `uniform`, `bernoulli(p)`,
          `poisson(mean)`, `negative_binomial(mean, size)` and `fixed`; or `{distribution: ...,
          depends_on: {x: slope}}`; or `{levels: {F: 0.6, M: 0.4}}`.
        type: object
        additionalProperties:
          type: [string, object]
          additionalProperties: false
          properties:
            distribution: {type: string}
            depends_on: {$ref: "#/$defs/numbers"}
            levels: {type: object, minProperties: 2, additionalProperties: {type: number, exclusiveMinimum: 0}}
      better:
        description: The direction of benefit.
        enum: [lower, higher]
      strata:
        description: The covariates, each with `levels`, within which subjects are randomised.
        anyOf: [{type: string}, {type: array, uniqueItems: true, items: {type: string}}]
      times:
        description: Each visit's `time`. By default, the number in its label.
        type: object
        additionalProperties: {type: number}
      transform:
        description: The scale on which the truth is stated.
        enum: [log1p, log, sqrt]
      outcome: {type: string, description: "The outcome's name. ADaM's changes, such as CHG, are 0 at baseline."}
      baseline: {type: string, description: The covariate that is the outcome at baseline.}
      exposure: {type: string, description: The distribution of a count's exposure.}
      planned_exposure:
        description: The planned follow-up, for recurrent events or times.
        type: number
        exclusiveMinimum: 0
      follow_up:
        description: >-
          For a joint model, when follow-up ends: a number or a distribution. `visits` are then
          planned times.
        anyOf: [{type: number, exclusiveMinimum: 0}, {type: string}]
      jitter:
        description: How far measurements after time 0 may fall from those times.
        type: number
        minimum: 0
        default: 0
      withdrawal:
        description: The share who leave early, at a constant hazard, overall or by arm.
        anyOf:
          - &withdrawn {type: number, minimum: 0, exclusiveMaximum: 1}
          - {type: object, additionalProperties: *withdrawn}
      clusters: {type: integer, minimum: 2, description: The number of clusters.}
      randomise:
        description: What is randomised.
        enum: [subjects, clusters]
        default: subjects
  truth:
    type: object
    additionalProperties: false
    properties:
      outcome:
        description: One outcome model.
        $ref: "config.schema.yaml#/$defs/outcome"
      missingness:
        description: One missingness model. Its `at_visits` default to all visits but the first.
        $ref: "config.schema.yaml#/$defs/missingness"
      values:
        description: The true values by part and name, or `prior`.
        anyOf:
          - {enum: [prior], type: string}
          - {type: object, additionalProperties: {$ref: "#/$defs/numbers"}}
      posterior:
        description: >-
          A `posterior.nc` for the model, values and subjects. `values`, `missingness` and
          `design`'s sizes override it.
        type: string
      target:
        description: >-
          The share of `dropouts` or missing `cells` that intercepts are solved for, as `{dropouts:
          0.3}`.
        type: object
        additionalProperties: false
        minProperties: 1
        maxProperties: 1
        properties: {dropouts: {$ref: "#/$defs/share"}, cells: {$ref: "#/$defs/share"}}
      events:
        description: >-
          The intercurrent events, by name, besides `missingness`. `death` ends the outcomes.
        type: object
        propertyNames: {$ref: "config.schema.yaml#/$defs/name"}
        additionalProperties:
          type: object
          additionalProperties: false
          required: [share]
          properties:
            share:
              description: The share who have it before the last visit, overall or by arm.
              anyOf: [*withdrawn, {type: object, additionalProperties: *withdrawn}]
            prev:
              description: Its log odds per unit of the previous outcome.
              type: number
              default: 0
            at_visits:
              description: The visits that can be the first affected. By default, all but the first.
              $ref: "config.schema.yaml#/$defs/labels"
            effect_kept:
              description: The share of the treatment's effect left after it.
              type: number
              default: 1
            shift:
              description: What it adds to the later outcomes, on the latent scale.
              type: number
              default: 0
            followed:
              description: The share who go on attending, overall or by arm.
              anyOf:
                - &attending {type: number, minimum: 0, maximum: 1}
                - {type: object, additionalProperties: *attending}
              default: 1
            reasons:
              description: "Its reasons and their ratio, as `{Adverse event: 2, Lack of efficacy: 1}`."
              type: object
              additionalProperties: {type: number, exclusiveMinimum: 0}
      skewness:
        description: The skewness of log-normal residuals, in place of normal ones.
        type: number
        minimum: -20
        maximum: 20
      delta:
        description: By arm, a shift of the latent values after dropout. For counts it is log λ.
        $ref: "#/$defs/numbers"
      as_assumed:
        description: Whether sensitivity analyses are judged under their own assumptions.
        type: boolean
        default: false
