"""Has the database write `units` or `groups` by itself, with the columns that `tables` gives them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flamematch.engines.protocol import Status
from flamematch.engines.sql.database import name_parts
from flamematch.engines.sql.queries import Lookups
from flamematch.engines.sql.source import SqlSource
from flamematch.engines.sql.tallies import Tallies
from flamematch.errors import InputError
from flamematch.tables import GROUP_COLUMNS, free_name

_Table = tuple[dict[str, str], str]  # the SQL of each column, and the rest of the query from its FROM


def export(
    source: SqlSource, tallies: Tallies, table: str, destination: Any, levels: Sequence[Sequence[int]]
) -> bool:
    db = tallies.db
    db.check_open()
    is_file = str(destination).endswith(".parquet")
    if not is_file:
        _check_free(tallies, destination)
    elif table == "units" and source.frame is not None and tallies.units.plan.id_column is None:
        return False  # the frame's index is in Python, and so are all its rows
    lookups = Lookups(db)
    try:
        columns, rest = (
            _units(source, tallies, lookups) if table == "units" else _groups(tallies, levels, lookups)
        )
        query = f"SELECT {', '.join(f'{sql} AS e{i}' for i, sql in enumerate(columns.values()))} FROM {rest}"
        if is_file:
            return db.write_parquet(query, list(columns), str(destination))
        db.write_table(query, list(columns), name_parts(destination))
        return True
    finally:
        db.drop(*lookups.tables)


def _check_free(tallies: Tallies, name: Any) -> None:
    db = tallies.db
    if not isinstance(name, str) or not db.holds_user_tables:
        raise InputError(
            f"{str(name)!r} must be a .parquet file. For a table, give its name as text, "
            "and match in a database that lasts, such as 'duckdb:///file.db'."
        )
    if db.find_table(name_parts(name)):
        raise InputError(f"There is already a table {name!r} in {db.title}. Drop it, or choose another name.")


def _units(source: SqlSource, tallies: Tallies, lookups: Lookups) -> _Table:
    db = tallies.db
    columns = {
        "status": lookups.translate("status", {int(status): status.name.lower() for status in Status}),
        "group": "grp",
        "level": "CAST(level AS BIGINT)",
        "treated": "CAST(nullif(t, -1) AS BIGINT)",
        "outcome": "y",
        "cate": "cate",
    }
    relation, id_column = f"{tallies.fates} AS u", tallies.units.plan.id_column
    if source.frame is not None:
        labels = source.frame.index if id_column is None else pd.Index(source.frame[id_column])
        arrays = {f"i{i}": _index_array(labels.get_level_values(i)) for i in range(labels.nlevels)}
        lookups.tables.append(db.upload(pa.table(arrays | {"pos": np.arange(source.n_rows)})))
        relation += f" JOIN {lookups.tables[-1]} AS labels ON labels.pos = u.pos"
        index = list(zip(labels.names, arrays, strict=True))
    elif id_column is None:
        index = [(None, "u.pos")]
    else:
        index = [(id_column, "id")]
        if source.has_positions:
            ids = f"SELECT pos, {source.fields[id_column].sql} AS id FROM {source.relation}"
            relation += f" JOIN ({ids}) AS labels ON labels.pos = u.pos"
    leading: dict[str, str] = {}
    for name, sql in index:
        leading[free_name("row" if name is None else str(name), "_index", {*columns, *leading})] = sql
    return leading | columns, f"{relation} ORDER BY u.pos"


def _index_array(level: pd.Index) -> pa.Array:
    return pa.array(level if level.dtype.kind in "iuf" else level.map(str).tolist(), from_pandas=True)


def _groups(tallies: Tallies, levels: Sequence[Sequence[int]], lookups: Lookups) -> _Table:
    columns = {name: name for name in GROUP_COLUMNS} | {
        "group": "grp",
        "level": "CAST(level AS BIGINT)",
        "cate": "mean_treated - mean_control",
        "sd_bound": "sqrt(var_treated) + sqrt(var_control)",
    }
    covariates = tallies.units.plan.covariates
    taken: set[Hashable] = {*GROUP_COLUMNS, *(str(covariate.name) for covariate in covariates)}
    kept_at: list[list[str]] = [[] for _ in covariates]
    for level, kept in enumerate(levels):
        for j in kept:
            kept_at[j].append(str(level))
    for covariate, code, its_levels in zip(covariates, tallies.units.codes, kept_at, strict=True):
        name = str(covariate.name)
        label = lookups.translate(code, dict(enumerate(_of_one_type(covariate.labels))))
        header = free_name(name, "_covariate", taken | set(columns)) if name in columns else name
        columns[header] = f"CASE WHEN level IN ({', '.join(its_levels)}) THEN {label} END"
    return columns, f"{tallies.described_groups}{lookups.joins} ORDER BY grp"


def _of_one_type(labels: Sequence[Any]) -> list[Any]:
    kinds = set(map(type, labels))
    if kinds in ({int}, {bool}):
        return list(labels)
    return list(map(float if kinds <= {int, float} else str, labels))
