$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, seeds, vary, flame]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/design" }
  seeds: { $ref: "synthetic.schema.yaml#/$defs/seeds" }
  vary:
    type: object
    additionalProperties: false
    required: [decay]
    properties:
      decay: { type: array, minItems: 1, uniqueItems: true, items: { $ref: "synthetic.schema.yaml#/$defs/decay" } }
  flame: { $ref: "synthetic.schema.yaml#/$defs/variants" }
