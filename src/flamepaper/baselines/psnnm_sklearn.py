"""One-to-one propensity score matching with scikit-learn: a check on pymatch that also scales."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from flamepaper.baselines.matches import nearest_pairs, pair_effects
from flamepaper.baselines.sample import Sample


def propensity_scores(sample: Sample) -> np.ndarray:
    # A vanishing penalty keeps the fit finite when covariates are collinear or separate the arms.
    model = LogisticRegression(C=1e8, solver="newton-cholesky", tol=1e-10)
    return model.fit(sample.x, sample.treated).predict_proba(sample.x)[:, 1]


def effects(sample: Sample, seed: int) -> np.ndarray:
    return pair_effects(sample, nearest_pairs(propensity_scores(sample)[:, None], sample.treated))
