"""A standalone Spark cluster on loopback, whose executors' Python lacks flamematch. The data are simulated."""

import os
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path

import database_servers as servers
import pandas as pd
import pyarrow as pa
import pytest

import flamematch
from flamematch.core.terms import SAMPLE_ROW

pytestmark = pytest.mark.xdist_group("spark")

TRACEBACK = """
  An exception was thrown from the Python worker. Please see the stack trace below.
Traceback (most recent call last):
  File "<flamematch.core.trees>", line 1, in <module>
ModuleNotFoundError: No module named 'lightgbm'
"""


def test_the_cause_is_found_in_an_executors_traceback():
    from flamematch.engines.sql.dialects.spark_executors import python_failure

    assert python_failure(TRACEBACK) == "ModuleNotFoundError: No module named 'lightgbm'"
    assert (
        python_failure('java.io.IOException: Cannot run program "py3": error=2') == 'Cannot run program "py3"'
    )
    assert (
        python_failure("Error calling o1.collectToPython.\n: java.lang.OutOfMemoryError: Java heap space")
        is None
    )


@pytest.mark.slow
def test_match_and_estimate_on_a_standalone_cluster(java, tmp_path):
    """In a process of its own, since a process can hold only one Spark context."""
    environment = os.environ | {"PYTHONPATH": str(Path(servers.__file__).parent)}
    done = subprocess.run(
        [sys.executable, __file__, tmp_path], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


def check_cluster(spark):
    from flamematch.nuisance import tuning

    columns = ["id", "id % 7 AS x", "CAST(id % 2 AS INT) AS t", "sin(id) + id % 2 + id % 7 AS y"]
    data = spark.range(400, numPartitions=2).selectExpr(*columns)
    frame = data.toArrow().to_pandas().set_index("id", drop=False)

    options = {"id_column": "id", "holdout": 0.2}
    with flamematch.match(data, "t", "y", engine=spark, **options) as found:
        pd.testing.assert_frame_equal(found.units, flamematch.match(frame, "t", "y", **options).units)
    assert spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() == 3  # the driver and two executors

    tuning.MAX_SAMPLED_ROWS = 200  # so that there are other rows, for the executors to score
    expected = flamematch.estimate(frame, "t", "y", id_column="id").effect().estimate
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        with flamematch.estimate(data, "t", "y", id_column="id", engine=spark) as found:
            assert found.effect().estimate == pytest.approx(expected)
            assert (pd.concat(found._sample.matches.units.chunks({"row": SAMPLE_ROW}))["row"] < 0).any()
    assert not [warning for warning in warned if "executors" in str(warning.message)]
    assert not spark.sparkContext._jsc.getPersistentRDDs()


def check_missing_package(spark):
    from flamematch.engines.sql.dialects.spark import Spark

    def doubled(rows):
        import duckdb  # noqa: F401 (the executors lack it)

        return rows * 2

    with closing(Spark(spark)) as db, pytest.warns(UserWarning, match="No module named 'duckdb'"):
        table = db.mapped("SELECT id AS pos FROM range(3)", doubled, pa.schema({"pos": pa.int64()}))
        assert sorted(db.run(f"SELECT pos FROM {table}")) == [(0,), (2,), (4,)]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    python = servers.python_without(folder / "executors", "duckdb")
    assert subprocess.run([python, "-I", "-c", "import flamematch"], capture_output=True).returncode != 0
    settings = servers.TINY_SPARK | {
        "sql_shuffle_partitions": 2,
        "locality_wait": 0,
        "task_maxFailures": 1,
        "executor_memory": "512m",
        "executor_extraJavaOptions": servers.LIGHT_JVM,
        "scheduler_minRegisteredResourcesRatio": 1,
        "cores_max": 2,
    }
    with servers.standalone_cluster(folder) as master, servers.spark_session(master, **settings) as session:
        session.sparkContext.pythonExec = str(python)
        check_cluster(session)
        check_missing_package(session)
