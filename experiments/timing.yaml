# Each method's time on the data of the irrelevant-covariates experiment.
design: { generator: irrelevant, n_units: 20000, n_irrelevant: 20, interaction: 1, noise_sd: 0.1, seed: 0 }
limits: { runs: 3, seconds: 150, memory_gb: 8 } # a method that passes a cap is not run again

methods:
  flame_bit:
    label: FLAME-bit
    flame: { engine: bit, C: 0.1, epsilon: 1 }
    packages: [numba]
    paper_seconds: 22.30
    paper_sd: 0.37
  flame_db:
    label: FLAME-db
    flame: { engine: duckdb, C: 0.1, epsilon: 1 }
    packages: [duckdb]
    paper_seconds: 59.68
    paper_sd: 0.24
  dame_flame:
    label: dame-flame
    baseline: { method: dame_flame, settings: { C: 0.1, epsilon: 1 } }
    packages: [dame-flame]
  causal_forest:
    label: Causal forest
    baseline: { method: causal_forest }
    packages: [econml]
    paper_seconds: 52.65
    paper_sd: 0.41
  psnnm:
    label: 1-PSNNM
    baseline: { method: psnnm }
    packages: [pymatch, statsmodels]
    paper_seconds: 13.88
    paper_sd: 0.14
  mahalanobis:
    label: Mahalanobis
    baseline: { method: mahalanobis }
    packages: [scikit-learn]
    paper_seconds: 55.78
    paper_sd: 0.14
  genetic:
    label: GenMatch
    baseline: { method: genetic, settings: { population: 100, generations: 100, search_size: null } }
    packages: [scikit-learn]
    paper_seconds: 150
  cardinality:
    label: Cardinality matching
    baseline: { method: cardinality, settings: { time_limit: null } }
    packages: [scipy]
    paper_seconds: 150

quick:
  design: { n_units: 400 }
  limits: { runs: 2, seconds: 2 }

claims:
  - claim: FLAME-bit is faster than most of the other methods
    paper: 5 of 6
    measurement: share_slower_than_bit
    check: { above: 0.5 }
  - claim: FLAME-bit is faster than FLAME-db on these data
    paper: 22.30 s against 59.68 s
    measurement: bit_beats_db
    check: { equals: true }
  - claim: FLAME-bit needs no more than the printed time
    paper: 22.30 s
    measurement: flame_bit_seconds
    check: { at_most: 22.30 }
    note: Other code on other hardware, so only a bound can be checked.
  - claim: FLAME-db needs no more than the printed time
    paper: 59.68 s
    measurement: flame_db_seconds
    check: { at_most: 59.68 }
    note: DuckDB here, SQL Server in the paper.
  - claim: Causal forest takes about the printed time
    paper: 52.65 s
    measurement: causal_forest_seconds
    check: { at_least: 26.3, at_most: 105.3 }
    note: Within a factor of two, for this baseline and the next two.
  - claim: 1-PSNNM takes about the printed time
    paper: 13.88 s
    measurement: psnnm_seconds
    check: { at_least: 6.94, at_most: 27.76 }
  - claim: Mahalanobis matching takes about the printed time
    paper: 55.78 s
    measurement: mahalanobis_seconds
    check: { at_least: 27.9, at_most: 111.6 }
  - claim: GenMatch does not finish in time
    paper: over 150 s
    measurement: genetic_seconds
    check: { above: 150 }
    note: Timed with the search of R's GenMatch, which is larger than the one in the accuracy experiment.
  - claim: Cardinality matching does not finish in time
    paper: over 150 s
    measurement: cardinality_seconds
    check: { above: 150 }
    note: These data have no balanced subsample, so the time is what HiGHS takes to prove that.
