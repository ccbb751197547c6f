from importlib import import_module
from typing import TYPE_CHECKING

from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

experiment = import_module(f"flamepaper.experiments.{snakemake.params.dataset}")
tables = experiment.run(snakemake.wildcards.kind, snakemake.input.data, snakemake.params.settings)
for name, table in tables.items():
    table.to_csv(snakemake.output[name], index=False, float_format="%.8g")
