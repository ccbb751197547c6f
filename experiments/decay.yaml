# Estimates degrade smoothly as ever more important covariates are dropped.
design: { generator: decay, n_units: 20000, effect: 10, noise_sd: 0.1, seed: 0 }
vary: { decay: [exponential, power] }
flame:
  FLAME: { C: 0.001, epsilon: .inf }

quick:
  design: { n_units: 2000 }

claims:
  - claim: "Power law: covariates are dropped in rising importance"
    paper: x20, x19, x18, ...
    measurement: power_order_is_rising
    check: { equals: true }
  - claim: "Exponential: covariates are dropped in rising importance"
    paper: x20, x19, x18, ...
    measurement: exponential_order_is_rising
    check: { equals: true }
    note: >-
      From x12 on, a coefficient is at most 0.0012, under its standard error in the holdout (0.002 an arm),
      so no method could rank those nine.
  - claim: "Power law: the error grows steadily with the level"
    paper: degrades smoothly
    measurement: power_error_trend
    check: { above: 0.9 }
    note: Rank correlation of a level with the RMSE of its units.
  - claim: "Exponential: the error grows steadily with the level"
    paper: degrades smoothly
    measurement: exponential_error_trend
    check: { above: 0.9 }
    note: >-
      The first covariates to go matter less than the noise, which larger groups average out. The error
      therefore falls before it rises at the last levels.
  - claim: "Power law: the bias stays small"
    paper: relatively small
    measurement: power_bias
    check: { near: 0, within: 0.1 }
    note: Mean error of the matched units, against 1% of the effect.
  - claim: "Exponential: the bias stays small"
    paper: relatively small
    measurement: exponential_bias
    check: { near: 0, within: 0.1 }
