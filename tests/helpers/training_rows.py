"""Simulated rows in the form that the nuisance models are fitted to."""

import numpy as np
from scipy.special import expit

from flamematch.nuisance.training import Training, draw_folds, number_of_folds


def training_of(matrix, treated, outcome, categories=(), clusters=None):
    n_rows, n_columns = matrix.shape
    return Training(
        matrix=np.asfortranarray(matrix, float),
        is_category=np.isin(np.arange(n_columns), categories),
        treated=treated,
        outcome=outcome,
        weights=np.ones(n_rows),
        clusters=clusters,
        folds=draw_folds(treated, clusters, 0),
        regression_rows=np.arange(n_rows),
        n_folds=number_of_folds(n_rows),
        seed=0,
    )


def curved(n_rows, n_columns=3, clusters=None):
    """The first two columns bear on the treatment and the outcome, alone and together."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n_rows, n_columns))
    confounder = x[:, 0] + np.sin(2 * x[:, 0] * x[:, 1])
    treated = (rng.random(n_rows) < expit(1.5 * confounder)).astype(np.intp)
    outcome = confounder + rng.normal(0, 0.5, n_rows)
    return training_of(x, treated, outcome / outcome.std(), clusters=clusters)


def in_categories(n_rows, n_categories):
    """The one column names a category, which bears on the treatment, the outcome and the effect."""
    rng = np.random.default_rng(0)
    codes = rng.integers(n_categories, size=n_rows)
    level, slope = rng.normal(size=(2, n_categories))[:, codes]
    treated = (rng.random(n_rows) < expit(level)).astype(np.intp)
    outcome = level + slope * treated + rng.normal(0, 0.5, n_rows)
    return training_of(codes[:, None], treated, outcome / outcome.std(), categories=[0])
