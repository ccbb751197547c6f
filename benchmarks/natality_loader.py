"""Time and peak memory of the natality reader on a generated file of the real one's size, in each form.

    python benchmarks/natality_loader.py [--records N]

Making the files takes 3.1 GB of temporary disk space and, for the zip, as much memory. For comparison,
pandas.read_fwf reads the same fields from the first tenth of the fixed-width file.
"""

import argparse
import resource
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from flamepaper.datasets.natality_file import read_natality
from flamepaper.datasets.natality_layout import FIELDS, RECORDS
from flamepaper.datasets.natality_simulation import simulate_natality
from flamepaper.datasets.natality_writer import csv_text, fixed_width_text, write_deflate64_zip
from flamepaper.markdown import markdown_table
from flamepaper.timing import machine, run_capped

CHUNK_RECORDS = 100_000
UNUSED_CSV_COLUMNS = 200  # a guess at the rest of NBER's file, which the reader must skip
HEADER = ["Reader", "Records", "File (GB)", "Wall time", "CPU (s)", "CPU a record (µs)", "Peak memory (GB)"]


def simulated_chunks(records: int) -> Iterator[pd.DataFrame]:
    for start in range(0, records, CHUNK_RECORDS):
        yield simulate_natality(min(CHUNK_RECORDS, records - start), seed=start)


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(label: str, read: Callable[..., object], path: Path, records: int) -> list[object]:
    """CPU time covers the whole process, imports included."""
    before = children_cpu_seconds()
    timing = run_capped(partial(read, path), seconds=1800, memory_gb=8, threads=1)
    cpu = children_cpu_seconds() - before
    size, rate = path.stat().st_size / 1e9, cpu / records * 1e6
    return [label, f"{records:,}", f"{size:.2f}", timing, f"{cpu:.1f}", f"{rate:.1f}", timing.peak_memory_gb]


def measure_all(folder: Path, records: int) -> Iterator[list[object]]:
    ours = partial(read_natality, min_records=records)
    path = folder / "births.txt"
    with path.open("wb") as file:
        file.writelines(map(fixed_width_text, simulated_chunks(records)))
    yield measure("fixed width", ours, path, records)
    spans = [(field.span.start, field.span.stop) for field in FIELDS.values()]
    theirs = partial(pd.read_fwf, colspecs=spans, names=list(FIELDS), nrows=records // 10)
    yield measure("pandas.read_fwf", theirs, path, records // 10)

    with path.open("wb") as file:
        for number, chunk in enumerate(simulated_chunks(records)):
            file.write(csv_text(chunk, header=number == 0, unused_columns=UNUSED_CSV_COLUMNS))
    yield measure("CSV", ours, path, records)

    archive = folder / "births.zip"
    write_deflate64_zip(archive, path.name, map(fixed_width_text, simulated_chunks(records)))
    yield measure("fixed width in a Deflate64 zip", ours, archive, records)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--records", type=int, default=RECORDS)
    with tempfile.TemporaryDirectory() as folder:
        rows = list(measure_all(Path(folder), parser.parse_args().records))
    print(markdown_table(HEADER, rows))
    print(machine(threads=1, packages=["inflate64", "pyarrow"]))


if __name__ == "__main__":
    main()
