"""The report's sections on the matches: which covariates mattered, how alike units are, and the levels and groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from flamematch import tables
from flamematch.core.record import Record
from flamematch.core.summary import Summary
from flamematch.core.words import counted, decimals_for, fixed, listing, number, percent, printable
from flamematch.diagnostics.balance import MIN_ROWS
from flamematch.diagnostics.readable_groups import MIN_IN_ARM, Group, count_readable, readable_groups
from flamematch.diagnostics.similarity import similarity
from flamematch.encoding.binning import readable_labels
from flamematch.inference.levels import cumulative_effect, matching_levels
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample
from flamematch.report import plots, sentences
from flamematch.report.blocks import Block, Facts, Folded, Heading, Paragraph, Picture, Strong, Table
from flamematch.report.explain import explain, typical_units
from flamematch.report.journal_tables import EffectFormat, importance_table
from flamematch.report.labels import label_of
from flamematch.report.summary import effect_figures

MAX_ROWS = 200  # of any table
_PLOTTED_COVARIATES = 20
_SHOWN_GROUPS = 8
_SHOWN_VALUES = 12  # that a group shares
_FEW_IN_GROUPS = 0.1  # of the matched units
_SHARES_MATCHED = (0.25, 0.5, 0.75)  # at which the cumulative effect is shown, besides the whole
_MAX_MATCHES = 5  # beside each example
_MAX_COVARIATES = 8  # in each example


def importance(summary: Summary) -> Iterator[Block]:
    rows = summary["importance"]
    reading = [
        f"The cost of losing a covariate is how much the error in predicting {summary['outcome']} rises without it. "
        "Two that carry the same information both have a low cost. "
    ]
    if rows[0]["cost"] is None:
        reading = ["No cost of losing a covariate is known for this run, so there is only their order. "]
    elif rows[0]["rank_low"] is not None:
        reading.append("Where the ranges of two ranks overlap, another sample could well reverse them. ")
    reading.append(
        "The standardised mean difference (SMD) is how far apart the arms remain, in standard deviations."
    )
    if n_unused := sentences.unused_covariates(summary):
        rest = (
            " Only the outcome model adjusts for what matching left of them." if summary["adjusted"] else ""
        )
        reading += [" ", Strong(f"Nobody was matched on {n_unused:,} of the {len(rows):,} covariates."), rest]
    figure = plots.plot_importance(pd.DataFrame(rows).set_index("covariate"), _PLOTTED_COVARIATES)
    title = "The ranking in figures" if len(rows) <= MAX_ROWS else f"The first {MAX_ROWS} in figures"
    yield Heading("Which covariates mattered?")
    yield Paragraph(*reading)
    yield Picture(figure, "The covariates in order of importance")
    yield Folded(title, [importance_table(summary, MAX_ROWS)])


def looser_matches(sample: MatchedSample, summary: Summary, question: Question) -> Iterator[Block]:
    record = sample.record
    levels = _milestones(record)
    if len(levels) < 2:
        return
    style = EffectFormat(summary)
    rows = []
    for last in levels:
        if effect := cumulative_effect(sample, question, last):
            fewest = min(len(level.step.kept) for level in record.levels[: last + 1] if level.groups)
            figures = effect_figures(effect) if last < levels[-1] else summary[summary["estimand"]]
            rows.append([f"Up to level {last}", f"{fewest:,}", f"{effect.units:,}", style.effect(figures)])
    yield Heading("Do the looser matches drive the answer?")
    yield Paragraph(
        "Each row adds the units that were matched on fewer covariates. If the estimate drifts, either those "
        "matches are biased or the effect is different for those units."
    )
    yield Table(["Matches", "Covariates shared, at least", "Units", style.heading], rows)


def _milestones(record: Record) -> list[int]:
    """Return the levels by which each quarter of the matches was made, if each adds enough units to be shown."""
    levels = matching_levels(record)
    so_far = np.cumsum([[record.levels[k].control, record.levels[k].treated] for k in levels], axis=0)
    shares = so_far.sum(axis=1) / so_far[-1].sum()
    chosen = []
    before = np.zeros(2)
    for place in np.searchsorted(shares, _SHARES_MATCHED):
        if min(*(so_far[place] - before), *(so_far[-1] - so_far[place])) >= MIN_ROWS:
            chosen.append(levels[place])
            before = so_far[place]
    return [*chosen, levels[-1]]


def groups(sample: MatchedSample, summary: Summary, question: Question) -> Iterator[Block]:
    n_readable, share = count_readable(about(sample, question.outcome))
    yield Heading("Which groups can be read?")
    enough = f"{MIN_IN_ARM} units or more in each arm"
    too_small = "The groups are too small to be read one by one, and only their average means much."
    if n_readable == 0:
        yield Paragraph(Strong(f"No group has {enough}."), f" {too_small}")
        return
    verb = "has" if n_readable == 1 else "have"
    count = f"{n_readable:,} of the {counted(summary['groups'], 'group')} {verb}"
    reading = [f"{count} {enough}. They hold {percent(share, 1)} of the matched units. "]
    if share < _FEW_IN_GROUPS:
        reading = [Strong(f"Only {count} {enough}."), f" {too_small} "]
    if n_readable > _SHOWN_GROUPS:
        reading.append(f"These are the {_SHOWN_GROUPS} whose smaller arm is largest. ")
    reading.append(
        "Each is a plain comparison, with no correction. Groups differ by chance too, so a difference between two of "
        "them does not by itself show that the effect varies."
    )

    found = readable_groups(sample, question, _SHOWN_GROUPS)
    found.sort(key=lambda group: (group.level, [group.codes[j] for j in sample.record.ranking.order]))
    style = EffectFormat(summary, effect_figures(found[0].effect))
    figure = "risk, %" if style.is_risk else "mean"
    headings = ["What the members share", f"Treated {figure} (n)", f"Control {figure} (n)", style.heading]
    yield Paragraph(*reading)
    yield Table(headings, [_cells(sample.record, summary, group, style) for group in found])


def _cells(record: Record, summary: Summary, group: Group, style: EffectFormat) -> list[str]:
    kept = set(record.levels[group.level].step.kept)
    values = []
    for j in [j for j in record.ranking.order if j in kept]:
        covariate = record.plan.covariates[j]
        name = printable(label_of(summary["labels"], covariate.name), 36)
        values.append(f"{name}: {readable_labels(covariate)[group.codes[j]]}")
    figures = effect_figures(group.effect)
    treated = f"{style.mean(figures['mean_treated'])} ({group.n_treated:,})"
    control = f"{style.mean(figures['mean_control'])} ({group.n_control:,})"
    return [listing(values, _SHOWN_VALUES, "; "), treated, control, style.effect(figures)]


def levels(sample: MatchedSample, summary: Summary) -> Block:
    record = sample.record
    names = tables.level_names(record)
    table = tables.levels_table(record)
    shown = table if len(table) <= MAX_ROWS else table[table["groups"] > 0].head(MAX_ROWS)
    headings = ["Level, and what it dropped", "Treated", "Controls", "Groups"]
    rows = []
    for level in shown.itertuples():
        dropped = printable(label_of(summary["labels"], names[level.level]), 120) or "nothing"
        rows.append(
            [f"{level.level}: {dropped}", f"{level.treated:,}", f"{level.control:,}", f"{level.groups:,}"]
        )
    blocks: list[Block] = []
    if table["pe"].notna().any():
        places = decimals_for(table["pe"].max() or 1, digits=4)
        headings.append("Prediction error")
        for cells, pe in zip(rows, shown["pe"], strict=True):
            cells.append(fixed(pe, places))
        reading = (
            "A covariate is dropped for the new matches that this brings, as well as for its low cost, and each drop "
            "changes the cost of the rest. So the order of the drops need not be that of importance. While the "
            "prediction error stays far from the dotted line, little of use has been lost."
        )
        blocks.append(Paragraph(reading))
    kept = listing(summary["never_dropped"], 60, "; ")
    figure = plots.plot_levels(record, summary["labels"])
    blocks += [
        Facts([("Always matched on", kept), ("Why it stopped", summary["stop_reason"])]),
        Picture(figure, "The share of each arm that is matched by each level"),
        Table(headings, rows),
    ]
    if len(shown) < len(table):
        blocks.append(
            Paragraph(f"Of {len(table):,} levels, these are the first {len(shown)} that matched anybody.")
        )
    return Folded("The levels of the search", blocks)


def similarity_table(sample: MatchedSample, summary: Summary) -> Block:
    dates = {covariate.name for covariate in sample.record.plan.covariates if covariate.is_date}
    n_covariates = len(summary["covariates"])
    rows = []
    for found in similarity(sample):
        if found.is_number:
            measure = "typical difference, in days" if found.covariate in dates else "typical difference"
            figures = [number(value, found.at_random) for value in (found.matched, found.at_random)]
        else:
            measure = "share that agree"
            figures = [f"{value:.0%}" for value in (found.matched, found.at_random)]
        rows.append([f"{label_of(summary['labels'], found.covariate)}, {measure}", *figures])
    reading = (
        "The arms can agree on average while each unit differs from its matches. This table sets a matched treated "
        "unit beside one of its own controls, and beside a control drawn at random. A typical difference is a root "
        "mean square, in the covariate's own units."
    )
    if len(rows) < n_covariates:
        reading += f" These are the {len(rows)} most important of the {n_covariates:,} covariates."
    table = Table(["Covariate", "With its matches", "With a random control"], rows)
    return Folded("How alike are a unit and its own matches?", [Paragraph(reading), table])


def examples(sample: MatchedSample, summary: Summary, count: int) -> Iterator[Block]:
    """Yield so many tables, each with a column for a treated unit and one for each of its controls."""
    plan = sample.record.plan
    yield Heading("Typical matches")
    yield Paragraph(
        Strong("These tables show rows of the data, so take care in sharing this page."),
        " The treated units were picked at even steps from the closely matched to the loosely matched. Each "
        "stands beside its nearest controls.",
    )
    for position in typical_units(sample, count):
        table = explain(sample, position, _MAX_MATCHES)
        *columns, _treated, (_, outcomes), _weight, (_, distances) = table.items()
        del columns[_MAX_COVARIATES:]
        if plan.has_outcome:
            columns.append((plan.outcome.name, outcomes))
        rows = [[label_of(summary["labels"], name), *map(_value, values)] for name, values in columns]
        rows.append(["distance", "", *map(number, distances.iloc[1:])])
        treated, *controls = (printable(label, 30) for label in table.index)
        yield Table(["", f"treated, {treated}", *(f"control, {label}" for label in controls)], rows)


def _value(value: Any) -> str:
    if pd.isna(value):
        return "missing"
    if isinstance(value, float | np.floating):
        value = float(value)
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return printable(value, 40)
