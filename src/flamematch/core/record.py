"""What a run decided and found, apart from the matches themselves. It is small, and is saved whole."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flamematch.core.plan import Plan


class RowCounts(NamedTuple):
    treated: int  # eligible
    control: int  # eligible
    holdout: int  # rows of the data that were set aside; 0 with a holdout table
    excluded: int


class Step(NamedTuple):
    """The next level."""

    kept: tuple[int, ...]
    dropped: tuple[int, ...]  # by FLAME, the one that goes now; by DAME, those it leaves out at this level
    pe: float = math.nan


class Level(NamedTuple):
    step: Step
    bf: float
    treated: int
    control: int
    groups: int


@dataclass(frozen=True)
class Uncertainty:
    """How well the holdout pins down the full ridge. An arm's coefficients have covariance error x root root'."""

    features: Sequence[np.ndarray]  # [covariate][code]
    errors: Sequence[float]  # [arm]
    roots: Sequence[np.ndarray]  # [arm], over contrasts


@dataclass(frozen=True)
class HoldoutFit:
    pe_none: float
    pe_all: float
    pe_unseen: float
    effects: Sequence[Sequence[np.ndarray]]  # [arm][covariate][code]: its part in the ridge's prediction
    uncertainty: Uncertainty  # of `effects`
    rows: Sequence[int]  # [arm]
    pooled: Mapping[int, float]  # by covariate, the share of rows in rare categories pooled for PE


@dataclass(frozen=True)
class Record:
    plan: Plan
    counts: RowCounts
    levels: Sequence[Level]
    stop_reason: str
    fit: HoldoutFit | None  # None without a holdout
    settings: Mapping[str, Any]  # plain values: engine, algorithm, replace, seed, model, missing, C, ...

    @property
    def replace(self) -> bool:
        return bool(self.settings["replace"])

    @property
    def matched_treated(self) -> int:
        return sum(level.treated for level in self.levels)

    @property
    def matched_control(self) -> int:
        return sum(level.control for level in self.levels)

    @property
    def n_matched(self) -> int:
        return self.matched_treated + self.matched_control

    @property
    def n_groups(self) -> int:
        return sum(level.groups for level in self.levels)
