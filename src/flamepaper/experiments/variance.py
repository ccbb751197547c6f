"""The bound on a group's standard deviation of effects, level by level."""

import pandas as pd

from flamepaper.claims import Measurement
from flamepaper.experiments.settings import Settings
from flamepaper.experiments.summary import Runs, Summary

_QUANTILES = {"p05": 0.05, "q1": 0.25, "median": 0.5, "q3": 0.75, "p95": 0.95}


def summarise(settings: Settings, runs: Runs) -> Summary:
    (simulation,) = runs.cases.values()
    bounds = runs.groups.groupby("level").sd_bound
    boxes = pd.DataFrame({"groups": bounds.count()} | {k: bounds.quantile(q) for k, q in _QUANTILES.items()})
    table = runs.levels[["level", "dropped"]].join(boxes, on="level")
    table["groups"] = table.groups.fillna(0).astype(int)
    table["relevant_dropped"] = table.dropped.isin(simulation.relevant).cumsum()

    # A median of a handful of groups says little about either flatness or a jump.
    sound = table[table.groups >= settings["least_groups"]]
    flat = sound[sound.relevant_dropped == 0]["median"]
    rise = sound.set_index("relevant_dropped")["median"].drop(0, errors="ignore") / flat.max()
    measurements = {
        "flat_ratio": Measurement(flat.max() / flat.min(), f"medians {flat.min():.2f} to {flat.max():.2f}"),
        "rise_at_first_relevant_drop": rise.get(1),
        "largest_rise": Measurement(
            rise.max(), "; ".join(f"{ratio:.1f} times after {drops}" for drops, ratio in rise.items())
        ),
    }
    return Summary({"sd_bounds.csv": table}, measurements)
