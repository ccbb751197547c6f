# A causal forest is not a matching method: its "groups" grow with the number of trees.
design: { generator: irrelevant, n_units: 20000, n_irrelevant: 20, interaction: 1, noise_sd: 0.1, seed: 0 }
samples_per_tree: 1000
tree_counts: [10, 50, 100, 200, 500, 1000, 1500, 2000, 3000, 4000, 5000]

quick:
  design: { n_units: 1000 }
  samples_per_tree: 200
  tree_counts: [5, 20, 50]

claims:
  - claim: Units that share a leaf with a unit, at 1,000 trees
    paper: 450
    measurement: sharing_at_1000_trees
    check: { near: 450, within: 90 }
    note: The count depends on the size of the leaves, which the paper does not give.
  - claim: Units that share a leaf with a unit, at 5,000 trees
    paper: over 1,000
    measurement: sharing_at_5000_trees
    check: { above: 1000 }
