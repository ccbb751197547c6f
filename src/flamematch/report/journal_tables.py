"""The tables of baseline characteristics, importance and effects, laid out as a journal prints them. Cells are text."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from flamematch.core.summary import Analysis, Row, Summary
from flamematch.core.words import decimals_for, fixed, number, p_value_text, percent, printable
from flamematch.diagnostics.baseline import baseline_rows, quartiles
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample
from flamematch.report import wording
from flamematch.report.blocks import Table
from flamematch.report.escaping import TextTable
from flamematch.report.labels import label_of

INDENT = "  "
_TIMES = {"before": "Before matching", "after": "After matching"}
_YES = ("1", "1.0", "true", "yes")  # a category that goes without saying
_ARMS = ("treated", "control")


def as_frame(table: Table) -> pd.DataFrame:
    """Return a table as pandas holds it. An indented row goes under the heading above it, as a second index."""
    names = []
    cells = []
    heading = ""
    for k, (name, *figures) in enumerate(table.rows):
        name = printable(name)
        if name.startswith(INDENT):
            names.append((heading, name.removeprefix(INDENT)))
        else:
            heading = name
            has_children = k + 1 < len(table.rows) and table.rows[k + 1][0].startswith(INDENT)
            if has_children and not any(figures):
                continue
            names.append((name, ""))
        cells.append(figures)
    columns = pd.Index(table.headings[1:])
    if table.spanners:
        per_spanner = len(columns) // len(table.spanners)
        columns = pd.MultiIndex.from_arrays([pd.Index(table.spanners).repeat(per_spanner), columns])
    index = pd.MultiIndex.from_tuples(names)
    if not any(second for _, second in names):
        index = index.get_level_values(0)
    return TextTable(cells, index, columns)


def baseline_table(
    sample: MatchedSample,
    summary: Summary,
    rows: pd.DataFrame | None = None,
    with_ratios: bool = False,
    with_medians: bool = True,
) -> Table:
    """Return each arm's means and shares, before matching and among the weighted matches. `rows` may choose some."""
    weighting = Question(summary["estimand"]).weighting
    if rows is None:
        rows = baseline_rows(sample, weighting)
    sizes = {f"{arm}_after": summary["weighted_units"][arm] for arm in _ARMS}
    sizes |= {"treated_before": summary["eligible_treated"], "control_before": summary["eligible_control"]}
    effective = {f"{arm}_after": f"{summary['effective_sample_size'][arm]:,.0f}" for arm in _ARMS}

    def line(name: str, cells: Mapping[str, str], row: Row | None = None) -> list[str]:
        found = [name]
        for when in _TIMES:
            found += [cells.get(f"{arm}_{when}", "") for arm in _ARMS]
            found.append(fixed(row[f"smd_{when}"], 2) if row else "")
            if with_ratios:
                found.append(fixed(row[f"variance_ratio_{when}"], 2) if row and row["is_mean"] else "")
        return found

    def share_line(name: str, row: Row) -> list[str]:
        return line(name, {key: _count_cell(row[key], size) for key, size in sizes.items()}, row)

    lines = [
        line("Units", {key: f"{size:,}" for key, size in sizes.items()}),
        line("Effective sample size", effective),
    ]
    for j, own_rows in rows.groupby("position"):
        name = label_of(summary["labels"], sample.record.plan.covariates[j].name)
        first, *others = own_rows.to_dict("records")
        if first["is_mean"]:
            means = {key: _measured(first, [first[key], first[f"sd_{key}"]]) for key in sizes}
            lines.append(line(f"{name}, mean (SD)", means, first))
            if with_medians:
                found = quartiles(sample, weighting, j)
                medians = {key: _measured(first, found[key][[1, 0, 2]]) for key in sizes}
                lines.append(line(f"{INDENT}median (IQR)", medians))
            lines += [share_line(f"{INDENT}missing, n (%)", row) for row in others]
        elif others:
            lines.append(line(f"{name}, n (%)", {}))
            lines += [share_line(f"{INDENT}{row['category']}", row) for row in (first, *others)]
        else:
            category = "" if first["category"].lower() in _YES else f": {first['category']}"
            lines.append(share_line(f"{name}{category}, n (%)", first))
    headings = ["Treated", "Control", "SMD", *(["Var. ratio"] if with_ratios else [])]
    return Table(["", *headings, *headings], lines, list(_TIMES.values()))


def _count_cell(share: float, size: int) -> str:
    """With weights, the count is the weighted share of the arm's units."""
    return "-" if math.isnan(share) else f"{share * size:,.0f} ({100 * share:.1f})"


def _measured(row: Row, figures: Iterable[float]) -> str:
    """Return "mean (SD)" or "median (low to high)", to the places that show two digits of the standard deviation.

    There is one place if it fits. Four digits take no comma, since they may be a year.
    """
    spread = max(row["sd_treated_before"], row["sd_control_before"])
    places = max(decimals_for(spread, digits=2) if spread > 0 else 1, int(spread < 100))
    centre, *rest = (fixed(x, places).replace(",", "" if abs(x) < 10_000 else ",") for x in figures)
    return centre if centre == "-" else f"{centre} ({' to '.join(rest)})"


def importance_table(summary: Summary, most: int | None = None) -> Table:
    """Return the ranking of a labelled summary, without the columns that would be empty for this run."""
    rows = summary["importance"][:most]
    columns = {"Rank": [str(row["rank"]) for row in rows]}
    if rows[0]["rank_low"] is not None:
        columns["Range of rank"] = [f"{row['rank_low']} to {row['rank_high']}" for row in rows]
    if rows[0]["cost"] is not None:
        largest = max(abs(row["cost"]) for row in rows)
        columns["Cost of losing it"] = [number(row["cost"], largest) for row in rows]
    if wording.of_method(summary).has_levels or summary["exact"]:
        columns["Treated matched on it"] = [percent(row["share_matched"], 1) for row in rows]
    columns["SMD after matching"] = [
        "-" if row["smd_after"] is None else fixed(row["smd_after"], 2) for row in rows
    ]
    names = [str(row["covariate"]).lstrip() for row in rows]
    return Table(["Covariate", *columns], list(zip(names, *columns.values(), strict=True)))


class EffectFormat:
    """Writes a summary's effects and means with the same decimal places throughout. Risks become percentages."""

    def __init__(self, summary: Analysis, typical: Row | None = None) -> None:
        """The decimal places suit the `typical` effect, which by default is the summary's own."""
        self.is_ratio = summary["measure"] != "difference"
        self.is_risk = summary["binary_outcome"] and not summary["instrument"]
        self._mean_scale = 100 if self.is_risk else 1
        self.scale = 1 if self.is_ratio else self._mean_scale
        effect = typical or summary[summary["estimand"]]
        suffix = "_control" if self.is_ratio else ""
        low = effect.get(f"ci_low{suffix}")
        high = effect.get(f"ci_high{suffix}")
        width = high - low if isinstance(low, float) and isinstance(high, float) else 0.0  # 0 if not finite
        size = width or abs(effect["estimate"] or 0) / 10 or 1
        self._mean_places = (
            1 if self.is_risk and size > 0.005 else decimals_for(self._mean_scale * size / 4, 2)
        )
        self._places = self._mean_places
        if self.is_ratio:
            self._places = max(decimals_for(effect["std_error"] or 1, digits=1), 2)

        name = wording.measure_name(summary).capitalize()
        if self.is_risk and not self.is_ratio:
            name = "Risk difference, points"
        self.heading = f"{name} ({wording.level(summary)} CI)"

    def figure(self, value: Any) -> str:
        return "-" if value is None else fixed(self.scale * float(value), self._places)

    def mean(self, value: float | None) -> str:
        return "-" if value is None else fixed(self._mean_scale * value, self._mean_places)

    def effect(self, effect: Row, arm: str = "") -> str:
        """Return the estimate or, given an arm, its mean outcome, with the interval if there is one."""
        keys = (
            [f"mean_{arm}", f"ci_low_{arm}", f"ci_high_{arm}"] if arm else ["estimate", "ci_low", "ci_high"]
        )
        write = self.mean if arm else self.figure
        centre, low, high = (write(effect.get(key)) for key in keys)
        return centre if "-" in (centre, low) else f"{centre} ({low} to {high})"


def effects_table(summary: Analysis, with_subgroups: bool = True) -> Table:
    """Return the crude comparison, each effect that the run gives, and the subgroups of a labelled summary."""
    style = EffectFormat(summary)
    has_means = not summary["instrument"]
    subgroups = wording.subgroups(summary) if with_subgroups else []
    no_interaction = [""] if subgroups else []

    def cells(effect: Row) -> list[str]:
        units = f"{effect['units']:,}" if "units" in effect else ""
        means = [style.effect(effect, arm) for arm in _ARMS] if has_means else []
        p_value = p_value_text(effect["p_value"]) if "p_value" in effect else ""
        return [units, *means, style.effect(effect), p_value, *no_interaction]

    rows = []
    if has_means:
        rows.append(["Crude, before matching", *cells(summary["crude"])])
    for estimand in wording.targets(summary):
        rows.append([f"{estimand.upper()}: {wording.WHOM[estimand]}", *cells(summary[estimand])])
    for name, effects in subgroups:
        heading = f"{summary['estimand'].upper()} by {name}"
        lines = [[f"{INDENT}{effect['category']}", *cells(effect)] for effect in effects]
        lines[0][-1] = p_value_text(effects[0]["p_interaction"])
        rows += [[heading, *("" for _ in lines[0][1:])], *lines]

    figure = "risk, %" if style.is_risk else "mean"
    headings = ["", "Units"]
    if has_means:
        headings += [f"{arm} {figure} ({wording.level(summary)} CI)" for arm in ("Treated", "Control")]
    headings += [style.heading, "P value"]
    if subgroups:
        headings.append("P for interaction")
    return Table(headings, rows)
