# Read by every `snakemake` call made from the project's root.
cores: all
rerun-incomplete: true
show-failed-logs: true
