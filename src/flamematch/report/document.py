"""What the report says, section by section. `html.py` and `word.py` only lay it out."""

from collections.abc import Iterator

from flamematch.core.summary import Row, Summary
from flamematch.core.words import counted, fixed, listing, number, p_value_phrase, p_value_text, printable
from flamematch.diagnostics.balance import GOOD_BALANCE, MEAN_LABEL, least_balanced
from flamematch.diagnostics.baseline import baseline_rows
from flamematch.diagnostics.overlap import own_propensity
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample
from flamematch.report import matches, plots, sentences, wording
from flamematch.report.blocks import (
    Block,
    Box,
    Bullets,
    Document,
    Flow,
    Folded,
    Heading,
    Paragraph,
    Picture,
    Strong,
    Table,
)
from flamematch.report.journal_tables import EffectFormat, baseline_table, effects_table
from flamematch.report.labels import labelled
from flamematch.report.matches import MAX_ROWS
from flamematch.report.methods_paragraph import methods_paragraph

_PLOTTED_ROWS = 30
_MAX_FOR_MEDIANS = 100_000  # rows, which have to be sorted by each number
_SHOWN_MODIFIERS = 5


def build_report(
    sample: MatchedSample, plain_summary: Summary, question: Question, examples: int = 0
) -> Document:
    """The summary answers `question`. `examples` is how many treated units to show beside their matches."""
    summary = labelled(plain_summary)
    if summary["outcome"] is None:
        title = f"Matches for {summary['treatment']}"
    else:
        title = f"Effect of {summary['treatment']} on {wording.outcome_name(summary)}"
    blocks = list(_sections(sample, summary, question, examples))
    return Document(title, blocks, f"Made by flamematch {summary['flamematch_version']}.")


def _sections(sample: MatchedSample, summary: Summary, question: Question, examples: int) -> Iterator[Block]:
    shows_groups = wording.of_method(summary).shows_groups
    yield Box("answer", _answer(summary))
    if summary["warnings"]:
        yield Box("warnings", [Heading("Warnings", 3), Bullets(summary["warnings"])])
    yield Paragraph(
        f"Each of the {summary['rows']:,} rows of {summary['data'] or 'the data'} is a unit. "
        f"{' '.join(sentences.readings(summary))} Treated units were compared only with controls that are alike in "
        "their background characteristics, called covariates."
    )
    if summary["matched"] and summary["outcome"] is not None:
        yield from _effects(summary)
    yield from _who_was_compared(summary)
    if len(summary["importance"]) > 1:
        yield from matches.importance(summary)
    if shows_groups and summary[summary["estimand"]]["estimate"] is not None:
        yield from matches.looser_matches(sample, summary, question)
        if not summary["instrument"]:
            yield from matches.groups(sample, summary, question)
    if examples and summary["matched"]:
        yield from matches.examples(sample, summary, examples)
    if summary["heterogeneity"] is not None:
        yield from _heterogeneity(summary, summary["heterogeneity"])
    if summary["subgroups"]:
        yield from _subgroups(summary)
    yield Heading("Are the treated and the controls alike?")
    yield from _balance(sample, summary, question)
    if own_propensity(sample) is not None:
        yield _overlap(sample, summary)
    if summary["matched"]:
        yield matches.similarity_table(sample, summary)
    if shows_groups:
        yield matches.levels(sample, summary)
    yield from _methods(sample, summary)


def _answer(summary: Summary) -> list[Block]:
    effect = summary[summary["estimand"]]
    if effect["estimate"] is None:
        return [Paragraph(Strong("There is no estimate."), f" {effect['reason']}")]
    style = EffectFormat(summary)
    among = f"Among {wording.WHOM[summary['estimand']]}"
    outcome = wording.outcome_name(summary)
    unit = ""
    if style.is_ratio:
        figure = summary["measure"].removesuffix("_ratio")
        verb = "are" if figure == "odds" else "is"
        parts = [
            f"{among}, the {figure} of {outcome} with treatment {verb} an estimated ",
            Strong(f"{style.figure(effect['estimate'])} times"),
            " as high as without it. ",
        ]
    else:
        if style.is_risk:
            outcome = f"the risk of {outcome}"
            unit = " percentage points"
        elif summary["outcome_unit"]:
            unit = f" {summary['outcome_unit']}"
        against = "with treatment than without it"
        if summary["instrument"] and summary["instrument"]["taken_value"] is None:
            against = f"for each unit of {summary['treatment']}"
        direction = "lower" if effect["estimate"] < 0 else "higher"
        parts = [
            f"{among}, {outcome} is on average an estimated ",
            Strong(f"{style.figure(abs(effect['estimate']))}{unit} {direction}"),
            f" {against}. ",
        ]
    return [
        Paragraph(*parts, _uncertainty(summary, style, unit)),
        Paragraph(" ".join(sentences.basis(summary))),
    ]


def _uncertainty(summary: Summary, style: EffectFormat, unit: str) -> str:
    effect = summary[summary["estimand"]]
    if effect["ci_low"] is None:
        return effect["reason"]
    measure = "ratio" if style.is_ratio else "difference"
    no_effect = 1 if style.is_ratio else 0
    if float(effect["ci_low"]) <= no_effect <= float(effect["ci_high"]):
        reading = f"It includes {no_effect}, so the data do not rule out that there is no effect"
    else:
        reading = f"It excludes {no_effect}, so sampling error alone is an unlikely explanation"
    return (
        f"The {wording.level(summary)} confidence interval (CI) for the {measure} runs from "
        f"{style.figure(effect['ci_low'])} to {style.figure(effect['ci_high'])}{unit}. "
        f"{reading} ({p_value_phrase(effect['p_value'])})."
    )


def _effects(summary: Summary) -> Iterator[Block]:
    yield effects_table(summary, with_subgroups=False)
    effect = summary[summary["estimand"]]
    if summary["adjusted"] and effect["plain"] is not None:
        yield Paragraph(
            "The estimates are corrected for the differences that matching left, by a model of the outcome. "
            f"Uncorrected, the {summary['estimand'].upper()} is {EffectFormat(summary).figure(effect['plain'])}."
        )
    limits = wording.caveat(summary, for_analyst=False)
    if summary["instrument"]:
        strength = sentences.first_stage(summary)
        yield Paragraph(f"In the first stage, {strength}. An F statistic under 10 marks a weak instrument.")
    else:
        limits += (
            f" If the treated differ from the controls in something that affects {summary['outcome']}, and it "
            "was not recorded, the true effect may lie well outside the interval."
        )
    heading = Heading("What these figures cannot tell you", 3)
    yield Box("limits", [heading, Paragraph(limits), Bullets(list(sentences.sensitivity(summary)))])


def _heterogeneity(summary: Summary, found: Row) -> Iterator[Block]:
    answer, *rest = sentences.heterogeneity_answer(found, summary["confidence"])
    yield Heading("Does the effect vary?")
    yield Paragraph(Strong(answer), f" {' '.join(rest)}")
    if found["reason"]:
        return
    # The groups' effects are differences, whatever measure the rest of the report uses.
    style = EffectFormat(summary | {"measure": "difference"}, found["groups"][0])
    groups = [
        [name, f"{group['units']:,}", style.effect(group)]
        for name, group in zip(sentences.quantile_names(found["groups"]), found["groups"], strict=True)
    ]
    yield Paragraph(
        "Each unit's effect was predicted by models that did not see the unit, and the units were divided by "
        "that prediction into groups of equal size. If the effect varies, the estimates should rise down the table."
    )
    yield Table(["Predicted effect", "Units", style.heading], groups)
    yield Paragraph(
        "These covariates have the strongest evidence of an interaction with the treatment. The adjusted p-value "
        "allows for the number of covariates."
    )
    modifiers = [_modifier_cells(row) for row in found["covariates"][:_SHOWN_MODIFIERS]]
    yield Table(["Covariate", "Lowest group", "Highest group", "Adjusted p value"], modifiers)


def _modifier_cells(row: Row) -> list[str]:
    values = [row["low_group"], row["high_group"]]
    if row["category"] == MEAN_LABEL:
        size = max(abs(value or 0) for value in values)
        cells = [f"{row['covariate']}, mean", *(number(value, size) for value in values)]
    else:
        cells = [f"{row['covariate']}: {row['category']}, %", *(fixed(100 * value, 1) for value in values)]
    return [*cells, p_value_text(row["p_adjusted"])]


def _subgroups(summary: Summary) -> Iterator[Block]:
    style = EffectFormat(summary)
    for name, effects in wording.subgroups(summary):
        answer, explanation = sentences.interaction_answer(name, effects, summary["confidence"])
        yield Heading(f"Does the effect vary with {name}?")
        yield Paragraph(Strong(answer), f" {explanation}")
        rows = [_subgroup_cells(row, style) for row in effects[:MAX_ROWS]]
        yield Table([name, "Units", style.heading, "P value", "Largest SMD"], rows)
        if len(effects) > MAX_ROWS:
            yield Paragraph(f"These are the first {MAX_ROWS} of {len(effects):,} subgroups.")
    yield Paragraph(
        f"These are average effects on {wording.WHOM[summary['estimand']]}. The largest standardised mean difference "
        "(SMD) shows how alike the arms are within a subgroup; by chance alone it is larger in a small one."
    )
    if len(summary["subgroups"]) <= plots.MAX_SUBGROUPS:
        yield Picture(plots.plot_subgroups(summary), "The effect and its interval in each subgroup")


def _subgroup_cells(row: Row, style: EffectFormat) -> list[str]:
    smd = number(row["max_smd"], 1)
    if row["least_balanced"] is not None:
        smd += f" ({printable(row['least_balanced'], 24)})"
    return [str(row["category"]), f"{row['units']:,}", style.effect(row), p_value_text(row["p_value"]), smd]


def _who_was_compared(summary: Summary) -> Iterator[Block]:
    set_aside = [f"Excluded: {sentences.exclusion(summary, row)}" for row in summary["exclusions"]]
    if summary["holdout"]:
        set_aside.append(f"Held out: {sentences.holdout(summary)}")
    stages = [
        (counted(summary["rows"], "row"), f" in {summary['data'] or 'the data'}", set_aside),
        (
            f"{summary['matched'] + summary['unmatched']:,} eligible",
            f": {summary['eligible_treated']:,} treated and {counted(summary['eligible_control'], 'control')}",
            [f"Unmatched: {sentence}" for sentence in sentences.unmatched(summary)],
        ),
        (
            f"{summary['matched']:,} matched",
            f": {summary['matched_treated']:,} treated and {counted(summary['matched_control'], 'control')}, in "
            f"{counted(summary['groups'], 'group')}",
            [f"Of these, {sentences.weights(summary)}"] if summary["matched"] else [],
        ),
    ]
    yield Heading("Who was compared?")
    yield Flow(stages)
    yield Paragraph(wording.of_method(summary).how_matched(summary))


def _overlap(sample: MatchedSample, summary: Summary) -> Block:
    reading = Paragraph(
        "The plot shows the propensity score in each arm. Where both arms have units there is common support. "
        "After matching, the two outlines should mirror each other."
    )
    picture = Picture(plots.plot_overlap(sample, summary["estimand"]), "The propensity score in each arm")
    return Folded("Overlap in the propensity score", [reading, picture])


def _balance(sample: MatchedSample, summary: Summary, question: Question) -> Iterator[Block]:
    rows = baseline_rows(sample, question.weighting)
    unbalanced = rows["position"][rows["smd_after"].abs() > GOOD_BALANCE].unique()
    reading = [
        "A standardised mean difference (SMD) is how far apart they are in one respect, in standard deviations. After "
        f"matching it should lie near 0; within {GOOD_BALANCE} is commonly taken as good. "
    ]
    if len(unbalanced):
        names = listing([summary["covariates"][j] for j in unbalanced], 12, "; ")
        these = "this covariate affects" if len(unbalanced) == 1 else "these covariates affect"
        reading += [
            Strong(f"A larger difference remains in {names}."),
            f" That biases an uncorrected comparison in so far as {these} {summary['outcome'] or 'the outcome'}.",
        ]
    elif summary["matched"]:
        reading.append(Strong("Every covariate is within that range."))
    if others := sentences.other_imbalance(summary):
        reading.append(f" Beyond the baseline table, the largest difference is {others}.")
    yield Paragraph(*reading)

    shown = least_balanced(rows, MAX_ROWS)
    note = (
        "After matching, all figures are weighted. A variance ratio divides the treated's variance by the "
        "controls'; near 1 is good."
    )
    if len(shown) < len(rows):
        note += f" These are the largest differences: {len(shown)} of {len(rows):,} rows."
    with_medians = not sample.matches.keeps_rows and summary["rows"] <= _MAX_FOR_MEDIANS
    table = baseline_table(sample, summary, shown, with_ratios=True, with_medians=with_medians)
    figure = plots.plot_balance(sample, summary["estimand"], summary["labels"], _PLOTTED_ROWS)
    description = "Standardised mean differences between treated and controls, before and after matching"
    yield Folded("The differences, before and after matching", [Picture(figure, description)])
    yield Folded("The baseline table, before and after matching", [Paragraph(note), table])


def _methods(sample: MatchedSample, summary: Summary) -> Iterator[Block]:
    paragraph, references = methods_paragraph(sample.record, summary)
    yield Heading("How was this made?")
    yield Paragraph("This paragraph can be pasted into a paper's methods.")
    yield Box("quotation", [Paragraph(paragraph)])
    yield Bullets(sentences.other_notes(summary))
    yield Folded("References", [Bullets(references)])
