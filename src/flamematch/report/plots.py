"""The plots. Each draws on the axes that it is given, or else on a new figure that pyplot knows nothing of."""

import io
import math
import warnings
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from flamematch import tables
from flamematch.core.record import Record
from flamematch.core.summary import Row, Summary
from flamematch.core.words import p_value_phrase, printable
from flamematch.diagnostics.balance import GOOD_BALANCE, least_balanced
from flamematch.diagnostics.baseline import baseline_rows
from flamematch.diagnostics.overlap import overlap_table
from flamematch.errors import InputError
from flamematch.inference.intervals import Effect
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample
from flamematch.report import wording
from flamematch.report.journal_tables import EffectFormat
from flamematch.report.labels import label_of

# These are distinct under colour blindness.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#6b6b6b"
MAX_SUBGROUPS = 60  # rows of a forest plot
_WIDTH = 7.5  # inches
_ROW_HEIGHT = 0.24
_MAX_NAMED_LEVELS = 64
_MAX_UPRIGHT_LEVELS = 25
_MAX_POINTS = 3_000
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}  # a line to compare with, as at 0
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a user's $ is a dollar sign


class _Figure(Figure):
    """Notebooks draw a plain figure only once pyplot has been used; this one shows itself."""

    def _repr_png_(self) -> bytes:
        return rendered(self, format="png")


def rendered(figure: Figure, **options: Any) -> bytes:
    """Return the figure's file, made in memory, since matplotlib's writers fail untidily on a full disk."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(image, **options)
    return image.getvalue()


class _Canvas:
    """The axes to draw on. Titles and legends go on a figure of our own, but stay within a user's axes."""

    def __init__(
        self, given: Axes | None, height: float, n_panels: int = 1, side_by_side: bool = False
    ) -> None:
        if given is not None and not isinstance(given, Axes):
            raise InputError(f"ax must be one matplotlib Axes, not a {type(given).__name__}.")
        self.is_ours = given is None
        if given is None:
            self.figure: Figure = _Figure(figsize=(_WIDTH, height), layout="constrained")
            shape = (1, n_panels) if side_by_side else (n_panels, 1)
            grid = self.figure.subplots(*shape, sharex=not side_by_side, sharey=side_by_side, squeeze=False)
            self.panels: list[Axes] = list(grid.flat)
            for axes in self.panels:
                axes.spines[["top", "right"]].set_visible(False)
        else:
            self.figure = cast(Any, given.figure).figure  # the whole figure, even from a subfigure
            self.panels = [given]
            if n_panels == 2 and not side_by_side:
                self.panels.append(given.twinx())
        self.axes = self.panels[0]

    def title(self, text: str) -> None:
        if self.is_ours:
            self.figure.suptitle(text, **_LITERAL)
        else:
            self.axes.set_title(text, **_LITERAL)

    def name_rows(self, names: list[str]) -> None:
        """Name the places 0, 1, ... down the left side."""
        self.axes.set_yticks(range(len(names)), names, fontsize=9, **_LITERAL)
        self.axes.set_ylim(len(names) - 0.4, -0.6)

    def legend(self, columns: int) -> None:
        if self.is_ours:
            self.figure.legend(loc="outside lower center", ncols=columns, frameon=False)
        else:
            entries = [axes.get_legend_handles_labels() for axes in self.panels]
            handles = [handle for found, _ in entries for handle in found]
            self.axes.legend(handles=handles, frameon=False, fontsize="small")


def plot_balance(
    sample: MatchedSample, estimand: str, labels: Mapping[str, str], most: int, ax: Axes | None = None
) -> Figure:
    """Draw a Love plot of `baseline_rows`, with the largest difference before matching at the top."""
    rows = baseline_rows(sample, Question(estimand).weighting)
    shown = least_balanced(rows, most)
    shown = shown.sort_values("smd_before", key=np.abs, ascending=False, kind="stable")
    names = []
    for row in shown.itertuples():
        name = printable(label_of(labels, sample.record.plan.covariates[row.position].name), 36)
        names.append(name if row.is_mean else f"{name}: {printable(row.category, 24)}")

    canvas = _Canvas(ax, 1.5 + _ROW_HEIGHT * len(shown))
    axes = canvas.axes
    places = np.arange(len(shown))
    before = shown["smd_before"].to_numpy()
    after = shown["smd_after"].to_numpy()
    axes.axvspan(-GOOD_BALANCE, GOOD_BALANCE, color="#e8f1e4", zorder=0, label=f"within {GOOD_BALANCE}")
    axes.axvline(0, **_GUIDE)
    axes.hlines(places, before, after, color="#c8c8c8", linewidth=1)
    axes.plot(before, places, "o", color=ORANGE, fillstyle="none", label="before matching")
    axes.plot(after, places, "o", color=BLUE, markersize=5, label="after matching")
    canvas.name_rows(names)
    axes.set_xlabel("Standardised mean difference")
    title = f"Balance for the {estimand.upper()}"
    if len(shown) < len(rows):
        title += f": the largest differences ({len(shown):,} of {len(rows):,} rows)"
    canvas.title(title)
    canvas.legend(columns=3)
    return canvas.figure


def plot_importance(ranking: pd.DataFrame, most: int, ax: Axes | None = None) -> Figure:
    """Draw `importance_table`, with a panel for each figure that it has. On a user's axes there is only the first."""
    table = ranking.head(most).astype(float)
    places = np.arange(len(table))
    titles = {
        "cost": "Cost of losing it",
        "rank_low": "Range of its rank",
        "share_matched": "Treated matched on it",
        "smd_after": "SMD after matching",
    }
    shown = [name for name in titles if name == "smd_after" or table[name].fillna(0).any()]
    canvas = _Canvas(ax, 1.2 + _ROW_HEIGHT * len(table), len(shown), side_by_side=True)
    for axes, name in zip(canvas.panels, shown, strict=False):
        if name == "rank_low":
            axes.hlines(places, table["rank_low"], table["rank_high"], color=BLUE, linewidth=1.4)
            axes.plot(table["rank"], places, "o", color=BLUE, markersize=4)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        else:
            axes.barh(places, table[name], height=0.65, color=ORANGE if name == "smd_after" else BLUE)
            axes.xaxis.set_major_locator(MaxNLocator(2 if name == "share_matched" else 3))
        if name == "share_matched":
            axes.set_xlim(0, 1)
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        if name == "smd_after":
            axes.axvline(GOOD_BALANCE, linestyle=":", **_GUIDE)
        axes.set_xlabel(titles[name], fontsize=9)
        axes.tick_params(labelsize=8, left=axes is canvas.axes)
    canvas.name_rows([printable(name, 30) for name in table.index])
    title = "The covariates, the most important first"
    if len(table) < len(ranking):
        title = f"The {len(table):,} most important of {len(ranking):,} covariates"
    canvas.title(title)
    return canvas.figure


def plot_overlap(sample: MatchedSample, estimand: str, ax: Axes | None = None) -> Figure:
    """Draw `overlap_table` as two histograms, with the treated above the axis and the controls below."""
    overlap = overlap_table(sample, Question(estimand).weighting)
    canvas = _Canvas(ax, 4.2)
    axes = canvas.axes
    edges = [*overlap["low"], overlap["high"].iloc[-1]]
    for arm, name, sign, colour in [("treated", "treated", 1, BLUE), ("control", "controls", -1, ORANGE)]:
        before = sign * overlap[f"{arm}_before"].to_numpy()
        after = sign * overlap[f"{arm}_after"].to_numpy()
        axes.stairs(before, edges, fill=True, color=colour, alpha=0.3, label=f"{name}, before matching")
        axes.stairs(after, edges, color=colour, linewidth=1.6, label=f"{name}, after matching")
    axes.axhline(0, **_GUIDE)
    axes.yaxis.set_major_formatter(lambda share, _: f"{abs(100 * share):.3g}%")
    axes.set_xlabel("Propensity score")
    axes.set_ylabel("Share of the arm")
    canvas.title(f"Overlap, and the weighted matches for the {estimand.upper()}")
    canvas.legend(columns=2)
    return canvas.figure


def plot_subgroups(summary: Summary, ax: Axes | None = None) -> Figure:
    """Draw a forest plot of a labelled summary: the overall effect, and then each subgroup's."""
    style = EffectFormat(summary)
    overall = summary[summary["estimand"]]
    names = ["Overall"]
    texts = [style.effect(overall)]
    effects = {0: overall}  # by their places, which the headings lie between
    for name, subgroups in wording.subgroups(summary):
        p_value = subgroups[0]["p_interaction"]
        names.append(printable(name, 40))
        texts.append("" if p_value is None else f"interaction {p_value_phrase(p_value)}")
        for row in subgroups:
            effects[len(names)] = row
            names.append(f"{printable(row['category'], 30)} (n = {row['units']:,})")
            texts.append(style.effect(row))

    canvas = _Canvas(ax, 1.3 + _ROW_HEIGHT * len(names))
    axes = canvas.axes
    if style.is_ratio:
        axes.set_xscale("log")
    for place, effect in effects.items():
        if effect["estimate"] is not None:
            _draw_effect(axes, place, effect, style, marker="D" if place == 0 else "s")
    axes.axvline(1 if style.is_ratio else 0, **_GUIDE)
    if overall["estimate"]:
        axes.axvline(style.scale * overall["estimate"], color=BLUE, linewidth=0.8, linestyle=":")
    if style.is_ratio:
        _plain_log_ticks(axes)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6))

    canvas.name_rows(names)
    for place, tick in enumerate(axes.get_yticklabels()):
        if place == 0 or place not in effects:
            tick.set_fontweight("bold")
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(range(len(texts)), texts, fontsize=9)
    figures.spines["right"].set_visible(False)
    figures.tick_params(length=0)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel(style.heading)
    canvas.title(f"{summary['estimand'].upper()} on {printable(summary['outcome'], 50)}, by subgroup")
    return canvas.figure


def _draw_effect(axes: Axes, place: int, effect: Row, style: EffectFormat, marker: str) -> None:
    """An end that the axis cannot show, such as infinity or a ratio of 0, is left undrawn; the text gives it."""

    def on_axis(value: Any) -> float:
        number = math.nan if value is None else style.scale * float(value)
        is_shown = math.isfinite(number) and (number > 0 or not style.is_ratio)
        return number if is_shown else math.nan

    points = [on_axis(effect[key]) for key in ("ci_low", "estimate", "ci_high")]
    drawn = [point for point in points if not math.isnan(point)]
    axes.plot(drawn, [place] * len(drawn), color=BLUE, linewidth=1.4, label="_interval")
    axes.plot(points[1], place, marker, color=BLUE, markersize=6, label="_estimate")


def _plain_log_ticks(axes: Axes) -> None:
    low, high = axes.get_xlim()
    if high / low < 3:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="x", which="minor", length=0)


def plot_levels(record: Record, labels: Mapping[str, str], ax: Axes | None = None) -> Figure:
    """Draw the share of each arm that is matched by each level and, if there was a holdout, the prediction error."""
    levels = tables.levels_table(record)
    step = math.ceil(len(levels) / _MAX_NAMED_LEVELS)
    canvas = _Canvas(ax, 4.0) if record.fit is None else _Canvas(ax, 5.8, n_panels=2)
    marker: dict[str, Any] = {"marker": "o" if step == 1 else "", "markersize": 4, "clip_on": False}

    for arm, eligible, colour, line in [
        ("treated", record.counts.treated, BLUE, "-"),
        ("control", record.counts.control, ORANGE, "--"),
    ]:
        shares = levels[arm].cumsum() / max(eligible, 1)
        canvas.axes.plot(levels["level"], shares, color=colour, linestyle=line, label=arm, **marker)
    canvas.axes.set(ylim=(0, 1), ylabel="Matched so far")
    canvas.axes.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.axes.grid(axis="y", color="#ececec")
    if record.fit is None:
        canvas.title("Matches by level")
    else:
        errors = canvas.panels[1]
        errors.plot(levels["level"], levels["pe"], color=GREY, label="PE at this level", **marker)
        errors.axhline(record.fit.pe_none, color=GREY, linestyle=":", label="PE with no covariate")
        errors.set_ylabel("Prediction error (PE)")
        errors.ticklabel_format(axis="y", useOffset=False)
        canvas.title("Matches and prediction error by level")

    bottom = canvas.panels[-1] if canvas.is_ours else canvas.axes
    names = ["(none)", *(printable(label_of(labels, name), 24) for name in tables.level_names(record)[1:])]
    is_crowded = len(levels) > _MAX_UPRIGHT_LEVELS
    slant: dict[str, Any] = {"rotation": 90 if is_crowded else 45, "rotation_mode": "anchor", "ha": "right"}
    size = 7 if is_crowded else 9
    bottom.set_xticks(levels["level"][::step], names[::step], fontsize=size, va="center", **slant, **_LITERAL)
    bottom.set_xlabel("Dropped at each level" if step == 1 else f"Dropped at one level in every {step:,}")
    if canvas.is_ours:
        canvas.figure.align_ylabels()
    canvas.legend(columns=4)
    return canvas.figure


def plot_effects(
    groups: pd.DataFrame, outcome: str, overall: Effect | None, ax: Axes | None = None
) -> Figure:
    """Draw the groups' `cate` against their `units`, with a line at the `overall` effect."""
    canvas = _Canvas(ax, 4.4)
    axes = canvas.axes
    canvas.title("Each group's difference against its size")
    axes.set_xlabel("Units in the group")
    axes.set_ylabel(f"Difference in {printable(outcome, 36)}", **_LITERAL)
    if groups.empty:
        axes.text(0.5, 0.5, "Nobody was matched.", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return canvas.figure
    sizes = groups["units"].to_numpy()
    differences = groups["cate"].to_numpy()
    axes.set_xscale("log")
    if len(groups) <= _MAX_POINTS:
        axes.scatter(
            sizes, differences, s=18, color=BLUE, alpha=0.8 if len(groups) < 50 else 0.35, linewidths=0
        )
    else:
        size_edges = np.unique(np.geomspace(2, sizes.max() + 1, 60).round()) - 0.5  # sizes are whole numbers
        difference_edges = np.histogram_bin_edges(differences, 60)
        counts = np.histogram2d(sizes, differences, [size_edges, difference_edges])[0]
        cells = axes.pcolormesh(
            size_edges, difference_edges, counts.T, norm=LogNorm(1), cmap="viridis_r", rasterized=True
        )
        canvas.figure.colorbar(cells, ax=axes, label="Groups")
    axes.axhline(0, **_GUIDE)
    axes.set_xlim(1.5, max(1.3 * sizes.max(), 6))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if sizes.max() < 5_000 else (1,)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if overall is not None:
        label = f"the estimated {overall.estimand.upper()}"
        axes.axhline(overall.estimate, color=ORANGE, linestyle="--", label=label)
        canvas.legend(columns=1)
    return canvas.figure
