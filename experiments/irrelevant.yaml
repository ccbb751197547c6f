# Most matching methods cannot handle irrelevant covariates.
design: { generator: irrelevant, n_units: 20000, n_irrelevant: 20, interaction: 1, noise_sd: 0.1 }
vary:
  seed: [0, 1, 2, 3, 4] # the scatter plots show the first

flame:
  FLAME-early: { C: 0.1, epsilon: 1 }
  FLAME-NoMore: { C: 0.1, epsilon: .inf }

baselines:
  genetic: { label: GenMatch, method: genetic }
  psnnm: { label: 1-PSNNM, method: psnnm }
  psnnm_relevant: { label: Oracle 1-PSNNM a, method: psnnm, covariates: relevant }
  psnnm_irrelevant: { label: Oracle 1-PSNNM b, method: psnnm, covariates: irrelevant }
  mahalanobis: { label: Mahalanobis, method: mahalanobis }
  causal_forest: { label: Causal forest, method: causal_forest }
  bart: { label: BART, method: bart }
  ctmle: { label: CTMLE, method: ctmle }
  psnnm_sklearn: { label: 1-PSNNM (scikit-learn), method: psnnm_sklearn }
  double_regression: { label: Double regression, method: double_regression }
  cem: { label: CEM, method: cem }
  cardinality: { label: Cardinality matching, method: cardinality }

# The paper's ten panels, in its order. Its claims are about these methods.
panels:
  [FLAME-early, FLAME-NoMore, GenMatch, 1-PSNNM, Oracle 1-PSNNM a, Oracle 1-PSNNM b, Mahalanobis,
    Causal forest, BART, CTMLE]

quick:
  design: { n_units: 1000 }
  vary: { seed: [0, 1] }
  baselines:
    genetic: { settings: { population: 6, generations: 2 } }
    causal_forest: { settings: { trees: 20 } }
    bart: { settings: { trees: 20, burn_in: 20, draws: 10 } }
    ctmle: { draws: 1, settings: { folds: 2, trees: 20, burn_in: 20, draws: 10 } }

claims:
  - claim: FLAME-early matches most of the 20,000 units
    paper: over 15,000
    measurement: early_matched
    check: { above: 15000 }
  - claim: The 20 irrelevant covariates are dropped first
    paper: 20
    measurement: irrelevant_dropped_first
    check: { equals: 20 }
  - claim: FLAME-early beats the other matching methods, each scored on its own units
    paper: substantially better
    measurement: closest_matcher_rmse
    check: { above: 1.5 }
    note: The closest rival's RMSE over FLAME-early's, on the seed where that is least.
  - claim: It beats every other method, causal forest, BART and CTMLE included
    paper: substantially better
    measurement: closest_rival_rmse
    check: { above: 1.5 }
    note: BART's error depends on how its chain is started and how long it runs; see docs/baselines.md.
  - claim: It beats every other method on the units that it matches
    paper: substantially better
    measurement: closest_rival_rmse_on_early
    check: { above: 1.5 }
  - claim: Running on until no match is left does harm
    paper: not recommended
    measurement: no_more_over_early_rmse
    check: { above: 1.5 }
    note: FLAME-NoMore's RMSE over FLAME-early's.
  - claim: PE with every covariate
    paper: 1 to 2
    measurement: pe_at_start
    check: { at_least: 1, at_most: 2 }
    note: >-
      The paper's formula implies 0.645 for a linear model: 10/16 from the ten interactions, and 0.01 of
      noise in each arm. Reading 0.1 as a variance gives 0.825.
  - claim: PE rises little before the early stop
    paper: under 2%
    measurement: pe_rise_percent
    check: { below: 2 }
  - claim: PE jumps at the first relevant drop
    paper: over 20
    measurement: pe_after_relevant_drop
    check: { above: 20 }
    note: Judged on the lowest seed. The jump depends on the smallest coefficient drawn; the paper made one draw.
  - claim: Covariates dropped when no match is left
    paper: 28
    measurement: drops_until_no_more
    check: { equals: 28 }
    note: The mean over the seeds. FLAME must keep one covariate, so 29 is the most.
  - claim: FLAME-bit and FLAME-db return the same effects
    paper: always
    measurement: units_engines_agree_on
    check: { equals: 200000 }
    note: Two runs on each of five data sets. The build fails if a unit's group, level or effect differs.
