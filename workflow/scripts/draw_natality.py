from typing import TYPE_CHECKING

import pandas as pd

from flamepaper.figures.natality import draw_drop_order, draw_groups
from flamepaper.figures.style import save
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

kind, tables = snakemake.wildcards.kind, snakemake.input
groups, estimates, order = map(pd.read_csv, (tables.groups, tables.estimates, tables.drop_order))
save(draw_groups(kind, groups, estimates, snakemake.params.over), snakemake.output.groups)
save(draw_drop_order(kind, order), snakemake.output.drop_order)
