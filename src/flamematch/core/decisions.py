"""What a run decided from its data. Notes, warnings and the methods paragraph are written from these records."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from flamematch.core.trees import HOW_TO_GET_OPENMP


class Rule(NamedTuple):
    """One question that a run may ask of its data.

    The sentences are templates, with the fields {statistic}, {threshold}, {columns} and {source}.
    """

    question: str
    measure: str  # what the statistic is
    action: str  # what was done if the answer was yes, as a methods paragraph says it
    source: str | None = None  # the work that it cites, in `bibliography.REFERENCES`
    note: str | None = None  # if given, the action is also a note, followed by this
    warning: str | None = None  # the same for a warning


# In the order in which a run asks them. A rule with no action is a check of the input, which stops the run.
RULES = {
    "rebuilt_outcome": Rule(
        "Can the outcome be rebuilt from some covariates?", "share of its variance that they leave", ""
    ),
    "repeated_rows": Rule("Do rows repeat a unit?", "share of the rows that do", ""),
    "missing_confounder": Rule(
        "Could a numeric confounder's missing values bias the effect by much?",
        "bound on that bias, in standard deviations of the outcome",
        "",
    ),
    "wider_epsilon": Rule(
        "Did the default epsilon leave too many treated units unmatched?",
        "share of the treated that it matched",
        "The default epsilon matched only {statistic:.0%} of the treated, under {threshold:.0%}, so it was widened.",
    ),
    "reused_controls": Rule(
        "Are the controls too few to serve each treated unit once?",
        "controls for each treated unit",
        "Controls were reused, since there were only {statistic:.2f} for each treated unit.",
        note="`replace=False` (--no-replace) matches each once.",
    ),
    "reused_treated": Rule(
        "Are the treated too few to serve each control once?",
        "treated units for each control",
        "Treated units were reused, since there were only {statistic:.2f} for each control.",
        note="`replace=False` (--no-replace) matches each once.",
    ),
    "other_clusters": Rule(
        "Is every covariate constant within the clusters?",
        "covariates that vary within one",
        "As no covariate varies within a cluster, each treated unit's controls came from other clusters.",
        note="To match within clusters, name the cluster in `exact`.",
    ),
    "sampled": Rule(
        "Is the table too large for the models to see all its rows?",
        "rows in the table",
        "The models were fitted to a seeded sample of {threshold:,.0f} rows, and then predicted the rest.",
        note="",
    ),
    "sampled_for_regressions": Rule(
        "Are those rows more than the regressions need?",
        "rows that the models see",
        "The regressions were fitted to a seeded sample of {threshold:,.0f} rows, and the later stages to "
        "{statistic:,.0f}.",
        note="",
    ),
    "screened": Rule(
        "Are there more features than the regressions have room for?",
        "features",
        "The regressions have room for {threshold:.0f} features, so sure independence screening ({source}) "
        "left out the covariates least correlated with treatment and outcome: {columns}.",
        source="Fan and Lv 2008",
        note="",
    ),
    "repeats_share_folds": Rule(
        "Must rows that repeat a unit be kept in one fold?",
        "share of the rows that repeat one",
        "Rows that repeat a unit were kept in one fold, and the variance was multiplied by their design effect.",
        warning="That allows for them only roughly: name their unit as `cluster`.",
    ),
    "treatment_rules": Rule(
        "Does treatment follow a rule of thresholds, which smooth terms would blur?",
        "largest likelihood ratio statistic of a rule, over the price of its thresholds",
        "A search for rules that predict treatment ({source}) chose thresholds on {columns}, and each rule's indicator "
        "was added to the regressions.",
        source="Friedman and Fisher 1999",
    ),
    "wide_table": Rule(
        "Are there few rows for each feature?",
        "effective rows for each feature",
        "With {statistic:.1f} rows for each feature, the outcome regression was screened and refitted in each fold, "
        "and its predictions were shrunk by their calibration slope.",
    ),
    "winsorised": Rule(
        "Do the residuals have heavy tails, and does a fit to the winsorised outcome predict better?",
        "kurtosis of the residuals",
        "As the residuals had a kurtosis of {statistic:.0f}, the outcome regression was fitted to the outcome "
        "winsorised at 1%; the correction used the outcomes as they are.",
    ),
    "nominal_codes": Rule(
        "Does a covariate of whole numbers act as a nominal code?",
        "largest z statistic for a variance between its values",
        "The whole numbers in {columns} were also treated as categories.",
    ),
    "fixed_effects": Rule(
        "Does a covariate with many categories confound?",
        "largest z statistic for categories that differ in both treatment and outcome",
        "Each category of {columns} has a fixed effect in the outcome model, since the categories differ in both "
        "treatment and outcome.",
        note="",
    ),
    "inseparable": Rule(
        "Does treatment vary too little within such categories for fixed effects?",
        "smallest share of the treatment's variance that lies within them",
        "The effect is not adjusted for {columns}, whose categories differ in both treatment and outcome, since "
        "hardly any category holds both arms.",
        warning="If whole categories were assigned to treatment, name the column as `cluster` and not as a covariate.",
    ),
    "random_effects": Rule(
        "Does another covariate with many categories predict the outcome?",
        "largest z statistic for a variance between its categories",
        "The categories of {columns} have random effects in the outcome model.",
    ),
    "random_slopes": Rule(
        "Does the effect differ between those categories?",
        "largest z statistic for a variance between their effects",
        "The effect of treatment has a random slope for each category of {columns}.",
    ),
    "network": Rule(
        "Does a neural network predict the outcome's residuals?",
        "z statistic of its cross-fitted predictions",
        "A neural network with three hidden layers was fitted to the outcome regression's residuals.",
    ),
    "too_small_for_trees": Rule(
        "Is the table, or an arm, too small for boosted trees?",
        "rows, or rows in the smaller arm, as a share of what trees need",
        "The table is too small for trees, so the models are penalised regressions alone.",
        note="",
    ),
    "other_trees": Rule(
        "Is LightGBM missing?",
        "none",
        "LightGBM could not be loaded, so any trees are scikit-learn's.",
        note=f"The numbers differ a little from those of a machine that has it. To use it, {HOW_TO_GET_OPENMP}.",
    ),
    "outcome_trees": Rule(
        "Do boosted trees improve the outcome model?",
        "relative fall in cross-validated loss",
        "Gradient-boosted trees ({source}) were added to the outcome model, and lowered its cross-validated "
        "loss by {statistic:.1%}.",
        source="Ke et al. 2017",
    ),
    "extrapolation": Rule(
        "Is the outcome model precise enough to predict beyond the observed outcomes?",
        "share of the outcome's variance that it leaves",
        "Predictions were allowed beyond the observed outcomes, up to twice as far from their mean.",
    ),
    "propensity_intercepts": Rule(
        "Does a covariate with many categories predict treatment?",
        "largest z statistic for a variance between its categories",
        "The categories of {columns} have random intercepts in the propensity model.",
    ),
    "propensity_trees": Rule(
        "Do boosted trees improve the propensity model?",
        "relative fall in cross-validated loss",
        "Gradient-boosted trees ({source}) were added to the propensity model, and lowered its cross-validated "
        "loss by {statistic:.1%}.",
        source="Ke et al. 2017",
    ),
    "instrument_like": Rule(
        "Do covariates that predict only the treatment spoil the overlap?",
        "share of the treatment's variance that all covariates leave",
        "Not balanced, and left out of the propensity score, were instrument-like covariates, which would leave few "
        "units comparable and show no bearing on the outcome: {columns}.",
        note="The outcome model still adjusts for them. To match on one regardless, name it in `exact`.",
    ),
    "confounding_clusters": Rule(
        "Do the clusters confound, although they are no covariate?",
        "z statistic for clusters that differ in both treatment and outcome",
        "The clusters of {columns} seem to confound: those with more treatment differ in outcome too.",
        warning="`cluster` only widens the interval, and does not adjust the effect. List it in `covariates` as well.",
    ),
    "varying_effects": Rule(
        "Do the data bear out the variation in the predicted effects?",
        "z statistic of their best linear predictor",
        "",
    ),
    "trimmed": Rule(
        "Do any units lie outside the common support of the propensity score?",
        "such units",
        "We trimmed the {statistic:,.0f} units that lay outside the common support of the propensity score.",
    ),
    "steadied_weights": Rule(
        "Is the table small enough for the correction to lean on the outcome model?",
        "share of the matching weights in the correction's weights",
        "To steady the correction, each unit's weight in it was {statistic:.0%} its matching weight and otherwise "
        "its arm's mean weight.",
    ),
    "nonresponse": Rule(
        "Does whether the outcome is missing depend on the covariates?",
        "likelihood ratio statistic of a cross-validated logistic regression",
        "As the outcome was missing more often for some kinds of unit, each was weighted by the inverse of its "
        "probability of response ({source}), from a penalised logistic regression on the covariates in each arm.",
        source="Robins et al. 1994",
        note="The effect is then that on responders and non-responders together.",
    ),
    "incomplete_confounders": Rule(
        "Do covariates that bear on both treatment and outcome have missing values?",
        "bound on the bias that they leave, in the outcome's units",
        "Rows that lack {columns} cannot be adjusted for it, so the square of a bound on that bias ({statistic:.2g}) "
        "was added to the variance.",
        note="Multiple imputation, with `pool`, would narrow the interval.",
    ),
    "unrecorded": Rule(
        "Was the result saved by a release that did not record its models' decisions?",
        "none",
        "The release that fitted the models did not record which of their later stages it kept.",
    ),
    "refitted": Rule(
        "Was the result saved by an earlier release, without this outcome's model?",
        "none",
        "The result was saved by an earlier release, and the outcome model was fitted again by this one.",
        note="The answers that the folder showed are kept.",
    ),
}


@dataclass(frozen=True)
class Decision:
    """What was asked of the data, the evidence, and whether the rule's action was taken."""

    name: str  # in `RULES`
    statistic: float
    threshold: float
    is_taken: bool
    columns: tuple[Hashable, ...] = ()  # those that it concerns, which the models give as predictors' places

    def sentence(self, columns: str) -> str:
        """Return what was done, with these words for the columns."""
        rule = RULES[self.name]
        return rule.action.format(
            statistic=self.statistic, threshold=self.threshold, columns=columns, source=rule.source
        )


def above(name: str, statistic: float, threshold: float, columns: Iterable[Hashable] = ()) -> Decision:
    """Return a decision that is taken if the statistic exceeds the threshold."""
    return Decision(name, float(statistic), float(threshold), bool(statistic > threshold), tuple(columns))


def below(name: str, statistic: float, threshold: float, columns: Iterable[Hashable] = ()) -> Decision:
    """Return a decision that is taken if the statistic falls short of the threshold."""
    return Decision(name, float(statistic), float(threshold), bool(statistic < threshold), tuple(columns))


def among(name: str, statistics: Iterable[float], threshold: float, chosen: Iterable[Hashable]) -> Decision:
    """Return a decision that was asked of several columns, with the largest statistic. It is taken for `chosen`."""
    columns = tuple(chosen)
    return Decision(name, float(max(statistics, default=math.nan)), threshold, bool(columns), columns)


def taken(decisions: Iterable[Decision], *names: str) -> bool:
    """Return whether any of these decisions was taken."""
    return any(decision.is_taken and decision.name in names for decision in decisions)


def in_order(decisions: Iterable[Decision]) -> list[Decision]:
    """Return the decisions in the order of `RULES`. Of two answers to one question, the later stands."""
    by_name = {decision.name: decision for decision in decisions}
    return [by_name[name] for name in RULES if name in by_name]
