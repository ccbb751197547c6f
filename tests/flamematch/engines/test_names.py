"""The ways to name an engine, a table and a destination."""

import duckdb
import pandas as pd
import pytest
import sqlalchemy
from database_contract import on
from database_hosts import Host, people, run

import flamematch
from flamematch import InputError


@on("duckdb", "postgresql")
def test_a_name_with_its_catalog(host):
    table = host.create("TABLE", host.people())
    place = ".".join(host.sql("SELECT current_database(), current_schema()")[0])
    with run(f"{place}.{table}", host.session) as result:
        result.export("groups", f"{place}.{table}_groups")
        assert host.sql(f"SELECT count(*) FROM {table}_groups") == [(len(result.groups),)]
    with pytest.raises(InputError, match="no table"):
        run(f"other.{place.partition('.')[2]}.{table}", host.session)


@on("duckdb")
def test_duckdb_names_mean_what_they_mean_in_a_query(host):
    host.sql("ATTACH ':memory:' AS lake; CREATE SCHEMA study; CREATE SCHEMA lake.raw")
    tables = ["main.p", "study.p", "lake.main.p", "lake.raw.p", "lake.raw.q"]
    for rows, table in enumerate(tables, 20):
        host.sql(f"CREATE TABLE {table} AS {host.people(rows)}")
    steps = {
        "SELECT 1": ["p", "STUDY.P", "lake.p"],
        "SET search_path = 'lake.raw,memory.main'": ["p", "q", "raw.p"],
        f"CREATE TEMPORARY VIEW p AS {host.people(30)}": ["p"],
    }
    for step, names in steps.items():
        host.sql(step)
        for name in names:
            assert [(sum(run(name, host.session, order=[])._record.counts),)] == host.sql(
                f"SELECT count(*) FROM {name}"
            )


def test_results_that_share_a_file_can_each_export_to_it(tmp_path):
    with duckdb.connect(file := tmp_path / "study.db") as connection:
        host = Host("duckdb", connection)
        table = host.create("TABLE", host.people())
        view = host.create("VIEW", f"SELECT * FROM study.main.{table}")
    with run(f"study.main.{table}", f"duckdb:///{file}") as first, run(view, f"duckdb:///{file}") as second:
        first.export("units", "first")
        second.export("units", "study.main.second")
        assert first.matched_data().equals(second.matched_data())
    with duckdb.connect(file) as connection:
        assert len(connection.table("first")) == len(connection.table("second")) == 60


@on("duckdb", "postgresql")
@pytest.mark.parametrize("address", ["postgresql://me:s3cret@127.0.0.1/db", "dbname=db password=s3cret"])
def test_an_address_is_no_destination(host, address):
    with run(people(), host.session) as result, pytest.raises(InputError, match="is an address") as caught:
        result.export("units", address)
    assert "s3cret" not in str(caught.value)
    assert host.sql("SELECT * FROM information_schema.tables WHERE table_name LIKE '%s3cret%'") == []


def test_an_sqlalchemy_engine_for_duckdb():
    pool = sqlalchemy.create_engine("duckdb:///:memory:")
    with pool.begin() as connection:
        connection.execute(sqlalchemy.text(f"CREATE TABLE people AS {Host('duckdb', None).people()}"))
        with run("people", connection) as uncommitted:
            levels = uncommitted.levels
    with run("people", pool) as result:
        assert result.levels.equals(levels) and len(result.units) == 60
    pool.dispose()


@on("postgresql")
def test_sqlalchemy_addresses_engines_and_connections(host, engine):
    table, expected = host.create("TABLE", host.people()), run(people(), "bit").levels["units"].tolist()
    address = engine.replace("postgresql", "postgresql+psycopg", 1)
    pool = sqlalchemy.create_engine(address)
    for given in (address, address.replace("psycopg", "psycopg2", 1), pool.url, pool):
        with run(table, given) as result:
            assert result.levels["units"].tolist() == expected
    assert pool.pool.checkedout() == 0
    with pool.connect() as connection:
        assert Host("postgresql", connection.connection.driver_connection).leftovers() == []
        connection.execute(sqlalchemy.text(f"DELETE FROM {table} WHERE id >= 40"))
        with run(table, connection) as result:
            assert len(result.units) == 40
    pool.dispose()
    assert host.sql(f"SELECT count(*) FROM {table}") == [(60,)]


@on("duckdb", "postgresql")
def test_a_frame_with_a_column_named_read_is_no_open_file(engine):
    frame = pd.DataFrame({"read": [1, 1, 2, 2], "t": [0, 1, 0, 1], "y": [1.0, 2, 3, 5]}, index=list("pqrs"))
    with flamematch.match(frame, "t", "y", order=[], engine=engine) as result:
        assert result.units["cate"].to_dict() == {"p": 1, "q": 1, "r": 2, "s": 2}
