"""The words that the text, the notebook display and the reports share."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

from flamematch.core.summary import Analysis, AnyEstimand, Row
from flamematch.core.words import in_reading_order
from flamematch.inference.wording import Wording
from flamematch.methods import METHODS

WHOM = {
    "ate": "all matched units",
    "att": "the matched treated",
    "atc": "the matched controls",
    "late": "the compliers",
}
NO_ESTIMATE = "There is no estimate, because nobody was matched."
_CORRECTED_CAVEAT = (
    "The confidence intervals reflect sampling error, including that of the outcome model that corrects the effects. "
    "They leave out bias from unmeasured confounding."
)
_INSTRUMENT_CAVEAT = (
    "Compliers are the units whose treatment the instrument changes. The confidence interval reflects sampling "
    "error, even if the instrument is weak. It assumes that the instrument is as good as random within groups, "
    "moves everyone's treatment the same way (monotonicity), and acts on the outcome through the treatment alone "
    "(the exclusion restriction)."
)


def of_method(summary: Analysis) -> Wording:
    """Return the words of the method that ran."""
    return METHODS[summary["method"]].wording


def outcome_name(summary: Analysis) -> str:
    """Return the outcome, with the value that is the event if it had to be recoded."""
    if summary["event_value"] is None:
        return str(summary["outcome"])
    return f"{summary['outcome']} = {summary['event_value']}"


def subgroups(summary: Analysis) -> list[tuple[str, list[Row]]]:
    """Return the name of each division into subgroups, with the effects in them."""
    found = []
    for (first, second), rows in groupby(summary["subgroups"], itemgetter("column", "crossed_with")):
        name = str(first) if second is None else f"{first} and {second}"
        listed = list(rows)
        found.append((name, [listed[k] for k in in_reading_order([str(row["category"]) for row in listed])]))
    return found


def level(summary: Analysis) -> str:
    """Return the confidence level, as in "95%"."""
    return f"{100 * summary['confidence']:g}%"


def measure_name(summary: Analysis) -> str:
    return summary["measure"].replace("_", " ")


def caveat(summary: Analysis, for_analyst: bool = True) -> str:
    """Return what the confidence intervals allow for and leave out. Only the analyst is told what to type."""
    if summary["instrument"]:
        return _INSTRUMENT_CAVEAT
    if is_of_population(summary):
        scope = "The effects are those in the population from which the matched units were drawn."
    else:
        scope = "The effects are those on the matched units of this sample."
        if for_analyst:
            scope += (
                " For the population that they were drawn from, whose intervals are wider if effects vary, ask for "
                "population=True (--population)."
            )
    if summary["measure"] == "odds_ratio":
        scope += (
            " The odds ratio is marginal: it compares the arms' overall odds, not those within matched sets."
        )
    allowance = _CORRECTED_CAVEAT if summary["adjusted"] else of_method(summary).uncorrected_caveat(summary)
    return f"{scope} {allowance}"


def is_of_population(summary: Analysis) -> bool:
    """Return whether the intervals allow for the drawing of the units, as those of a survey design always do."""
    design = summary["design"]
    has_design = any(name is not None for name in (design["weights"], design["cluster"], design["strata"]))
    return has_design or summary["population"]


def targets(summary: Analysis) -> Sequence[AnyEstimand]:
    """Return the estimands that the run gives."""
    return ["late"] if summary["instrument"] else METHODS[summary["method"]].estimands(summary["settings"])
