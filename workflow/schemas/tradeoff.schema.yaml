$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, vary, flame]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/design" }
  vary: { $ref: "synthetic.schema.yaml#/$defs/one_seed" }
  flame: { $ref: "synthetic.schema.yaml#/$defs/variants", minProperties: 2 }
