from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from flamepaper.figures.style import save
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

tables = {Path(path).stem: pd.read_csv(path) for path in snakemake.input.tables}
figures = import_module(f"flamepaper.figures.{snakemake.params.experiment}").draw(**tables)
for stem, figure in figures.items():
    save(figure, snakemake.output[stem])
