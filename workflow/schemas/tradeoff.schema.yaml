$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, seeds, flame]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/design" }
  seeds: { $ref: "synthetic.schema.yaml#/$defs/seeds" }
  vary: { $ref: "synthetic.schema.yaml#/$defs/vary" }
  flame: { $ref: "synthetic.schema.yaml#/$defs/variants", minProperties: 2 }
