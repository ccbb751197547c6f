"""Accuracy with irrelevant covariates: the paper's ten panels, the errors over seeds, and the search."""

import math

import pandas as pd
from matplotlib.figure import Figure

from flamepaper.figures.scatter import scatter_estimates
from flamepaper.figures.style import BLUE, VERMILION, panels, styled

_COLUMNS = 5


@styled
def draw(estimates: pd.DataFrame, errors: pd.DataFrame, levels: pd.DataFrame) -> dict[str, Figure]:
    return {
        "irrelevant_true_vs_estimated": _scatter(estimates),
        "irrelevant_error_by_method": _errors(errors),
        "irrelevant_search_by_level": _search(levels),
    }


def _scatter(estimates: pd.DataFrame) -> Figure:
    rows = math.ceil((estimates.shape[1] - 1) / _COLUMNS)
    figure, axes = panels(rows, _COLUMNS, width=8.4, height=2.4 * rows + 0.4, sharex=True, sharey=True)
    scatter_estimates(axes, estimates)
    figure.supxlabel("True effect (simulated data; the dashed line is a perfect estimate)")
    figure.supylabel("Estimated effect")
    return figure


def _errors(errors: pd.DataFrame) -> Figure:
    scored = errors.dropna(subset="rmse")
    order = scored.groupby("method").rmse.mean().sort_values(ascending=False).index
    figure, (panel,) = panels(width=5, height=3.4)
    colours = [BLUE if method.startswith("FLAME") else VERMILION for method in scored.method]
    panel.scatter(scored.rmse, order.get_indexer(scored.method), s=18, alpha=0.6, linewidths=0, c=colours)
    panel.set_yticks(range(len(order)), order)
    panel.set(xscale="log", xlabel="RMSE of unit effects (simulated data; one dot a seed)")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.grid(axis="y", linewidth=0.3)
    return figure


def _search(levels: pd.DataFrame) -> Figure:
    figure, (error, matched) = panels(1, 2, height=2.5, sharex=True)
    error.plot(levels.level, levels.pe, marker="o")
    error.set(yscale="log", ylabel="Prediction error (PE) on the holdout")
    error.yaxis.set_major_formatter("{x:g}")
    matched.plot(levels.level, levels.units.cumsum(), marker="o")
    matched.set_ylabel("Units matched so far")
    matched.yaxis.set_major_formatter("{x:,.0f}")
    figure.supxlabel("Covariates dropped by FLAME-NoMore (simulated data)")
    return figure
