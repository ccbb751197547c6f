from typing import TYPE_CHECKING

from flamepaper.experiments.forest_groups import count_sharing

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

count_sharing(snakemake.params.settings).write(snakemake.output.tables, snakemake.output.measurements)
