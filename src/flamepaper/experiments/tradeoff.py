"""How C trades the number of matches against their bias."""

import numpy as np
import pandas as pd

from flamepaper.claims import Measurement
from flamepaper.experiments.settings import Settings
from flamepaper.experiments.summary import Runs, Summary, group_table, level_table


def summarise(settings: Settings, runs: Runs) -> Summary:
    by_rising_c = sorted(settings["flame"], key=lambda variant: settings["flame"][variant]["C"])
    levels = level_table(runs, "variant")
    # A run that has stopped keeps its share of matched units through the later levels.
    shares = levels.pivot(index="level", columns="variant", values="percent_matched").ffill()
    bias = (runs.units.cate - runs.units.true_effect).groupby(runs.units.variant).mean().abs()
    measurements = {
        "matches_rise_with_c": _rises(shares.mean()[by_rising_c], "{:.1f}%"),
        "bias_rises_with_c": _rises(bias[by_rising_c], "{:.3f}"),
    }
    return Summary({"levels.csv": levels, "groups.csv": group_table(runs, "variant")}, measurements)


def _rises(values: pd.Series, form: str) -> Measurement:
    shown = "; ".join(f"{form.format(value)} at {variant}" for variant, value in values.items())
    return Measurement((np.diff(values) > 0).all(), shown)
