"""The in-memory engine."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flamematch.core.chunks import batched
from flamematch.core.options import Options
from flamematch.core.plan import MAX_MAGNITUDE, Plan
from flamematch.core.protocols import Moments, NewMatches, Status
from flamematch.core.record import RowCounts, Step
from flamematch.core.source import Table
from flamematch.core.terms import SCORES
from flamematch.core.waiting import is_worth_compiling
from flamematch.core.workers import Workers
from flamematch.encoding.features import moments_of_rows
from flamematch.encoding.split import (
    PRIME,
    check_arms,
    held_out_clusters,
    holdout_size,
    number_objects,
    seed_offsets,
)
from flamematch.engines.bit.columns import draws, is_long
from flamematch.engines.bit.frame import FrameSource
from flamematch.engines.bit.matches import MemoryMatches
from flamematch.engines.bit.packing import PackedRows, pack_rows
from flamematch.engines.bit.relation import ROWS_PER_BATCH
from flamematch.engines.bit.small_pool import SmallPool
from flamematch.errors import InputError

if TYPE_CHECKING:  # it loads numba, which a small table may never need
    from flamematch.engines.bit.pool import Pool

MAX_ROWS = 2**31 - 2
# What NumPy takes for a row: to group it once, and to count one pair of its covariates.
_SECONDS_TO_GROUP = 2e-8
_SECONDS_TO_MULTIPLY = 5e-9


class BitEngine:
    name = "bit"
    keeps_rows = False

    def __init__(self, data: Table, holdout: Table | None, options: Options) -> None:
        self._options = options
        self._scores: dict[str, np.ndarray] = {}
        self._groups_by_level: list[int] = []
        self._workers = Workers(options.threads)
        self.data = FrameSource(data, self._workers)
        self.holdout = None if holdout is None else FrameSource(holdout, self._workers)
        if self.data.n_rows > MAX_ROWS:
            raise InputError(f"The bit engine takes at most {MAX_ROWS:,} rows. Use a database engine.")

    def prepare(self, plan: Plan, holdout_names: Mapping[Hashable, Hashable]) -> RowCounts:
        names = {name: name for name in self.data.columns}
        self._rows = rows = pack_rows(self.data, names, plan, self._workers)
        check_arms(*_count_arms(rows, rows.usable), "data")
        set_aside = self._draw_holdout(plan)
        self._training = rows
        self._is_training = set_aside
        if self.holdout is not None:
            self._training = pack_rows(self.holdout, holdout_names, plan, self._workers)
            self._is_training = self._training.usable
            check_arms(*_count_arms(self._training, self._is_training), "holdout")

        eligible = rows.usable & ~set_aside
        self._status = np.full(len(eligible), Status.UNMATCHED, np.int8)
        self._status[set_aside] = Status.HOLDOUT
        self._status[~rows.usable] = Status.EXCLUDED
        nobody = np.zeros_like(eligible)  # takes part until a search begins
        self._pool: Pool | SmallPool = SmallPool(rows, nobody, replaces=False)
        held_out = int(np.count_nonzero(set_aside))
        excluded = int(np.count_nonzero(~rows.usable))
        return RowCounts(*_count_arms(rows, eligible), held_out, excluded)

    def begin(self, *, replaces: bool, is_nested: bool) -> None:
        rows = self._rows
        strata = self._scores.get("stratum")
        n_passes: float = len(rows.plan.covariates)  # about how often the search will group the rows
        if strata is None:
            eligible = self._status == Status.UNMATCHED
            n_passes = n_passes**2 / 2
        else:
            eligible = strata >= 0
        if _compiles(len(eligible), _SECONDS_TO_GROUP * (len(eligible) + 1_000) * n_passes):
            from flamematch.engines.bit.pool import Pool

            self._pool = Pool(rows, eligible, is_nested, replaces, self._workers, strata)
        else:
            self._pool = SmallPool(rows, eligible, replaces, strata)

    def _draw_holdout(self, plan: Plan) -> np.ndarray:
        rows = self._rows
        n = len(rows.usable)
        share = plan.holdout_share
        if share is None:
            return np.zeros(n, bool)
        if "cluster" in rows.carried:
            clusters = rows.carried["cluster"]
            cells = np.unique(2 * clusters[rows.usable] + rows.treated[rows.usable])
            chosen = held_out_clusters(*divmod(cells, 2), share, self._options.seed)
            return rows.usable & np.isin(clusters, chosen)
        drawn = self._draws

        def of_arm(arm: int) -> np.ndarray:
            in_arm = rows.usable & (rows.treated == arm)
            arm_draws = drawn.compress(in_arm)
            last = holdout_size(len(arm_draws), share, "treated" if arm else "control") - 1
            arm_draws.partition(last)
            return in_arm & (drawn <= arm_draws[last])

        control, treated = self._workers.map(of_arm, (0, 1), n)
        return control | treated

    @cached_property
    def _draws(self) -> np.ndarray:
        n = self.data.n_rows
        id_column = self._rows.plan.id_column
        if id_column is None:
            ids = np.arange(n, dtype=np.int64)
        else:
            given = self.data.used[id_column]
            ids = given.to_numpy(np.int64, copy=True) if given.dtype.kind in "iuf" else number_objects(given)
        offsets = seed_offsets(self._options.seed)
        parts = self._workers.map_spans(lambda span: draws(ids[slice(*span)], *offsets), n, n)
        return np.concatenate(parts)

    def holdout_moments(self, features: Sequence[np.ndarray]) -> tuple[Moments, Moments]:
        seconds = _SECONDS_TO_MULTIPLY * np.count_nonzero(self._is_training) * len(features) ** 2
        if _compiles(len(self._is_training), seconds):
            from flamematch.engines.bit.gram import holdout_moments

            return holdout_moments(self._training, self._is_training, features, self._workers)
        codes, treated, outcome, _ = self.holdout_rows()
        return moments_of_rows(features, codes, treated, outcome)

    def holdout_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        rows = self._training
        chosen = self._is_training
        codes = np.column_stack([rows.codes(j)[chosen] for j in range(len(rows.plan.covariates))])
        carried = {role: values[chosen] for role, values in rows.carried.items()}
        return codes, rows.treated[chosen], rows.outcome[chosen], carried

    def sample(self, rates: Sequence[float]) -> pd.DataFrame:
        rows = self._rows
        is_drawn = self._draws < PRIME * np.take(rates, rows.treated)
        return self._described(np.flatnonzero(rows.usable & is_drawn))

    def stratify(self, known: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame]) -> tuple[int, int]:
        rows = self._rows
        n = self.data.n_rows
        self._scores = {name: np.full(n, -1 if term.is_whole else np.nan) for name, term in SCORES.items()}

        def store(scores: pd.DataFrame) -> None:
            for name, values in self._scores.items():
                values[scores["unit"]] = scores[name]

        store(known)
        rest = np.flatnonzero(rows.usable & (self._scores["sample_row"] < 0))
        batches = batched(rest, ROWS_PER_BATCH)
        self._workers.map(lambda units: store(score(self._described(units))), batches, n)
        self.begin(replaces=True, is_nested=True)
        return _count_arms(rows, self._scores["stratum"] >= 0)

    def _described(self, units: np.ndarray) -> pd.DataFrame:
        rows = replace(self._rows, keys=self._rows.keys[units])
        columns = {"unit": units, "treated": rows.treated[units], "outcome": rows.outcome[units]}
        columns |= {f"x{j}": rows.codes(j) for j in range(len(rows.plan.covariates))}
        return pd.DataFrame(columns | {name: numbers[units] for name, numbers in self._numbers.items()})

    @cached_property
    def _numbers(self) -> dict[str, np.ndarray]:
        kept = {f"v{j}": self._rows.plan.covariates[j] for j in self._rows.plan.numbered}
        numbers = {name: self.data[c.name].numbered(c.numerals) for name, c in kept.items()}
        for values in numbers.values():
            values[np.abs(values) > MAX_MAGNITUDE] *= np.inf
        return numbers | dict(self._rows.carried)

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        return self._pool.would_match(kept, candidates)

    def match(self, step: Step) -> NewMatches:
        new = self._pool.match(step)
        self._groups_by_level.append(new.groups)
        return new

    def finish(self) -> MemoryMatches:
        """With no search begun, every eligible unit is left unmatched."""
        draws = self._draws
        self.close()
        rows = self._rows
        pool = self._pool
        groups = pool.own_groups()
        is_unmatched = groups < 0
        columns = {
            "status": self._status * is_unmatched,  # `Status.MATCHED` is 0; `np.where` would be much slower
            "group": groups,
            "treated": rows.treated,
            "outcome": rows.outcome,
            "draw": draws,
            **self._numbers,
            **self._scores,
        }
        return MemoryMatches(
            rows=self.data.used.copy(deep=False),
            columns=columns,
            codes=cache(rows.codes),
            groups_by_level=self._groups_by_level or [0],
            members=np.concatenate(pool.members, axis=1) if pool.members else None,
            whole=self.data.whole,
            threads=self._options.threads,
        )

    def close(self) -> None:
        self._workers.close()


def _compiles(n_rows: int, seconds: float) -> bool:
    return is_worth_compiling(math.inf if is_long(n_rows) else seconds)


def _count_arms(rows: PackedRows, chosen: np.ndarray) -> tuple[int, int]:
    treated = int(np.count_nonzero(chosen & (rows.treated == 1)))
    return treated, int(np.count_nonzero(chosen)) - treated
