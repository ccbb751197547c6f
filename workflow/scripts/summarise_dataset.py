from typing import TYPE_CHECKING

from flamepaper.datasets.estimates import read_by_kind, summarise

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

summary = summarise(snakemake.wildcards.dataset, read_by_kind(snakemake.input.estimates))
summary.write([snakemake.output.page], snakemake.output.measurements)
