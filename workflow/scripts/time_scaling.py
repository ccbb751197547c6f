from typing import TYPE_CHECKING

from flamepaper.experiments.scaling import summarise, time_engines
from flamepaper.logs import send_output_to
from flamepaper.timing import machine

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

times = time_engines(snakemake.params.settings, snakemake.threads)
summary = summarise(times, machine(snakemake.threads, ["duckdb", "numba"]))
summary.write(snakemake.output.tables, snakemake.output.measurements)
