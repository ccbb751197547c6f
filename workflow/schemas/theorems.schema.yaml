$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of experiments/theorems.yaml.
type: object
additionalProperties: false
required: [seed, recursion, adversarial, worst_case_bound, empirical_bound, bit_vectors, library, printed]
properties:
  seed: { $ref: "#/$defs/whole" }
  recursion:
    type: object
    additionalProperties: false
    required: [max_covariates]
    properties:
      max_covariates:
        description: At least the enumeration's 3. Each further covariate takes several times as long.
        type: integer
        minimum: 3
        maximum: 10
  adversarial: { $ref: "#/$defs/random_cases" }
  worst_case_bound: { $ref: "#/$defs/random_cases" }
  empirical_bound:
    type: object
    additionalProperties: false
    required: [cases, draws]
    properties:
      cases: { $ref: "#/$defs/count" }
      draws: { $ref: "#/$defs/count" }
  bit_vectors:
    type: object
    additionalProperties: false
    required: [cases, max_covariates, max_arity]
    properties:
      cases: { $ref: "#/$defs/count" }
      max_covariates: { $ref: "#/$defs/count" }
      max_arity: { type: integer, minimum: 2 }
  library:
    type: object
    additionalProperties: false
    required: [max_covariates]
    properties:
      max_covariates: { type: integer, minimum: 1, maximum: 3 }
  printed:
    type: object
    additionalProperties: false
    required: [bias, bit_vector_example]
    properties:
      bias:
        type: object
        additionalProperties: false
        required: [two_covariates, three_covariates]
        properties:
          two_covariates:
            $ref: "#/$defs/bias_table"
            properties:
              numerators: { minProperties: 4, propertyNames: { pattern: "^[01]{2}$" } }
          three_covariates:
            $ref: "#/$defs/bias_table"
            properties:
              numerators: { minProperties: 8, propertyNames: { pattern: "^[01]{3}$" } }
      bit_vector_example:
        type: object
        additionalProperties: false
        required: [arities, rows]
        properties:
          arities: { type: array, items: { $ref: "#/$defs/count" } }
          rows: { type: array, minItems: 1, items: { $ref: "#/$defs/example_row" } }
$defs:
  whole: { type: integer, minimum: 0 }
  count: { type: integer, minimum: 1 }
  random_cases:
    type: object
    additionalProperties: false
    required: [cases]
    properties:
      cases: { $ref: "#/$defs/count" }
  bias_table:
    type: object
    additionalProperties: false
    required: [valid, numerators]
    properties:
      valid: { $ref: "#/$defs/count" }
      numerators:
        type: object
        propertyNames: { type: string }
        additionalProperties: { type: string, pattern: "^([-+*/() 0-9]|alpha|beta)+$" }
  example_row:
    type: object
    additionalProperties: false
    required: [values, treated, b, b_plus, c, c_plus, matched]
    properties:
      values: { type: array, items: { $ref: "#/$defs/whole" } }
      treated: { enum: [0, 1] }
      b: { $ref: "#/$defs/whole" }
      b_plus: { $ref: "#/$defs/whole" }
      c: { $ref: "#/$defs/count" }
      c_plus: { $ref: "#/$defs/count" }
      matched: { type: boolean }
