$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, seeds, flame, baselines, panels]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/design" }
  seeds: { $ref: "synthetic.schema.yaml#/$defs/seeds" }
  vary: { $ref: "synthetic.schema.yaml#/$defs/vary" }
  flame: { $ref: "synthetic.schema.yaml#/$defs/variants", required: [FLAME-early, FLAME-NoMore] }
  baselines: { $ref: "synthetic.schema.yaml#/$defs/baselines", minProperties: 1 }
  baseline_seeds: { $ref: "synthetic.schema.yaml#/$defs/count" }
  engines_must_agree: { type: boolean }
  panels: { type: array, minItems: 3, uniqueItems: true, items: { type: string } }
