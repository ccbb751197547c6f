$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, vary, flame, baselines, panels]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/design" }
  vary: { $ref: "synthetic.schema.yaml#/$defs/seeds" }
  flame: { $ref: "synthetic.schema.yaml#/$defs/variants", required: [FLAME-early, FLAME-NoMore] }
  baselines: { $ref: "synthetic.schema.yaml#/$defs/baselines", minProperties: 1 }
  panels: { type: array, minItems: 3, uniqueItems: true, items: { type: string } }
