"""Ranks the covariates by what losing each costs a ridge regression of the outcome, which is fitted in each arm.

The cost of covariate j is the rise in the mean squared error, summed over the arms, when the ridge is refitted without
it. The range of its rank is that to be expected in another sample of the same size. It comes from a parametric
bootstrap, which takes the rows as independent and needs no second pass over them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flamematch.core.plan import Plan
from flamematch.core.record import Ranking
from flamematch.nuisance.learners.gcv_ridge import Ridge, fit_ridge
from flamematch.nuisance.predictors import choose_predictors, predictor_matrix

N_RESAMPLES = 200
_RANGE = (0.05, 0.95)  # the quantiles of the resampled ranks
_MAX_ROWS = 10_000  # of each arm
_MAX_FEATURES = 600  # beyond one for each covariate
_KNOTS = (1 / 3, 2 / 3)  # quantiles at which a number's line may bend


def resampled_costs(ridges: Sequence[Ridge], widths: np.ndarray, seed: int) -> np.ndarray:
    """Return, with shape (covariates, 1 + resamples), each covariate's cost in the fit and then in each resample.

        cost_j = sum over the arms of b_j' (H_jj)^-1 b_j / n

    Here b_j are its `widths[j]` coefficients, and H_jj is their block of the inverse of the penalised Gram matrix.
    """
    rng = np.random.default_rng(seed)
    starts = widths.cumsum() - widths
    costs = np.zeros((len(widths), 1 + N_RESAMPLES))
    for ridge in ridges:
        # Two samples' coefficients differ with twice the variance of one's.
        draws = np.sqrt(2) * rng.standard_normal((widths.sum(), 1 + N_RESAMPLES))
        draws[:, 0] = 0
        coefficients = ridge.resampled(draws)
        for width in np.unique(widths[widths > 0]):
            places = starts[widths == width, None] + np.arange(width)
            blocks = np.linalg.inv(ridge.inverse[places[:, :, None], places[:, None]])
            own = coefficients[places]
            costs[widths == width] += (own * (blocks @ own)).sum(axis=1) / ridge.n
    return costs


def rank(costs: np.ndarray, resampled: np.ndarray) -> Ranking:
    """Return the ranking by `costs`. In each resample, they move as those of `resampled_costs` do."""
    moved = costs[:, None] + resampled - resampled[:, :1]
    # It is rounded, so that rounding errors do not choose between equals.
    relative = (moved / (np.abs(moved).max() or 1)).round(9)
    ranks = np.argsort(np.argsort(-relative, axis=0, kind="stable"), axis=0) + 1
    low, high = np.quantile(ranks, _RANGE, axis=1, method="nearest")
    own = ranks[:, 0]
    ranges = zip(np.minimum(low, own).tolist(), np.maximum(high, own).tolist(), strict=True)
    return Ranking(np.argsort(own).tolist(), costs.tolist(), list(ranges))


def rank_on_rows(rows: pd.DataFrame, plan: Plan, seed: int) -> Ranking:
    """Return the ranking on rows that have the `model_columns`, or on a seeded sample of them."""
    rng = np.random.default_rng(seed)
    arms = [np.flatnonzero(rows["treated"] == arm) for arm in (0, 1)]
    arms = [rng.choice(arm, _MAX_ROWS, replace=False) if len(arm) > _MAX_ROWS else arm for arm in arms]
    rows = rows.take(np.concatenate(arms))
    predictors = choose_predictors(plan.covariates)
    most = 1 + _MAX_FEATURES // len(predictors)
    blocks = [
        (_indicators(values, most) if predictor.is_category else _broken_line(values))[:, :most]
        for predictor, values in zip(predictors, predictor_matrix(predictors, rows).T, strict=True)
    ]
    widths = np.bincount([predictor.owner for predictor in predictors], [block.shape[1] for block in blocks])
    design = np.hstack(blocks)
    outcome = rows["outcome"].to_numpy(float)
    weights = plan.sampling_weights(rows)
    spans = slice(len(arms[0])), slice(len(arms[0]), None)
    ridges = [_fit(design[span], outcome[span], weights[span]) for span in spans]
    resampled = resampled_costs(ridges, widths.astype(np.int64), seed)
    return rank(resampled[:, 0], resampled)


def _indicators(codes: np.ndarray, most: int) -> np.ndarray:
    """Return a column for each of the commonest categories. Of two, one is enough."""
    values, counts = np.unique(codes, return_counts=True)
    commonest = values[np.argsort(-counts, kind="stable")]
    return (codes[:, None] == commonest[: most if len(values) > 2 else 1]).astype(float)


def _broken_line(values: np.ndarray) -> np.ndarray:
    """Return the columns of a linear spline in a number, with an indicator if it is ever missing."""
    is_known = np.isfinite(values)
    columns = [] if is_known.all() else [~is_known]
    known = values[is_known]
    if len(known) and np.ptp(known) > 0:
        shares = (known - known.min()) / np.ptp(known)
        line = np.zeros(len(values))
        line[is_known] = (shares - shares.mean()) / (2 * shares.std())  # about the spread of an indicator
        knots = np.unique(np.quantile(line[is_known], _KNOTS, method="lower"))
        columns = [
            line,
            *columns,
            *(np.maximum(line - knot, 0) for knot in knots if line.min() < knot < line.max()),
        ]
    return np.array(columns, float).reshape(-1, len(values)).T


def _fit(design: np.ndarray, outcome: np.ndarray, weights: np.ndarray) -> Ridge:
    weights = weights / weights.mean()
    design = (design - np.average(design, 0, weights)) * np.sqrt(weights[:, None])
    outcome = outcome - outcome[0]  # so that a constant outcome leaves exact zeros
    outcome = (outcome - np.average(outcome, 0, weights)) * np.sqrt(weights)
    return fit_ridge(design.T @ design, outcome @ design, float(outcome @ outcome), len(outcome))
