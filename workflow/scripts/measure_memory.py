from typing import TYPE_CHECKING

from flamepaper.experiments.beyond_memory import measure_memory
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

measure_memory(snakemake.params.settings).write(snakemake.output.tables, snakemake.output.measurements)
