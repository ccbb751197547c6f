# The upper bound on the standard deviation of effects within a group.
design: { generator: irrelevant, n_units: 50000, n_irrelevant: 20, interaction: 1, noise_sd: 1 }
vary: { seed: [0] }
flame:
  FLAME: { C: 0.1, epsilon: .inf }
least_groups: 5 # a level with fewer bounded groups is drawn, but decides no claim

quick:
  design: { n_units: 8000 }

claims:
  - claim: The bound is flat while only irrelevant covariates are dropped
    paper: small and level
    measurement: flat_ratio
    check: { below: 1.5 }
    note: The largest median over the smallest.
  - claim: The bound jumps at the first relevant drop
    paper: an abrupt increase
    measurement: rise_at_first_relevant_drop
    check: { above: 2 }
    note: >-
      That level's median over the largest one before it. Without replacement, what is left of a cell is all
      of one arm, so after one more drop each arm of a group still comes from one cell and spreads no further.
  - claim: The bound rises sharply as relevant covariates are dropped
    paper: a sharp increase
    measurement: largest_rise
    check: { above: 2 }
    note: The same ratio, after each number of relevant drops.
