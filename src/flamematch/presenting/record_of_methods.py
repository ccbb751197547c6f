"""The summary in sentences: how the columns were read, who was left out, and a paragraph of methods."""

from collections.abc import Mapping
from typing import Any

from flamematch.analysis.flow import traits_in_words
from flamematch.presenting import wording
from flamematch.presenting.wording import counted, listing, number

Summary = Mapping[str, Any]
_ESTIMANDS = {
    "ate": "the average treatment effect (ATE)",
    "att": "the average effect on the treated (ATT)",
    "atc": "the average effect on the controls (ATC)",
}


def readings(summary: Summary) -> list[str]:
    """All that was decided about the treatment and the outcome."""
    treatment, outcome = summary["treatment"], summary["outcome"]
    sentences = [
        f"Rows with {treatment} = {summary['treated_value']} are treated, and those with "
        f"{summary['control_value']} are controls."
    ]
    if summary["binary_outcome"]:
        sentences.append(f"The event is {outcome} = {summary['event_value'] or 1}, so a mean is its risk.")
    if summary["outcome_unit"]:
        sentences.append(f"The outcome is in {summary['outcome_unit']}.")
    sentences += [f"Excluded: {exclusion(summary, row)}." for row in summary["exclusions"]]
    return sentences + [note for note in summary["notes"] if _is_about_roles(summary, note)]


def other_notes(summary: Summary) -> list[str]:
    return [note for note in summary["notes"] if not _is_about_roles(summary, note)]


def _is_about_roles(summary: Summary, note: str) -> bool:
    return any(
        repr(summary[role]) in note for role in ("treatment", "outcome") if isinstance(summary[role], str)
    )


def exclusion(summary: Summary, row: Mapping[str, Any]) -> str:
    if row["missing"] == "treatment":
        return f"{counted(row['rows'], 'row')} with no usable {summary['treatment']}"
    lacks = f"no {summary['outcome']}" if row["missing"] == "outcome" else "a missing covariate"
    by_arm = f"{row['treated']:,} treated, {counted(row['control'], 'control')}"
    return f"{counted(row['rows'], 'row')} with {lacks} ({by_arm})"


def unmatched(summary: Summary) -> list[dict[str, Any]]:
    """For each arm that has unmatched units: how many, why, and what sets them apart."""
    left = {arm: summary[f"eligible_{arm}"] - summary[f"matched_{arm}"] for arm in ("treated", "control")}
    found = []
    for arm, other, noun in [("treated", "control", "treated unit"), ("control", "treated", "control")]:
        why = (
            "had no comparable counterpart"
            if summary["method"] == "estimate"
            else "had no counterpart alike enough"
        )
        if not summary["settings"]["replace"] and not left[other]:
            why = f"were left over when the {'treated' if other == 'treated' else 'controls'} ran out"
        traits = traits_in_words(summary["unmatched_traits"][arm])
        sentence = f"{counted(left[arm], noun)} {why}{f': {traits}' * bool(traits)}"
        found += [{"arm": arm, "units": left[arm], "sentence": sentence}] * bool(left[arm])
    return found


def arms(means: Mapping[str, Any], is_binary: bool) -> list[str]:
    """The treated's and the controls' mean outcome."""
    values = [means["mean_treated"], means["mean_control"]]
    return [f"{number(100 * x, 10 if x > 0.01 else None)}%" if is_binary and x else number(x) for x in values]


def methods_paragraph(summary: Summary) -> str:
    settings, effect = summary["settings"], summary[summary["estimand"]]
    covariates, source = summary["covariates"], f" of {summary['data']}" * bool(summary["data"])
    sentences = [
        f"We estimated {_ESTIMANDS[summary['estimand']]} of {summary['treatment']} ({summary['treated_value']} against "
        f"{summary['control_value']}) on {summary['outcome']} in {counted(summary['rows'], 'row')}{source}, adjusting "
        f"for {counted(len(covariates), 'covariate')} ({listing(covariates, 60)}).",
        *(f"We excluded {exclusion(summary, row)}." for row in summary["exclusions"]),
        *(_of_estimate(summary) if summary["method"] == "estimate" else _of_match(summary)),
        f"In all, {summary['matched_treated']:,} of {summary['eligible_treated']:,} eligible treated units and "
        f"{summary['matched_control']:,} of {summary['eligible_control']:,} controls were matched, in "
        f"{counted(summary['groups'], 'group')}.",
    ]
    before, after = summary["largest_imbalance"].values()
    if before and after:
        sentences.append(
            f"The largest standardised difference was {before['smd']:.2f} before matching and {after['smd']:.2f} after."
        )
    if effect["estimate"] is not None:
        estimate, interval, _ = wording.effect_cells(effect)
        sentences.append(
            f"The {summary['measure'].replace('_', ' ')} was {estimate} ({wording.effect_headings(summary)[1]} "
            f"{interval}); the crude one was {number(summary['crude']['estimate'], effect['std_error'])}. It describes "
            "the matched units, and assumes that no confounder was unmeasured."
        )
    sentences.append(f"We used flamematch {summary['flamematch_version']}, with seed {settings['seed']}.")
    return " ".join(sentences)


def _of_estimate(summary: Summary) -> list[str]:
    exact = summary["exact"]
    return [
        f"Each unit's chance of treatment and its outcome under each arm were predicted by cross-fitted models "
        f"(outcome model: {summary['settings']['model']}).",
        "Within strata of those predictions, units were matched with replacement on as many of the covariates that "
        "predict the outcome as possible, by FLAME (Wang et al., JMLR 2021)"
        f"{f', and always on {listing(exact)}' * bool(exact)}.",
        *["The matched difference was corrected with the outcome model (Abadie and Imbens, JBES 2011)."]
        * summary["adjusted"],
    ]


def _of_match(summary: Summary) -> list[str]:
    settings = summary["settings"]
    algorithm = {"flame": "FLAME", "dame": "DAME", "hybrid": "FLAME and then DAME"}[settings["algorithm"]]
    learned = f"{summary['holdout']:,} held-out rows" if summary["holdout"] else "a separate holdout table"
    order = "that we fixed" if settings["C"] is None else f"learned from {learned}"
    return [
        f"Units were matched exactly, {'with' if settings['replace'] else 'without'} replacement, by {algorithm} "
        f"(Wang et al., JMLR 2021){f', dropping covariates in an order {order}' * bool(summary['dropped'])}.",
        *["The difference was adjusted by a ridge regression fitted to the holdout."] * summary["adjusted"],
    ]
