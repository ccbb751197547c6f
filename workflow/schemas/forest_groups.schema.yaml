$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [design, samples_per_tree, tree_counts]
properties:
  design: { $ref: "synthetic.schema.yaml#/$defs/seeded_design" }
  samples_per_tree: { $ref: "synthetic.schema.yaml#/$defs/count" }
  tree_counts: { $ref: "synthetic.schema.yaml#/$defs/counts" }
