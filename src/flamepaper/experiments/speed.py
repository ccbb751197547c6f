"""Time one method on simulated data."""

from functools import partial
from typing import Any

from flamepaper import baselines
from flamepaper.experiments.baseline_runs import run_baseline
from flamepaper.experiments.flame_runs import run_flame
from flamepaper.experiments.simulations import simulate
from flamepaper.timing import Timing, run_capped

_WARM_UP_UNITS = 2000


def time_flame(options: dict[str, Any], design: dict[str, Any], limits: dict[str, Any]) -> Timing:
    """From tables in memory to the result. A small run first pays for imports and compilation."""
    small: dict[str, Any] = design | {"n_units": _WARM_UP_UNITS, "n_holdout": _WARM_UP_UNITS}
    job = partial(run_flame, **{"threads": limits["threads"]} | options)
    return run_capped(
        job, load=partial(simulate, **design), warm_up=partial(job, simulate(**small)), **limits
    )


def time_baseline(options: dict[str, Any], design: dict[str, Any], limits: dict[str, Any]) -> Timing:
    job = partial(run_baseline, seed=design["seed"], **options)
    warm_up = partial(baselines.load, options["method"])
    return run_capped(job, load=partial(simulate, **design), warm_up=warm_up, **limits)
