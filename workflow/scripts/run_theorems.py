from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.theorems.run import check_theory

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

check_theory(snakemake.params.settings).save(Path(snakemake.output.verdicts).parent)
