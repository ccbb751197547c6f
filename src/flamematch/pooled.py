"""`pool`, which combines the results from several imputations of one table."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, cast
from warnings import warn

import pandas as pd

from flamematch.core.options import Measure, check_choice
from flamematch.core.summary import Analysis, AnyEstimand, PooledSummary, Row, plain
from flamematch.diagnostics.subgroup_effects import effect_table, subgroup_effects
from flamematch.errors import InputError, show
from flamematch.inference.effects import overall_effect
from flamematch.inference.intervals import Effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.pooling import PooledEffect, pool_effects
from flamematch.inference.question import Question
from flamematch.inference.subgroups import Subgroups, divide
from flamematch.report import journal_tables, wording
from flamematch.report.labels import Labels, labelled
from flamematch.report.methods_paragraph import pooled_paragraph, with_references
from flamematch.report.summary import effect_figures, subgroup_rows
from flamematch.report.text import pooled_text
from flamematch.result import Result

# The settings that every imputation must share. The seed, the engine and a default C may differ.
_OF_THE_DESIGN = (
    "algorithm",
    "replace",
    "model",
    "missing",
    "estimand",
    "distance",
    "propensity",
    "ratio",
    "caliper",
    "covariate_calipers",
)
_ALL_ALIKE = (
    "Every imputation gives the same estimate, so the interval makes no allowance for the missing values. Draw the "
    "imputed values at random, with another seed for each table."
)


def pool(results: Iterable[Result]) -> "PooledResult":
    """Combine the results from several imputations of one table, by Rubin's rules.

    Impute the table several times, run the same analysis on each, and pass the results here.

    Args:
        results: Two or more results of `estimate`, `nearest`, `match` or `load`.

    Returns:
        A `PooledResult`, whose `effect` allows for the uncertainty of the imputed values.

    Raises:
        InputError: There are fewer than two results, or they are not of the same analysis.

    Example:
        >>> import numpy as np
        >>> def imputed(seed):  # docs/missing-values.md has a proper recipe
        ...     draws = np.random.default_rng(seed).choice(data["income"].dropna(), len(data))
        ...     return data.assign(income=data["income"].where(data["income"].notna(), draws))
        >>> tables = [imputed(seed) for seed in range(3)]
        >>> results = [flamematch.estimate(table, "qsmk", "wt82_71", ["age", "income"]) for table in tables]
        >>> flamematch.pool(results).effect("att").imputations
        3
    """
    if isinstance(results, str | pd.DataFrame) or not isinstance(results, Iterable):
        raise InputError("pool needs a list of results, one for each imputed table.")
    listed = list(results)
    for result in listed:
        if not isinstance(result, Result):
            raise InputError(f"pool combines whole results, not values of the type {type(result).__name__}.")
    if len(listed) < 2:
        raise InputError(f"pool needs the results of two imputations or more, and was given {len(listed)}.")
    first = _analysis(listed[0])
    for place, result in enumerate(listed[1:], start=2):
        differences = [
            f"its {what} is {theirs!r}, not {first[what]!r}"
            for what, theirs in _analysis(result).items()
            if theirs != first[what]
        ]
        if differences:
            raise InputError(
                f"Result {place} is not of the same analysis as the first: {'; '.join(differences)}."
            )
    return PooledResult(listed)


class PooledResult:
    """What `pool` returns. The methods take the arguments of their namesakes in `Result`.

    Attributes:
        results: The result of each imputation, with its own balance, plots and report.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = list(results)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimates: those of the imputation that has most of them."""
        return max((result.warnings for result in self.results), key=len)

    def effect(
        self,
        estimand: AnyEstimand | None = None,
        *,
        measure: Measure = "difference",
        adjust: bool | None = None,
        confidence: float = 0.95,
        outcome: Hashable = None,
        population: bool = False,
    ) -> PooledEffect:
        """Return the pooled effect. A ratio is pooled on the log scale."""
        question = self.results[0]._question(estimand, adjust, measure, confidence, outcome, population)
        effects = self._effects(question)
        if len({effect.estimate for effect in effects}) == 1:
            warn(_ALL_ALIKE, stacklevel=2)
        return self._pooled(effects, question)

    def effect_by(
        self,
        covariate: Hashable | Sequence[Hashable],
        estimand: AnyEstimand | None = None,
        *,
        measure: Measure = "difference",
        adjust: bool | None = None,
        confidence: float = 0.95,
        outcome: Hashable = None,
        population: bool = False,
    ) -> pd.DataFrame:
        """Return the pooled effect in each subgroup, and a test of interaction on those.

        A subgroup has an estimate only if it has one in every imputation.
        """
        question = self.results[0]._question(estimand, adjust, measure, confidence, outcome, population)
        division, effects = self._subgroups(covariate, question)
        return effect_table(effects, division.index)

    def summary(
        self, estimand: AnyEstimand | None = None, *, labels: Labels | None = None, **asked: Any
    ) -> PooledSummary:
        """Return the pooled effects and subgroups as plain values, with the worst imbalance of any imputation."""
        if asked.pop("heterogeneity", False):
            raise InputError("The test of heterogeneity is not pooled. Use `by`, or ask each of `results`.")
        question = self.results[0]._question(estimand, **asked)
        summaries = [result.summary(estimand, labels=labels, **asked) for result in self.results]
        first = summaries[0]
        summary = cast(
            PooledSummary, {key: value for key, value in first.items() if key in Analysis.__annotations__}
        )
        summary["imputations"] = len(summaries)
        if first["instrument"]:
            summary["instrument"] = {key: first["instrument"][key] for key in ("name", "taken_value")}
        summary["settings"] = {
            name: value
            for name, value in first["settings"].items()
            if all(one["settings"].get(name) == value for one in summaries)
        }
        summary["crude"] = _crude([one["crude"] for one in summaries])
        summary["warnings"] = max((one["warnings"] for one in summaries), key=len).copy()
        for name in wording.targets(first):
            effects = self._effects(replace(question, estimand=name))
            pooled = self._pooled(effects, question)
            summary[name] = effect_figures(pooled, "missing_information")
            if name == question.estimand and len({effect.estimate for effect in effects}) == 1:
                summary["warnings"].insert(0, _ALL_ALIKE)
        summary["subgroups"] = []
        for columns in question.by:
            division, by_code = self._subgroups(columns, question)
            rows, withheld = subgroup_rows(division, question, effect_table(by_code, division.index), by_code)
            summary["subgroups"] += rows
            summary["warnings"] += withheld
        imbalances = [one["largest_imbalance"]["after"] for one in summaries]
        summary["largest_imbalance"] = {"after": max(imbalances, key=lambda found: found["smd"])}
        return summary

    def table(self, name: Literal["effects"] = "effects", **shown: Any) -> pd.DataFrame:
        """Return the table of pooled effects. For a baseline table, ask one of `results`."""
        check_choice("pooled table", name, ("effects",))
        return journal_tables.as_frame(journal_tables.effects_table(labelled(self.summary(**shown))))

    def methods(self, **shown: Any) -> str:
        """Return the methods paragraph with its references. Add a sentence on how you imputed."""
        first = self.results[0]
        of_one = labelled(first.summary(**shown))
        return with_references(*pooled_paragraph(first._record, of_one, self.summary(**shown)))

    def _effects(self, question: Question) -> list[Effect]:
        effects = []
        for place, result in enumerate(self.results, start=1):
            effect, undefined = overall_effect(result._sample, question)
            if undefined:
                raise InputError(f"In imputation {place}: {undefined}")
            effects.append(effect)
        return effects

    def _pooled(self, effects: Sequence[Effect], question: Question) -> PooledEffect:
        outcome = about(self.results[0]._sample, question.outcome).record.plan.outcome
        return pool_effects(effects, outcome.is_binary)

    def _subgroups(self, columns: Any, question: Question) -> tuple[Subgroups, dict[int, Effect]]:
        samples = [result._sample for result in self.results]
        divisions = [divide(sample, columns, question.outcome) for sample in samples]
        if divisions[0].levels:
            raise InputError(
                "Each imputation has levels of its own, so they are not pooled. Ask each of `results`."
            )
        index = divisions[0].index
        if not all(division.index.equals(index) for division in divisions):
            raise InputError(
                f"The subgroups of {show(index.names)} differ between the imputations. If it is a covariate that was "
                "binned, give the same edges to each run with `bins`."
            )
        found = [subgroup_effects(*pair, question) for pair in zip(samples, divisions, strict=True)]
        pooled: dict[int, Effect] = {}
        for k in range(len(index)):
            if all(k in effects for effects in found):
                pooled[k] = self._pooled([effects[k] for effects in found], question)
        return divisions[0], pooled

    def __str__(self) -> str:
        return pooled_text(self.summary())

    def __repr__(self) -> str:
        return f"<flamematch.PooledResult: {len(self.results):,} imputations; print it for more>"


def _analysis(result: Result) -> dict[str, object]:
    """Return what must be the same in every imputation, under words for a message."""
    record = result._record
    plan = record.plan
    return {
        "method": record.method,
        "treatment": (plan.uptake or plan.treatment).name,
        "instrument": plan.treatment.name if plan.uptake else None,
        "treated value": plan.treatment.treated_label,
        "outcome": plan.outcome.name,
        "event value": plan.outcome.event_label,
        "list of covariates": sorted(str(covariate.name) for covariate in plan.covariates),
        "design": {role: column.name for role, column in plan.design.items()},
        "number of rows": sum(record.counts),
        "list of exact covariates": sorted(str(plan.covariates[j].name) for j in plan.exact),
        "order of drops": plan.order and [str(plan.covariates[j].name) for j in plan.order],
    } | {f"`{name}`": record.settings.get(name) for name in _OF_THE_DESIGN}


def _crude(figures: list[Row]) -> Row:
    """Return the crude comparison. If the outcome was imputed it is the mean of theirs, with no interval."""
    if all(one == figures[0] for one in figures):
        return figures[0]
    means = pd.DataFrame(figures, columns=["estimate", "mean_treated", "mean_control"], dtype=float)
    return plain(means.mean(skipna=False).to_dict())
