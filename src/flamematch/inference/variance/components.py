"""What every variance estimator returns, and the sums from which most of them start.

An effect compares two means, m1 of the treated and m0 of the controls. To first order it varies as u m1 - v m0,
where u and v are its slopes: 1 and 1 for a difference, 1 / m1 and 1 / m0 for the logarithm of a ratio, 1 and 0 for
the treated mean alone. The variance is a sum of independent components, each with its own degrees of freedom.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flamematch.core.terms import ONE, Term

CONTRASTS = ("control", "treated", "difference")


@dataclass(frozen=True)
class VarianceComponent:
    """What one source of error adds to the variances of m0, of m1 and of m1 - m0.

    The third stands in for the covariance, which would lose digits where the two means move closely together.
    """

    control: float
    treated: float
    difference: float
    df: float = math.inf

    @classmethod
    def of_arm(cls, arm: int, variance: float, df: float) -> Self:
        """Return a component that moves one mean alone: the controls' if `arm` is 0, the treated's if it is 1."""
        if arm == 1:
            return cls(control=0.0, treated=variance, difference=variance, df=df)
        return cls(control=variance, treated=0.0, difference=variance, df=df)

    @classmethod
    def of_arms(cls, variances: np.ndarray, dfs: np.ndarray) -> list[Self]:
        """Return such a component for the controls, and one for the treated."""
        return [cls.of_arm(arm, float(variances[arm]), float(dfs[arm])) for arm in (0, 1)]

    @classmethod
    def of_difference(cls, variance: float) -> Self:
        """Return a component that is known only for the difference, such as the error of an outcome model."""
        return cls(control=0.0, treated=0.0, difference=variance)

    @classmethod
    def of_contrasts(cls, variances: np.ndarray, df: float) -> Self:
        """Return the component whose `contrasts` are `variances`."""
        control, treated, difference = variances.tolist()
        return cls(control, treated, difference, df)

    @property
    def contrasts(self) -> np.ndarray:
        """The variances of m0, m1 and m1 - m0, in that order."""
        return np.array([self.control, self.treated, self.difference])

    def scaled(self, factor: float) -> Self:
        """Return the component with each variance multiplied by `factor`."""
        return self.of_contrasts(factor * self.contrasts, self.df)

    def of_combination(self, u: float, v: float) -> float:
        """Return Var(u m1 - v m0) = u (u - v) Var(m1) + v (v - u) Var(m0) + u v Var(m1 - m0), and at least 0."""
        variance = u * (u - v) * self.treated + v * (v - u) * self.control + u * v * self.difference
        return float(np.maximum(variance, 0))  # unlike `max`, this always keeps a NaN


UNKNOWN = VarianceComponent(math.nan, math.nan, math.nan, df=1)  # where the units are too few for a variance


def contrasts(by_arm: Sequence[Term]) -> dict[str, Term]:
    """Return the controls' term, the treated's and their difference, under the names in `CONTRASTS`."""
    control, treated = by_arm
    return {"control": control, "treated": treated, "difference": treated - control}


def moments(by_arm: Sequence[Term], counts: Term = ONE) -> dict[str, Term]:
    """Return the terms for `n`, each contrast and its square, where each row counts so many times."""
    terms = {"n": counts}
    for name, value in contrasts(by_arm).items():
        terms[name] = counts * value
        terms[f"squared_{name}"] = counts * value**2
    return terms


def read_moments(totals: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums and the sums of squares among totals of `moments`, each of shape (rows, contrasts)."""
    sums = np.column_stack([totals[name] for name in CONTRASTS])
    sums_of_squares = np.column_stack([totals[f"squared_{name}"] for name in CONTRASTS])
    return sums, sums_of_squares
