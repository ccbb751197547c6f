# `snakemake figures --profile profiles/figures` redraws every figure and recomputes nothing.
cores: all
forceall: true
allowed-rules:
  - figures
