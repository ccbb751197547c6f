# Rebuild the FLAME paper. docs/reproducing.md lists the targets.

from snakemake.utils import min_version

min_version("9.0")


include: "workflow/rules/common.smk"
include: "workflow/rules/theorems.smk"
include: "workflow/rules/synthetic.smk"
include: "workflow/rules/timing.smk"
include: "workflow/rules/datasets.smk"
include: "workflow/rules/defaults.smk"
include: "workflow/rules/claims.smk"


rule all:
    default_target: True
    input:
        PUBLISHED,
        rules.claims.output,


rule figures:
    """Every figure. With --profile profiles/figures, they are redrawn from the tables as they stand."""
    input:
        [path for path in PUBLISHED if path.startswith(FIGURES)],
