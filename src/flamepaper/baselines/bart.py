"""Bayesian additive regression trees from stochtree, one model an arm."""

import numpy as np
from stochtree import BARTModel

from flamepaper.baselines.sample import Sample, require_at_least

TREES, WARM_START, DRAWS = 200, 5, 100


def potential_outcomes(sample: Sample, seed: int, trees: int, warm_start: int, draws: int) -> np.ndarray:
    """Posterior mean outcomes of every unit: row 0 under control, row 1 under treatment."""
    require_at_least(1, trees=trees, warm_start=warm_start, draws=draws)
    arm_seeds = np.random.default_rng(seed).integers(2**31, size=2)
    predictions = []
    for arm, arm_seed in zip((~sample.treated, sample.treated), arm_seeds, strict=True):
        model = BARTModel()
        model.sample(
            sample.x[arm],
            sample.outcome[arm],
            num_gfr=warm_start,
            num_mcmc=draws,
            general_params={"random_seed": int(arm_seed)},
            mean_forest_params={"num_trees": trees},
        )
        predictions.append(model.predict(sample.x, type="mean", terms="y_hat"))
    return np.array(predictions)


def effects(
    sample: Sample, seed: int, *, trees: int = TREES, warm_start: int = WARM_START, draws: int = DRAWS
) -> np.ndarray:
    """`warm_start` grow-from-root sweeps take the place of a burn-in; `draws` MCMC draws are averaged."""
    control, treated = potential_outcomes(sample, seed, trees, warm_start, draws)
    return treated - control
