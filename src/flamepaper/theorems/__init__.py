"""Exact checks of the paper's theorems and propositions. `run.check_theory` runs them all."""
