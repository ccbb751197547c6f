$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of experiments/defaults.yaml.
type: object
additionalProperties: false
required: [seeds, designs, rules]
properties:
  seeds: { type: array, minItems: 1, items: { type: integer, minimum: 0 } }
  designs:
    type: object
    additionalProperties: { $ref: "#/$defs/design" }
  rules:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      dependentRequired: { raw_C: [pe_rise], pe_rise: [raw_C] }
      properties:
        C: { $ref: "#/$defs/amount" }
        epsilon: { $ref: "#/$defs/amount" }
        wide_epsilon: { $ref: "#/$defs/amount" }
        enough_treated: { $ref: "#/$defs/amount" }
        holdout: { $ref: "#/$defs/amount" }
        raw_C: { $ref: "#/$defs/amount" }
        pe_rise: { $ref: "#/$defs/amount" }
$defs:
  amount: { type: number, minimum: 0 }
  design:
    type: object
    additionalProperties: false
    required: [generator]
    properties:
      generator: { enum: [irrelevant, decay, tradeoff, binary, acic, ihdp] }
      n_units: { type: integer, minimum: 10 }
      n_irrelevant: { type: integer, minimum: 0 }
      noise_sd: { $ref: "#/$defs/amount" }
      decay: { enum: [exponential, power] }
      number: { type: integer, minimum: 1, maximum: 10 }
