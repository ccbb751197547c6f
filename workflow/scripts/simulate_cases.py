from typing import TYPE_CHECKING

from flamepaper.experiments.simulations import write_cases
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

write_cases(snakemake.output[0], snakemake.params.design, snakemake.params.vary)
