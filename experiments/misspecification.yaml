# Regression cannot handle a misspecified model.
design: { generator: irrelevant, n_units: 20000, n_irrelevant: 0, interaction: 10, noise_sd: 0.1 }
vary: { seed: [0] }
flame:
  FLAME: { C: 0.1, epsilon: 1 }
baselines:
  double_regression: { label: Double linear regression, method: double_regression }

quick:
  design: { n_units: 2000 }

claims:
  - claim: Every unit is matched exactly at the first step
    paper: 20000
    measurement: matched_exactly
    check: { equals: 20000 }
  - claim: FLAME's estimates lie on the diagonal
    paper: perfect
    measurement: flame_rmse
    check: { below: 0.1 }
    note: RMSE, against the noise's standard deviation.
  - claim: The regression's do not
    paper: poor
    measurement: regression_rmse
    check: { above: 1 }
    note: RMSE, against ten times the noise's standard deviation.
