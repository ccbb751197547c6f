import math
import os
import signal
import threading
import time

import pyarrow as pa
import pytest
from database_contract import assert_exported, assert_same_matches, awkward_table, on, part
from database_hosts import people
from database_hosts import run as run_people

import flamematch
from flamematch import InputError
from flamematch.engines.sql.engine import SqlEngine

pytestmark = pytest.mark.xdist_group("spark")


def run(data, engine, **options):
    return flamematch.match(data, "Treated?", "y", engine=engine, epsilon=math.inf, max_levels=1, **options)


def leftovers(spark):
    views = {row.viewName for row in spark.sql("SHOW VIEWS").collect()}
    return views, set(spark.sparkContext._jsc.getPersistentRDDs().keys())


def test_a_table_is_matched_exported_and_cleaned_up(spark):
    rows = awkward_table().astype({"t": "datetime64[us]"})
    table = spark.createDataFrame(pa.Table.from_pandas(rows)).repartition(2)
    table = table.withColumns(
        {"group": table["group"].cast("STRING COLLATE UTF8_LCASE"), "t": table["t"].cast("DATE")}
    )
    table.createTempView("people")
    views, checkpoints = leftovers(spark)
    expected = run(rows.sort_values("Key").set_index("Key", drop=False), "bit", id_column="Key")
    with run("people", spark, id_column="Key") as result:
        assert_same_matches(result, expected)
        result.export("groups", "found")
        with pytest.raises(InputError, match="already a table"):
            result.export("units", "found")
    assert_exported(spark.table("found").orderBy("group").toArrow().to_pandas(), expected.groups)
    with pytest.raises(InputError, match="id_column"):
        run(table, spark)
    with pytest.raises(InputError, match="no table 'nobody' in Spark"):
        run("nobody", spark)
    views_after, checkpoints_after = leftovers(spark)
    assert views_after <= views and checkpoints_after <= checkpoints


def test_a_file_is_uploaded_with_its_types(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("flamematch.engines.sql.dialects.spark._MAX_PIECES", 1)
    rows = awkward_table(60).assign(small=lambda frame: frame["order by"].astype("uint8"))
    rows.astype({"group": "category"}).to_parquet(tmp_path / "people.parquet")
    options = {"covariates": ["group", "small"], "order": []}
    found, expected = (run(tmp_path / "people.parquet", engine, **options) for engine in (spark, "bit"))
    with found:
        assert found.levels.equals(expected.levels)
        assert_exported(part(found, "rows"), part(expected, "rows"))


def test_ctrl_c_cancels_the_job_and_leaves_nothing(spark, monkeypatch):
    def endless(self, plan, holdout_names):
        threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        self._db.run("SELECT max(hash(id)) FROM range(1000000000000)")

    monkeypatch.setattr(SqlEngine, "prepare", endless)
    views, checkpoints = leftovers(spark)
    with pytest.raises(KeyboardInterrupt):
        run(awkward_table(), spark, covariates=["order by"])
    assert spark.range(3).count() == 3  # the only core is free again
    views_after, checkpoints_after = leftovers(spark)
    assert views_after <= views and checkpoints_after <= checkpoints


@on("spark", "connect")
def test_a_cached_frame_stays_cached_and_a_failed_job_leaves_nothing(host, spark):
    frame = host.session.sql(host.people()).cache()
    frame.createOrReplaceTempView("cached")
    checkpoints = frame.count() and leftovers(spark)[1]
    failing = frame.selectExpr("id", "a", "CAST(raise_error('no b') AS INT) AS b", "t", "y")
    for given, options in [(frame, {"covariates": ["c"]}), ("cached", {"covariates": ["c"]}), (failing, {})]:
        with pytest.raises(InputError, match=r"no column 'c'|no b"):
            run_people(given, host.session, **options)
    assert frame.storageLevel.useMemory and host.session.catalog.isCached("cached")
    assert host.leftovers() == []
    assert host.session is not spark or leftovers(spark)[1] == checkpoints
    frame.unpersist()


@pytest.mark.slow
@on("connect")
def test_spark_connect_with_unusual_settings(host):
    settings = {"groupByOrdinal": "false", "session.timeZone": "Asia/Tokyo", "ansi.enabled": "false"}
    table = host.create("TABLE", host.people())
    try:
        for name, value in settings.items():
            host.session.conf.set(f"spark.sql.{name}", value)
        with run_people(f"spark_catalog.default.{table}", host.session, max_levels=1) as result:
            expected = run_people(people().set_index("id", drop=False), "bit", max_levels=1)
            assert_same_matches(result, expected)
            result.export("groups", f"spark_catalog.default.{table}_groups")
    finally:
        for name in settings:
            host.session.conf.unset(f"spark.sql.{name}")
    assert host.sql(f"SELECT count(*) FROM {table}_groups") == [(len(expected.groups),)]
    assert host.leftovers() == []


@pytest.mark.slow
@on("connect")
def test_spark_connect_lets_go_of_its_checkpoints(host, spark):
    """A client cannot free them, but nothing may keep the server's garbage collector from doing so."""

    def stored():  # by number, since a handle on a checkpoint would keep it
        return {info.id() for info in spark.sparkContext._jsc.sc().getRDDStorageInfo()}

    before = stored()
    result = run_people(host.session.sql(host.people()), host.session)
    assert stored() - before
    result.close()
    for _ in range(20):
        spark._jvm.System.gc()
        time.sleep(0.25)
        if stored() <= before:
            break
    assert stored() <= before
