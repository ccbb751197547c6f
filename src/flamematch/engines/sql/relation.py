"""Sums of terms by a key, in SQL."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flamematch.core.chunks import batched
from flamematch.core.protocols import Name
from flamematch.core.terms import UNIT, Term
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import Lookups, aliased, grouped_by_each, numbered, paged, pages

_SUMS_PER_SCAN = 1_000  # PostgreSQL allows 1,664 in a select list
_TEMPLATES = {
    "+": "({0} + {1})",
    "-": "({0} - {1})",
    "*": "({0} * {1})",
    "/": "(CAST({0} AS {double}) / nullif({1}, 0))",
    ">": "CASE WHEN {0} > {1} THEN 1 ELSE 0 END",
    "=": "CASE WHEN {0} = {1} THEN 1 ELSE 0 END",
    "sqrt": "sqrt({0})",
    "exp": "exp(least(greatest({0}, {1}), {2}))",
    "finite": "CASE WHEN abs({0}) < CAST('Infinity' AS {double}) THEN 1 ELSE 0 END",
    "whole": "CAST({0} AS BIGINT)",
    "where": "CASE WHEN {1} = 1 THEN {0} ELSE {2} END",
}


@dataclass(frozen=True)
class SqlRelation:
    db: Database
    source: str  # what follows FROM
    columns: Mapping[str, str]  # the SQL of each
    n_rows: int  # at most
    order: tuple[str, ...] = ()  # the columns that sort the rows; a lone one counts them from 0
    labels: Callable[[range], pd.Index] | None = None
    keys: Sequence[str] = ()  # set by `sum_by`

    def sum_by(self, keys: Sequence[Term], **terms: Term) -> "SqlRelation":
        names = [key.detail for key in keys]
        tag = self.db.new_tag()
        aliases = {name: f"{tag}_{i}" for i, name in enumerate([*names, *terms])}  # unique in any join
        with self._summing(terms.values(), keys, f"{tag}_") as query:
            return SqlRelation(self.db, self.db.create("sums", query), aliases, self.n_rows, keys=names)

    def join(self, sums: Any) -> "SqlRelation":
        agree = " AND ".join(f"{sums.columns[key]} = {self.columns[key]}" for key in sums.keys)
        added = {name: f"coalesce({sql}, 0)" for name, sql in sums.columns.items() if name not in sums.keys}
        source = f"{self.source}\nLEFT JOIN {sums.source} ON {agree}"
        return replace(self, source=source, columns={**self.columns, **added})

    def assign(self, **terms: Term) -> "SqlRelation":
        with self.compiled(terms.values()) as (listed, _):
            return replace(self, columns={**self.columns, **dict(zip(terms, listed, strict=True))})

    def having(self, condition: Term) -> "SqlRelation":
        """An inner join with one row is a filter that later joins can follow."""
        with self.compiled([condition]) as ((sql,), _):
            return replace(
                self, source=f"{self.source}\nJOIN (SELECT 1 AS one) AS {self.db.new_tag()} ON {sql} = 1"
            )

    def totals(self, terms: Mapping[Name, Term], by: Mapping[str, Term]) -> pd.DataFrame:
        found: dict[Any, np.ndarray] = {}
        for some in batched(list(terms), _SUMS_PER_SCAN):
            with self._summing([terms[name] for name in some], list(by.values()), "f") as query:
                order = f" ORDER BY {', '.join(f'f{i}' for i in range(len(by)))}" if by else ""
                frame = self.db.frame(query + order)
            for i, name in enumerate([*by, *some]):
                found[name] = frame[f"f{i}"].to_numpy(np.int64 if i < len(by) else float)
        return pd.DataFrame(found)

    def totals_by_each(
        self, terms: Sequence[Term], keys: Sequence[tuple[Term, int]], flag: Term
    ) -> list[np.ndarray]:
        db = self.db
        with self.compiled(terms) as (summed, source):  # joined once, and then scanned for each key
            stored = numbered("f", map(db.as_double, summed))
            table = db.create("terms", f"SELECT *, {aliased(stored)} FROM {source}")
        try:
            cells = ((key * 2 + flag).whole() for key, _ in keys)
            with replace(self, source=table).compiled(cells) as (each, source):
                sums = ", ".join(f"coalesce(sum({name}), 0)" for name in stored)
                counted = grouped_by_each(db, source, self.n_rows, each, sums, list(stored))
        finally:
            db.drop(table)
        found = [np.zeros((2 * size, len(terms))) for _, size in keys]
        for totals, rows in zip(found, counted, strict=True):
            totals[[row[0] for row in rows]] = [row[1:] for row in rows]
        return [totals.reshape(-1, 2, len(terms)) for totals in found]

    def chunks(self, columns: Mapping[Name, Term]) -> Iterator[pd.DataFrame]:
        db = self.db
        order = [self.columns[name] for name in self.order]
        if len(order) > 1:
            listing = db.create_numbered("listing", f"SELECT * FROM {self.source}", ", ".join(order), "place")
            n_rows = db.count(listing)
            yield from SqlRelation(db, listing, {**self.columns, "": "place"}, n_rows, ("",)).chunks(columns)
            db.drop(listing)
            return
        for page in pages(self.n_rows, len(columns)):
            with self.compiled(columns.values()) as (listed, source):
                selected = aliased(numbered("f", listed))
                frame = db.frame(f"SELECT {selected} FROM {source} {paged(order[0], page)}")
            frame = _under_names(columns, frame)
            yield frame if self.labels is None else frame.set_axis(self.labels(page))

    def rows(self, columns: Mapping[str, Term], where: Term) -> pd.DataFrame:
        with self._selecting(columns.values(), where) as query:
            return _under_names(columns, self.db.frame(query))

    def mapped(
        self,
        columns: Mapping[str, Term],
        where: Term,
        function: Callable[[pd.DataFrame], pd.DataFrame],
        names: Sequence[str],
    ) -> "SqlRelation":
        tag = self.db.new_tag()
        aliases = {name: f"{tag}_{i}" for i, name in enumerate(["unit", *names])}  # unique in any join
        schema = pa.schema(
            {alias: pa.int64() if name == "unit" else pa.float64() for name, alias in aliases.items()}
        )
        with self._selecting(columns.values(), where) as query:
            table = self.db.mapped(query, partial(_applied, function, columns, aliases), schema)
        return SqlRelation(self.db, table, aliases, self.n_rows, keys=["unit"])

    @contextmanager
    def _selecting(self, terms: Iterable[Term], where: Term) -> Iterator[str]:
        """A query for these terms as f0, f1, ..., and for the unit as pos."""
        with self.compiled([where, *terms, UNIT]) as ((condition, *listed, unit), source):
            selected = aliased(numbered("f", listed))
            yield f"SELECT {selected}, {unit} AS pos\nFROM {source}\nWHERE {condition} = 1"

    def release(self) -> None:
        self.db.drop(self.source)

    @contextmanager
    def _summing(self, terms: Iterable[Term], keys: Sequence[Term], prefix: str) -> Iterator[str]:
        """A query for the keys and then the sums, numbered after the prefix."""
        with self.compiled([*(key.whole() for key in keys), *terms]) as (listed, source):
            sums = [f"coalesce(sum({self.db.as_double(sql)}), 0)" for sql in listed[len(keys) :]]
            grouping = f"\nGROUP BY {', '.join(str(i + 1) for i in range(len(keys)))}" if keys else ""
            selected = numbered(prefix, listed[: len(keys)] + sums)
            yield f"SELECT {aliased(selected)}\nFROM {source}{grouping}"

    @contextmanager
    def compiled(self, terms: Iterable[Term]) -> Iterator[tuple[list[str], str]]:
        """The SQL of each term, and what to select it from, for as long as the block lasts."""
        self.db.check_open()
        lookups = Lookups(self.db)
        known = dict[Term, str]()

        def sql(term: Term) -> str:
            if term.operation == "column":
                return self.columns[term.detail]
            if term.operation == "constant":
                return str(term.detail) if type(term.detail) is int else self.db.bind(float(term.detail))
            if term not in known:
                operands = [sql(operand) for operand in term.operands]
                if term.operation == "lookup":
                    known[term] = lookups.translate(operands[0], dict(enumerate(term.detail)))
                else:
                    known[term] = _TEMPLATES[term.operation].format(*operands, "NULL", double=self.db.double)
            return known[term]

        try:
            listed = [sql(term) for term in terms]
            yield listed, self.source + lookups.joins
        finally:
            self.db.drop(*lookups.tables)


def _under_names(columns: Mapping[Name, Term], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame's first columns under the names, and with the types, of the terms that they hold."""
    dtypes = {name: np.int64 if term.is_whole else float for name, term in columns.items()}
    names = pd.Index(list(columns), tupleize_cols=False)
    return frame.iloc[:, : len(columns)].set_axis(names, axis=1).astype(dtypes)


def _applied(
    function: Callable[[pd.DataFrame], pd.DataFrame],
    columns: Mapping[str, Term],
    aliases: Mapping[str, str],
    batch: pd.DataFrame,
) -> pd.DataFrame:
    return function(_under_names(columns, batch))[list(aliases)].rename(columns=aliases)
