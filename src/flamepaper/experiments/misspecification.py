"""FLAME beside two linear regressions, when the effect has large interactions."""

import pandas as pd

from flamepaper.experiments.settings import Settings
from flamepaper.experiments.summary import Runs, Summary, rmse


def summarise(settings: Settings, runs: Runs) -> Summary:
    truth, flame = runs.units.true_effect, runs.units.cate
    regression = runs.baselines["double_regression"].cate
    label = settings["baselines"]["double_regression"]["label"]
    estimates = pd.DataFrame({"true_effect": truth, "FLAME": flame, label: regression})
    measurements = {
        "matched_exactly": (runs.units.level == 0).sum(),
        "flame_rmse": rmse(flame - truth),
        "regression_rmse": rmse(regression - truth),
    }
    return Summary({"estimates.csv": estimates.round(3)}, measurements)
