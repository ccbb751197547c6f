"""What the search asks of an engine, and what a result asks of the finished matches.

Covariates are named by their position in `Plan.covariates`. A unit is eligible if it is neither excluded nor
held out. Units are in input order, or in the order of their ids where the table has no order.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from flamematch.encoding.plan import Plan
from flamematch.encoding.source import Source


class Status(IntEnum):
    MATCHED = 0
    UNMATCHED = 1
    HOLDOUT = 2
    EXCLUDED = 3


class RowCounts(NamedTuple):
    treated: int  # eligible
    control: int  # eligible
    holdout: int  # rows of the data that were set aside; 0 with a holdout table
    excluded: int


class NewMatches(NamedTuple):
    treated: int  # units matched for the first time
    control: int
    groups: int


@dataclass(frozen=True)
class Moments:
    """All that a ridge needs from one arm of the holdout, over one indicator a feature."""

    n: int
    pair_counts: np.ndarray  # [f, g]: rows that have both features
    outcome_sums: np.ndarray  # [f]: the sum of (outcome - the arm's mean) over rows that have it
    squares: float  # the sum of (outcome - the arm's mean) squared


class Engine(Protocol):
    """Holds the units and matches them. It is opened on the user's tables, and `prepare` comes first."""

    @property
    def name(self) -> str:
        """One of "bit", "duckdb", "postgresql" and "spark": never an address."""

    @property
    def data(self) -> Source: ...

    @property
    def holdout(self) -> Source | None: ...

    def prepare(self, plan: Plan, holdout_names: Mapping[Hashable, Hashable]) -> RowCounts:
        """Encode the rows, exclude those that cannot be used, and set the holdout aside (`encoding.split`)."""

    def holdout_moments(self, features: Sequence[np.ndarray]) -> tuple[Moments, Moments]:
        """Control, then treated. `features[j][code]` is the feature of a category, rising with j from 0."""

    def holdout_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Codes (rows by covariates), treatment and outcome, in any row order, for the user's own model."""

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        """[candidate, arm]: the unmatched units that would match on `kept` less that one. Arm 1 is treated.

        `kept` is always the set of the latest `match`.
        """

    def match(self, kept: Sequence[int], level: int) -> NewMatches:
        """Form a group of each set of units that agree on `kept` and hold both arms and an unmatched unit.

        With replacement all eligible units take part, and otherwise only the unmatched. Groups are numbered
        from 0, by level and then by their first member. Under FLAME each `kept` lies within the one before.
        """

    def finish(self) -> "Matches":
        """The finished matches, which take over whatever the engine still holds."""

    def close(self) -> None:
        """Give everything up after a failure. It may come at any point, and more than once."""


Part = Literal["units", "groups", "members", "codes", "rows"]


@dataclass(frozen=True)
class Breakdown:
    """How the outcomes are to be summarised for an estimate."""

    by: int | None = None  # cut each group by this covariate's code; pieces that lack an arm are passed over
    offsets: Sequence[np.ndarray] | None = None  # subtract `offsets[j][code]`, over all j, from each outcome


class Matches(Protocol):
    """A unit's own group is the first that held it. Its `reuse` sums, over each group that holds it, the units
    of the other arm whose own group that is, divided by the group's members in the unit's arm.

    Totals are asked for often, so those that take a pass over the covariates are computed once.
    """

    def chunks(self, part: Part) -> Iterator[pd.DataFrame]:
        """A table in order, as one frame or more of bounded size.

        units:   under the user's index or ids: status (`Status`), group, level (both -1 unless matched),
                 treated (-1 if missing), outcome, cate, reuse (0 unless matched).
        groups:  group, level, n_treated, n_control, mean_treated, mean_control, var_treated, var_control
                 (sample variances, NaN for a lone unit), and x0, x1, ...: the codes of its first member.
        members: group, position (of the unit in `units`, from 0), sorted by both.
        codes:   a row a unit: x0, x1, ..., and for each measured covariate j its numbers as vj.
        rows:    the user's own columns, under the same index as `units`.
        """

    def size_classes(self, breakdown: Breakdown) -> pd.DataFrame:
        """The groups (or pieces), pooled in any way that keeps apart subgroups and sizes.

        subgroup (0 without `by`), n_treated, n_control (of each), groups (how many), mean_treated, mean_control
        (averages of the groups' means), spread_treated, spread_control, spread_both (population variances and
        covariance of those means), var_treated, var_control (averages of their sample variances; 0 if lone).
        """

    def reuse_sums(self, breakdown: Breakdown) -> pd.DataFrame:
        """With replacement: sums over units, for each `subgroup`, `treated` and `lone`.

        Let own be 1 if the unit's own group (or piece) has both arms, k its reuse over groups (or pieces), and
        v the sample variance of its arm in its own group (or piece). It is lone if v is undefined; v is then 1.
        The sums are: own, k, own_y, k_y, own_v, own_k_v, k_k_v.
        """

    def category_totals(self) -> list[np.ndarray]:
        """For each covariate, [code, arm, total]: its eligible units, its matched units, and their reuse."""

    def measure_totals(self) -> dict[int, np.ndarray]:
        """For each measured covariate, [arm, total] over the units that have a number x for it.

        The totals: eligible units, their mean and sample variance of x (0 where undefined), matched units,
        their sum of x, their sum of reuse, and their sum of reuse * x.
        """

    def reuse_squares(self) -> np.ndarray:
        """[arm]: the sum of squared reuse."""

    def export(
        self, table: Literal["units", "groups"], destination: Any, levels: Sequence[Sequence[int]]
    ) -> bool:
        """Have the database write a result table by itself: to a Parquet file, or to a new table of that name.

        `levels[l]` holds the covariates matched on at level l. False if the engine cannot write such a file.
        """

    def close(self) -> None:
        """Remove what is kept in the database. It may come more than once."""
