"""Times the database engines on simulated data: python benchmarks/databases.py [engines] [large]

Each time runs from the call to the ATT, with the rows already in the database or in Parquet files.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd
from speed import ALL_LEVELS, CENSUS_ROWS

import flamematch
from flamepaper.datasets.census_simulation import simulate_census
from flamepaper.generators import irrelevant_design
from flamepaper.markdown import markdown_table

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

MEMORY_LIMIT = "1200MB"
Tables = dict[str, pd.DataFrame]


def timed(data: Any, **options: Any) -> tuple[float, pd.DataFrame]:
    start = time.perf_counter()
    with flamematch.match(data, "treated", "outcome", **options) as result:
        result.effect("att")
        return time.perf_counter() - start, result.levels[["dropped", "units", "groups"]]


@contextmanager
def duckdb_with(tables: Tables) -> Iterator[Any]:
    import duckdb

    with duckdb.connect() as connection:
        for name, frame in tables.items():
            connection.from_df(frame).create(name)
        yield connection


@contextmanager
def postgres_with(tables: Tables) -> Iterator[Any]:
    import psycopg
    from database_servers import postgres_server

    settings = "-c work_mem=256MB -c temp_buffers=256MB"
    with postgres_server() as url, psycopg.connect(url, autocommit=True, options=settings) as connection:
        for name, frame in tables.items():
            types = {
                column: "float8" if values.dtype.kind == "f" else "int" for column, values in frame.items()
            }
            columns = ", ".join(f'"{column}" {type_}' for column, type_ in types.items())
            connection.execute(f"CREATE TABLE {name} ({columns})")
            with connection.cursor().copy(f"COPY {name} FROM STDIN (FORMAT csv)") as copy:
                copy.write(frame.to_csv(index=False, header=False))
            connection.execute(f"ANALYZE {name}")
        yield connection


@contextmanager
def spark_with(tables: Tables) -> Iterator[Any]:
    from database_servers import spark_session

    settings = {"sql_shuffle_partitions": 2, "driver_memory": "4g"}
    with tempfile.TemporaryDirectory() as folder, spark_session("local[2]", **settings) as session:
        for name, frame in tables.items():
            frame.to_parquet(f"{folder}/{name}.parquet")
            session.read.parquet(f"{folder}/{name}.parquet").createTempView(name)
        yield session


def engines() -> str:
    """The paper's design at two sizes, after a warm-up. Each engine must find what the bit engine finds."""
    tables = {f"design_{n}": irrelevant_design(n).data.assign(id=range(n)) for n in (20_000, 200_000)}
    options = {"holdout": 0.3, "C": 0.1, "epsilon": 1, "id_column": "id"}
    timed(tables["design_20000"], **options)
    expected = {name: timed(frame, **options) for name, frame in tables.items()}
    rows = [["bit", *(f"{seconds:.2f} s" for seconds, _ in expected.values())]]
    for title, opened in [("DuckDB", duckdb_with), ("PostgreSQL", postgres_with), ("Spark", spark_with)]:
        with opened(tables) as engine:
            flamematch.match(
                "design_20000", "treated", "outcome", engine=engine, id_column="id", max_levels=1
            )
            rows.append([title])
            for name in tables:
                seconds, levels = timed(name, engine=engine, **options)
                pd.testing.assert_frame_equal(levels, expected[name][1])
                rows[-1].append(f"{seconds:.2f} s")
    header = [f"{len(tables[name]):,} x 30, {len(levels)} levels" for name, (_, levels) in expected.items()]
    return markdown_table(["engine", *header], rows)


def from_parquet(pattern: str) -> tuple[float, int, float]:
    """The seconds, the levels, and the peak memory of this process in GB."""
    seconds, levels = timed(pattern, engine="duckdb", memory_limit=MEMORY_LIMIT, **ALL_LEVELS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, len(levels), peak / 1e9


def large() -> str:
    """DuckDB on one census-sized Parquet file and on ten, each in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(10):
            simulate_census(CENSUS_ROWS, seed).to_parquet(f"{folder}/{seed}.parquet")
        found = {}
        for files, pattern in [(1, "0"), (10, "*")]:
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                found[files] = process.submit(from_parquet, f"{folder}/{pattern}.parquet").result()
    rows = [
        [
            f"{files * CENSUS_ROWS:,} x 59",
            levels,
            f"{seconds:.0f} s",
            f"{seconds / found[1][0]:.1f}",
            f"{peak:.2f} GB",
        ]
        for files, (seconds, levels, peak) in found.items()
    ]
    header = [
        f"DuckDB from Parquet, memory_limit={MEMORY_LIMIT}",
        "levels",
        "time",
        "time ratio",
        "peak memory",
    ]
    return markdown_table(header, rows)


if __name__ == "__main__":
    benchmarks = {"engines": engines, "large": large}
    if set(sys.argv[1:]) - set(benchmarks):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or benchmarks:
        print(benchmarks[chosen]())
