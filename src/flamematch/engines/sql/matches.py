"""Finished matches that stay in the database. Only sums come out, unless a table is asked for."""

import weakref
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flamematch.core.names import free_name
from flamematch.core.protocols import Status
from flamematch.core.terms import Term
from flamematch.engines.sql.coding import Units
from flamematch.engines.sql.database import name_parts
from flamematch.engines.sql.fields import whole_numbers
from flamematch.engines.sql.queries import aliased, numbered, paged
from flamematch.engines.sql.relation import SqlRelation
from flamematch.engines.sql.source import SqlSource
from flamematch.errors import InputError


class SqlMatches:
    def __init__(self, source: SqlSource, units: Units, found: str) -> None:
        """`found` has a row for each unit in each group: level, head, pos and own."""
        self._source = source
        self._db = source.db
        self._units = units
        self._found = found
        self.keeps_rows = source.is_users_table
        self._traits = units.codes | {s: s for s in units.scores}
        self._columns = {"unit": "pos", "treated": "t", "outcome": "y", "group": "grp"} | self._traits
        self._columns |= {role: role for role in units.plan.carried}
        self._db.hand_over()
        self._finalizer = weakref.finalize(self, self._db.close)

    @cached_property
    def _heads(self) -> str:
        heads = f"SELECT level, head FROM {self._found} WHERE pos = head"
        return self._db.create_numbered("groups", heads, "level, head", "grp")

    @cached_property
    def _memberships(self) -> str:
        query = f"SELECT grp, level, pos, own FROM {self._found} JOIN {self._heads} USING (level, head)"
        table = self._db.create("memberships", query)
        self._db.drop(self._found)
        return table

    @cached_property
    def units(self) -> SqlRelation:
        units = self._units
        status = (
            f"CASE WHEN NOT usable THEN {Status.EXCLUDED:d} WHEN {units.held_out} THEN {Status.HOLDOUT:d} "
            f"WHEN grp IS NULL THEN {Status.UNMATCHED:d} ELSE {Status.MATCHED:d} END"
        )
        columns = self._columns | {"draw": "draw"} | {f"v{j}": f"v{j}" for j in units.plan.numbered}
        columns |= {"status": status, "group": "coalesce(grp, -1)", "level": "coalesce(level, -1)"}
        source = f"{units.table} LEFT JOIN (SELECT * FROM {self._memberships} WHERE own = 1) AS m USING (pos)"
        labels = partial(_labels, self._source, units)
        return SqlRelation(self._db, source, columns, self._source.n_rows, ("unit",), labels)

    @cached_property
    def members(self) -> SqlRelation:
        source = f"{self._memberships} JOIN {self._units.table} USING (pos)"
        columns = self._columns | {"is_own": "own"}
        return SqlRelation(self._db, source, columns, self._source.n_rows, ("group", "unit"))

    @cached_property
    def groups(self) -> SqlRelation:
        source = f"{self._heads} JOIN {self._units.table} ON pos = head"
        columns = {"group": "grp", "level": "level"} | self._traits
        n_groups = self._db.count(self._heads)
        return SqlRelation(self._db, source, columns, n_groups, ("group",))

    def column_names(self) -> list[Hashable]:
        return list(self._source.columns)

    def user_rows(self) -> Iterator[pd.DataFrame]:
        self._db.check_open()
        source = self._source
        units = self._units
        start = 0
        for frame in source.own_rows(units.table, units.plan.id_column):
            yield frame.set_axis(_labels(source, units, range(start, start + len(frame))))
            start += len(frame)

    def export(self, rows: Any, columns: Mapping[str, Term], destination: Any) -> bool:
        db = self._db
        id_column = self._units.plan.id_column
        is_file = str(destination).endswith(".parquet")
        are_units = rows.labels is not None
        db.check_open()
        if not is_file:
            self._check_free(destination)
        elif are_units and self._source.frame is not None and id_column is None:
            return False  # the frame's index is in Python, and so are all its rows
        labels: Any = _index(self._source, id_column) if are_units else nullcontext(([], ""))
        with (
            rows.compiled(columns.values()) as (listed, relation),
            labels as (index, join),
        ):
            leading: dict[str, str] = {}
            for name, sql in index:
                leading[free_name("row" if name is None else str(name), "_index", {*columns, *leading})] = sql
            names = [*leading, *columns]
            selected = aliased(numbered("e", [*leading.values(), *listed]))
            query = f"SELECT {selected} FROM {relation}{join} ORDER BY {rows.columns[rows.order[0]]}"
            if is_file:
                return db.write_parquet(query, names, str(destination))
            db.write_table(query, names, name_parts(destination))
            return True

    def _check_free(self, name: Any) -> None:
        db = self._db
        if not isinstance(name, str) or not db.holds_user_tables:
            raise InputError(
                f"{str(name)!r} must be a .parquet file. For a table, give its name as text, "
                "and match in a database that lasts, such as 'duckdb:///file.db'."
            )
        if db.find_table(name_parts(name)):
            raise InputError(
                f"There is already a table {name!r} in {db.title}. Drop it, or choose another name."
            )

    def close(self) -> None:
        self._finalizer()


def _labels(source: SqlSource, units: Units, page: range) -> pd.Index:
    if source.frame is not None:
        return source.frame.index[page.start : page.stop]
    if source.has_positions:
        return pd.RangeIndex(page.start, page.stop)
    name = units.plan.id_column
    listed = f"{source.exact_ids(name, 'id')} AS label"
    ids = source.db.frame(f"SELECT {listed} FROM {units.table} {paged('pos', page)}")["label"]
    is_spelt_out = source.fields[name].kind == "number" and ids.dtype.kind != "i"
    return pd.Index(whole_numbers(ids) if is_spelt_out else ids, name=name)


@contextmanager
def _index(source: SqlSource, id_column: Hashable) -> Iterator[tuple[list[tuple[Hashable, str]], str]]:
    """The name and the SQL of each level of the units' labels, and the join that brings them."""
    if source.frame is not None:
        labels = source.frame.index if id_column is None else pd.Index(source.frame[id_column])
        arrays = {f"i{i}": _index_array(labels.get_level_values(i)) for i in range(labels.nlevels)}
        table = source.db.upload(pa.table(arrays | {"place": np.arange(source.n_rows)}))
        try:
            yield list(zip(labels.names, arrays, strict=True)), f" JOIN {table} ON place = pos"
        finally:
            source.db.drop(table)
    elif id_column is None or not source.has_positions:
        yield [(id_column, "pos" if id_column is None else source.exact_ids(id_column, "id"))], ""
    else:
        source.check_unchanged()
        exact = source.exact_ids(id_column, source.fields[id_column].sql)
        ids = f"SELECT pos AS place, {exact} AS id FROM {source.relation}"
        yield [(id_column, "id")], f" JOIN ({ids}) AS labels ON place = pos"


def _index_array(level: pd.Index) -> pa.Array:
    return pa.array(level if level.dtype.kind in "iuf" else level.map(str).tolist(), from_pandas=True)
