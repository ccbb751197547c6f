"""How `nearest` describes itself in a summary, a report and a paper's methods."""

from collections.abc import Mapping
from typing import Any

from flamematch.core.bibliography import Citations
from flamematch.core.record import Record
from flamematch.core.summary import Analysis, Summary
from flamematch.core.words import listing, printable
from flamematch.methods.nearest.options import allows_for_bias

_DISTANCES = {
    "learned": "a learned distance",
    "propensity": "the propensity score",
    "mahalanobis": "the Mahalanobis distance",
}
_FOR_READERS = {
    "learned": "Covariates count by how well they predict the outcome among other units, and so do the predicted "
    "outcome and the propensity score, which is the probability of treatment given the covariates.",
    "propensity": "The propensity score is the probability of treatment given the covariates. Matching on it makes the "
    "arms alike on average, but a unit and its match may still differ in any one covariate.",
    "mahalanobis": "That distance counts all covariates alike, allowing for their scales and correlations.",
}
# By estimand: who is served, a partner, and several partners.
ROLES = {
    "att": ("treated unit", "control", "controls"),
    "atc": ("control", "treated unit", "treated units"),
    "ate": ("unit", "unit of the other arm", "units of the other arm"),
}
_FULL_SETS = "one treated unit and its controls, or one control and its treated units"


class NearestWording:
    """The `Wording` of `nearest`."""

    why_unmatched = "were in no matched set"
    has_levels = False
    shows_groups = False

    def uncorrected_caveat(self, summary: Analysis) -> str:
        if allows_for_bias(summary["settings"], summary["design"]["weights"] is not None):
            return (
                "The confidence intervals allow for sampling error, and for the bias that a linear regression finds "
                "in the differences left between matched units. They leave out unmeasured confounding."
            )
        return (
            "The confidence intervals reflect sampling error only. They leave out bias from the differences left "
            "between matched units and from unmeasured confounding."
        )

    def facts(self, summary: Summary, unmatched: str) -> dict[str, str]:
        settings = summary["settings"]
        served, _, partners = ROLES[settings["estimand"]]
        design = f"1:{settings['ratio']}"
        members = f"one {served} and its nearest {partners}"
        if settings["algorithm"] == "optimal":
            design = f"optimal {design}"
            members = f"one {served} and its {partners}"
        elif settings["algorithm"] == "full":
            design = "full matching"
            members = _FULL_SETS
        facts = {"Design": f"{design} on {_distance(summary)}"}
        if summary["matched"]:
            facts["Sets"] = f"{summary['groups']:,}, each of {members}"
        if _left_unserved(summary):
            facts["Unmatched"] = printable(summary["stop_reason"])
        return facts

    def how_matched(self, summary: Summary) -> str:
        settings = summary["settings"]
        served, partner, partners = ROLES[settings["estimand"]]
        count = partner
        if settings["ratio"] != 1:
            count = f"{settings['ratio']} {partners}, or as many as were in reach,"
        matching = {
            "greedy": f"Each {served} was given its nearest {count} by {_distance(summary)}.",
            "optimal": f"Each {served} was given its own {count} by {_distance(summary)}. They were chosen together, "
            "to make the total distance least.",
            "full": f"The units were divided into sets by {_distance(summary)}. Each set holds {_FULL_SETS}, and "
            "they were chosen together, to make the total distance least.",
        }
        return f"{matching[settings['algorithm']]} {_FOR_READERS[settings['distance']]}"

    def matching_sentences(self, record: Record, summary: Summary, cite: Citations) -> list[str]:
        settings = summary["settings"]
        served, _, partners = ROLES[settings["estimand"]]
        matched = f"{served.capitalize()}s were matched 1:{settings['ratio']} to"
        if settings["algorithm"] == "full":
            sentences = [
                f"We used optimal full matching ({cite('Rosenbaum 1991')}; {cite('Hansen 2004')}) on "
                f"{_distance(summary)}, with no limit on the size of a set."
            ]
        elif settings["algorithm"] == "optimal":
            sentences = [
                f"{matched} {partners} on {_distance(summary)}, by optimal matching ({cite('Rosenbaum 1989')}), which "
                f"matched as many {served}s as possible, then as many {partners}, at the least total distance."
            ]
        else:
            sentences = [f"{matched} their nearest {partners} on {_distance(summary)}."]
            if not settings["replace"]:
                order = "ascending" if settings["estimand"] == "atc" else "descending"
                sentences.append(f"Matching was greedy, in {order} order of the propensity score.")
        return [*sentences, *_distance_sentences(settings, cite)]

    def uncorrected_sentences(self, record: Record, cite: Citations) -> list[str]:
        variance = f"Its variance was clustered by matched set ({cite('Abadie and Spiess 2022')})"
        if record.replace:
            variance += f", allowing for the reuse of units ({cite('Abadie and Imbens 2006')})"
        if "cluster" in record.plan.design:
            variance += f", and by the study's clusters as well ({cite('Cameron et al. 2011')})"
        elif "design_stratum" in record.plan.design:
            variance += ", and took no credit for the sampling strata, which is conservative"
        sentences = [
            "The effect is the average of the matched sets' differences in means, each weighted by the units in it "
            "that the estimand describes.",
            f"{variance}.",
        ]
        if allows_for_bias(record.settings, record.plan.is_weighted):
            sentences.append(
                "The squared bias left by inexact matching, as a linear regression on the partners' arm estimated "
                "it, was added to that variance."
            )
        return sentences


def _left_unserved(summary: Summary) -> int:
    settings = summary["settings"]
    if settings["algorithm"] == "full" or settings["estimand"] == "ate":
        return summary["unmatched"]
    if settings["estimand"] == "att":
        return summary["eligible_treated"] - summary["matched_treated"]
    return summary["eligible_control"] - summary["matched_control"]


def _distance_sentences(settings: Mapping[str, Any], cite: Citations) -> list[str]:
    distance = settings["distance"]
    sentences = []
    is_greedy = settings["algorithm"] == "greedy" and not settings["replace"]
    if distance != "mahalanobis" or is_greedy or settings["caliper"] is not None:
        source = "estimated by logistic regression on the covariates' main effects"
        if settings["propensity"] is not None:
            source = f"estimated beforehand ({printable(settings['propensity'])})"
        elif distance == "learned":
            source += ", with a ridge penalty"
        on_logit = ", and units were matched on its logit" if distance == "propensity" else ""
        sentences.append(f"The propensity score ({cite('Rosenbaum and Rubin 1983')}) was {source}{on_logit}.")
    if distance == "mahalanobis":
        sentences.append(f"The distance used the pooled covariance within the arms ({cite('Rubin 1980')}).")
    if distance == "learned":
        whose = "treated units'" if settings["estimand"] == "atc" else "controls'"
        if settings["estimand"] == "ate" and settings["algorithm"] == "greedy":
            whose = "other arm's"
        sentences.append(
            f"The distance weighted each standardised covariate by its importance in a model of the {whose} outcomes, "
            f"in the manner of {cite('Parikh et al. 2022')} and {cite('Lanners et al. 2023')}, and added the "
            f"prognostic score ({cite('Hansen 2008')}) and the logit of the propensity score. It was cross-fitted, so "
            "that neither of two units' outcomes entered the distance between them."
        )
    return sentences


def _distance(summary: Summary) -> str:
    """Return the distance, with the conditions that matches had to meet."""
    settings = summary["settings"]
    conditions = [_DISTANCES[settings["distance"]]]
    if settings["algorithm"] != "full":
        conditions.append("with replacement" if settings["replace"] else "without replacement")
    if settings["caliper"] is not None:
        conditions.append(
            f"within {settings['caliper']:g} standard deviations of the propensity score's logit"
        )
    if settings["covariate_calipers"] is not None:
        conditions.append(f"within {printable(settings['covariate_calipers'])}")
    if summary["exact"]:
        conditions.append(f"exactly on {listing(summary['exact'])}")
    return ", ".join(conditions)
