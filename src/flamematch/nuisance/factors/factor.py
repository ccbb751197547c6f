"""A factor is a column whose values name categories. Here are its sums, and the score tests made from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flamematch.nuisance import tuning
from flamematch.nuisance.training import Training


@dataclass(frozen=True)
class Factor:
    """A column whose values name categories."""

    column: int
    values: np.ndarray  # those in the sample, rising
    codes: np.ndarray  # each row's place among them

    @classmethod
    def of(cls, x: np.ndarray, column: int = -1) -> Self:
        values, codes = np.unique(np.nan_to_num(x, nan=np.inf), return_inverse=True)
        return cls(column, values, codes)

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.codes, by_row, len(self.values))

    def sums_of_others(self, by_row: np.ndarray) -> np.ndarray:
        """Return, for each row, the sum over the other rows of its category."""
        return self.sums(by_row)[self.codes] - by_row

    def with_singletons_by_arm(self, treated: np.ndarray) -> Self:
        """Return the factor with the rows that are alone in their category pooled, one pool for each arm.

        They then say nothing about the effect of treatment, as in any fixed-effects regression.
        """
        is_alone = np.bincount(self.codes)[self.codes] == 1
        codes = np.where(is_alone, len(self.values) + treated, self.codes)
        return type(self)(self.column, np.r_[self.values, np.nan, np.nan], codes)


@dataclass(frozen=True)
class CategoryTable:
    """Looks up numbers by category, for rows outside the sample. A category that was not seen gets 0."""

    column: int
    values: np.ndarray
    numbers: np.ndarray  # the last axis is the category

    def look_up(self, matrix: np.ndarray) -> np.ndarray:
        x = np.nan_to_num(matrix[:, self.column], nan=np.inf)
        places = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        return self.numbers[..., places] * (self.values[places] == x)


def score_products(factor: Factor, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each category's C = (sum over pairs i != j of a_i b_j) / n, and its variance if rows are independent."""
    n = np.maximum(np.bincount(factor.codes, minlength=len(factor.values)), 1)
    products = factor.sums(a) * factor.sums(b) - factor.sums(a * b)
    variances = (
        factor.sums(a * a) * factor.sums(b * b) + factor.sums(a * b) ** 2 - 2 * factor.sums((a * b) ** 2)
    )
    return products / n, np.maximum(variances, 0) / n**2


def score_test(factor: Factor, a: np.ndarray, b: np.ndarray) -> float:
    """Return a z statistic for whether one row's `a` goes with another's `b` in the same category.

    With a = b it tests for a variance between categories. With the residuals of treatment and of the outcome, it tests
    whether the categories confound, in the spirit of Hausman (1978).
    """
    products, variances = score_products(factor, a, b)
    return float(products.sum() / np.sqrt(variances.sum())) if variances.sum() > 0 else 0.0


def variance_between(factor: Factor, scores: np.ndarray, curvatures: np.ndarray) -> float:
    """Return the method of moments' variance of random effects u, where a row's score is curvature * u + noise."""
    products = score_products(factor, scores, scores)[0].sum()
    expected = score_products(factor, curvatures, curvatures)[0].sum()
    return max(products / expected, 0) if expected > 0 else 0.0


def demeaned(values: np.ndarray, factors: Sequence[Factor], weights: np.ndarray) -> np.ndarray:
    """Return the values less their fixed effects."""
    return backfit(values, factors, [0.0] * len(factors), weights)[1]


def backfit(
    values: np.ndarray, factors: Sequence[Factor], penalties: Sequence[float], weights: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each factor's ridge effects, fitted by turns until they settle (Buja et al. 1989), and the residuals."""
    effects = [np.zeros(len(factor.values)) for factor in factors]
    sizes = [
        np.maximum(f.sums(weights) + penalty, 1e-300) for f, penalty in zip(factors, penalties, strict=True)
    ]
    residuals = values.astype(float)
    for _ in range(tuning.MAX_BACKFITS if len(factors) > 1 else 1):
        before = residuals.copy()
        for factor, effect, size, penalty in zip(factors, effects, sizes, penalties, strict=True):
            step = (factor.sums(weights * residuals) - penalty * effect) / size
            effect += step
            residuals -= step[factor.codes]
        if np.mean((residuals - before) ** 2) <= tuning.BACKFIT_TOLERANCE * np.mean(residuals**2):
            break
    return effects, residuals


def share_within(factors: Sequence[Factor], training: Training) -> float:
    """Return the share of the treatment's variance that lies within the categories."""
    weights = training.weights
    centred = training.treated - np.average(training.treated, weights=weights)
    return float(weights @ demeaned(centred, factors, weights) ** 2 / (weights @ centred**2))


def gives_arm_away(factor: Factor, training: Training) -> bool:
    return share_within([factor], training) <= tuning.MIN_SHARE_WITHIN
