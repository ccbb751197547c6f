from typing import TYPE_CHECKING

from flamepaper.accuracy.scores import score_method
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

given = snakemake.params
score_method(given.estimator, given.options, given.designs).to_csv(snakemake.output[0], index=False)
