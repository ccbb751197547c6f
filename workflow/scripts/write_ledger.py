from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.claims import ledger, read_measurements

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

claims = snakemake.params.claims
measurements = dict(zip(claims, map(read_measurements, snakemake.input.measurements), strict=True))
text = ledger(claims, measurements, stand_in="reduced sizes" if snakemake.params.quick else None)
Path(snakemake.output[0]).write_text(text, encoding="utf-8")
