import math
import os
import signal
import socket
import threading
import traceback

import pandas as pd
import psycopg
import pytest
from database_contract import assert_exported, assert_same, assert_same_matches, awkward_table, part
from psycopg.rows import dict_row

import flamematch
from flamematch import InputError
from flamematch.engines.sql.pool import Pool

pytestmark = pytest.mark.xdist_group("postgresql")

SCHEMA = """
CREATE SCHEMA "Study";
CREATE TYPE arm AS ENUM ('yes', 'no', 'No');
CREATE TABLE "Study"."My people" ("Key" varchar, "group" text, "a""b`c" numeric(20), "order by" boolean,
  pos float8, t date, "0" numeric, "Treated?" arm, y float8, tags int[]);
CREATE VIEW people AS SELECT * FROM "Study"."My people";
CREATE ROLE reader LOGIN;
GRANT SELECT ON people TO reader;
"""


def run(data, engine, **options):
    options = {"id_column": "Key", "epsilon": math.inf, "max_levels": 2} | options
    return flamematch.match(data, "Treated?", "y", engine=engine, **options)


@pytest.fixture(scope="module")
def admin(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(SCHEMA)
        with connection.cursor().copy('COPY "Study"."My people" FROM STDIN (FORMAT csv)') as copy:
            copy.write(awkward_table().assign(tags="{1}").to_csv(index=False, header=False))
        connection.execute("UPDATE people SET pos = 'NaN' WHERE pos IS NULL AND y > 1")
        yield connection


@pytest.fixture(scope="module")
def expected():
    rows = awkward_table().sort_values("Key").set_index("Key", drop=False)
    return run(rows.assign(tags=[[1]] * len(rows)), "bit")


def temporary_tables(connection):
    query = "SELECT count(*) FROM pg_class WHERE relnamespace = pg_my_temp_schema()"
    return psycopg.Cursor(connection, row_factory=psycopg.rows.scalar_row).execute(query).fetchone()


def fetch(connection, query):
    cursor = connection.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description])


def test_a_role_that_may_only_read_and_two_runs_at_once(admin, postgres_url, expected):
    with psycopg.connect(postgres_url, user="reader", row_factory=dict_row) as reader:
        with run("PEOPLE", reader) as first, run("people", reader, seed=1):
            assert_same(first, expected, by="group")
            assert part(first, "rows")["Key"].tolist() == expected.units.index.tolist()
            with pytest.raises(InputError, match="permission denied"):
                first.export("units", "mine")
        assert reader.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
        assert temporary_tables(reader) == 0


def test_export(admin, postgres_url, expected, tmp_path):
    with run("Study.My people", postgres_url) as result:
        result.export("units", "Study.Units")
        result.export("groups", "groups")
        result.export("units", tmp_path / "units.parquet")
        with pytest.raises(InputError, match="already a table"):
            result.export("groups", "people")
        with pytest.raises(InputError, match="63 bytes"):
            result.export("groups", "é" * 32)
    units = expected.units.reset_index()
    assert_exported(fetch(admin, 'SELECT * FROM "Study"."Units" ORDER BY "Key" COLLATE "C"'), units)
    assert_exported(fetch(admin, "SELECT * FROM groups ORDER BY 1"), expected.groups)
    assert_exported(pd.read_parquet(tmp_path / "units.parquet"), units)


def test_a_file_is_uploaded(postgres_url, tmp_path):
    awkward_table().to_csv(tmp_path / "people.csv", index=False)
    found, wanted = (run(str(tmp_path / "people.csv"), engine) for engine in (postgres_url, "bit"))
    assert_same_matches(found, wanted)
    assert_exported(part(found, "rows"), part(wanted, "rows"))


def test_the_users_transaction_and_settings_survive_a_failure(admin, postgres_url):
    with psycopg.connect(postgres_url) as connection:
        connection.execute("CREATE TEMP VIEW broken AS SELECT *, 1 / (y - y) AS z FROM people")
        with pytest.raises(InputError, match="division by zero"):
            run("broken", connection)
        assert temporary_tables(connection) == 1
        result = run("people", connection)
        assert connection.execute("SHOW enable_nestloop").fetchone() == ("on",)
        connection.rollback()
        with pytest.raises(InputError, match="as after a rollback"):
            result.effect()


def test_ctrl_c_cancels_the_statement_and_leaves_nothing(admin, monkeypatch):
    def endless(self, step):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        self._db.run("SELECT pg_sleep(600)")

    monkeypatch.setattr(Pool, "match", endless)
    with pytest.raises(KeyboardInterrupt):
        run("people", admin)
    assert temporary_tables(admin) == 0


def test_a_lost_connection(admin, postgres_url):
    with psycopg.connect(postgres_url) as connection, run("people", connection) as result:
        admin.execute("SELECT pg_terminate_backend(%s, 5000)", [connection.info.backend_pid])
        with pytest.raises(InputError, match="connection to PostgreSQL is closed or lost"):
            result.effect()


def test_errors_name_their_cause(admin, postgres_url):
    with pytest.raises(InputError, match="no table 'nobody' in PostgreSQL"):
        run("nobody", admin)
    with pytest.raises(InputError, match="id_column"):
        run("people", admin, id_column=None)
    with pytest.raises(InputError, match="read-only transaction"):
        run("people", postgres_url + "&options=-cdefault_transaction_read_only%3Don")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:s3cret@127.0.0.1:{}/db",
        "postgresql://127.0.0.1:{}/db?password=s3cret",
        "postgresql://me:s3cret%zz@127.0.0.1:{}/db",
        "postgresql://127.0.0.1:s3cret/x@127.0.0.1:{}/db",  # the slash makes a port of the password
    ],
)
def test_a_password_is_never_shown(url):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="PostgreSQL") as caught:
            run("people", url.format(unanswered.getsockname()[1]))
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def test_a_password_is_never_saved(admin, postgres_url, tmp_path):
    with run("people", postgres_url + "&password=s3cret") as result:
        result.save(tmp_path / "saved")
    files = [path for path in (tmp_path / "saved").rglob("*") if path.is_file()]
    assert files and not any(b"s3cret" in path.read_bytes() for path in files)
