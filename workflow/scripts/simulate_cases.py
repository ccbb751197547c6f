from typing import TYPE_CHECKING

from flamepaper.experiments.simulations import write_cases

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

write_cases(snakemake.output[0], snakemake.params.design, snakemake.params.vary)
