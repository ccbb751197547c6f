"""Finished matches in memory, from the bit engine or from a saved result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flamematch.encoding.plan import Covariate
from flamematch.engines.bit.tallies import Tally
from flamematch.engines.protocol import Breakdown, Part, Status
from flamematch.errors import InputError


@dataclass(frozen=True, eq=False)
class MemoryMatches:
    """The `Matches` protocol over arrays that have one entry a unit."""

    covariates: Sequence[Covariate]
    rows: pd.DataFrame
    status: np.ndarray
    treated: np.ndarray
    outcome: np.ndarray
    own_groups: np.ndarray
    group_levels: np.ndarray  # one entry a group
    members: np.ndarray | None  # [group or position, membership]; None if no unit is in two groups
    codes: Callable[[int], np.ndarray]
    measures: Mapping[int, np.ndarray]

    @cached_property
    def _tally(self) -> Tally:
        if self.members is None:
            positions = np.flatnonzero(self.own_groups >= 0)
            groups, is_own = self.own_groups[positions], np.ones(len(positions), bool)
        else:
            groups, positions = self.members
            is_own = self.own_groups[positions] == groups
        return Tally(groups, positions, is_own, len(self.group_levels), self.treated, self.outcome)

    def chunks(self, part: Part) -> Iterator[pd.DataFrame]:
        builders = {
            "units": self._units,
            "groups": self._groups,
            "members": self._members,
            "codes": self._codes,
        }
        yield self.rows if part == "rows" else builders[part]()

    def _units(self) -> pd.DataFrame:
        means = self._tally.means
        columns = {
            "status": self.status,
            "group": self.own_groups,
            "level": np.append(self.group_levels, -1)[self.own_groups],
            "treated": self.treated,
            "outcome": self.outcome,
            "cate": np.append(means[:, 1] - means[:, 0], np.nan)[self.own_groups],
            "reuse": self._tally.reuse,
        }
        return pd.DataFrame(columns, index=self.rows.index, copy=False)

    def _groups(self) -> pd.DataFrame:
        tally = self._tally
        firsts = np.full(tally.n_groups, len(self.status))
        np.minimum.at(firsts, tally.groups, tally.positions.astype(firsts.dtype, copy=False))
        columns = {"group": np.arange(tally.n_groups), "level": self.group_levels}
        for name, table in [("n", tally.sizes), ("mean", tally.means), ("var", tally.variances)]:
            columns |= _by_arm(name, table)
        return pd.DataFrame(columns | {f"x{j}": self.codes(j)[firsts] for j in range(len(self.covariates))})

    def _members(self) -> pd.DataFrame:
        tally = self._tally
        order = np.argsort(tally.groups, kind="stable")
        return pd.DataFrame({"group": tally.groups[order], "position": tally.positions[order]})

    def _codes(self) -> pd.DataFrame:
        codes = {f"x{j}": self.codes(j) for j in range(len(self.covariates))}
        return pd.DataFrame(codes | {f"v{j}": numbers for j, numbers in self.measures.items()}, copy=False)

    def _broken_down(self, breakdown: Breakdown) -> tuple[Tally, np.ndarray]:
        """The groups or their pieces, and the subgroup of each."""
        tally = self._tally
        if breakdown.offsets is not None:
            fitted = sum(offsets[self.codes(j)] for j, offsets in enumerate(breakdown.offsets))
            tally = replace(tally, outcome=self.outcome - fitted)
        if breakdown.by is None:
            return tally, np.zeros(tally.n_groups, np.int64)
        size = self.covariates[breakdown.by].size
        cuts = tally.groups.astype(np.int64) * size + self.codes(breakdown.by)[tally.positions]
        pieces, groups = np.unique(cuts, return_inverse=True)
        return replace(tally, groups=groups, n_groups=len(pieces)), pieces % size

    def size_classes(self, breakdown: Breakdown) -> pd.DataFrame:
        tally, subgroups = self._broken_down(breakdown)
        columns: dict[str, Any] = {"subgroup": subgroups, "groups": 1}
        columns |= dict.fromkeys(("spread_treated", "spread_control", "spread_both"), 0.0)
        for name, table in [
            ("n", tally.sizes),
            ("mean", tally.means),
            ("var", np.nan_to_num(tally.variances)),
        ]:
            columns |= _by_arm(name, table)
        classes = pd.DataFrame(columns, copy=False)
        return classes if breakdown.by is None else classes[tally.is_complete]

    def reuse_sums(self, breakdown: Breakdown) -> pd.DataFrame:
        tally, subgroups = self._broken_down(breakdown)
        by_unit = np.full(len(self.status), -1)  # in unit order, so that a loaded result rounds alike
        by_unit[tally.positions[tally.is_own]] = np.flatnonzero(tally.is_own)
        units = np.flatnonzero(by_unit >= 0)
        groups, slots = tally.groups[by_unit[units]], tally.slots[by_unit[units]]
        own, k, y = tally.is_complete[groups].astype(float), tally.reuse[units], tally.outcome[units]
        variances = tally.variances.ravel()[slots]
        v = np.nan_to_num(variances, nan=1.0)
        keys = {"subgroup": subgroups[groups], "treated": self.treated[units], "lone": np.isnan(variances)}
        terms = {"own": own, "k": k, "own_y": own * y, "k_y": k * y}
        terms |= {"own_v": own * v, "own_k_v": own * k * v, "k_k_v": k * k * v}
        return pd.DataFrame(keys | terms).groupby(list(keys), as_index=False).sum()

    @cached_property
    def _eligible(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The eligible units' positions, arms, whether they matched, and reuse."""
        units = np.flatnonzero(self.status <= Status.UNMATCHED)
        return units, self.treated[units], self.own_groups[units] >= 0, self._tally.reuse[units]

    def category_totals(self) -> list[np.ndarray]:
        return [totals.copy() for totals in self._category_totals]

    @cached_property
    def _category_totals(self) -> list[np.ndarray]:
        units, arms, is_matched, reuse = self._eligible
        totals = []
        for j, covariate in enumerate(self.covariates):
            slots = 2 * self.codes(j)[units].astype(np.intp) + arms
            sums = [np.bincount(slots, weights, 2 * covariate.size) for weights in (None, is_matched, reuse)]
            totals.append(np.column_stack(sums).reshape(-1, 2, 3))
        return totals

    def measure_totals(self) -> dict[int, np.ndarray]:
        return {j: totals.copy() for j, totals in self._measure_totals.items()}

    @cached_property
    def _measure_totals(self) -> dict[int, np.ndarray]:
        units, arms, is_matched, reuse = self._eligible

        def of_arm(numbers: np.ndarray, arm: int) -> list[float]:
            chosen = (arms == arm) & np.isfinite(numbers)
            x, matched, k = numbers[chosen], is_matched[chosen], reuse[chosen]
            mean, variance = x.mean() if len(x) else 0.0, x.var(ddof=1) if len(x) > 1 else 0.0
            return [len(x), mean, variance, matched.sum(), x[matched].sum(), k.sum(), (k * x).sum()]

        return {j: np.array([of_arm(x[units], 0), of_arm(x[units], 1)]) for j, x in self.measures.items()}

    def reuse_squares(self) -> np.ndarray:
        _, arms, _, reuse = self._eligible
        return np.bincount(arms, reuse**2, 2)

    def export(self, table: str, destination: Any, levels: Sequence[Sequence[int]]) -> bool:
        if not str(destination).endswith(".parquet"):
            raise InputError(f"This result is in no database, so {destination!r} must be a .parquet file.")
        return False

    def close(self) -> None:
        """Nothing is held outside this object."""


def _by_arm(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_treated": table[:, 1], f"{name}_control": table[:, 0]}
