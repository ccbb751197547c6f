$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, vary, flame]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/seeded_design" }
  vary:
    type: object
    additionalProperties: false
    required: [decay]
    properties:
      decay: { type: array, minItems: 1, uniqueItems: true, items: { enum: [exponential, power] } }
  flame: { $ref: "synthetic.schema.yaml#/$defs/one_variant" }
