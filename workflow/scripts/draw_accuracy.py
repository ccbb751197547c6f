from typing import TYPE_CHECKING

import pandas as pd

from flamepaper.figures.accuracy import draw_errors
from flamepaper.figures.style import save
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

save(draw_errors(pd.read_csv(snakemake.input.table), snakemake.params.labels), snakemake.output)
