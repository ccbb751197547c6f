"""The two engines' times against the number of covariates and of units."""

import pandas as pd
from matplotlib.figure import Figure

from flamepaper.figures.style import panels, styled


@styled
def draw(times: pd.DataFrame) -> dict[str, Figure]:
    figure, axes = panels(1, 2, sharey=True)
    for panel, sweep, fixed in zip(axes, ("covariates", "units"), ("units", "covariates"), strict=True):
        rows = times[times.sweep == sweep]
        for (engine, line), marker in zip(rows.groupby("engine"), "os", strict=True):
            panel.errorbar(line[sweep], line.seconds, line.sd, marker=marker, capsize=2, label=engine)
        panel.set(title=f"{rows[fixed].iloc[0]:,} {fixed}", xlabel=f"{sweep.capitalize()} (simulated data)")
        panel.xaxis.set_major_formatter("{x:,.0f}")
        panel.locator_params(axis="x", nbins=5, integer=True)
    axes[0].set(ylabel="Seconds (mean ± sd)", ylim=(0, None))
    axes[0].legend(loc="upper left")
    return {"scaling_time_by_size": figure}
