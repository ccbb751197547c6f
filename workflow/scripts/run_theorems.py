from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.logs import send_output_to
from flamepaper.theorems.run import check_theory

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

check_theory(snakemake.params.settings).save(Path(snakemake.output.verdicts).parent)
