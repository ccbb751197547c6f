"""How the estimates degrade when every covariate matters, each less than the one before."""

import pandas as pd

from flamepaper.claims import Measurement
from flamepaper.experiments.settings import Settings
from flamepaper.experiments.summary import Runs, Summary, drop_order, group_table, level_table


def summarise(settings: Settings, runs: Runs) -> Summary:
    table = level_table(runs, "case")
    measurements: dict[str, object] = {}
    for decay, levels in table.groupby("case"):
        order = drop_order(levels)
        rising = runs.cases[decay].covariates[::-1][: len(order)]
        units = runs.units[runs.units.case == decay]
        matched = levels[levels.units > 0]
        measurements |= {
            f"{decay}_order_is_rising": Measurement(order == rising, ", ".join(order)),
            f"{decay}_error_trend": pd.Series.corr(matched.level, matched.rmse, method="spearman"),
            f"{decay}_bias": (units.cate - units.true_effect).mean(),
        }
    return Summary({"levels.csv": table, "groups.csv": group_table(runs, "case")}, measurements)
