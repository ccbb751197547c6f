"""Times the public call beside a peer, in one run, on simulated data: python benchmarks/speed.py [NAME ...]

Each time of ours runs from a DataFrame to `result.units`, and is the median of several runs after a warm-up.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import flamematch
from flamepaper.datasets.census_simulation import simulate_census
from flamepaper.generators import Simulation, decay_design, irrelevant_design
from flamepaper.markdown import markdown_table

CENSUS_ROWS = 1_220_882
ALL_LEVELS = {"holdout": 0.1, "C": 0.1, "epsilon": math.inf}
Row = tuple[str, str, str, str]  # the job, our figure, what it is held against, and the ratio


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median(work: Callable[[], object], runs: int) -> float:
    work()
    return statistics.median(once(work) for _ in range(runs))


def matching(data: pd.DataFrame, **options: Any) -> Callable[[], pd.DataFrame]:
    def work() -> pd.DataFrame:
        with flamematch.match(data, "treated", "outcome", **options) as result:
            return result.units

    return work


def seconds(amount: float) -> str:
    return f"{amount:.3g} s"


@cache
def census() -> pd.DataFrame:
    """CENSUS_TABLE may name a Parquet file to use instead: 59 covariates, then `treated` and `outcome`."""
    path = os.environ.get("CENSUS_TABLE")
    return pd.read_parquet(path) if path else simulate_census(CENSUS_ROWS, 0)


def paper() -> Iterator[Row]:
    from flamepaper.baselines import estimate, load

    design = irrelevant_design()
    options: dict[str, Any] = {"holdout": design.holdout, "C": 0.1, "epsilon": 1}
    engines = [("bit", 51), ("duckdb", 5)]
    ours = {engine: median(matching(design.data, engine=engine, **options), runs) for engine, runs in engines}
    load("dame_flame")
    peer = once(lambda: estimate("dame_flame", design.data, design.covariates, seed=0, **options))
    for engine, taken in ours.items():
        yield (
            f"20,000 x 30, {engine}",
            seconds(taken),
            f"dame-flame, {seconds(peer)}",
            f"{peer / taken:,.0f}x faster",
        )


def dame() -> Iterator[Row]:
    from dame_flame.matching import DAME

    design = decay_design(3_000, decay="power")
    data, holdout = (table.drop(columns=design.covariates[12:]) for table in (design.data, design.holdout))
    options: dict[str, Any] = {"holdout": holdout, "algorithm": "dame", "replace": True, "epsilon": math.inf}
    ours = median(matching(data, **options), 11)
    model = DAME(repeats=True, verbose=0, early_stop_pe=False, stop_unmatched_c=False, stop_unmatched_t=False)
    with redirect_stdout(None), np.errstate():  # it prints, and makes NumPy raise on every warning
        peer = once(lambda: (model.fit(holdout), model.predict(data)))
    matched = (matching(data, **options)()["status"] == "matched").sum()
    against = f"dame-flame, {seconds(peer)} ({len(model.df_units_and_covars_matched):,} matched)"
    yield "DAME, 3,000 x 12", f"{seconds(ours)} ({matched:,} matched)", against, f"{peer / ours:,.0f}x faster"


def large() -> Iterator[Row]:
    data = census()
    columns = list(data.columns[:-2])
    usual = median(lambda: data.groupby(columns).size(), 3)
    unsorted = median(lambda: data.groupby(columns, sort=False).size(), 3)
    # In turns, so that a slow spell of the machine falls on both alike. The first turn is the warm-up.
    turns = [[once(matching(data, threads=n, **ALL_LEVELS)) for n in (None, 1)] for _ in range(10)][1:]
    all_cores, one_thread = map(statistics.median, zip(*turns, strict=True))
    taken = {"bit": all_cores}
    taken["duckdb"] = once(matching(data, engine="duckdb", **ALL_LEVELS))
    for engine, ours in taken.items():
        against = f"one pandas group-by, {seconds(usual)} (with `sort=False`, {seconds(unsorted)})"
        ratio = f"{ours / usual:.2g} group-bys ({ours / unsorted:.2g})"
        yield f"1.2 M x 59, all levels, {engine}", seconds(ours), against, ratio
    ours = taken["bit"]
    against = f"one, {seconds(one_thread)}; a job with no serial part gains {ideal_gain():.2f}x here"
    yield "the same, bit, all cores", seconds(ours), against, f"{one_thread / ours:.2f}x the speed"
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        data.to_pickle(
            path := Path(folder, "census.pickle")
        )  # it loads without leaving freed memory to reuse
        beyond, size = fresh.submit(memory_beyond_input, path).result() / 1e6, data.memory_usage().sum() / 1e6
    yield (
        "the same, bit, peak memory",
        f"{beyond:.0f} MB more",
        f"the input, {size:.0f} MB",
        f"{beyond / size:.1f}x",
    )


def ideal_gain() -> float:
    """What all the cores really give: on a virtual machine, it can be far less than their number."""
    blocks = [bytes(20_000_000)] * 40
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        together = median(lambda: list(threads.map(zlib.crc32, blocks)), 5)
    return median(lambda: list(map(zlib.crc32, blocks)), 5) / together


def memory_beyond_input(path: Path) -> int:
    data, process = pd.read_pickle(path), psutil.Process()
    matching(data[:2_000], **ALL_LEVELS)()
    readings, is_done = [process.memory_info().rss], threading.Event()

    def watch() -> None:
        while not is_done.wait(0.002):
            readings.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    matching(data, **ALL_LEVELS)()
    is_done.set()
    return int(max(readings) - readings[0])


def growth() -> Iterator[Row]:
    def taken(design: Simulation) -> float:
        return median(matching(design.data, holdout=design.holdout, C=0.1, epsilon=1), 5)

    usual = taken(irrelevant_design())
    whole, tenth = (median(matching(census()[: CENSUS_ROWS // part], **ALL_LEVELS), 3) for part in (1, 10))
    for job, larger, smaller in [
        ("200,000 x 30 against 20,000 x 30", taken(irrelevant_design(200_000)), usual),
        ("1.2 M x 59 against 120,000 x 59", whole, tenth),
        ("20,000 x 300 against 20,000 x 30", taken(irrelevant_design(n_irrelevant=290)), usual),
    ]:
        yield job, seconds(larger), seconds(smaller), f"{larger / smaller:.1f}x the time"


def command() -> Iterator[Row]:
    def python(*arguments: str, **environment: str) -> Callable[[], object]:
        line, variables = [sys.executable, *arguments], os.environ | environment
        return lambda: subprocess.run(line, env=variables, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        irrelevant_design(5_000).data.to_csv(path := Path(folder, "data.csv"), index=False)
        arguments = ["-m", "flamematch", "match", str(path), "--treatment", "treated", "--outcome", "outcome"]
        run = python(*arguments, NUMBA_CACHE_DIR=folder)
        first, later = once(run), median(run, 5)
    bare, imports = (
        median(python("-c", "pass"), 5),
        median(python("-c", "import numba, pandas, pyarrow.csv"), 5),
    )
    asked = median(python("-m", "flamematch", "match", "--help"), 5)
    yield "`--help`", seconds(asked), f"starting Python, {seconds(bare)}", f"{asked - bare:.2f} s more"
    against = f"importing numba, pandas and pyarrow, {seconds(imports)}"
    yield "the command on 5,000 x 30", seconds(later), against, f"{later - imports:.2f} s more"
    yield "its first run, which compiles", seconds(first), against, f"{first - imports:.1f} s more"


if __name__ == "__main__":
    benchmarks = {job.__name__: job for job in (paper, large, growth, command, dame)}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(benchmarks)}.")
    rows = [row for name in sys.argv[1:] or benchmarks for row in benchmarks[name]()]
    print(markdown_table(["job (simulated data)", "flamematch", "against", "ratio"], rows))
