"""The three distances. Each places the units in a space where the search can measure them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from flamematch.core.chunks import batched
from flamematch.core.plan import Plan
from flamematch.engines.bit.relation import ROWS_PER_BATCH
from flamematch.methods.nearest.propensity import fit_logits, inverse_root
from flamematch.methods.nearest.sets import Space
from flamematch.methods.nearest.tie_breaking import covariate_order, first_equal_rows
from flamematch.methods.nearest.units import Feature, design_blocks, design_times

FOLDS = 2
MIN_TO_LEARN = 40  # controls; with fewer, a model's weights would be mostly chance
MAX_LEARNED_FROM = 10_000  # controls, for each fold
# The next three trade similarity in single covariates against balance.
PROGNOSTIC_WEIGHT = 0.05  # of the squared difference in the standardised prognostic score
PROPENSITY_WEIGHT = 0.05  # the same for the propensity score's logit
EVEN_SHARE = 0.01  # of the covariates' weight is spread evenly, so that none is wholly ignored
# The learned distance has to work on any table, so its propensity score is kept finite by a ridge penalty. This one
# is a standard normal prior on each standardised slope.
_LEARNED_PENALTY = 1.0


def fit_score(distance: str, plan: Plan, rows: pd.DataFrame, features: list[Feature]) -> np.ndarray:
    """Return the propensity score's logit, which sets the calipers and the greedy order under every distance."""
    penalty = _LEARNED_PENALTY if distance == "learned" else 0.0
    logits = fit_logits(features, rows["treated"].to_numpy(np.intp), plan.sampling_weights(rows), penalty)
    return logits[_twins(features, len(rows))]


def fit_distance(
    name: str, plan: Plan, rows: pd.DataFrame, features: list[Feature], logits: np.ndarray, seed: int
) -> list[Space]:
    """Return a space for each fold of the controls."""
    if name == "learned":
        return learned_spaces(plan, rows, features, logits, seed)
    treated = rows["treated"].to_numpy(np.intp)
    points = logits[:, None]
    if name == "mahalanobis":
        points = mahalanobis_points(features, treated, plan.sampling_weights(rows))[
            _twins(features, len(rows))
        ]
    controls = np.flatnonzero(treated == 0)
    no_caps = np.full(points.shape[1], np.inf)
    return [Space(controls, points[controls], points[treated == 1], no_caps)]


def _twins(features: list[Feature], n_rows: int) -> np.ndarray:
    """Equal rows must tie exactly, although a product of matrices may round each of its rows differently."""
    return first_equal_rows(np.column_stack([np.zeros(n_rows), *(feature.values for feature in features)]))


def mahalanobis_points(features: list[Feature], treated: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return points whose Euclidean distance is d^2 = (a - b)' S^-1 (a - b) (Rubin 1980).

    S is the covariance within the arms, pooled, of the numbers and the categories' indicators.
    """
    weights = weights / weights.mean()
    n_rows = len(treated)
    in_arm = np.array([weights * (treated == arm) for arm in (0, 1)])
    sums = sum(in_arm[:, span] @ block for span, block in design_blocks(features, n_rows))
    means = sums / in_arm.sum(axis=1, keepdims=True)
    means[:, 0] = 1  # exactly, so that the intercept drops out
    squares = np.zeros((means.shape[1], means.shape[1]))
    for span, block in design_blocks(features, n_rows):
        deviations = (block - means[treated[span]]) * np.sqrt(weights[span, None])
        squares += deviations.T @ deviations
    squares[np.abs(squares) < 1e-20] = 0  # a column that is constant within each arm leaves only rounding
    root = inverse_root(squares / max(n_rows - 2, 1))
    if root.shape[1] == 0:
        return np.zeros((n_rows, 1))
    return design_times(features, n_rows, root)


def learned_spaces(
    plan: Plan, rows: pd.DataFrame, features: list[Feature], logits: np.ndarray, seed: int
) -> list[Space]:
    """Return a space for each fold of the controls.

        d^2 = sum_j w_j (a_j - b_j)^2 + PROGNOSTIC_WEIGHT (s(a) - s(b))^2 + PROPENSITY_WEIGHT (l(a) - l(b))^2

    The covariates, the prognostic score s and the logit l are standardised, and the weights w sum to 1. Both w and s
    come from a model fitted to the controls of the other folds. So neither of two units' outcomes enters the
    distance between them.
    """
    is_treated = rows["treated"].to_numpy() == 1
    treated = np.flatnonzero(is_treated)
    controls = np.flatnonzero(~is_treated)
    n_covariates = len(plan.covariates)
    can_learn = len(controls) >= MIN_TO_LEARN
    n_folds = FOLDS if can_learn else 1
    folds = np.arange(len(controls)) % n_folds
    propensity = _scaled(logits, PROPENSITY_WEIGHT)

    spaces = []
    for fold in range(n_folds):
        own = controls[folds == fold]
        placed = np.concatenate([treated, own])
        importance = np.zeros(n_covariates)
        prognosis = np.zeros(len(placed))
        if can_learn:
            learned_from = rows.take(controls[folds != fold][:MAX_LEARNED_FROM])
            importance, prognosis = _prognosis(plan, learned_from, rows.take(placed), seed)
        weights = covariate_weights(importance, plan.exact)
        columns = [prognosis, propensity[placed]]
        caps = [np.inf, np.inf]
        for feature in features:
            values, cap = weighted_column(feature, weights[feature.covariate])
            columns.append(values[placed])
            caps.append(cap)
        points = np.column_stack(columns)
        spaces.append(Space(own, points[len(treated) :], points[: len(treated)], np.array(caps)))
    return spaces


def _prognosis(
    plan: Plan, controls: pd.DataFrame, others: pd.DataFrame, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each covariate's importance in a model of these controls, and the others' scaled prognostic scores."""
    from flamematch.nuisance.fitting import fit_prognosis

    order = covariate_order(plan)
    names = {f"{kind}{j}": f"{kind}{place}" for place, j in enumerate(order) for kind in "xv"}
    ordered = replace(plan, covariates=tuple(plan.covariates[j] for j in order), exact=())
    fitted = fit_prognosis(controls.rename(columns=names), ordered, seed)
    batches = batched(others.rename(columns=names), ROWS_PER_BATCH)
    predictions = pd.concat(map(fitted.predict, batches))[["predicted_0", "predicted_1"]].to_numpy()
    return fitted.importance[np.argsort(order)], _scaled(predictions.T.mean(axis=0), PROGNOSTIC_WEIGHT)


def covariate_weights(importance: np.ndarray, exact: tuple[int, ...]) -> np.ndarray:
    """Return weights that sum to 1 and, but for `EVEN_SHARE`, follow the root of importance.

    Importance is a variance, so its root is the size of a standardised slope. Exact covariates need no weight.
    """
    is_free = np.ones(len(importance))
    is_free[list(exact)] = 0
    even = is_free / max(is_free.sum(), 1)
    sizes = np.sqrt(np.maximum(importance, 0)) * is_free
    if not sizes.sum() > 0:
        return even
    return (1 - EVEN_SHARE) * sizes / sizes.sum() + EVEN_SHARE * even


def weighted_column(feature: Feature, weight: float) -> tuple[np.ndarray, float]:
    """Return a feature's column and cap, such that two random units' squared difference is 2 `weight` on average."""
    if not feature.n_categories:
        return feature.values * np.sqrt(weight), np.inf
    shares = np.bincount(feature.values) / len(feature.values)
    mismatch = 2 * weight / float(1 - shares @ shares)
    return feature.values * (2 * np.sqrt(mismatch)), mismatch


def _scaled(score: np.ndarray, weight: float) -> np.ndarray:
    """Return the score with a variance of `weight`, rounded so that equal rows tie whatever batch they came in."""
    if not score.std() > 1e-12 * np.abs(score).max():
        return np.zeros(len(score))
    return ((score - score.mean()) / score.std()).round(9) * np.sqrt(weight)
