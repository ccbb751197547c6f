"""Predicts how far each unit's effect lies from the average, by models that never saw the unit.

The models are R-learners (Nie and Wager 2021): they regress e / (T - p) on the covariates with the weights
(T - p)^2, where e is the outcome's residual under a constant effect and p is the propensity score.

In ordinary cross-fitting, fold A predicts fold B and B predicts A. A chance pattern that the two share is then
counted twice, and a test of the predictions rejects too often. Here the folds stand in a ring, and each is
predicted from the half of the ring that follows it. No two folds predict each other, so under a constant effect
their scores are uncorrelated, and the usual variance holds. This arrangement is our own.
"""

import numpy as np

from flamematch.core.trees import load_lightgbm
from flamematch.diagnostics.analysis_rows import AnalysisRows, Residuals

FOLDS = 9  # odd, so that each pair of folds is used in just one direction
_ROUNDS = 40
_MIN_PENALTY = 100.0  # on the ridge, in rows: effects vary little, next to the noise


def predicted_deviations(rows: AnalysisRows, residuals: Residuals, seed: int) -> np.ndarray:
    """Return, for each unit, its predicted effect less the average. It is the mean of a ridge and boosted trees."""
    folds = _draw_folds(rows, np.random.default_rng([seed, 2]))
    targets = residuals.outcome / rows.frame["outcome"].std(ddof=0) / residuals.treatment
    weights = rows.weights * residuals.treatment**2
    weights /= weights.mean()
    predicted = np.zeros(len(rows))
    for fold in np.unique(folds):
        steps_ahead = (folds - fold) % FOLDS
        seen = (steps_ahead >= 1) & (steps_ahead <= FOLDS // 2)
        unseen = folds == fold
        by_model = [learner(rows, targets, weights, seen, unseen) for learner in (_ridge, _trees)]
        # Each fold's own average is taken off, or it would pass for a difference between the folds' units.
        predicted[unseen] = np.mean(by_model, axis=0) - np.average(targets[seen], weights=weights[seen])
    return predicted


def _draw_folds(rows: AnalysisRows, random: np.random.Generator) -> np.ndarray:
    """Return each row's fold. Clusters are dealt out in order of their share of treated, so that folds are alike."""
    share_treated = np.bincount(rows.clusters, rows.treated) / np.bincount(rows.clusters)
    order = np.lexsort((random.random(len(share_treated)), share_treated))
    return (np.argsort(order) % FOLDS)[rows.clusters]


def _ridge(
    rows: AnalysisRows, targets: np.ndarray, weights: np.ndarray, seen: np.ndarray, unseen: np.ndarray
) -> np.ndarray:
    from sklearn.linear_model import Ridge

    matrix = rows.for_regression
    penalty = _MIN_PENALTY * max(len(rows.plan.covariates) / 2, 1)
    model = Ridge(penalty, tol=1e-6).fit(matrix[seen], targets[seen], weights[seen])
    return model.predict(matrix[unseen])


def _trees(
    rows: AnalysisRows, targets: np.ndarray, weights: np.ndarray, seen: np.ndarray, unseen: np.ndarray
) -> np.ndarray:
    lightgbm = load_lightgbm()
    if lightgbm is None:
        return _ridge(rows, targets, weights, seen, unseen)
    matrix, unordered = rows.for_trees
    settings = {
        "max_bin": 63,
        "num_threads": 1,  # so that sums come in one order, and a seed gives one answer
        "force_col_wise": True,
        "deterministic": True,
        "verbose": -1,
        "num_leaves": 6,
        "learning_rate": 0.06,
        "min_data_in_leaf": 5,
        "min_sum_hessian_in_leaf": 10,
        "lambda_l2": 20,
        "bagging_fraction": 0.6,
        "bagging_freq": 1,
    }
    data = lightgbm.Dataset(
        matrix[seen], targets[seen], weight=weights[seen], categorical_feature=unordered, params=settings
    )
    return lightgbm.train(settings, data, _ROUNDS).predict(matrix[unseen], num_threads=1)
