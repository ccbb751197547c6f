"""The rows to which the models are fitted, and their folds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from flamematch.core.plan import Plan
from flamematch.nuisance import tuning
from flamematch.nuisance.predictors import Predictor, predictor_matrix
from flamematch.nuisance.tuning import MAX_REGRESSION_CELLS, MAX_REGRESSION_ROWS


@dataclass(frozen=True)
class OutcomeScale:
    """Between the outcome's own units and those of the models, in which it has mean 0 and variance 1."""

    centre: float
    spread: float  # 0 for a constant outcome
    lowest: float  # these two bound every prediction
    highest: float

    def with_room_to_extrapolate(self) -> Self:
        """Each bound goes twice as far from the mean, so a long tail at one end gives no room at the other."""
        return replace(self, lowest=2 * self.lowest - self.centre, highest=2 * self.highest - self.centre)

    def standardised(self, outcome: np.ndarray) -> np.ndarray:
        return (outcome - self.centre) / (self.spread or 1)

    def in_own_units(self, standardised: np.ndarray) -> np.ndarray:
        return np.clip(self.centre + self.spread * standardised, self.lowest, self.highest)

    def bounded(self, standardised: np.ndarray) -> np.ndarray:
        return standardised.clip(*self.standardised(np.array([self.lowest, self.highest])))


@dataclass(frozen=True)
class Rows:
    matrix: np.ndarray  # a row for each unit and a column for each predictor
    is_category: np.ndarray  # by predictor
    treated: np.ndarray
    outcome: np.ndarray

    @cached_property
    def cells(self) -> np.ndarray:
        """A number for each distinct row. It rests on a hash, whose rare collisions cannot sway a test of many."""
        hashes = np.zeros(len(self.matrix), np.uint64)
        for column in (self.matrix + 0.0).T:
            hashes ^= column.view(np.uint64)
            hashes *= np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
        return pd.factorize(hashes)[0]


@dataclass(frozen=True)
class Training(Rows):
    """Rows whose outcome is standardised."""

    weights: np.ndarray  # they sum to the effective sample size, so that evidence is not overstated
    clusters: np.ndarray | None
    folds: np.ndarray  # of shape (splits, rows)
    regression_rows: np.ndarray  # those to which the regressions are fitted: all, unless the table is large
    n_folds: int
    seed: int

    @property
    def has_every_fold(self) -> bool:
        """Whether there are enough clusters for each fold to hold one."""
        return bool(self.folds.max() == self.n_folds - 1)

    @property
    def unit_weights(self) -> np.ndarray:
        """The weights with a mean of 1."""
        return self.weights / self.weights.mean()

    def fold_rows(self, split: int = 0, on_quarter: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each fold, the rows to learn from, or a seeded quarter of them, and the fold's own rows."""
        rng = np.random.default_rng([self.seed, 4])
        folds = []
        for fold in range(self.n_folds):
            seen = np.flatnonzero(self.folds[split] != fold)
            if on_quarter:
                seen = np.sort(rng.permutation(seen)[: max(len(seen) // 4, 1)])
            folds.append((seen, np.flatnonzero(self.folds[split] == fold)))
        return folds

    @property
    def arm_means(self) -> np.ndarray:
        return np.bincount(self.treated, self.weights * self.outcome) / np.bincount(
            self.treated, self.weights
        )

    def subset(self, rows: np.ndarray) -> Self:
        """Return the same for some of the rows, given by their rising places."""
        if len(rows) == len(self.treated):
            return self
        return replace(
            self,
            matrix=np.asfortranarray(self.matrix[rows]),
            treated=self.treated[rows],
            outcome=self.outcome[rows],
            weights=self.weights[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            folds=self.folds[:, rows],
            regression_rows=np.arange(len(rows)),
        )

    def with_clusters(self, clusters: np.ndarray) -> Self:
        """Return the same with new folds, which keep each cluster's rows together."""
        return replace(self, clusters=clusters, folds=draw_folds(self.treated, clusters, self.seed))

    def residuals(self, by_arm: np.ndarray) -> np.ndarray:
        """Return what predictions of shape (2, rows) leave of the outcome."""
        return self.outcome - of_own_arm(by_arm, self.treated)

    def standard_error_of_sum(self, scores: np.ndarray) -> float:
        """Return the root of the sum of the clusters' squared totals, for scores whose mean is near 0."""
        if self.clusters is not None:
            scores = np.bincount(np.unique(self.clusters, return_inverse=True)[1], scores)
        return float(np.sqrt(scores @ scores))

    def design_effect(self, scores: np.ndarray) -> float:
        """Return the factor, at least 1, by which the clusters raise the variance of the scores' sum (Kish 1965)."""
        if self.clusters is None:
            return 1.0
        return max(self.standard_error_of_sum(scores) ** 2 / max(scores @ scores, 1e-300), 1)

    def independent_rows(self, residuals: np.ndarray) -> float:
        """Return the effective sample size, given the weights and how alike the residuals are within clusters."""
        return self.weights.sum() / self.design_effect(self.weights * residuals)


def training_data(
    plan: Plan, predictors: Sequence[Predictor], rows: pd.DataFrame, seed: int
) -> tuple[Training, OutcomeScale]:
    treated = rows["treated"].to_numpy(np.intp)
    weights = plan.sampling_weights(rows)
    weights = weights * (weights.sum() / (weights @ weights))
    clusters = rows["cluster"].to_numpy(np.int64) if "cluster" in plan.design else None

    outcome = rows["outcome"].to_numpy(float)
    centre = float(np.average(outcome, weights=weights) if np.ptp(outcome) else outcome[0])
    spread = math.sqrt(np.average((outcome - centre) ** 2, weights=weights))
    scale = OutcomeScale(centre, spread, outcome.min(), outcome.max())

    training = Training(
        matrix=predictor_matrix(predictors, rows),
        is_category=np.array([predictor.is_category for predictor in predictors]),
        treated=treated,
        # A constant outcome is stood in for, and its fit then scaled to nothing.
        outcome=scale.standardised(outcome) if spread else (-1.0) ** np.arange(len(rows)),
        weights=weights,
        clusters=clusters,
        folds=draw_folds(treated, clusters, seed),
        regression_rows=draw_regression_rows(treated, len(plan.covariates), seed),
        n_folds=number_of_folds(len(rows)),
        seed=seed,
    )
    return training, scale


def number_of_folds(n_rows: int) -> int:
    if n_rows <= tuning.MAX_ROWS_FOR_FIVE_FOLDS:
        return 5
    return 3 if n_rows <= tuning.MAX_ROWS_FOR_THREE_FOLDS else 2


def draw_folds(treated: np.ndarray, clusters: np.ndarray | None, seed: int) -> np.ndarray:
    """Return each row's fold in each split, with shape (splits, rows).

    Each arm is spread evenly over the folds, and a cluster stays whole.
    """
    if clusters is None:
        cluster_of_row = np.arange(len(treated))
    else:
        _, cluster_of_row = np.unique(clusters, return_inverse=True)
    treated_share = np.bincount(cluster_of_row, treated) / np.bincount(cluster_of_row)
    kind = np.ceil(treated_share) + np.floor(treated_share)  # 0 controls alone, 1 both arms, 2 treated alone
    n_splits = tuning.SPLITS if len(treated) <= tuning.MAX_ROWS_FOR_REPEATED_REFITS else 1
    splits = []
    for draws in np.random.default_rng(seed).random((n_splits, len(kind))):
        rank = np.argsort(np.lexsort((draws, kind)))
        splits.append((rank % number_of_folds(len(treated)))[cluster_of_row])
    return np.array(splits)


def rates_by_arm(sizes: np.ndarray, most: float) -> np.ndarray:
    """Return the share of each arm to sample: half of `most` each, and what a small arm cannot use to the other."""
    return np.minimum(np.maximum(most / 2, most - sizes[::-1]) / sizes, 1)


def draw_regression_rows(treated: np.ndarray, n_predictors: int, seed: int) -> np.ndarray:
    """Return the places of a seeded sample of the rows that is small enough for the regressions."""
    most = min(MAX_REGRESSION_ROWS, MAX_REGRESSION_CELLS // n_predictors)
    rates = rates_by_arm(np.bincount(treated), most)
    return np.flatnonzero(np.random.default_rng([seed, 1]).random(len(treated)) < rates[treated])


def of_own_arm(by_arm: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """Return each row's entry for the arm that it was in, from an array whose first two axes are arm and row."""
    return by_arm[treated, np.arange(len(treated))]


def variance_within_arms(values: np.ndarray, treated: np.ndarray) -> float:
    """Return the mean of the two arms' variances, weighted by their sizes."""
    return float(sum(values[treated == arm].var() * np.mean(treated == arm) for arm in (0, 1)))
