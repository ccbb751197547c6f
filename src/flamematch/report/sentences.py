"""The summary in sentences: how the columns were read, who was left out, and how far the effect holds."""

from collections.abc import Iterator, Sequence

from flamematch.core.summary import Analysis, PooledSummary, Row, Summary
from flamematch.core.words import counted, number, p_value_phrase
from flamematch.diagnostics.flow import traits_in_words
from flamematch.report import wording

_SMALL_ARM = 1_000
# A unit is worth a mention if it stands for so many units, and for this share of those that the estimand describes.
_HEAVY = 5
_HEAVY_SHARE = 0.02
_FEW_DF = 10
_HIS_TEST = "a separate, one-sided test of the uncorrected differences within groups"


def readings(summary: Summary) -> Iterator[str]:
    """Yield all that was decided about the treatment, the outcome and the design."""
    treatment = summary["treatment"]
    treated = summary["treated_value"]
    control = summary["control_value"]
    if instrument := summary["instrument"]:
        yield (
            f"The instrument is {instrument['name']}: from here on, rows with {treated} are called treated, and those "
            f"with {control} controls."
        )
        if instrument["taken_value"] is None:
            yield f"The effect is that of one more unit of {treatment}."
        else:
            yield f"The effect is that of {treatment} = {instrument['taken_value']}."
    else:
        yield f"Rows with {treatment} = {treated} are treated, and those with {control} are controls."
    if summary["binary_outcome"]:
        yield f"The event is {summary['outcome']} = {summary['event_value'] or 1}, so a mean is its risk."
    if summary["outcome_unit"]:
        yield f"The outcome is in {summary['outcome_unit']}."

    design = summary["design"]
    if design["weights"] is not None:
        yield f"Rows are weighted by {design['weights']}."
    if clustering := clusters_and_strata(summary):
        yield f"The intervals allow for {clustering}."
    if design["lone_strata"]:
        yield f"Strata with a single cluster ({design['lone_strata']:,}) widen them, to be safe."
    for row in summary["exclusions"]:
        yield f"Excluded: {exclusion(summary, row)}."
    yield from summary["role_notes"]


def comparison(summary: Analysis) -> str:
    if summary["instrument"]:
        return f"{summary['treatment']} (with {summary['instrument']['name']} as the instrument)"
    return f"{summary['treatment']} ({summary['treated_value']} against {summary['control_value']})"


def first_stage(summary: Summary) -> str:
    instrument = summary["instrument"]
    assert instrument is not None
    return (
        f"{instrument['name']} changes the mean of {summary['treatment']} by "
        f"{number(instrument['uptake_difference'])}, with an F statistic of {number(instrument['f_statistic'], 10)}"
    )


def clusters_and_strata(summary: Summary) -> str:
    """Return a phrase such as "40 clusters of school in 5 strata of region", which is empty if there are neither."""
    found = summary["design"]
    parts = []
    if found["clusters"]:
        parts.append(f"{counted(found['clusters'], 'cluster')} of {found['cluster']}")
    if found["design_strata"]:
        parts.append(f"{found['design_strata']:,} strata of {found['strata']}")
    return " in ".join(parts)


def other_notes(summary: Summary) -> list[str]:
    """Return the notes that `readings` does not give."""
    return [note for note in summary["notes"] if note not in summary["role_notes"]]


def exclusion(summary: Summary, row: Row) -> str:
    rows = counted(row["rows"], "row")
    if row["missing"] == "instrument" and summary["instrument"]:
        return f"{rows} with no usable {summary['instrument']['name']}"
    if row["missing"] == "treatment":
        return f"{rows} with no usable {summary['treatment']}"
    no_outcome = f"no {summary['outcome']}"
    if summary["other_outcome"]:
        no_outcome = "no value of the run's own outcome"
    elif summary["outcome"] in summary["labels"].values():  # "no weight gain" would read as a gain of 0
        no_outcome = f"no record of {summary['outcome']}"
    lacks = {
        "outcome": no_outcome,
        "uptake": f"no usable {summary['treatment']}",
        "weight": "a weight of 0",
        "covariate": "a missing covariate",
    }
    return f"{rows} with {lacks[row['missing']]} ({row['treated']:,} treated, {counted(row['control'], 'control')})"


def unmatched(summary: Summary) -> Iterator[str]:
    """Yield, for each arm that has unmatched units, how many they are, why, and what sets them apart."""
    treated_left = summary["eligible_treated"] - summary["matched_treated"]
    controls_left = summary["eligible_control"] - summary["matched_control"]
    can_run_out = not summary["settings"]["replace"] and summary["settings"]["algorithm"] != "full"
    for arm, left, noun, others_left, others in [
        ("treated", treated_left, "treated unit", controls_left, "controls"),
        ("control", controls_left, "control", treated_left, "treated"),
    ]:
        why = wording.of_method(summary).why_unmatched
        if can_run_out and not others_left:
            why = f"were left over when the {others} ran out"
        if traits := traits_in_words(summary["unmatched_traits"][arm]):
            why += f": {traits}"
        if left:
            yield f"{counted(left, noun)} {why}"


def weights(summary: Summary) -> str:
    """Return how many units count towards the effect, and how many equally weighted ones they are worth."""
    counts = summary["weighted_units"]
    sizes = summary["effective_sample_size"]
    return (
        f"{counts['treated']:,} treated and {counted(counts['control'], 'control')} have weight in the "
        f"{summary['estimand'].upper()}, with effective sample sizes of {sizes['treated']:,.0f} and "
        f"{sizes['control']:,.0f}"
    )


def basis(summary: Summary) -> Iterator[str]:
    """Yield what the estimate rests on: who was matched, on how much, and how evenly they count."""
    rows = f"{summary['matched']:,} matched units of the {summary['rows']:,}"
    if wording.of_method(summary).has_levels:
        shared = f"{summary['mean_covariates_shared']:.1f} of the {counted(len(summary['covariates']), 'covariate')}"
        rows += f", whose groups share {shared} on average"
    yield f"The {summary['estimand'].upper()} rests on {rows}."
    sizes = summary["effective_sample_size"]
    yield (
        f"With their weights they are worth {sizes['treated']:,.0f} treated and {sizes['control']:,.0f} controls of "
        "equal weight (the effective sample sizes)."
    )
    effect = summary[summary["estimand"]]
    arm, largest = max(summary["largest_weights"].items(), key=lambda pair: pair[1])
    share = largest / max(effect["units"], 1)
    if largest >= _HEAVY and share >= _HEAVY_SHARE:
        unit = "treated unit" if arm == "treated" else "control"
        yield f"One {unit} stands for {largest:,} units, and so carries {share:.1%} of its arm's weight."
    if isinstance(effect["df"], float) and effect["df"] < _FEW_DF:
        yield f"The interval has only {effect['df']:.1f} degrees of freedom, so a few outcomes decide its width."


def unused_covariates(summary: Summary) -> int:
    """Return how many covariates a search dropped before it had matched anybody."""
    if not (summary["matched"] and wording.of_method(summary).has_levels):
        return 0
    return sum(row["share_matched"] == 0 for row in summary["importance"])


def other_imbalance(summary: Summary) -> str:
    """Return a phrase such as "0.05 in the bins of numbers", for what the baseline table does not show."""
    places = {"bins": "the bins of numbers", "propensity": "the propensity score"}
    found = summary["other_imbalance"]
    return " and ".join(
        f"{found[key]:.2f} in {place}" for key, place in places.items() if found[key] is not None
    )


def pooled_balance(summary: PooledSummary) -> str:
    largest = summary["largest_imbalance"]["after"]["smd"]
    return f"The largest standardised mean difference after matching, in any imputation, was {largest:.2f}."


def holdout(summary: Summary) -> str:
    treated = summary["holdout_treated"]
    text = (
        f"{treated:,} treated and {counted(summary['holdout'] - treated, 'control')}, drawn at random to learn which "
        "covariates matter"
    )
    if min(summary["eligible_treated"], summary["eligible_control"]) < _SMALL_ARM:
        text += ". In a table this small, the estimate depends on the seed of that draw"
    return text


def sensitivity(summary: Summary) -> Iterator[str]:
    """Yield the sensitivity to a hidden confounder, in one plain sentence a measure."""
    found = summary["sensitivity"]
    if found is None:
        return
    if found["e_value"] is not None:
        sentence = (
            f"E-value {number(found['e_value'], 1)}: a hidden confounder would need a risk ratio that large with both "
            "the treatment and the outcome to explain the effect away"
        )
        if found["e_value_interval"] not in (None, 1):
            sentence += f", or of {number(found['e_value_interval'], 1)} to make it insignificant"
        yield f"{sentence}."
    if found["robustness_value"] is not None:
        yield (
            f"Robustness value {found['robustness_value']:.1%}: to do so, it would have to explain that share of what "
            "the covariates leave unexplained in both."
        )
    if found["gamma"] is None:
        yield f"Rosenbaum's Gamma is not given, since {found['why_no_gamma']}."
    elif found["gamma"] == 1:
        yield f"Rosenbaum's Gamma 1: {_HIS_TEST} is not significant even with no hidden confounder."
    else:
        yield (
            f"Rosenbaum's Gamma {number(found['gamma'], 1)}: {_HIS_TEST} stays significant unless a hidden "
            "confounder makes the odds of treatment differ by more than that factor within groups."
        )


def interaction_answer(name: str, effects: Sequence[Row], confidence: float) -> tuple[str, str]:
    """Return whether the effect varies between one set of subgroups: a short answer, and what it rests on."""
    p_value = effects[0]["p_interaction"]
    if p_value is None:
        return "The data cannot say.", "Fewer than two subgroups have a confidence interval."
    test = f"test of interaction, {p_value_phrase(p_value)}"
    if p_value >= 1 - confidence:
        return (
            f"The data show no clear variation with {name} ({test}).",
            "That does not prove the effects equal. One subgroup may be significant and another not, by chance alone.",
        )
    estimated = [effect for effect in effects if effect["ci_low"] is not None]
    if len(estimated) < 2:
        return f"The effect varies with {name} ({test}).", "The subgroups that differ are too small to show."
    lowest = min(estimated, key=lambda effect: effect["estimate"])
    highest = max(estimated, key=lambda effect: effect["estimate"])
    return (
        f"The effect varies with {name} ({test}).",
        f"Its estimate is highest for {highest['category']} and lowest for {lowest['category']}. If you looked at "
        "many subgroups, one such result may still be chance.",
    )


def heterogeneity_answer(found: Row, confidence: float) -> list[str]:
    """Return the same for the test over all covariates."""
    from flamematch.diagnostics.heterogeneity import verdict

    if found["reason"]:
        return ["Whether the effect varies was not tested.", found["reason"]]
    return [*verdict(found["p_value"], confidence, found["varies_with"]), *found["notes"]]


def quantile_names(groups: Sequence[Row]) -> list[str]:
    names = [str(group["group"]) for group in groups]
    names[0] += " (lowest)"
    names[-1] += " (highest)"
    return names
