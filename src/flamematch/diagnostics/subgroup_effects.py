"""The effect in each subgroup, the test of whether they differ, and how well each subgroup is balanced."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.protocols import Relation
from flamematch.core.terms import Term, code, measurement
from flamematch.diagnostics.balance import covariate_scales, ratio
from flamematch.errors import show
from flamematch.inference.effects import compared_means, effects_by_code, is_corrected, shown_in_full
from flamematch.inference.intervals import Effect, on_test_scale, widened_std_error
from flamematch.inference.levels import cumulative_effect
from flamematch.inference.question import Question
from flamematch.inference.sample import IS_COMPARED, IS_TREATED, MatchedSample, once
from flamematch.inference.shown import with_figures
from flamematch.inference.subgroups import LEVEL_NAME, Subgroups, divide, parts

EFFECT_COLUMNS = ["estimate", "std_error", "ci_low", "ci_high", "units", "p_value"]
# Subgroups times categories. A covariate with more is left out of the balance, since its cells hold next to nobody.
_MAX_CELLS = 1_000_000


def subgroup_effects(sample: MatchedSample, subgroups: Subgroups, question: Question) -> dict[int, Effect]:
    """Return the effect in each subgroup that has one, by its code."""
    compared_means(sample, question, None)  # refuses a question that has no answer, in the run's own terms
    if subgroups.levels:
        return dict(_level_effects(sample, question))
    effects = dict(effects_by_code(subgroups.sample, replace(question, outcome=None), subgroups.by))
    if rows := _shown_rows(sample, subgroups, question):
        return {k: with_figures(e, rows[k], e.confidence) for k, e in effects.items() if rows[k]["units"]}
    return effects


@once
def _level_effects(sample: MatchedSample, question: Question) -> dict[int, Effect]:
    effects: dict[int, Effect] = {}
    for part in parts(divide(sample, LEVEL_NAME, question.outcome)):
        effects |= effects_by_code(part.sample, replace(question, outcome=None), part.by)
    return effects


def cumulative_columns(sample: MatchedSample, subgroups: Subgroups, question: Question) -> pd.DataFrame:
    """Return, for subgroups that are levels, the effect among all the units matched up to each."""
    effects = [cumulative_effect(sample, question, level) for level in subgroups.levels]
    table = _as_table(effects, subgroups.index)
    return table[["estimate", "ci_low", "ci_high", "units"]].add_prefix("cumulative_")


def _as_table(effects: Sequence[Effect | None], index: pd.Index) -> pd.DataFrame:
    rows = [{"units": 0} if effect is None else asdict(effect) for effect in effects]
    return pd.DataFrame(rows, index, EFFECT_COLUMNS)


def _shown_rows(sample: MatchedSample, subgroups: Subgroups, question: Question) -> list[Mapping[str, Any]]:
    """Return the row of each of these subgroups, if a folder of an earlier release showed them."""
    shown = shown_in_full(sample, question)
    if shown is None:
        return []
    names = [*map(str, subgroups.names), "None"][:2]
    rows = [row for row in shown.subgroups if [str(row["column"]), str(row["crossed_with"])] == names]
    return rows if len(rows) == len(subgroups.index) else []


def subgroup_table(sample: MatchedSample, subgroups: Subgroups, question: Question) -> pd.DataFrame:
    """Return the table that `Result.effect_by` describes, with each subgroup's `least_balanced` covariate."""
    effects = subgroup_effects(sample, subgroups, question)
    table = effect_table(effects, subgroups.index)
    if rows := _shown_rows(sample, subgroups, question):
        table["p_interaction"] = np.float64(rows[0].get("p_interaction", table["p_interaction"].iloc[0]))
    differences = np.fmax.reduce([_differences(part, question) for part in parts(subgroups)])
    max_smd, least_balanced = _worst_imbalance(subgroups, differences)
    table["max_smd"] = max_smd
    table["least_balanced"] = pd.Series(least_balanced, table.index, object)
    return table


def effect_table(effects: dict[int, Effect], index: pd.Index) -> pd.DataFrame:
    """Return a row for each subgroup, with the test of interaction repeated in each."""
    table = _as_table([effects.get(k) for k in range(len(index))], index)
    table["p_interaction"] = interaction_p_value(effects.values())
    return table


def interaction_p_value(effects: Iterable[Effect]) -> float:
    """Return the p-value of Cochran's Q, with Welch's (1951) allowance for variances that are estimated.

    For k effects b on their test scale, with the weights w = 1 / variance and the degrees of freedom df:

        Q = sum w (b - weighted mean of b)^2
        h = sum (1 - w / sum w)^2 / df
        F = Q / (k - 1 + 2 (k - 2) h / (k + 1)),  on k - 1 and (k^2 - 1) / (3 h) degrees of freedom

    The subgroups are taken to be independent. Those with no finite interval are left out, and with fewer than two
    the p-value is NaN.
    """
    from scipy.special import chdtrc, fdtrc

    rows = [(on_test_scale(e.estimate, e.measure), widened_std_error(e), e.df) for e in effects]
    figures = np.array(rows).reshape(-1, 3)
    is_usable = np.isfinite(figures[:, :2]).all(axis=1) & (figures[:, 1] > 0)
    estimates, std_errors, dfs = figures[is_usable].T
    k = len(estimates)
    if k < 2:
        return math.nan
    weights = 1 / std_errors**2
    q = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    h = np.sum((1 - weights / weights.sum()) ** 2 / dfs)
    if h == 0:
        return float(chdtrc(k - 1, q))
    f = q / (k - 1 + 2 * (k - 2) * h / (k + 1))
    return float(fdtrc(k - 1, (k**2 - 1) / (3 * h), f))


def subgroup_warnings(sample: MatchedSample, subgroups: Subgroups, question: Question) -> list[str]:
    """Return one sentence, if dividing the groups leaves units with nobody to compare."""
    whole = compared_means(sample, question, None)[0].units
    kept = sum(effect.units for effect in subgroup_effects(sample, subgroups, question).values())
    if kept >= whole:
        return []
    it = "it" if len(subgroups.names) == 1 else "them"
    return [
        f"The effects by {show(subgroups.names)} leave out {whole - kept:,} of the {whole:,} matched units, whose "
        f"groups were formed without {it} and hold no unit of the other arm in the same subgroup. "
        f"Name {it} in `exact`, or leave `adjust` on, to keep them all."
    ]


def subgroup_notes(subgroups: Subgroups) -> list[str]:
    return [
        f"{name!r} is not a covariate, so nothing was adjusted for it. Its subgroups' effects are valid only if it "
        "was measured before the treatment."
        for name in subgroups.unadjusted
    ]


def _differences(subgroups: Subgroups, question: Question) -> np.ndarray:
    """Return the size of each standardised mean difference, of shape (covariates, subgroups).

    A number counts by its mean and any other covariate by its categories. The scale is that of the whole sample's
    balance table, so that subgroups can be compared.
    """
    sample = subgroups.sample
    scales = covariate_scales(subgroups.undivided, question.weighting)
    # The weights are those by which the method finds a subgroup's effect.
    is_cut = sample.method.plain_subgroups == "cut groups" and not is_corrected(sample, question)
    with sample.cut(subgroups.by if is_cut else None) as cut:
        units = cut.weighted_units
        weight = cut.weight(question.weighting)
        if is_cut:
            units = units.join(cut.group_sums)
            weight = cut.weight(question.weighting, IS_COMPARED)
        means = _shares(subgroups, units, weight) | _means(subgroups, units, weight)
    differences = np.full((len(sample.plan.covariates), len(subgroups.index)), np.nan)
    for j, by_arm in means.items():
        raw = by_arm[..., 1] - by_arm[..., 0]
        differences[j] = np.abs(raw / scales[j]).max(axis=1)
    return differences


def _worst_imbalance(subgroups: Subgroups, differences: np.ndarray) -> tuple[np.ndarray, list[Hashable]]:
    """Return each subgroup's largest standardised mean difference, and the covariate that has it."""
    plan = subgroups.sample.plan
    is_known = np.isfinite(differences)
    differences = np.where(is_known, differences, 0).round(10)  # rounding must not choose between equals
    largest = np.where(is_known.any(axis=0), differences.max(axis=0), np.nan)
    worst = [plan.covariates[j].name for j in differences.argmax(axis=0)]
    return largest, [name if size > 0 else None for name, size in zip(worst, largest, strict=True)]


def _shares(subgroups: Subgroups, units: Relation, weight: Term) -> dict[int, np.ndarray]:
    """Return the shares of each covariate that is not measured, of shape (subgroups, categories, arms)."""
    n_subgroups = len(subgroups.index)
    keys = {
        j: ((code(subgroups.by) * covariate.size + code(j)).whole(), n_subgroups * covariate.size)
        for j, covariate in enumerate(subgroups.sample.plan.covariates)
        if not covariate.is_measured and covariate.size * n_subgroups <= _MAX_CELLS
    }
    if not keys:
        return {}
    sums = units.totals_by_each([weight], list(keys.values()), IS_TREATED)
    shares = {}
    for j, totals in zip(keys, sums, strict=True):
        weights = totals.reshape(n_subgroups, -1, 2)
        shares[j] = ratio(weights, weights.sum(axis=1, keepdims=True))
    return shares


def _means(subgroups: Subgroups, units: Relation, weight: Term) -> dict[int, np.ndarray]:
    """Return the mean of each covariate that is measured, of shape (subgroups, 1, arms)."""
    measured = subgroups.sample.plan.measured
    if not measured:
        return {}
    terms = {}
    for j in measured:
        is_known = measurement(j).is_finite()
        terms[f"weight {j}"] = weight * is_known
        terms[f"total {j}"] = weight * measurement(j).where(is_known)
    sums = units.totals(terms, {"subgroup": code(subgroups.by), "arm": IS_TREATED})
    means = {}
    for j in measured:
        means[j] = np.full((len(subgroups.index), 1, 2), np.nan)
        means[j][sums["subgroup"], 0, sums["arm"]] = ratio(sums[f"total {j}"], sums[f"weight {j}"])
    return means
