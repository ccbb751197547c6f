from typing import TYPE_CHECKING

from flamepaper.experiments.forest_groups import count_sharing
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

count_sharing(snakemake.params.settings).write(snakemake.output.tables, snakemake.output.measurements)
