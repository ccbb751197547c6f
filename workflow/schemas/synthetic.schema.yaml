$schema: https://json-schema.org/draft/2020-12/schema
description: Parts that the schemas of the synthetic experiments share.
$defs:
  count: { type: integer, minimum: 1 }
  counts: { type: array, minItems: 2, uniqueItems: true, items: { $ref: "#/$defs/count" } }
  seed: { type: integer, minimum: 0 }
  design:
    description: A generator of flamepaper.generators, and its arguments.
    type: object
    additionalProperties: false
    required: [generator]
    properties:
      generator: { enum: [irrelevant, tradeoff, decay] }
      n_units: { type: integer, minimum: 4 }
      n_holdout: { type: integer, minimum: 4 }
      n_irrelevant: { type: integer, minimum: 0 }
      interaction: { type: number }
      effect: { type: number }
      noise_sd: { type: number, minimum: 0 }
      seed: { $ref: "#/$defs/seed" }
  seeded_design: { $ref: "#/$defs/design", required: [seed] }
  seeds:
    description: One data set is simulated for each seed.
    type: object
    additionalProperties: false
    required: [seed]
    properties:
      seed: { type: array, minItems: 1, uniqueItems: true, items: { $ref: "#/$defs/seed" } }
  one_seed: { $ref: "#/$defs/seeds", properties: { seed: { maxItems: 1 } } }
  flame:
    description: The paper's C and epsilon, in the units of PE; .inf never stops.
    type: object
    additionalProperties: false
    required: [C, epsilon]
    properties:
      C: { type: number, minimum: 0 }
      epsilon: { type: number, minimum: 0 }
      engine: { enum: [bit, duckdb] }
  variants:
    description: Runs of FLAME by label. Each is made on both engines.
    type: object
    minProperties: 1
    additionalProperties: { $ref: "#/$defs/flame", not: { required: [engine] } }
  one_variant: { $ref: "#/$defs/variants", maxProperties: 1 }
  baseline:
    type: object
    additionalProperties: false
    required: [method]
    properties:
      label: { type: string }
      method:
        enum: [psnnm, psnnm_sklearn, mahalanobis, double_regression, cem, genetic, causal_forest, bart,
          ctmle, cardinality, dame_flame]
      covariates: { enum: [all, relevant, irrelevant] }
      draws: { $ref: "#/$defs/count", description: Run on this many of the seeds; by default on all. }
      settings: { type: object }
  baselines:
    type: object
    additionalProperties: { $ref: "#/$defs/baseline", required: [label] }
  some_limits:
    type: object
    additionalProperties: false
    properties:
      runs: { $ref: "#/$defs/count" }
      seconds: { type: number, exclusiveMinimum: 0 }
      memory_gb: { type: number, exclusiveMinimum: 0 }
  limits: { $ref: "#/$defs/some_limits", required: [runs, seconds, memory_gb] }
