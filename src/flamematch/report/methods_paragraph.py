"""The paragraph for a paper's methods, with the works that it cites. The summary is a labelled one."""

from collections.abc import Iterator

from flamematch.core.bibliography import Citations
from flamematch.core.decisions import RULES, Decision
from flamematch.core.record import Record
from flamematch.core.summary import PooledSummary, Summary
from flamematch.core.words import counted, listing, printable
from flamematch.inference.few_events import FEW_EVENTS
from flamematch.methods import METHODS
from flamematch.methods.running import OUR_MODEL
from flamematch.report import sentences, wording
from flamematch.report.labels import label_of

_ESTIMANDS = {
    "ate": "the average treatment effect (ATE)",
    "att": "the average treatment effect on the treated (ATT)",
    "atc": "the average treatment effect on the controls (ATC)",
    "late": "the local average treatment effect (LATE)",
}
_MISSING_RULES = {
    "category": "were treated as a category of their own",
    "never": "matched nothing, so those units were matched only once the covariate had been dropped",
}
_MAX_NAMED = 200  # covariates


def with_references(paragraph: str, references: list[str]) -> str:
    return "\n".join([paragraph, "", "References", *references])


def methods_paragraph(record: Record, summary: Summary) -> tuple[str, list[str]]:
    """Return the paragraph, and the works that it cites."""
    cite = Citations()
    parts = [*_analysis(record, summary, cite), *_matches(summary), _software(summary)]
    return printable(" ".join(parts)), cite.references


def pooled_paragraph(record: Record, of_one: Summary, pooled: PooledSummary) -> tuple[str, list[str]]:
    """Return the same for pooled imputations. `record` and `of_one` are those of one imputation."""
    cite = Citations()
    parts = [
        f"Missing values were imputed {pooled['imputations']:,} times, and each completed table was analysed as "
        "follows.",
        *_analysis(record, of_one, cite),
        f"The estimates were then combined by Rubin's rules ({cite('Rubin 1987')}), with small-sample degrees of "
        f"freedom ({cite('Barnard and Rubin 1999')}).",
        sentences.pooled_balance(pooled),
        _software(of_one),
    ]
    return printable(" ".join(parts)), cite.references


def _analysis(record: Record, summary: Summary, cite: Citations) -> Iterator[str]:
    """Yield what was done, apart from what was found."""
    yield _aim(summary)
    for row in summary["exclusions"]:
        yield f"We excluded {sentences.exclusion(summary, row)}."
    yield from _missing_covariates(record, summary)
    yield from wording.of_method(summary).matching_sentences(record, summary, cite)
    yield from _decided(record, summary, cite, is_of_matches=True)
    if summary["design"]["weights"] is not None:
        yield f"Rows were weighted by the sampling weights in {summary['design']['weights']}."
    if summary["outcome"] is not None and summary["matched"]:
        yield from _estimator(record, summary, cite)
        yield from _inference(summary, cite)
        yield from _variation(summary, cite)


def _decided(record: Record, summary: Summary, cite: Citations, is_of_matches: bool) -> Iterator[str]:
    """Yield what was done on each decision about the matches, or else on each of the others."""
    of_matches = {decision.name for decision in record.decisions}
    for row in summary["decisions"]:
        rule = RULES[row["name"]]
        if row["taken"] and rule.action and (row["name"] in of_matches) == is_of_matches:
            if rule.source is not None:
                cite(rule.source)
            decision = Decision(row["name"], float(row["statistic"] or 0), float(row["threshold"] or 0), True)
            yield decision.sentence(listing(row["columns"], _MAX_NAMED))


def _estimator(record: Record, summary: Summary, cite: Citations) -> Iterator[str]:
    method = METHODS[record.method]
    taken = {row["name"] for row in summary["decisions"] if row["taken"]}
    is_of_old_release = "unrecorded" in taken
    if summary["adjusted"] or method.plain_uses_model:
        if record.scoring is not None and summary["settings"]["model"] != OUR_MODEL:
            model = f"a model of our choice ({summary['settings']['model']})"
        elif is_of_old_release:
            model = "a ridge regression on linear terms, splines and interactions of the unbinned covariates"
        else:
            model = (
                "a ridge regression on the unbinned covariates (linear terms, splines, and pairwise tensor products "
                "chosen by score tests) and, for double robustness, on a penalised spline of the log odds of treatment "
                f"from a logistic regression ({cite('Little and An 2004')})"
            )
        yield (
            f"The outcome under each arm was predicted by {model}. Each unit was left out of the fit of the "
            f"coefficients that predicted it (cross-fitting; {cite('Chernozhukov et al. 2018')})."
        )
        yield from _decided(record, summary, cite, is_of_matches=False)
    if summary["adjusted"]:
        yield (
            "The effect is the bias-corrected matching estimator: the mean predicted effect, plus the difference "
            f"between the arms' residuals under the matching weights ({cite('Abadie and Imbens 2011')})."
        )
        if not record.plan.design:
            yield (
                "Its variance was the larger of the heteroskedasticity-robust and the homoskedastic estimate from "
                "those residuals, with the weights taken as fixed."
            )
        added = "We added the outcome model's own variance along the imbalance that it corrects"
        if not is_of_old_release:
            added += (
                ", with the sampling variance of its level where the other arm is scarce (odds over 9 to 1)"
            )
        yield f"{added}."
        if taken & {"network", "outcome_trees"}:
            yield (
                "To allow for misspecification, we also added the squared shift of the estimate, beyond chance, when "
                "the model's nonlinear stages were fitted to a quarter of the rows."
            )
    else:
        yield from method.wording.uncorrected_sentences(record, cite)
    if record.plan.design:
        allowed_for = sentences.clusters_and_strata(summary) or "the weights"
        yield f"Standard errors were found by linearisation ({cite('Binder 1983')}), allowing for {allowed_for}."


def _software(summary: Summary) -> str:
    return f"We used flamematch {summary['flamematch_version']}, with seed {summary['settings']['seed']}."


def _aim(summary: Summary) -> str:
    comparison = sentences.comparison(summary)
    if summary["outcome"] is None:
        aim = f"Without using an outcome, we formed matches for {comparison}"
    else:
        aim = f"We estimated {_ESTIMANDS[summary['estimand']]} of {comparison} on {summary['outcome']}"
    source = f" of {summary['data']}" if summary["data"] else ""
    covariates = summary["covariates"]
    separator = "; " if any("," in str(name) for name in covariates) else ", "
    named = separator.join(map(str, covariates[:_MAX_NAMED]))
    if len(covariates) > _MAX_NAMED:
        named += f" and {len(covariates) - _MAX_NAMED:,} more"
    return (
        f"{aim} in {counted(summary['rows'], 'row')}{source}, adjusting for {counted(len(covariates), 'covariate')} "
        f"({named})."
    )


def _missing_covariates(record: Record, summary: Summary) -> Iterator[str]:
    rule = summary["settings"]["missing"]
    with_missing = [
        label_of(summary["labels"], covariate.name)
        for covariate in record.plan.covariates
        if covariate.missing_code is not None
    ]
    if rule == "impute":
        yield "Missing values of the covariates were replaced by the commonest category, or by the median's bin."
    elif with_missing and rule in _MISSING_RULES:  # rows that were dropped are among the exclusions
        yield f"Missing values of {listing(with_missing)} {_MISSING_RULES[rule]}."


def _inference(summary: Summary, cite: Citations) -> Iterator[str]:
    if summary["instrument"]:
        yield (
            f"The arms of the instrument were matched ({cite('Awan et al. 2019')}), and the LATE is its effect on the "
            "outcome divided by its effect on the treatment. The confidence interval and the p-value are robust to a "
            f"weak instrument ({cite('Anderson and Rubin 1949')})."
        )
        return
    whom = "the population from which the matched units were drawn"
    if not wording.is_of_population(summary):
        whom = "the matched units of this sample"
    yield (
        f"Inference concerns {whom}. Confidence intervals and two-sided p-values use Student's t with approximate "
        f"degrees of freedom ({cite('Satterthwaite 1946')})."
    )
    if summary["measure"] != "difference":
        yield (
            f"The {wording.measure_name(summary)} is marginal, and its interval was found on the log scale, by the "
            "delta method."
        )
    if summary["binary_outcome"]:
        yield (
            f"The interval for an arm with under {FEW_EVENTS} effective events or non-events is built from exact "
            f"limits ({cite('Korn and Graubard 1998')})."
        )


def _variation(summary: Summary, cite: Citations) -> Iterator[str]:
    if names := [name for name, _ in wording.subgroups(summary)]:
        yield (
            f"We estimated the effect in subgroups of {listing(names, separator='; ')}, and tested each for "
            f"interaction by comparing the subgroups' estimates ({cite('Welch 1951')}), with no allowance for multiple "
            "tests."
        )
    if summary["heterogeneity"] and summary["heterogeneity"]["reason"] is None:
        yield (
            "To test whether the effect varies, we predicted each unit's effect with an R-learner "
            f"({cite('Nie and Wager 2021')}) fitted to other units, and combined a test of those predictions "
            f"({cite('Chernozhukov, Demirer et al. 2018')}) with score tests of each covariate's interaction with the "
            f"treatment, adjusted for their number ({cite('Holm 1979')})."
        )
    if summary["sensitivity"]:
        yield (
            "The analysis assumes that no confounder was unmeasured, and we assessed its sensitivity to that by the "
            f"E-value ({cite('VanderWeele and Ding 2017')})."
        )


def _matches(summary: Summary) -> Iterator[str]:
    yield (
        f"In all, {summary['matched_treated']:,} of {summary['eligible_treated']:,} eligible treated units and "
        f"{summary['matched_control']:,} of {summary['eligible_control']:,} controls were matched, in "
        f"{counted(summary['groups'], 'group')}."
    )
    before, after = summary["largest_imbalance"].values()
    if before and after:
        yield f"Of these, {sentences.weights(summary)}."
        yield (
            "The largest standardised mean difference among the baseline characteristics was "
            f"{before['smd']:.2f} before matching and {after['smd']:.2f} after."
        )
        if others := sentences.other_imbalance(summary):
            yield f"After matching it was {others}."
