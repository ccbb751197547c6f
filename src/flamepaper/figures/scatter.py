"""Square panels of each unit's estimated effect against its true effect."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from flamepaper.experiments.summary import rmse
from flamepaper.figures.style import BLUE, REFERENCE, VERMILION

_WIDE_GROUND = "#F1F1F1"


def scatter_estimates(axes: Sequence[Axes], estimates: pd.DataFrame, *, two_scales: bool = True) -> None:
    """One panel for each column beside `true_effect`, with its error, and the line of perfect estimates.

    With `two_scales`, methods whose estimates stay near the true effects' range are drawn on that range, and
    the others share a wider one, on a grey ground.
    """
    truth = estimates.true_effect
    methods = estimates.drop(columns=["true_effect", "reading"]).dropna(axis="columns", how="all")
    margin = 0.15 * (np.ptp(truth) or 1)
    near = truth.min() - margin, truth.max() + margin
    wide = min(near[0], methods.min().min() - margin), max(near[1], methods.max().max() + margin)
    for panel, letter, (method, cate) in zip(axes, ascii_lowercase, methods.items(), strict=False):
        fits = cate.dropna().between(*near).all()
        colour = BLUE if method.startswith("FLAME") else VERMILION
        panel.axline((0, 0), slope=1, zorder=2, **REFERENCE)
        panel.scatter(truth, cate, s=5, alpha=0.3, linewidths=0, color=colour, rasterized=True)
        panel.set(xlim=near, ylim=near if fits and two_scales else wide, box_aspect=1)
        if two_scales and not fits:
            panel.set_facecolor(_WIDE_GROUND)
        panel.set_title(f"({letter}) {method}", loc="left", pad=14)
        error = rmse(cate - truth)
        note = f"RMSE {error:.{3 if error < 1 else 1}f}, {cate.count():,} units"
        panel.annotate(
            note, (0, 1), (0, 4), xycoords=panel.transAxes, textcoords="offset points", fontsize=6.5
        )
    for panel in axes[methods.shape[1] :]:
        panel.set_axis_off()
