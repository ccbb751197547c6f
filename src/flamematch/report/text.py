"""The summary as text for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low

from flamematch.core.summary import Analysis, PooledSummary, Row, Summary
from flamematch.core.words import listing, number, p_value_text, printable
from flamematch.report import sentences, wording

_WIDTH = 100
_MAX_SUBGROUPS = 40
_MAX_RANKED = 8  # covariates
Columns = dict[str, list[str]]  # a table's cells, by heading


def as_text(summary: Summary) -> str:
    sections = [
        [_wrapped(heading(summary)), _paragraph(sentences.readings(summary))],
        *_effects(summary),
        _bullets("Warnings", summary["warnings"]),
        *_subgroup_tables(summary),
        _heterogeneity(summary),
        [_wrapped(text, f"{label:<11}") for label, text in facts(summary).items()],
        _bullets(f"Sensitivity of the {summary['estimand'].upper()}", sentences.sensitivity(summary)),
        _bullets("Notes", sentences.other_notes(summary)),
    ]
    return _joined(sections)


def pooled_text(summary: PooledSummary) -> str:
    columns = _estimand_columns(summary, shows_plain=False)
    shares = [summary[name]["missing_information"] for name in wording.targets(summary)]
    columns["missing information"] = ["-" if share is None else f"{share:.0%}" for share in shares]
    sections = [
        [_wrapped(heading(summary)), f"Pooled over {summary['imputations']:,} imputations by Rubin's rules."],
        _aligned(_rows(columns)),
        [_wrapped(wording.caveat(summary)), _wrapped(sentences.pooled_balance(summary))],
        _bullets("Warnings", summary["warnings"]),
        *_subgroup_tables(summary),
    ]
    return _joined(sections)


def _joined(sections: Iterable[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def heading(summary: Analysis) -> str:
    if summary["outcome"] is None:
        return printable(f"Matches for {sentences.comparison(summary)}")
    return printable(f"Effect of {sentences.comparison(summary)} on {wording.outcome_name(summary)}")


def facts(summary: Summary) -> dict[str, str]:
    """Return how the matching went, under short labels."""
    others = {
        "unmatched": summary["unmatched"],
        "held out": summary["holdout"],
        "excluded": summary["excluded"],
    }
    counts = [f"{summary['matched']:,} matched", *(f"{n:,} {word}" for word, n in others.items() if n)]
    found = {"Rows": f"{summary['rows']:,}: {', '.join(counts)}"}
    if summary["holdout"]:
        found["Holdout"] = sentences.holdout(summary)
    if summary["instrument"]:
        if summary["late"]["units"]:
            found["Strength"] = printable(f"in the first stage, {sentences.first_stage(summary)}")
    elif summary["outcome"] is not None:
        treated, control = _arm_means(summary, summary["crude"])
        found["Crude"] = (
            f"{number(summary['crude']['estimate'])} before matching: {treated} against {control}"
        )
        effect = summary[summary["estimand"]]
        if effect["mean_treated"] is not None:
            treated, control = _arm_means(summary, effect)
            found["Means"] = (
                f"for {wording.WHOM[summary['estimand']]}, {treated} with treatment and {control} without"
            )
    unmatched = printable(". ".join(sentences.unmatched(summary)))
    found |= wording.of_method(summary).facts(summary, unmatched)

    if len(summary["covariates"]) > 1:
        found["Importance"] = listing([row["covariate"] for row in summary["importance"]], _MAX_RANKED)
        if n_unused := sentences.unused_covariates(summary):
            found["Importance"] += (
                f"; nobody was matched on {n_unused:,} of the {len(summary['covariates']):,}"
            )
    before, after = summary["largest_imbalance"].values()
    if before and after:
        found["Balance"] = (
            f"largest standardised mean difference {before['smd']:.2f} before matching, {after['smd']:.2f} after"
        )
        if after["smd"] >= 0.005:
            found["Balance"] += f" ({printable(after['covariate'], 60)}: {printable(after['category'], 60)})"
        if others_after := sentences.other_imbalance(summary):
            found["Balance"] += f"; {others_after}"
        if summary["outcome"] is None:
            found["Weights"] = sentences.weights(summary)
    return {label: text for label, text in found.items() if text}


def _arm_means(summary: Summary, effect: Row) -> Iterator[str]:
    """Yield the treated's and the controls' mean outcome. A risk is a percentage."""
    for mean in (effect["mean_treated"], effect["mean_control"]):
        if not summary["binary_outcome"] or not mean:
            yield number(mean)
        elif mean > 0.01:
            yield f"{100 * mean:.1f}%"
        else:
            yield f"{number(100 * mean)}%"


def caveats(summary: Summary) -> list[str]:
    """Return why an estimate or an interval is absent, what the estimate rests on, and what the intervals leave out."""
    reasons = [summary[name]["reason"] for name in wording.targets(summary)]
    return [
        *dict.fromkeys(filter(None, reasons)),
        " ".join(sentences.basis(summary)),
        wording.caveat(summary),
    ]


def effect_rows(summary: Summary) -> list[Sequence[str]]:
    """Return the headings, and then a row for each estimand."""
    columns = _estimand_columns(summary, shows_plain=summary["adjusted"])
    treated = summary["eligible_treated"] + summary["holdout_treated"]
    control = summary["eligible_control"] + summary["holdout"] - summary["holdout_treated"]
    of_all = {"att": treated, "atc": control, "ate": treated + control, "late": treated + control}
    columns["units"] = [
        f"{summary[name]['units']:,} of {of_all[name]:,}" for name in wording.targets(summary)
    ]
    return _rows(columns)


def _estimand_columns(summary: Analysis, shows_plain: bool) -> Columns:
    targets = wording.targets(summary)
    names = [f"{name.upper()}  {wording.WHOM[name]}" for name in targets]
    return {"": names} | _effect_columns(summary, [summary[name] for name in targets], shows_plain)


def _effect_columns(summary: Analysis, effects: Sequence[Row], shows_plain: bool = False) -> Columns:
    """Return the effects' estimates, intervals, standard errors and p-values, and perhaps the uncorrected estimates."""
    errors = [effect["std_error"] for effect in effects if isinstance(effect["std_error"], float)]
    error = median_low(errors) if errors else None  # sets the decimal places of the whole table

    def figures(key: str) -> list[str]:
        return [number(effect[key], error) for effect in effects]

    is_ratio = summary["measure"] != "difference"
    limits = zip(figures("ci_low"), figures("ci_high"), strict=True)
    columns = {
        wording.measure_name(summary) if is_ratio else "estimate": figures("estimate"),
        f"{wording.level(summary)} CI": ["-" if low == "-" else f"{low} to {high}" for low, high in limits],
        "SE of log" if is_ratio else "std. error": figures("std_error"),
        "p": [p_value_text(effect["p_value"]) for effect in effects],
    }
    if shows_plain:
        columns["uncorrected"] = figures("plain")
    return columns


def _rows(columns: Columns) -> list[Sequence[str]]:
    return [list(columns), *zip(*columns.values(), strict=True)]


def _effects(summary: Summary) -> list[list[str]]:
    if not summary["matched"]:
        return [[wording.NO_ESTIMATE]]
    if summary["outcome"] is None:
        return [[_wrapped(summary[summary["estimand"]]["reason"])]]
    return [_aligned(effect_rows(summary)), [_wrapped(caveat) for caveat in caveats(summary)]]


def _subgroup_tables(summary: Analysis) -> Iterator[list[str]]:
    for name, effects in wording.subgroups(summary):
        title = f"{summary['estimand'].upper()} by {printable(name, 30)}"
        columns = {title: [f"  {printable(row['category'], 36)}" for row in effects]}
        columns |= _effect_columns(summary, effects)
        columns["units"] = [f"{row['units']:,}" for row in effects]
        if "max_smd" in effects[0]:  # pooled subgroups have none
            columns["max SMD"] = [number(row["max_smd"], 1) for row in effects]
        lines = _aligned(_rows(columns)[: 1 + _MAX_SUBGROUPS])
        if len(effects) > _MAX_SUBGROUPS:
            lines.append(f"  and {len(effects) - _MAX_SUBGROUPS:,} more, which the JSON summary lists")
        answer = sentences.interaction_answer(name, effects, summary["confidence"])
        yield [*lines, _paragraph(answer)]


def _heterogeneity(summary: Summary) -> list[str]:
    found = summary["heterogeneity"]
    if found is None:
        return []
    lines = [_paragraph(sentences.heterogeneity_answer(found, summary["confidence"]))]
    if groups := found["groups"]:
        estimates, intervals, _, p_values = _effect_columns(summary, groups).values()
        columns = {
            "Predicted effect": [f"  {name}" for name in sentences.quantile_names(groups)],
            "difference": estimates,
            f"{wording.level(summary)} CI": intervals,
            "p": p_values,
            "units": [f"{group['units']:,}" for group in groups],
        }
        lines += _aligned(_rows(columns))
    return lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a table's lines, with its first column on the left and the others on the right."""
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = []
    for name, *cells in rows:
        padded = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        lines.append("  ".join([name.ljust(name_width), *padded]))
    return lines


def _bullets(title: str, items: Iterable[str]) -> list[str]:
    lines = [_wrapped(printable(item), "  - ") for item in items]
    return [title, *lines] if lines else []


def _paragraph(parts: Iterable[str]) -> str:
    return _wrapped(printable(" ".join(parts)))


def _wrapped(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
