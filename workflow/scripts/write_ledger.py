from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.ledger import Ledger
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

ledger = Ledger.read(**snakemake.params.ledger)
Path(snakemake.output[0]).write_text(ledger.index(), encoding="utf-8")
