# `snakemake article --profile profiles/timings` measures every time again, and rebuilds only what shows one.
cores: all
forceall: true
show-failed-logs: true
allowed-rules:
  - start
  - time_method
  - summarise_timing
  - draw_timing
  - time_scaling
  - summarise_scaling
  - draw_scaling
  - time_census
  - claims
  - article
