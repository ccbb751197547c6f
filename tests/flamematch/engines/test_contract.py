"""Every engine gives what the bit engine gives, which is itself held to a plain version of the method."""

import math
from decimal import Decimal
from unittest.mock import create_autospec

import numpy as np
import pandas as pd
import pytest
from database_contract import (
    assert_same,
    assert_same_effects,
    assert_same_matches,
    awkward_table,
    on,
    wide_tables,
)
from simulated import table_of
from sklearn.linear_model import Ridge

import flamematch
from flamematch.engines.sql import queries, sweep
from flamematch.engines.sql.database import Database
from flamematch.tables import unit_chunks

OPTIONS = {
    "defaults": {},
    "order": {"order": ["t", "pos"], "missing": "impute", "bins": {"pos": [-5e-324, 0, 0.7], "t": 3}},
    "dame": {"algorithm": "dame", "missing": "drop", "max_levels": 12, "epsilon": math.inf, "seed": 5},
    "hybrid": {"algorithm": "hybrid", "flame_levels": 2, "replace": True, "max_levels": 8, "exact": ["0"]},
    "unbinned": {"bins": False, "epsilon": math.inf, "C": 5, "holdout": 0.2},
    "model": {"model": Ridge(), "max_levels": 3, "epsilon": math.inf},
}


def both(engine, data, treatment="Treated?", outcome="y", **options):
    return [flamematch.match(data, treatment, outcome, engine=e, **options) for e in (engine, "bit")]


@on("bit", "duckdb", "postgresql", "pgbouncer", "spark", "connect")
def test_known_answer(engine):
    rows = [("a", 1, 1, 5.0), ("a", 1, 0, 1.0), ("a", 1, 0, 2.0), (None, 1, 1, 9.0), (None, 2, 0, 3.0)]
    data = table_of([*rows, ("b", 2, 1, 0.0), ("a", 1, 1, None)], ["x", "z"])
    with flamematch.match(data, "treated", "outcome", order=["z"], engine=engine) as result:
        assert result.units["status"].tolist() == ["matched"] * 5 + ["unmatched", "excluded"]
        assert result.units["level"].tolist()[:5] == [0, 0, 0, 1, 1]
        assert result.units["cate"].tolist()[:5] == [3.5, 3.5, 3.5, 6, 6]


@on("duckdb", "postgresql")
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_options_on_awkward_columns(engine, options):
    data = awkward_table().set_index(np.arange(400)[::-1] * 2)
    assert_same(*both(engine, data, **options), by="group")


@on("duckdb", "postgresql", "spark")
def test_replacement_with_text_ids_and_missing_values_that_never_match(engine):
    options = {"replace": True, "id_column": "Key", "missing": "never", "max_levels": 2, "epsilon": math.inf}
    assert_same(*both(engine, awkward_table(), **options), by="order by")


@on("duckdb", "postgresql", "spark")
def test_wide_keys_through_the_sweep_of_a_large_table(engine, monkeypatch):
    for dialect in [Database, *Database.__subclasses__()]:
        monkeypatch.setattr(dialect, "cheap_rows", 0 if isinstance(engine, str) else 150)
    data, holdout = wide_tables()
    options = {
        "holdout": holdout,
        "C": 100,
        "epsilon": math.inf,
        "max_levels": 5 if engine == "duckdb" else 1,
    }
    assert_same_matches(*both(engine, data, "treated", "outcome", **options))


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize(("cheap_rows", "way"), [(10**9, "_grouped"), (0, "_count_by_pairs"), (0, "_merged")])
def test_sweep_counts_each_candidate_as_the_bit_engine_does(monkeypatch, replace, cheap_rows, way):
    from flamematch.engines.bit.engine import BitEngine
    from flamematch.engines.sql.engine import SqlEngine

    if way == "_merged":
        too_many = iter([math.inf])
        monkeypatch.setattr(sweep, "_MAX_PARTS_UNMERGED", 0)
        monkeypatch.setattr(sweep.Sweep, "_estimated_pairs", lambda *_: next(too_many, 0))
    taken = create_autospec(getattr(sweep.Sweep, way), side_effect=getattr(sweep.Sweep, way))
    monkeypatch.setattr(sweep.Sweep, way, taken)
    monkeypatch.setattr(Database, "cheap_rows", cheap_rows)
    answers = {SqlEngine: [], BitEngine: []}

    def record(kind, original):
        def would_match(self, kept, candidates):
            answers[kind].append(original(self, kept, candidates))
            return answers[kind][-1]

        monkeypatch.setattr(kind, "would_match", would_match)

    for kind in answers:
        record(kind, kind.would_match)
    data, holdout = wide_tables(600, 72)
    both(
        "duckdb",
        data,
        "treated",
        "outcome",
        holdout=holdout,
        C=1e6,
        epsilon=math.inf,
        max_levels=2,
        replace=replace,
    )
    ours, theirs = (np.concatenate(found) for found in answers.values())
    assert taken.called and np.count_nonzero(theirs) > 50
    np.testing.assert_array_equal(ours, theirs)


@on("duckdb", "postgresql")
def test_extreme_ids_pooled_categories_and_a_huge_outcome(engine):
    rng, n = np.random.default_rng(2), 1_500
    ids = np.r_[-(2**63), 2**63 - 1, -1, rng.integers(-(2**63), 2**63 - 1, n - 3)]
    data = pd.DataFrame(
        {
            "id": ids,
            "place": rng.zipf(1.3, n) % 400 * 3,
            "unsigned": rng.choice(np.array([0, 2**64 - 1, 2**64 - 2], np.uint64), n),
            "income": np.where(rng.random(n) < 0.01, np.inf, rng.lognormal(size=n)),
            "treated": rng.random(n) < 0.4,
            "outcome": 1e8 + rng.integers(10, size=n),
        }
    )
    found, expected = both(
        engine, data, "treated", "outcome", id_column="id", bins={"place": False}, epsilon=math.inf
    )
    assert expected._record.fit.pooled
    pd.testing.assert_frame_equal(found.levels, expected.levels, rtol=1e-6)
    pd.testing.assert_frame_equal(found.units, expected.units, atol=1e-6)
    assert found.effect().estimate == pytest.approx(expected.effect().estimate, abs=1e-5)


@on("duckdb", "postgresql")
def test_pandas_types(engine):
    rng, n = np.random.default_rng(3), 300
    kinds = {
        "declared": pd.Categorical(["low", "high"], ["low", "unused", "high"], ordered=True),
        "mixed": np.array([1, "1", "one", None], object),
        "nullable": pd.array([1, 2, None], "Int8"),
        "truth": pd.array([True, False, None], "boolean"),
        "decimal": np.array([Decimal("1.5"), Decimal(2)]),
        "zoned": pd.to_datetime(["2020-01-01 01:00", "2020-06-01 00:00"]).tz_localize("Europe/Paris").array,
        "span": pd.to_timedelta([1, 2], "h").array,
        "month": pd.period_range("2020-01", periods=2, freq="M").array,
        7: np.array([0.1, -0.0, 0.0], np.float32),
        "lists": pd.Series([[1], [2, 3]]).array,
        "treated": np.array(["control", "treated"]),
        "outcome": np.array(["no", "yes"]),
    }
    data = pd.DataFrame(
        {name: values.take(rng.integers(len(values), size=n)) for name, values in kinds.items()}
    )
    found, expected = both(engine, data, "treated", "outcome", epsilon=math.inf, max_levels=4)
    assert_same_matches(found, expected)
    assert_same_effects(found, expected, by="declared")


@on("duckdb", "postgresql")
def test_nobody_matches(engine):
    data = table_of([(0, 1, 1.0), (1, 0, 2.0)])
    found, expected = both(engine, data, "treated", "outcome", order=[])
    pd.testing.assert_frame_equal(found.units, expected.units)
    pd.testing.assert_frame_equal(found.groups, expected.groups)
    assert str(found).count("Nobody was matched") == str(expected).count("Nobody was matched") > 0


def test_tables_come_in_several_chunks(monkeypatch):
    monkeypatch.setattr(queries, "_CELLS_PER_CHUNK", 200)
    found, expected = both("duckdb", awkward_table(), epsilon=math.inf, replace=True)
    assert len(list(unit_chunks(found._sample))) > 10
    assert_same(found, expected)


@on("duckdb", "postgresql")
def test_a_saved_result_loads_without_the_database(engine, tmp_path):
    found, expected = both(engine, awkward_table(), epsilon=math.inf)
    with found:
        found.save(tmp_path / "saved")
    assert_same_effects(flamematch.load(tmp_path / "saved"), expected, by="group")


@on("postgresql", "spark")
@pytest.mark.parametrize("option", [{"threads": 2}, {"memory_limit": "1GB"}])
def test_an_option_that_cannot_be_honoured_is_refused_by_name(engine, option):
    with pytest.raises(flamematch.InputError, match=f"cannot honour {next(iter(option))}"):
        flamematch.match(awkward_table(), "Treated?", "y", engine=engine, **option)
