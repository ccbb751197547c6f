"""The units that share a leaf, against the number of trees."""

import pandas as pd
from matplotlib.figure import Figure

from flamepaper.figures.style import panels, styled


@styled
def draw(sharing: pd.DataFrame) -> dict[str, Figure]:
    figure, (panel,) = panels(width=4.2)
    panel.plot(sharing.trees, sharing.units, marker="o")
    panel.set(xlim=(0, None), ylim=(0, None), xlabel="Trees in the causal forest (simulated data)")
    panel.set_ylabel("Mean number of units that share\na leaf with a unit in some tree")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    return {"forest_leaf_sharing_by_trees": figure}
