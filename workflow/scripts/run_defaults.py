from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.experiments.defaults import run_study, study_page
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

settings = snakemake.params.settings
table = run_study(settings)
table.to_csv(snakemake.output.table, index=False)
Path(snakemake.output.page).write_text(study_page(table, len(settings["seeds"])), encoding="utf-8")
