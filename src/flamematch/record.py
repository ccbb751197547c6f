"""What a run decided and found, apart from the matches themselves. It is small, and is saved whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flamematch.encoding.plan import Plan
from flamematch.engines.protocol import RowCounts
from flamematch.error_models.ridge import Uncertainty
from flamematch.search.state import Level


@dataclass(frozen=True)
class HoldoutFit:
    pe_none: float
    pe_all: float
    pe_unseen: float
    effects: Sequence[Sequence[np.ndarray]]  # [arm][covariate][code]: its part in the ridge's prediction
    uncertainty: Uncertainty  # of `effects`
    rows: Sequence[int]  # [arm]
    pooled: Mapping[
        int, float
    ]  # for a covariate with rare categories pooled for PE, the share of rows pooled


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
    def n_groups(self) -> int:
        return sum(level.groups for level in self.levels)
