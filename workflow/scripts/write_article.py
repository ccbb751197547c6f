from pathlib import Path
from typing import TYPE_CHECKING

from flamepaper.article import write_article
from flamepaper.ledger import Ledger
from flamepaper.logs import send_output_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

send_output_to(snakemake.log[0])

write_article(
    Ledger.read(**snakemake.params.ledger),
    template=Path(snakemake.input.template),
    published=map(Path, snakemake.input.published),
    markdown=Path(snakemake.output.markdown),
    html=Path(snakemake.output.html),
)
