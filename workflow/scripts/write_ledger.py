from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.claims import ledger, read_measurements
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

claims = snakemake.params.claims
measurements = dict(zip(claims, map(read_measurements, snakemake.input.measurements), strict=True))
text = ledger(claims, measurements, stand_in="reduced sizes" if snakemake.params.quick else None)
Path(snakemake.output[0]).write_text(text, encoding="utf-8")
