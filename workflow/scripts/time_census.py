from typing import TYPE_CHECKING

from flamepaper.experiments.census_timing import run
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

params = snakemake.params
summary = run(params.kind, snakemake.input.data, params.census, params.settings, snakemake.threads)
summary.write(snakemake.output.tables, snakemake.output.measurements)
