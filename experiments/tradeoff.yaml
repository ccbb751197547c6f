# The effect of C, when the covariates that matter most are the least balanced.
design: { generator: tradeoff, n_units: 30000, effect: 10, noise_sd: 0.1 }
vary: { seed: [0] }
flame:
  C = 0.1: { C: 0.1, epsilon: .inf }
  C = 0.5: { C: 0.5, epsilon: .inf }
  C = 1: { C: 1, epsilon: .inf }

quick:
  design: { n_units: 2000 }

claims:
  - claim: A larger C matches more units sooner
    paper: "yes"
    measurement: matches_rise_with_c
    check: { equals: true }
    note: The cumulative share matched, averaged over the levels, must rise at each step in C.
  - claim: A larger C gives more bias
    paper: "yes"
    measurement: bias_rises_with_c
    check: { equals: true }
    note: The size of the matched units' mean error must rise at each step in C.
