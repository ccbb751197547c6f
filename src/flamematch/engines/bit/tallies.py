"""Sizes, means and variances of groups, and how often each unit is used in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Tally:
    """Groups over memberships: unit `positions[m]` belongs to group `groups[m]`. Tables are [group, arm]."""

    groups: np.ndarray
    positions: np.ndarray
    is_own: np.ndarray  # whether the membership is in the unit's own group
    n_groups: int
    treated: np.ndarray  # these two are by unit
    outcome: np.ndarray

    @cached_property
    def slots(self) -> np.ndarray:
        """Each membership's place in a flattened table."""
        return 2 * self.groups.astype(np.intp) + self.treated[self.positions]

    @cached_property
    def sizes(self) -> np.ndarray:
        return self._total(None)

    @cached_property
    def is_complete(self) -> np.ndarray:
        return (self.sizes[:, 0] > 0) & (self.sizes[:, 1] > 0)

    @cached_property
    def means(self) -> np.ndarray:
        outcomes = self.outcome[self.positions]
        origin = (
            outcomes[0] if len(outcomes) and abs(outcomes[0]) > 1e6 else 0.0
        )  # keeps a huge offset out of sums
        return self._total(outcomes - origin) / np.maximum(self.sizes, 1) + origin

    @cached_property
    def variances(self) -> np.ndarray:
        deviations = self.outcome[self.positions] - self.means.ravel()[self.slots]
        return self._total(deviations**2) / np.where(self.sizes > 1, self.sizes - 1, np.nan)

    @cached_property
    def reuse(self) -> np.ndarray:
        """By unit, as `Matches` defines it."""
        shares = self._total(self.is_own)[:, ::-1] / np.maximum(self.sizes, 1)
        return np.bincount(self.positions, shares.ravel()[self.slots], len(self.treated)).astype(
            float, copy=False
        )

    def _total(self, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self.slots, values, 2 * self.n_groups).reshape(-1, 2)
