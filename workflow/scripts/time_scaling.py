from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.experiments.scaling import time_engines
from flamepaper.experiments.timing import describe
from flamepaper.logs import send_output_to
from flamepaper.timing import machine

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

times = time_engines(snakemake.params.settings, snakemake.threads)
times.to_csv(snakemake.output.times, index=False, float_format="%.6g")
host = describe(machine(snakemake.threads, ["duckdb", "numba"]))
Path(snakemake.output.machine).write_text(f"{host}\n", encoding="utf-8")
