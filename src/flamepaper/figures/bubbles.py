"""Panels of matched groups, each a dot whose area is its number of units."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flamepaper.figures.style import BLUE, REFERENCE, panels

_LARGEST_AREA = 220  # points squared
_MOST_AREA_A_UNIT = 2


def bubble_panels(groups: pd.DataFrame, *, by: str, x: str, xlabel: str) -> Figure:
    """A panel for each value of `by`, all on the same axes and the same scale of dots."""
    figure, axes = panels(1, groups[by].nunique(), sharex=True, sharey=True)
    area = min(_MOST_AREA_A_UNIT, _LARGEST_AREA / groups.units.max())
    for panel, (title, rows) in zip(axes, groups.groupby(by, sort=False), strict=True):
        panel.scatter(
            rows[x], rows.cate, s=area * rows.units, color=BLUE, alpha=0.3, linewidths=0, rasterized=True
        )
        truth = panel.axhline(rows.true_effect.iloc[0], label="true effect", **REFERENCE)
        panel.set_title(str(title))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    keys = [
        axes[0].scatter([], [], s=area * units, color=BLUE, alpha=0.5, linewidths=0, label=f"{units:,} units")
        for units in (2, 10, 100, 1000)
        if units <= groups.units.max()
    ]
    figure.legend(handles=[truth, *keys], loc="outside right center", labelspacing=1.2)
    axes[0].set_ylabel("Estimated effect of a group")
    figure.supxlabel(f"{xlabel} (simulated data)")
    return figure
