"""Cross-fitted boosted trees that add what a regression has missed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from flamematch.models.training import FOLDS, Training

LEAST_ROWS, LEAST_ROWS_IN_ARM = 150, 20
_LEAST_GAIN = 0.01  # of the regression's cross-validated loss; less is not worth the noise that folds bring
_CHANCE_GAIN = 8  # over the rows: about what stopping at the best round can gain by luck
_MOST_ROUNDS, _PATIENCE = 600, 15
_SETTINGS = {
    "num_leaves": 6,
    "learning_rate": 0.15,
    "min_data_in_leaf": 10,
    "lambda_l2": 3,
    "max_bin": 63,
    "min_data_per_group": 20,
    "cat_smooth": 5,
    "num_threads": 1,  # sums then come in one order, so a seed gives one answer
    "force_col_wise": True,
    "deterministic": True,
    "verbose": -1,
}


@dataclass(frozen=True)
class Trees:
    boosters: Sequence[Any]  # one for each fold, fitted without it; none if trees did not help
    gains: np.ndarray  # by column: the share of the regression's loss that it removes

    def predict(self, matrix: np.ndarray, folds: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """By the booster that did not see the row, and by all. Outside the sample the first serves for both."""
        if not self.boosters:
            return np.zeros(len(matrix)), np.zeros(len(matrix))
        boosters = self.boosters[:1] if folds is None else self.boosters
        each = np.array([booster.predict(matrix, raw_score=True, num_threads=1) for booster in boosters])
        return each[0 if folds is None else folds, np.arange(len(matrix))], each.mean(axis=0)


def is_enough_for_trees(treated: np.ndarray) -> bool:
    return len(treated) >= LEAST_ROWS and np.bincount(treated).min() >= LEAST_ROWS_IN_ARM


def no_trees(n_columns: int) -> Trees:
    return Trees([], np.zeros(n_columns))


def boost(
    matrix: np.ndarray,
    is_category: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
    training: Training,
    objective: str,
) -> Trees:
    """From the prediction `start`, for as many rounds as cross-validation rewards. `objective` is l2 or binary."""
    import lightgbm

    categories = np.flatnonzero(is_category).tolist()
    folds, weights = training.folds, training.weights / training.weights.mean()
    if folds.max() < FOLDS - 1:  # too few clusters
        return no_trees(matrix.shape[1])
    data = lightgbm.Dataset(matrix, target, weight=weights, init_score=start, categorical_feature=categories)
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(FOLDS)]
    found: Any = lightgbm.cv(
        _SETTINGS | {"objective": objective},
        data,
        _MOST_ROUNDS,
        splits,
        callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False)],
        return_cvbooster=True,
    )
    errors = target - (start if objective == "l2" else expit(start))
    losses = errors**2 if objective == "l2" else np.logaddexp(0, (1 - 2 * target) * start)
    before = np.mean(
        [np.average(losses[rows], weights=weights[rows]) for _, rows in splits]
    )  # as LightGBM does
    after = found["valid l2-mean" if objective == "l2" else "valid binary_logloss-mean"][-1]
    if not after < (1 - max(_LEAST_GAIN, _CHANCE_GAIN / _independent_rows(training, errors))) * before:
        return no_trees(matrix.shape[1])
    # Read back from their text, the boosters let go of the rows and stop at the best round.
    boosters = [
        lightgbm.Booster(model_str=booster.model_to_string()) for booster in found["cvbooster"].boosters
    ]
    gains = sum(booster.feature_importance("gain") for booster in boosters)
    return Trees(boosters, (1 - after / before) * gains / np.sum(gains))


def _independent_rows(training: Training, errors: np.ndarray) -> float:
    """What the rows are worth, given their weights and how alike their errors are within clusters."""
    if training.clusters is None:
        return training.weights.sum()
    scores = training.weights * errors
    by_cluster = np.bincount(np.unique(training.clusters, return_inverse=True)[1], scores)
    return training.weights.sum() / max(by_cluster @ by_cluster / max(scores @ scores, 1e-300), 1)
