"""What a model needs of a database: a function run over its rows, a draw for each, and columns beside the units."""

from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
from database_contract import on
from studies import clinic

import flamematch
from flamematch.core.terms import GROUP, UNIT, column
from flamematch.encoding.split import draws, seed_offsets
from flamematch.engines.sql import database
from flamematch.engines.sql.matches import SqlMatches
from flamematch.opening.databases import open_database


@on("duckdb", "postgresql", "spark", "connect")
def test_a_function_is_mapped_over_rows_in_batches(engine, monkeypatch):
    monkeypatch.setattr(database, "_CELLS_PER_BATCH", 20)
    positions = np.r_[0:50:2, 2**40]

    def halve(rows):
        return pd.DataFrame({"n": len(rows), "half": rows["x"].where(rows["x"] > 0) / 2, "pos": rows["pos"]})

    schema = pa.schema({"pos": pa.int64(), "half": pa.float64(), "n": pa.int32()})
    with closing(open_database(engine, SimpleNamespace(threads=None, memory_limit=None))) as db:
        table = db.upload(pa.table({"pos": positions, "x": positions / 3}))
        found = db.run(f"SELECT * FROM {db.mapped(f'SELECT * FROM {table}', halve, schema)}")
        assert sorted(row[:2] for row in found) == [(p, p / 3 / 2 or None) for p in positions]
        assert db.name == "spark" or max(n for _, _, n in found) <= 10
        nothing = db.mapped(f"SELECT * FROM {table} WHERE pos < 0", halve, schema)
        assert db.run(f"SELECT pos, half, n FROM {nothing}") == []


@on("duckdb", "postgresql")
def test_scores_are_offered_beside_units_members_and_groups(engine, monkeypatch):
    start = SqlMatches.__init__
    monkeypatch.setattr(
        SqlMatches,
        "__init__",
        lambda self, source, units, *rest: start(self, source, replace(units, scores=("draw",)), *rest),
    )
    expected, terms = draws(np.arange(120), *seed_offsets(0)), {"draw": column("draw")}
    with flamematch.match(clinic(120), "t", "y", covariates=["site"], engine=engine) as result:
        matches = result._sample.matches
        members = pd.concat(matches.members.chunks(terms | {"unit": UNIT, "group": GROUP}))
        assert pd.concat(matches.units.chunks(terms))["draw"].tolist() == expected.tolist()
        assert members["draw"].tolist() == expected[members["unit"]].tolist()
        firsts = members.groupby("group")["draw"].first()
        assert pd.concat(matches.groups.chunks(terms))["draw"].tolist() == firsts.tolist()
