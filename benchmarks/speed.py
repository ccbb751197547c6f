"""Times the public call beside a peer, in one run, on simulated data."""

import argparse
import math
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from commands import command, first_answer, starting
from databases import cluster, engines, estimate_parquet, match_parquet
from measuring import (
    ALL_LEVELS,
    Row,
    Work,
    census,
    group_by,
    in_group_bys,
    in_new_process,
    in_turns,
    median,
    once,
    seconds,
    with_memory,
    with_overlap,
)
from nearest_speed import learned, matchit, on_score, wide

import flamematch
from flamepaper.generators import Simulation, decay_design, irrelevant_design
from flamepaper.markdown import markdown_table

PAGE = Path(__file__).resolve().parents[1] / "docs/benchmarks.md"


def matching(data: pd.DataFrame, **options: Any) -> Callable[[], pd.DataFrame]:
    def work() -> pd.DataFrame:
        with flamematch.match(data, "treated", "outcome", **options) as result:
            return result.units

    return work


def estimating(data: pd.DataFrame) -> Work:
    data = with_overlap(data)
    return lambda: flamematch.estimate(data, "treated", "outcome").effect("att")


def paper() -> Iterator[Row]:
    from flamepaper.baselines import estimate as baseline
    from flamepaper.baselines import load

    design = irrelevant_design()
    options: dict[str, Any] = {"holdout": design.holdout, "C": 0.1, "epsilon": 1}
    runs = {"bit": 51, "duckdb": 5}
    ours = {engine: median(matching(design.data, engine=engine, **options), n) for engine, n in runs.items()}
    load("dame_flame")
    peer = once(lambda: baseline("dame_flame", design.data, design.covariates, seed=0, **options))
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
    matching(irrelevant_design(200_000).data)()  # so small a table would not load the compiled code
    ours = median(matching(data, **options), 11)
    model = DAME(repeats=True, verbose=0, early_stop_pe=False, stop_unmatched_c=False, stop_unmatched_t=False)
    with redirect_stdout(None), np.errstate():  # it prints, and makes NumPy raise on every warning
        peer = once(lambda: (model.fit(holdout), model.predict(data)))
    matched = (matching(data, **options)()["status"] == "matched").sum()
    against = f"dame-flame, {seconds(peer)} ({len(model.df_units_and_covars_matched):,} matched)"
    yield "DAME, 3,000 x 12", f"{seconds(ours)} ({matched:,} matched)", against, f"{peer / ours:,.0f}x faster"


def large() -> Iterator[Row]:
    def on(rows: int | None = None, **options: Any) -> Work:
        return matching(census()[:rows], **ALL_LEVELS, **options)

    def to_effect(replace: bool) -> Work:
        options: dict[str, Any] = ALL_LEVELS | {"replace": replace}
        return lambda: flamematch.match(census(), "treated", "outcome", **options).effect("att", adjust=False)

    tenth = len(census()) // 10
    works = [on(), on(threads=1), on(tenth), to_effect(False), to_effect(True)]
    plain, one_thread, small, without, replaced = in_turns(works, 3)
    peer = median(group_by, 9)  # back to back, since Polars is three times slower between our runs
    yield in_group_bys("1.2 M x 59, bit", plain, peer)
    against = f"one core, {seconds(one_thread)}; a job with no serial part gains {ideal_gain():.2f}x here"
    yield "1.2 M x 59, bit, all cores", seconds(plain), against, f"{one_thread / plain:.2f}x the speed"
    yield memory_row("1.2 M x 59, bit, peak memory", measure_anew(partial(matching, **ALL_LEVELS))[1])
    yield growth_row("1.2 M x 59 against 120,000 x 59", plain, small)
    against = f"without replacement, {seconds(without)}"
    yield (
        "1.2 M x 59, `replace=True`, to the ATT",
        seconds(replaced),
        against,
        f"{replaced / without:.1f}x the time",
    )
    yield in_group_bys("1.2 M x 59, duckdb", once(on(engine="duckdb")), peer)


def corrected() -> Iterator[Row]:
    def to_effect(adjust: bool) -> Work:
        return lambda: flamematch.match(census(), "treated", "outcome", **ALL_LEVELS).effect(
            "att", adjust=adjust
        )

    ours, plain = in_turns([to_effect(True), to_effect(False)], 3)
    yield (
        "1.2 M x 59, to the corrected ATT",
        seconds(ours),
        f"`adjust=False`, {seconds(plain)}",
        f"{ours / plain:.1f}x the time",
    )


def estimate() -> Iterator[Row]:
    taken, beyond = measure_anew(estimating)
    yield in_group_bys("1.2 M x 59, `estimate`", taken, median(group_by, 9))
    yield memory_row("1.2 M x 59, `estimate`, peak memory", beyond)


def ideal_gain() -> float:
    """What all the cores really give: on a virtual machine, it can be far less than their number."""
    blocks = [bytes(20_000_000)] * 40
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        together = median(lambda: list(threads.map(zlib.crc32, blocks)), 5)
    return median(lambda: list(map(zlib.crc32, blocks)), 5) / together


def measure_anew(job: Callable[[pd.DataFrame], Work]) -> tuple[float, int]:
    """The seconds and the rise in memory of a job on the census, in a process that has no freed memory to reuse."""
    with tempfile.TemporaryDirectory() as folder:
        census().to_pickle(path := Path(folder, "census.pickle"))
        return in_new_process(_measure, job, path)


def _measure(job: Callable[[pd.DataFrame], Work], path: Path) -> tuple[float, int]:
    data = pd.read_pickle(path)
    job(data[:20_000])()  # large enough to load the compiled code
    taken, start, peak = with_memory(job(data))
    return taken, peak - start


def memory_row(job: str, beyond: int) -> Row:
    size = census().memory_usage().sum()
    return job, f"{beyond / 1e6:,.0f} MB more", f"the input, {size / 1e6:.0f} MB", f"{beyond / size:.1f}x"


def growth_row(job: str, larger: float, smaller: float) -> Row:
    return job, seconds(larger), seconds(smaller), f"{larger / smaller:.1f}x the time"


def growth() -> Iterator[Row]:
    def on(design: Simulation) -> Work:
        return matching(design.data, holdout=design.holdout, C=0.1, epsilon=1)

    designs = irrelevant_design(), irrelevant_design(200_000), irrelevant_design(n_irrelevant=290)
    usual, longer, wider = in_turns(list(map(on, designs)), 5)
    yield growth_row("200,000 x 30 against 20,000 x 30", longer, usual)
    yield growth_row("20,000 x 300 against 20,000 x 30", wider, usual)
    widths = [matching(irrelevant_design(5_000, n_irrelevant=p - 10).data) for p in (2_000, 200)]
    yield growth_row("5,000 x 2,000 against 5,000 x 200", *in_turns(list(widths), 1))


def boosting() -> Iterator[Row]:
    from sklearn.ensemble import HistGradientBoostingRegressor

    data = irrelevant_design(4_000, n_irrelevant=5).data
    named, given = (matching(data, model=model) for model in ("boosting", HistGradientBoostingRegressor()))
    units = [named()]
    ours = once(named)
    peer = once(lambda: units.append(given()))
    pd.testing.assert_frame_equal(*units)
    against = f"scikit-learn's same model, {seconds(peer)}"
    yield '4,000 x 15, `model="boosting"`', seconds(ours), against, f"{peer / ours:.0f}x faster"


def write(job: str, line: str) -> None:
    """In place of the page's row for the same job."""
    page, found = re.subn(rf"(?m)^\| {re.escape(job)} \|.*", lambda _: line, PAGE.read_text(encoding="utf-8"))
    if found != 1:
        sys.exit(f"{PAGE} must have one row for {job!r}, and has {found}.")
    PAGE.write_text(page, encoding="utf-8")


def main() -> None:
    jobs = (
        paper,
        dame,
        large,
        corrected,
        estimate,
        growth,
        boosting,
        matchit,
        on_score,
        wide,
        learned,
        first_answer,
        starting,
        command,
        engines,
        cluster,
        estimate_parquet,
        match_parquet,
    )
    benchmarks = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(benchmarks)}; by default, all")
    parser.add_argument(
        "--write", action="store_true", help="put each row into docs/benchmarks.md as it comes"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(benchmarks):
        parser.error(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(benchmarks)}.")
    print(markdown_table(["job (simulated data)", "flamematch", "against", "ratio"], []), end="")
    for name in arguments.names or benchmarks:
        for row in benchmarks[name]():
            print(line := f"| {' | '.join(row)} |", flush=True)
            if arguments.write:
                write(row[0], line)


if __name__ == "__main__":
    main()
