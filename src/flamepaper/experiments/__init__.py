"""The experiments: each turns settings into small tables and measurements."""
