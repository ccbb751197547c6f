"""FLAME beside a misspecified regression."""

import pandas as pd
from matplotlib.figure import Figure

from flamepaper.figures.scatter import scatter_estimates
from flamepaper.figures.style import panels, styled


@styled
def draw(estimates: pd.DataFrame) -> dict[str, Figure]:
    figure, axes = panels(1, 2, width=6, height=3.2, sharex=True, sharey=True)
    scatter_estimates(axes, estimates)
    axes[0].set_ylabel("Estimated effect")
    figure.supxlabel("True effect (simulated data; the dashed line is a perfect estimate)")
    return {"misspecification_true_vs_estimated": figure}
