"""Panels of each unit's estimated effect against its true effect."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from flamepaper.figures.style import BLUE, REFERENCE, VERMILION


def scatter_estimates(axes: Sequence[Axes], estimates: pd.DataFrame) -> None:
    """One panel for each column beside `true_effect`, with its error, and the line of perfect estimates."""
    truth = estimates.true_effect
    methods = estimates.columns.drop("true_effect")
    for panel, letter, method in zip(axes, ascii_lowercase, methods, strict=False):
        cate = estimates[method]
        colour = BLUE if method.startswith("FLAME") else VERMILION
        panel.axline((0, 0), slope=1, zorder=0, **REFERENCE)
        panel.scatter(truth, cate, s=2.5, alpha=0.3, linewidths=0, color=colour, rasterized=True)
        rmse = np.sqrt((cate - truth).pow(2).mean())
        panel.set_title(f"({letter}) {method}", loc="left", pad=14)
        note = f"RMSE {rmse:.2f}, {cate.count():,} units"
        panel.annotate(
            note, (0, 1), (0, 4), xycoords=panel.transAxes, textcoords="offset points", fontsize=6.5
        )
