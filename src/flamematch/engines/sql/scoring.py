"""Brings a sample of the units out for the models, and puts every unit's scores beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd
import pyarrow as pa

from flamematch.core.terms import SCORES
from flamematch.encoding.split import PRIME
from flamematch.engines.sql.coding import Units
from flamematch.engines.sql.database import Database

_SCHEMA = pa.schema(
    {"unit": pa.int64()}
    | {name: pa.int64() if term.is_whole else pa.float64() for name, term in SCORES.items()}
)


def sample_units(db: Database, units: Units, rates: Sequence[float]) -> pd.DataFrame:
    cuts = [db.bind(PRIME * float(rate)) for rate in rates]
    chosen = f"usable AND draw < CASE t WHEN 0 THEN {cuts[0]} ELSE {cuts[1]} END"
    return _typed(db.frame(f"SELECT y AS outcome, {_predictors(units)} FROM {units.table} WHERE {chosen}"))


def with_scores(
    db: Database, units: Units, known: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame]
) -> Units:
    """A table in place of that of `units`."""
    tables = [db.upload(pa.Table.from_pandas(known, _SCHEMA, preserve_index=False))]
    if db.rows(f"SELECT count(*) FROM {units.table} WHERE usable")[0][0] > len(known):
        is_new = f"NOT EXISTS (SELECT 1 FROM {tables[0]} AS k WHERE k.unit = pos)"
        rest = f"SELECT {_predictors(units)} FROM {units.table} WHERE usable AND {is_new}"
        tables.append(db.mapped(rest, partial(_scored, score), _SCHEMA))
    scores = " UNION ALL ".join(f"SELECT * FROM {table}" for table in tables)
    listed = ", ".join(f"coalesce({n}, -1) AS {n}" if term.is_whole else n for n, term in SCORES.items())
    table = db.create(
        "units", f"SELECT u.*, {listed} FROM {units.table} AS u LEFT JOIN ({scores}) AS s ON s.unit = u.pos"
    )
    db.drop(units.table, *tables)
    return replace(units, table=table, scores=tuple(SCORES))


def _predictors(units: Units) -> str:
    codes = [f"CAST({code} AS INTEGER) AS x{j}" for j, code in enumerate(units.codes)]
    return ", ".join(
        ["pos", "t AS treated", *codes, *(f"v{j}" for j in units.plan.numbered), *units.plan.carried]
    )


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.rename(columns={"pos": "unit"}).astype({name: float for name in rows if name.startswith("v")})


def _scored(score: Callable[[pd.DataFrame], pd.DataFrame], rows: pd.DataFrame) -> pd.DataFrame:
    return score(_typed(rows))
