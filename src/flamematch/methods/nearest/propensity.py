"""The propensity score, by logistic regression on each covariate's main effect, or as the user gives it."""

from collections.abc import Hashable

import numpy as np
from scipy.special import expit, logit

from flamematch.core.words import counted
from flamematch.errors import InputError
from flamematch.methods.nearest.units import Feature, design_blocks, design_times, design_width

# The start, the tolerance and the number of steps are those of R's glm. Where a category holds one arm only, the
# likelihood has no maximum, and its units' logits depend on where the iteration stops.
_TOLERANCE = 1e-8
_MAX_STEPS = 25
_MAX_HALVINGS = 20
_COLLINEAR = 1e-12  # an eigenvalue below this share of the largest is taken for 0
_CERTAIN = 12.0  # a logit further than this from the median comes from separation


def count_separated(logits: np.ndarray) -> int:
    """Return the number of units whose arm the covariates give away."""
    return int(np.count_nonzero(np.abs(logits - np.median(logits)) > _CERTAIN))


def given_logits(name: Hashable, scores: np.ndarray) -> np.ndarray:
    """Return the logits of the user's own scores of the eligible units, if they are probabilities."""
    if n_missing := int(np.isnan(scores).sum()):
        raise InputError(
            f"The propensity score {name!r} is missing in {counted(n_missing, 'row')}. Fill it in, or leave those "
            "rows out."
        )
    if n_outside := int(((scores <= 0) | (scores >= 1)).sum()):
        raise InputError(
            f"The propensity score {name!r} must lie strictly between 0 and 1, and is outside that range in "
            f"{counted(n_outside, 'row')}. Give probabilities, not logits or percentages. A unit at exactly 0 or 1 "
            "can have no counterpart, so leave it out."
        )
    return logit(scores)


def fit_logits(
    features: list[Feature], treated: np.ndarray, weights: np.ndarray, penalty: float
) -> np.ndarray:
    """Return the logits that minimise the deviance, plus `penalty` times the sum of the squared slopes.

    Each step is a weighted least squares fit of logit + (t - p) / (p (1 - p)), with weights w p (1 - p).
    """
    weights = weights / weights.mean()
    logits = logit((weights * treated + 0.5) / (weights + 1))
    coefficients = np.zeros(design_width(features))
    objective = np.inf
    for _ in range(_MAX_STEPS):
        propensities = expit(logits)
        variances = np.maximum(propensities * (1 - propensities), np.finfo(float).eps)
        responses = weights * (variances * logits + treated - propensities)
        proposed = fit_ridge(features, len(treated), responses, penalty, weights * variances)
        for _ in range(_MAX_HALVINGS):
            logits = design_times(features, len(treated), proposed)
            deviance = 2 * weights @ np.logaddexp(0, np.where(treated == 1, -logits, logits))
            reached = deviance + penalty * proposed[1:] @ proposed[1:]
            if reached <= objective * (1 + _TOLERANCE):
                break
            proposed = (proposed + coefficients) / 2
        if abs(reached - objective) < _TOLERANCE * (reached + 0.1):
            break
        coefficients = proposed
        objective = reached
    return logits


def fit_ridge(
    features: list[Feature],
    rows: np.ndarray | int,
    responses: np.ndarray,
    penalty: float,
    weights: np.ndarray | None,
) -> np.ndarray:
    """Return the b that solves (X'WX + penalty I) b = X' responses, where the intercept has no penalty."""
    gram = penalty * np.eye(design_width(features))
    gram[0, 0] = 0
    products = np.zeros(len(gram))
    for span, block in design_blocks(features, rows):
        products += responses[span] @ block
        if weights is not None:
            block *= np.sqrt(weights[span, None])
        gram += block.T @ block
    root = inverse_root(gram)
    return root @ (products @ root)


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return R such that R R' is a generalised inverse of a covariance matrix, so that collinear columns do no harm."""
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    kept = eigenvalues > _COLLINEAR * eigenvalues.max()
    return vectors[:, kept] / np.sqrt(eigenvalues[kept]) / scales[:, None]
