from typing import TYPE_CHECKING

import pandas as pd

from flamepaper.figures.natality import draw_groups
from flamepaper.figures.style import save
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

groups, estimates = map(pd.read_csv, (snakemake.input.groups, snakemake.input.estimates))
params = snakemake.params
save(draw_groups(snakemake.wildcards.kind, groups, estimates, params.over, params.paper), snakemake.output)
