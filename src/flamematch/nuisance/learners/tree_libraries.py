"""Grows boosted trees by cross-validation: with LightGBM, or with scikit-learn where LightGBM cannot be loaded."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import expit

from flamematch.core.trees import load_lightgbm
from flamematch.core.workers import one_blas_thread
from flamematch.nuisance import tuning
from flamematch.nuisance.propensity.logistic import log_losses

Fold = tuple[np.ndarray, np.ndarray]  # the rows to learn from, and those to predict
_MAX_SKLEARN_BINS = 255


class Problem(NamedTuple):
    """What the trees are to learn: the part of `target` that the prediction `start` has missed."""

    inputs: np.ndarray
    categories: list[int]  # the columns that hold codes
    target: np.ndarray
    start: np.ndarray  # log odds, for a binary objective
    weights: np.ndarray  # their mean is 1
    objective: Literal["l2", "binary"]

    def losses(self, added: np.ndarray | float) -> np.ndarray:
        """Return each row's loss when `added` is added to the start."""
        if self.objective == "binary":
            return log_losses(self.start + added, self.target)
        return (self.target - self.start - added) ** 2

    def residuals(self) -> np.ndarray:
        return self.target - (expit(self.start) if self.objective == "binary" else self.start)


class Booster(NamedTuple):
    predict: Callable[[np.ndarray], np.ndarray]
    gains: np.ndarray  # by column: how much its splits lowered the loss


class Grown(NamedTuple):
    losses: np.ndarray  # the folds' mean loss after each round, up to the best
    boosters: Callable[[int], list[Booster]]  # gives each fold's trees up to a round


def grow(problem: Problem, folds: Sequence[Fold]) -> Grown:
    """Grow trees for each fold until they stop helping. Their size grows with the table."""
    n_rows = len(problem.target)
    leaves = math.sqrt(n_rows) / tuning.ROOT_ROWS_PER_LEAF
    size = {
        "num_leaves": int(np.clip(leaves, tuning.MIN_LEAVES, tuning.MAX_LEAVES)),
        "max_bin": int(np.clip(n_rows / tuning.ROWS_PER_BIN, tuning.MIN_BINS, tuning.MAX_BINS)),
        "min_data_in_leaf": max(n_rows // tuning.SMALLEST_LEAF_IS_ONE_IN, tuning.MIN_ROWS_IN_LEAF),
    }
    most_rounds = min(tuning.MAX_ROUNDS, tuning.MAX_TREE_WORK // n_rows)
    lightgbm = load_lightgbm()
    if lightgbm is None:
        return _grow_with_scikit_learn(problem, folds, size, most_rounds)

    settings = {
        "objective": problem.objective,
        "learning_rate": tuning.LEARNING_RATE,
        "lambda_l2": tuning.LEAF_PENALTY,
        "min_data_per_group": tuning.MIN_ROWS_IN_TREE_CATEGORY,
        "cat_smooth": tuning.TREE_CATEGORY_SMOOTHING,
        "num_threads": 1,  # sums then come in one order, so a seed gives one answer
        "force_col_wise": True,
        "deterministic": True,
        "verbose": -1,
    }
    data = lightgbm.Dataset(
        problem.inputs,
        problem.target,
        weight=problem.weights,
        init_score=problem.start,
        categorical_feature=problem.categories,
    )
    stopping = lightgbm.early_stopping(tuning.PATIENCE, verbose=False)
    found = lightgbm.cv(
        settings | size, data, most_rounds, folds, callbacks=[stopping], return_cvbooster=True
    )

    def boosters(rounds: int) -> list[Booster]:
        """Read back from its text, a booster lets go of the rows and stops at that round."""
        cut = [lightgbm.Booster(model_str=b.model_to_string(rounds)) for b in found["cvbooster"].boosters]
        return [
            Booster(partial(b.predict, raw_score=True, num_threads=1), b.feature_importance("gain"))
            for b in cut
        ]

    return Grown(np.array(next(losses for name, losses in found.items() if name.endswith("-mean"))), boosters)


def _grow_with_scikit_learn(
    problem: Problem, folds: Sequence[Fold], size: Mapping[str, int], most_rounds: int
) -> Grown:
    """Its trees take no start, so they fit its residuals, or for log odds those of one Newton step.

    They report no gains either, so the regression alone ranks the covariates.
    """
    from sklearn.base import clone
    from sklearn.ensemble import HistGradientBoostingRegressor

    edges = _bin_edges(problem, size["max_bin"])
    inputs = _binned(problem.inputs, edges)
    curvatures = np.ones(len(inputs))
    if problem.objective == "binary":
        propensity = expit(problem.start)
        curvatures = np.maximum(propensity * (1 - propensity), 0.01)
    residuals = problem.residuals() / curvatures
    untrained = HistGradientBoostingRegressor(
        learning_rate=tuning.LEARNING_RATE,
        max_leaf_nodes=size["num_leaves"],
        min_samples_leaf=size["min_data_in_leaf"],
        l2_regularization=tuning.LEAF_PENALTY,
        categorical_features=problem.categories or None,
        early_stopping=False,
        warm_start=True,
        random_state=0,
    )
    models = [clone(untrained) for _ in folds]

    def fold_losses(model: Any, fold: Fold, rounds: int) -> list[float]:
        """Grow the model up to `rounds`, and return the fold's loss after each."""
        seen, unseen = fold
        known = inputs[seen]
        known[:, np.isnan(known).all(axis=0)] = 0  # it cannot bin a column with no value
        model.set_params(max_iter=rounds).fit(known, residuals[seen], (problem.weights * curvatures)[seen])
        own = problem._replace(target=problem.target[unseen], start=problem.start[unseen])
        stages = model.staged_predict(inputs[unseen])
        return [np.average(own.losses(added), weights=problem.weights[unseen]) for added in stages]

    def boosters(rounds: int) -> list[Booster]:
        return [
            Booster(partial(_at_round, model, rounds, edges), np.zeros(inputs.shape[1])) for model in models
        ]

    rounds = tuning.PATIENCE + 1
    while True:
        with one_blas_thread():
            losses = np.mean([fold_losses(*pair, rounds) for pair in zip(models, folds, strict=True)], axis=0)
        best = int(losses.argmin()) + 1
        if best <= rounds - tuning.PATIENCE or rounds >= most_rounds:
            return Grown(losses[:best], boosters)
        rounds = min(max(best + tuning.PATIENCE, 3 * rounds // 2), most_rounds)


def _at_round(model: Any, rounds: int, edges: Mapping[int, np.ndarray], inputs: np.ndarray) -> np.ndarray:
    with one_blas_thread():
        return next(islice(model.staged_predict(_binned(inputs, edges)), rounds - 1, None))


def _bin_edges(problem: Problem, n_bins: int) -> dict[int, np.ndarray]:
    """Return quantiles of each column of numbers. scikit-learn would find them anew in each fit, and slowly."""
    levels = np.linspace(0, 1, min(n_bins, _MAX_SKLEARN_BINS) + 1)[1:-1]
    edges = {}
    for column, x in enumerate(problem.inputs.T):
        if column not in problem.categories:
            known = x[np.isfinite(x)]
            edges[column] = np.unique(np.quantile(known, levels, method="lower")) if len(known) else known
    return edges


def _binned(inputs: np.ndarray, edges: Mapping[int, np.ndarray]) -> np.ndarray:
    binned = inputs.copy()
    for column, of_column in edges.items():
        x = inputs[:, column]
        binned[:, column] = np.where(np.isnan(x), np.nan, np.searchsorted(of_column, x))
    return binned
