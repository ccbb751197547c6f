"""The three figures on the effect of C."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flamepaper.figures.bubbles import bubble_panels
from flamepaper.figures.style import panels, styled


@styled
def draw(levels: pd.DataFrame, groups: pd.DataFrame) -> dict[str, Figure]:
    groups = groups.merge(levels[["variant", "level", "percent_matched"]])
    return {
        "tradeoff_matched_by_level": _matched(levels),
        "tradeoff_effect_by_level": bubble_panels(
            groups, by="variant", x="level", xlabel="Covariates dropped"
        ),
        "tradeoff_effect_by_matched": bubble_panels(
            groups, by="variant", x="percent_matched", xlabel="Units matched so far, %"
        ),
    }


def _matched(levels: pd.DataFrame) -> Figure:
    figure, (panel,) = panels(width=4.2)
    for (variant, rows), marker in zip(levels.groupby("variant", sort=False), "os^Dv*", strict=False):
        panel.plot(rows.level, rows.percent_matched, marker=marker, label=variant)
    panel.set(xlabel="Covariates dropped (simulated data)", ylabel="Units matched so far, %", ylim=(0, 102))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.legend()
    return figure
