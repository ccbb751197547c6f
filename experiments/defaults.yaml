# The study behind flamematch's default C, epsilon and holdout. It is not part of the paper.
seeds: [0, 1, 2, 3, 4]

designs:
  The paper's design: { generator: irrelevant, n_units: 20000 }
  The paper's design with noise of sd 10: { generator: irrelevant, n_units: 20000, noise_sd: 10 }
  The paper's design with 2,000 units: { generator: irrelevant, n_units: 2000 }
  The paper's design with 2,000 units, 300 covariates and noise of sd 10: { generator: irrelevant, n_units: 2000, n_irrelevant: 290, noise_sd: 10 }
  Power-law importance: { generator: decay, n_units: 20000, decay: power }
  Power-law importance with 500 units: { generator: decay, n_units: 500, decay: power }
  Confounded covariates: { generator: tradeoff, n_units: 30000 }
  Confounded covariates and a binary outcome: { generator: binary, n_units: 30000 }
  ACIC 2016, set 1: { generator: acic, number: 1 }
  ACIC 2016, set 2: { generator: acic, number: 2 }
  ACIC 2016, set 3: { generator: acic, number: 3 }
  ACIC 2016, set 4: { generator: acic, number: 4 }
  ACIC 2016, set 5: { generator: acic, number: 5 }

# S is the PE with no covariate less the PE with all. A rule lists what it changes in the default.
rules:
  default: {}
  never widen epsilon from 0.02 S: { enough_treated: 0 }
  epsilon 0.25 S from the start: { epsilon: 0.25 }
  C = 0.01 S: { C: 0.01 }
  C = 0.25 S: { C: 0.25 }
  a 10% holdout: { holdout: 0.1 }
  a 30% holdout: { holdout: 0.3 }
  C = 0.1, PE may rise 25%: { raw_C: 0.1, pe_rise: 0.25 }

quick:
  seeds: [0]
