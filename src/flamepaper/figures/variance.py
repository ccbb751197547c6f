"""Box plots of the groups' standard deviation bounds, level by level."""

import pandas as pd
from matplotlib.figure import Figure

from flamepaper.figures.style import GREY, SKY, VERMILION, panels, styled

_BOX = {"p05": "whislo", "q1": "q1", "median": "med", "q3": "q3", "p95": "whishi"}


@styled
def draw(sd_bounds: pd.DataFrame) -> dict[str, Figure]:
    figure, (panel,) = panels(width=5.5, height=3.1)
    sd_bounds = sd_bounds[sd_bounds.groups.cumsum() > 0]  # the first levels form no group large enough
    boxes = sd_bounds[sd_bounds.groups > 0]
    panel.bxp(
        boxes.rename(columns=_BOX).to_dict("records"),
        positions=boxes.level,
        widths=0.6,
        showfliers=False,
        manage_ticks=False,
        medianprops={"color": VERMILION, "linewidth": 1.3},
    )
    ends = sd_bounds.level.min() - 0.7, sd_bounds.level.max() + 0.7
    relevant = sd_bounds.level[sd_bounds.relevant_dropped > 0]
    if len(relevant):
        label = "a relevant covariate\nhas been dropped"
        panel.axvspan(relevant.min() - 0.5, ends[1], color=SKY, alpha=0.2, linewidth=0, label=label)
        panel.legend(loc="upper left")
    panel.set_xticks(sd_bounds.level)
    panel.set(xlim=ends, ylim=(0, None), ylabel="Bound on the sd of effects in a group")
    panel.set_xlabel("Covariates dropped (simulated data; whiskers at 5% and 95%)")
    counts = panel.secondary_xaxis("top")
    counts.set_xticks(sd_bounds.level, sd_bounds.groups, fontsize=6, color=GREY)
    counts.set_xlabel("Groups with at least two units in each arm", color=GREY, fontsize=7)
    counts.spines["top"].set_visible(False)
    counts.tick_params(length=0)
    return {"variance_bound_by_level": figure}
