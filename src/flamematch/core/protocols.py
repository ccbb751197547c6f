"""What the search asks of an engine, and what a result asks of the finished matches.

Covariates are named by their position in `Plan.covariates`. A unit is eligible if it is neither excluded nor
held out. Units are in input order, or in the order of their ids where the table has no order.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from flamematch.core.plan import Plan
from flamematch.core.record import RowCounts, Step
from flamematch.core.source import Source
from flamematch.core.terms import Term


class Status(IntEnum):
    MATCHED = 0
    UNMATCHED = 1
    HOLDOUT = 2
    EXCLUDED = 3


class NewMatches(NamedTuple):
    treated: int  # units matched for the first time
    control: int
    groups: int


@dataclass(frozen=True)
class Moments:
    """All that a ridge needs from one arm of the holdout, over one indicator a feature."""

    n: int
    pair_counts: np.ndarray  # for each pair of features, the number of rows that have both: the Gram matrix
    outcome_sums: np.ndarray  # for each feature, the sum of (outcome - the arm's mean) over its rows
    squares: float  # the sum of (outcome - the arm's mean) squared


class Engine(Protocol):
    """Holds the units and matches them. It is handed the open tables, and `prepare` comes first."""

    name: str  # one of "bit", "duckdb", "postgresql" and "spark": never an address
    keeps_rows: bool  # the rows are a database's own, which only a model may bring out

    @property
    def data(self) -> Source: ...

    @property
    def holdout(self) -> Source | None: ...

    def prepare(self, plan: Plan, holdout_names: Mapping[Hashable, Hashable]) -> RowCounts:
        """Encode the rows, exclude those that cannot be used, and set the holdout aside (`encoding.split`)."""

    def holdout_moments(self, features: Sequence[np.ndarray]) -> tuple[Moments, Moments]:
        """Return the moments of the holdout's controls, and then those of its treated units.

        `features[j][code]` is the feature of a category of covariate j. Features count from 0, and rise with j.
        """

    def holdout_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Codes (rows by covariates), treatment, outcome and whatever is carried, in any row order."""

    def begin(self, *, replaces: bool, is_nested: bool) -> None:
        """Start a search over the eligible units. If `is_nested`, each step's `kept` lies within the one before."""

    def sample(self, rates: Sequence[float]) -> pd.DataFrame:
        """A seeded share of each arm's units that are not excluded, in order.

        The columns are unit, treated, outcome, each xj and vj, and whatever is carried.
        """

    def stratify(self, known: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame]) -> tuple[int, int]:
        """Begin a nested search with replacement, within strata, and count the treated and the controls that have one.

        Each eligible unit gets its `SCORES`: from `known` for the sample, and from `score`, in batches, for the rest.
        """

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        """Count, for each candidate, the unmatched units that would match on `kept` without that candidate.

        The counts have the shape (candidates, 2), controls first. `kept` is always the set of the latest `match`.
        """

    def match(self, step: Step) -> NewMatches:
        """Form a group of each set of units that agree as the step says, and hold both arms and an unmatched unit.

        With replacement all eligible units take part, and otherwise only the unmatched. Groups are numbered
        from 0, by level and then by their first member. Each call is a level.
        """

    def finish(self) -> "Matches":
        """The finished matches, which take over whatever the engine still holds."""

    def close(self) -> None:
        """Give everything up after a failure. It may come at any point, and more than once."""


Name = TypeVar("Name", bound=Hashable)


class Relation(Protocol):
    """Rows that stay in the engine. It sums terms over them by a key, and knows no statistic."""

    def sum_by(self, keys: Sequence[Term], **terms: Term) -> "Relation":
        """A row for each value of these columns, with the terms' sums. It is held until `release`."""

    def join(self, sums: "Relation") -> "Relation":
        """Each row, with the sums that `sum_by` found for its keys, or zeros."""

    def assign(self, **terms: Term) -> "Relation":
        """Each row, with these columns added or replaced. The terms look nothing up."""

    def having(self, condition: Term) -> "Relation":
        """The rows for which the condition is 1, only to be summed. It looks nothing up."""

    def totals(self, terms: Mapping[Name, Term], by: Mapping[str, Term]) -> pd.DataFrame:
        """The sums come out: a row for each value of some whole-number terms, in order, and then a column a term."""

    def totals_by_each(
        self, terms: Sequence[Term], keys: Sequence[tuple[Term, int]], flag: Term
    ) -> list[np.ndarray]:
        """Sum the terms by a flag of 0 or 1 and by each of many keys in turn.

        Each key comes with its size, and counts from 0 to below it. Its sums have the shape (size, 2, terms).
        """

    def chunks(self, columns: Mapping[Name, Term]) -> Iterator[pd.DataFrame]:
        """The rows come out, in order, as one frame or more of bounded size. Units are under their labels."""

    def rows(self, columns: Mapping[str, Term], where: Term) -> pd.DataFrame:
        """The rows for which `where` is 1 come out, in any order. They must be few."""

    def mapped(
        self,
        columns: Mapping[str, Term],
        where: Term,
        function: Callable[[pd.DataFrame], pd.DataFrame],
        names: Sequence[str],
    ) -> "Relation":
        """Sums by unit, as `sum_by` gives them, that `function` makes of the units for which `where` is 1.

        It is given `columns` in batches, and returns `unit` and the columns in `names`.
        """

    def release(self) -> None: ...


class Matches(Protocol):
    """The finished matches. Covariate j's code is the column xj, and its number, if it is measured, vj."""

    keeps_rows: bool  # the rows are a database's own, which a summary must not bring out

    @property
    def units(self) -> Relation:
        """A row for each unit, in order.

        The columns are unit (its position), status, treated (-1 if missing), outcome, draw, each xj and vj, and the
        group and level of its own group: the first that held it, or -1.
        """

    @property
    def members(self) -> Relation:
        """A row for each unit in each group: group, is_own, and the unit's unit, treated, outcome and xj."""

    @property
    def groups(self) -> Relation:
        """A row for each group, with the columns group and level, and each xj of its first member."""

    def column_names(self) -> list[Hashable]:
        """Those of `user_rows`. No row leaves a database for them."""

    def user_rows(self) -> Iterator[pd.DataFrame]:
        """The user's own columns, in chunks, under the labels of `units`."""

    def export(self, rows: Relation, columns: Mapping[str, Term], destination: Any) -> bool:
        """Have the database write units or groups by itself: to a Parquet file, or to a new table of that name.

        False if the engine cannot write such a file.
        """

    def close(self) -> None:
        """Remove what is kept in the database. It may come more than once."""
