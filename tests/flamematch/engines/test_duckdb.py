import _thread
import gc
import io
import logging
import math
import threading
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from database_contract import (
    assert_exported,
    assert_same,
    assert_same_matches,
    assert_same_table,
    awkward_table,
    part,
)

import flamematch
from flamematch import InputError, ReadOptions
from flamematch.engines.sql.pool import Pool
from flamematch.opening import databases


def run(data, engine="duckdb", **options):
    return flamematch.match(data, "Treated?", "y", engine=engine, epsilon=math.inf, max_levels=3, **options)


def store(connection, frame, table="people"):
    connection.from_arrow(pa.Table.from_pandas(frame, preserve_index=False)).create(table)


@pytest.fixture
def connection():
    with duckdb.connect() as opened:
        store(opened, awkward_table())
        yield opened


@pytest.fixture
def database(tmp_path):
    with duckdb.connect(tmp_path / "it's.db") as opened:
        store(opened, awkward_table())
    return tmp_path / "it's.db"


def names_in(connection):
    return [
        name for (name,) in connection.execute("SELECT table_name FROM information_schema.tables").fetchall()
    ]


@pytest.mark.parametrize("form", ["csv", "parquet", "parquet with categories", "glob", "stream"])
def test_files_give_what_the_bit_engine_gives(tmp_path, caplog, form):
    data = awkward_table().astype({"t": "datetime64[us]"}).assign(T=lambda frame: frame["order by"] * 1)
    path = tmp_path / "part[1]=x.data"
    if form == "glob":
        data[:150].to_parquet(tmp_path / "a.parquet")
        data[150:].to_parquet(tmp_path / "b.parquet")
        path = str(tmp_path / "*.parquet")
    elif form.startswith("parquet"):
        (data if form == "parquet" else data.astype({"group": "category"})).to_parquet(path)
    else:
        data.to_csv(path, index=False)
    options = {"id_column": "Key", "read": ReadOptions(missing_values=["7", "south"])}
    with caplog.at_level(logging.DEBUG, "flamematch.sql"):
        found = run(io.BytesIO(path.read_bytes()) if form == "stream" else path, **options)
    expected = run(path, "bit", **options)
    assert_same(found, expected)
    assert ("read_parquet" in caplog.text) == (form in ("parquet", "glob"))
    assert not any(value in caplog.text for value in ("north", "south", "it's", "order by"))
    assert_exported(part(found, "rows"), part(expected, "rows"))
    found.export("units", tmp_path / "out" / "units.parquet")
    labelled = expected.units.set_axis(data["Key"]).reset_index()
    assert_exported(pd.read_parquet(tmp_path / "out" / "units.parquet"), labelled)


def test_a_table_goes_by_its_rows_order_even_after_deletions(connection):
    connection.execute("DELETE FROM people WHERE rowid % 7 = 0")
    rows = connection.table("people").df()
    found = run("main.PEOPLE", connection, holdout=0.25)
    assert_same(found, run(rows, "bit", holdout=0.25))
    assert_same_table(part(found, "rows"), rows)


def test_a_view_with_ids_a_collation_and_an_enum_and_a_holdout_table(connection):
    connection.execute("""CREATE VIEW "my.view" AS SELECT * REPLACE (
        "group" COLLATE NOCASE AS "group", CAST("Treated?" AS ENUM('yes', 'no', 'No')) AS "Treated?",
        CAST(t AS DATE) AS t, CAST("0" AS DECIMAL(4, 1)) AS "0", coalesce(pos, 'NaN') AS pos) FROM people""")
    store(connection, awkward_table(seed=1).rename(columns=str.upper), "training")
    with pytest.raises(InputError, match="id_column"):
        run("my.view", connection)
    options = {"id_column": "Key", "read": ReadOptions(text_columns=["group"])}
    found = run('"my.view"', connection, holdout="training", **options)
    rows = awkward_table().sort_values("Key").set_index("Key", drop=False)
    assert_same(found, run(rows, "bit", holdout=awkward_table(seed=1), **options))
    assert_exported(part(found, "rows")[["Key", "y"]], rows[["Key", "y"]])


def test_a_database_file_is_only_read_until_an_export(database, tmp_path):
    before = database.read_bytes()
    with run("people", f"duckdb:///{database}") as other:
        result = run("people", f"duckdb:///{database}", threads=1, memory_limit="200MB")
        assert_same_matches(result, other)
    assert database.read_bytes() == before
    with result:
        result.export("units", "My units")
        result.export("groups", "main.groups")
        result.export("groups", tmp_path / "groups.parquet")
        with pytest.raises(InputError, match="already a table 'people'"):
            result.export("units", "people")
    with duckdb.connect(database) as opened:
        assert_exported(opened.table('"My units"').df(), result.units.rename_axis("row").reset_index())
        assert_exported(opened.table("groups").df(), result.groups)
        assert len(opened.table("people")) == 400
    assert_exported(pd.read_parquet(tmp_path / "groups.parquet"), result.groups)


def test_an_uploaded_frame_is_exported_under_its_index(connection):
    result = run(awkward_table().set_index("Key"), connection)
    result.export("units", "matches")
    assert_exported(connection.table("matches").df(), result.units.reset_index())
    with pytest.raises(InputError, match="a database that lasts"):
        run(awkward_table()).export("units", "matches")


def test_temporary_tables_go_at_close_and_with_the_result(connection):
    with run("people", connection) as result:
        units = result.units
        assert len(names_in(connection)) > 1
    assert names_in(connection) == ["people"]
    assert result.units is units
    with pytest.raises(InputError, match="This result is closed"):
        result.effect()
    result = run(awkward_table(), connection)
    del result
    gc.collect()
    assert names_in(connection) == ["people"]


def test_ctrl_c_stops_the_statement_and_leaves_nothing(connection, monkeypatch):
    def endless(self, step):
        threading.Timer(0.2, _thread.interrupt_main).start()
        self._db.create("endless", "SELECT sum(hash(range)) AS total FROM range(100000000000)")

    monkeypatch.setattr(Pool, "match", endless)
    with pytest.raises(KeyboardInterrupt):
        run("people", connection)
    assert names_in(connection) == ["people"]


def test_the_spill_folder_goes_at_close():
    with run(awkward_table(), memory_limit="100MB") as result:
        folder, limit = result._sample.matches._db.run(
            "SELECT current_setting('temp_directory'), current_setting('memory_limit')"
        )[0]
        assert Path(folder).is_dir() and limit == "95.3 MiB"
    assert not Path(folder).exists()


def test_our_own_database_hashes_the_right_side_of_a_join_even_if_it_is_the_longer():
    """With the sides swapped, a chain of joins on 12 million rows ran out of a memory_limit of 1.2 GB."""
    query = "EXPLAIN SELECT * FROM range(10) AS a LEFT JOIN range(100000) AS b ON a.range = b.range"
    with duckdb.connect() as usual:
        assert "RIGHT" in usual.execute(query).fetchall()[0][1]
    with run(awkward_table()) as result:
        assert "RIGHT" not in result._sample.matches._db.run(query)[0][1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("nobody", {}, "no table 'nobody' in DuckDB"),
        ("listing", {}, "no table 'listing'"),  # DuckDB would find a Python variable of this name
        ("absent.csv", {}, "no file absent.csv"),
        ("people", {"threads": 1}, "cannot honour threads"),
        ("people", {"id_column": "0"}, "is missing in"),
        ("people", {"engine": "duckdb:///absent.db"}, "no database file absent.db"),
        ("people", {"engine": f"duckdb:///{__file__}"}, "Cannot open"),
        ("people", {"engine": "duckdb", "memory_limit": "lots"}, "memory_limit must be a size"),
        ("people", {"engine": "sqlite"}, "no engine 'sqlite'"),
        ("people", {"engine": "mysql://me:secret@localhost/db"}, r"no engine 'mysql\.\.\.'"),
        ("people", {"engine": "spark"}, "SparkSession itself"),
        ("people", {"engine": 3}, "int is not an engine"),
    ],
)
def test_errors_name_their_cause(connection, data, options, message):
    with pytest.raises(InputError, match=message):
        run(data, **{"engine": connection} | options)
    assert names_in(connection) == ["people"]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(databases, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"flamematch\[postgres\]"):
        run("people", "postgresql:///db")


def test_a_closed_connection_and_too_little_memory(connection):
    result = run("people", connection)
    connection.close()
    with pytest.raises(InputError, match="connection to DuckDB is closed"):
        result.effect()
    with pytest.raises(InputError, match="Raise memory_limit"):
        run(awkward_table(), memory_limit="100KB")
