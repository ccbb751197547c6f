from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from flamepaper.accuracy.scores import accuracy_page
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

settings = snakemake.params.settings
tables = {settings["methods"][Path(path).stem]["label"]: pd.read_csv(path) for path in snakemake.input.scores}
scores = pd.concat(tables, names=["method"]).reset_index("method")
scores.to_csv(snakemake.output.table, index=False, float_format="%.6g")
Path(snakemake.output.page).write_text(accuracy_page(scores, settings["designs"]), encoding="utf-8")
