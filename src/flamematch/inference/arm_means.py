"""The two mean outcomes that an effect compares, which every method hands to inference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from flamematch.inference.variance.components import VarianceComponent


@dataclass(frozen=True)
class ArmMeans:
    """The target population's estimated mean outcome with treatment and without it, and their sampling error."""

    treated: float
    control: float
    units: int  # in the target population
    components: tuple[VarianceComponent, ...]  # independent sources of error
    n_effective: Sequence[float]  # each arm's effective sample size, controls first

    @property
    def difference(self) -> float:
        return self.treated - self.control

    def variance(self, u: float = 1, v: float = 1) -> float:
        """Return the variance of u * treated - v * control, which is NaN if any component is unknown."""
        return sum(component.of_combination(u, v) for component in self.components)

    def df(self, u: float = 1, v: float = 1) -> float:
        """Return the degrees of freedom of that variance: (sum V_k)^2 / sum (V_k^2 / df_k) (Satterthwaite 1946)."""
        total = self.variance(u, v)
        if not total > 0:
            return math.inf
        inverse = sum((part.of_combination(u, v) / total) ** 2 / part.df for part in self.components)
        return 1 / inverse if inverse > 0 else math.inf

    def widened(self, added: VarianceComponent) -> Self:
        return replace(self, components=(*self.components, added))


def kish_size(sum_weights: Any, sum_squared_weights: Any) -> list[float]:
    """Return each arm's effective sample size, (sum w)^2 / sum w^2 (Kish 1965), or 0 if it has no weight."""
    denominators = np.where(sum_squared_weights > 0, sum_squared_weights, np.inf)
    return (sum_weights**2 / denominators).tolist()
