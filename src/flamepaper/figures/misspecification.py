"""FLAME beside a misspecified regression."""

import pandas as pd
from matplotlib.figure import Figure

from flamepaper.figures.scatter import scatter_estimates
from flamepaper.figures.style import Paper, panels, styled


@styled
def draw(paper: Paper, estimates: pd.DataFrame) -> dict[str, Figure]:
    readings = estimates.groupby("reading", sort=False)
    figure, axes = panels(1, 2 * readings.ngroups, width=8.4, height=2.7, sharey=True)
    for number, (reading, rows) in enumerate(readings):
        pair = axes[2 * number : 2 * number + 2]
        scatter_estimates(pair, rows, two_scales=False)
        for panel in pair:
            panel.set_xlabel(reading)
    axes[0].set_ylabel("Estimated effect")
    figure.supxlabel("True effect (simulated data; the dashed line is a perfect estimate)")
    return {"misspecification_true_vs_estimated": figure}
