"""How `match` describes itself in a summary, a report and a paper's methods."""

from flamematch.core.bibliography import Citations
from flamematch.core.record import Record
from flamematch.core.summary import Analysis, Summary
from flamematch.core.words import counted, listing, percent, printable

_ALGORITHMS = {"flame": ["FLAME"], "dame": ["DAME"], "hybrid": ["FLAME", "DAME"]}
_SOURCES = {"FLAME": "Wang et al. 2021", "DAME": "Dieng et al. 2019"}


class FlameWording:
    """The `Wording` of `match`."""

    why_unmatched = "had no match in the other arm"
    has_levels = True
    shows_groups = True

    def uncorrected_caveat(self, summary: Analysis) -> str:
        return (
            "The confidence intervals reflect sampling error only. They leave out bias from unmeasured confounding, "
            "and from any covariate that was dropped or binned."
        )

    def facts(self, summary: Summary, unmatched: str) -> dict[str, str]:
        facts = {}
        if summary["matched"]:
            count = len(summary["covariates"])
            all_of = {1: "the one covariate", 2: "both covariates"}.get(count, f"all {count:,} covariates")
            facts["Groups"] = (
                f"{summary['groups']:,}; {percent(summary['matched_exactly'], summary['matched'])} of the matched "
                f"units agree with their group on {all_of}"
            )
        facts["Kept"] = listing(summary["never_dropped"])
        facts["Dropped"] = listing(summary["dropped"])
        if _learned_order(summary):
            facts["Rule"] = _rule(summary)
        facts["Stopped"] = printable(summary["stop_reason"])
        return facts

    def how_matched(self, summary: Summary) -> str:
        sentences = ["Units that agree on every covariate were grouped first."]
        if summary["dropped"]:
            sentences.append(
                "Then covariates were dropped, in steps called levels, and the units still unmatched were "
                "grouped on the rest."
            )
        if summary["settings"]["replace"]:
            sentences.append("A unit could serve as a partner in several groups.")
        return " ".join(sentences)

    def matching_sentences(self, record: Record, summary: Summary, cite: Citations) -> list[str]:
        settings = summary["settings"]
        algorithms = [f"{name} ({cite(_SOURCES[name])})" for name in _ALGORITHMS[settings["algorithm"]]]
        replacement = "with" if settings["replace"] else "without"
        matching = (
            f"Units were matched exactly, {replacement} replacement, by {' and then '.join(algorithms)}"
        )
        if summary["exact"]:
            matching += f", and always on {listing(summary['exact'])}"
        sentences = [f"{matching}."]
        if record.plan.numbered:
            sentences.append(
                f"For matching, {counted(len(record.plan.numbered), 'covariate')} had been cut into bins."
            )
        if _learned_order(summary):
            sentences.append(
                f"Prediction error was that of a {settings['model']} model on {_holdout(summary)}, with "
                f"{_rule(summary)}."
            )
        if summary["dropped"]:
            order = "that this gave" if _learned_order(summary) else "that we fixed"
            sentences.append(
                f"Covariates were dropped in an order {order} ({listing(summary['dropped'], 200)})."
            )
        if summary["dropped"] and summary["matched"]:
            sentences.append(
                f"On average, a unit's group agreed on {summary['mean_covariates_shared']:.1f} of the "
                f"{counted(len(summary['covariates']), 'covariate')}."
            )
        return sentences

    def uncorrected_sentences(self, record: Record, cite: Citations) -> list[str]:
        sentences = ["The effect is the weighted average of the differences in means within the groups."]
        if record.plan.design:  # a survey's or clusters' variance is described with the design
            return sentences
        if record.replace:
            rest = f", allowing for the reuse of units ({cite('Abadie and Imbens 2006')})"
        else:
            rest = (
                " and, for groups with a single unit in an arm, from the spread of their differences "
                f"({cite('Pashley and Miratrix 2021')})"
            )
        return [*sentences, f"Its variance was estimated from the variances within the groups{rest}."]


def _learned_order(summary: Summary) -> bool:
    return summary["settings"]["C"] is not None


def _rule(summary: Summary) -> str:
    return ", ".join(f"{name} = {float(summary['settings'][name]):.3g}" for name in ("C", "epsilon"))


def _holdout(summary: Summary) -> str:
    if summary["holdout"]:
        return f"{summary['holdout']:,} rows ({summary['holdout_treated']:,} treated), held out at random"
    return (
        "the matched table itself" if summary["settings"]["holdout"] == "data" else "a separate holdout table"
    )
