"""Does the effect vary, and with what? Every answer comes from predictions made without the unit."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.record import Shown
from flamematch.core.terms import UNIT
from flamematch.core.trees import HOW_TO_GET_OPENMP, load_lightgbm
from flamematch.core.words import listing, p_value_phrase
from flamematch.core.workers import one_blas_thread
from flamematch.diagnostics.analysis_rows import AnalysisRows, Residuals, analysis_rows, residualise
from flamematch.diagnostics.balance import MEAN_LABEL
from flamematch.diagnostics.effect_ranking import FOLDS, predicted_deviations
from flamematch.diagnostics.modifier_tests import ScoreTest, holm, simes
from flamematch.diagnostics.subgroup_effects import EFFECT_COLUMNS
from flamematch.errors import InputError
from flamematch.inference.arm_means import kish_size
from flamematch.inference.correction.modelled import modelled
from flamematch.inference.effects import NO_OUTCOME
from flamematch.inference.intervals import t_inference
from flamematch.inference.other_outcomes import about
from flamematch.inference.sample import MatchedSample, once

MIN_IN_ARM = 2 * FOLDS  # so that each fold has two units of each arm


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """Whether the effect, as a difference, varies with the covariates.

    Attributes:
        p_value: Against an effect that is the same for all values of the covariates.
        groups: The effect in each quantile group of predicted effect, from the lowest (1) to the highest, with
            `estimate`, `std_error`, `ci_low`, `ci_high`, `units` and `p_value`. Within a group, units count by their
            overlap weights, so these do not average to the ATT or the ATE.
        covariates: A row for each covariate, the strongest evidence first, with the `p_value` of its interaction with
            the treatment and `p_adjusted`, which allows for their number. `low_group` and `high_group` give its
            mean, or the share of its `category`, in the lowest and the highest quantile group.
        varies_with: The covariates whose `p_adjusted` is significant, if `p_value` is too. A covariate may be
            here only because it is correlated with another.
        unit_groups: Each analysed unit's quantile group, under its index.
        confidence: The level of the intervals, and 1 less that of the tests.
        notes: What was sampled or could not be done.
    """

    p_value: float
    groups: pd.DataFrame
    covariates: pd.DataFrame
    varies_with: list[Hashable]
    unit_groups: pd.Series
    confidence: float
    notes: list[str]

    def __str__(self) -> str:
        answer = " ".join(verdict(self.p_value, self.confidence, self.varies_with))
        table = self.groups.to_string(float_format="{:.4g}".format)
        return "\n".join([answer, "", table, *self.notes])


def verdict(p_value: float, confidence: float, varies_with: list[Hashable]) -> list[str]:
    """Return the answer in a sentence, and perhaps a caution in a second."""
    if p_value >= 1 - confidence:
        return [
            f"The data show no clear variation in the effect ({p_value_phrase(p_value)}).",
            "That does not prove it constant, since such a test needs far more units than the average effect does.",
        ]
    if not varies_with:
        return [f"The effect varies ({p_value_phrase(p_value)}), though no one covariate stands out."]
    return [f"The effect varies ({p_value_phrase(p_value)}), with {listing(varies_with, 12, '; ')}."]


@once
def heterogeneity(
    sample: MatchedSample, outcome: Hashable, n_groups: int, confidence: float
) -> Heterogeneity:
    """Test the predicted effects and each covariate, and join the two by Simes's rule."""
    if sample.plan.uptake is not None:
        raise InputError(
            "An instrument gives no effects for units. Use `effect_by` to compare the compliers of subgroups."
        )
    if not about(sample, outcome).plan.has_outcome:
        raise InputError(NO_OUTCOME)
    if found := _as_shown(sample.record.shown, outcome, n_groups, confidence):
        return found
    rows, residuals, predicted = _fitted(about(sample, outcome))
    if n_groups > len(rows) // 10:
        raise InputError(
            f"{len(rows):,} rows are too few for {n_groups:,} groups. Ask for {len(rows) // 10:,} at most."
        )
    test = ScoreTest(rows, residuals)
    by_covariate = np.array([test.of_covariate(j) for j in range(len(rows.plan.covariates))])
    adjusted = holm(by_covariate)
    p_value = simes([test.of_predictions(predicted), float(adjusted.min())])

    membership = _quantile_groups(predicted, n_groups)
    effects = [_group_effect(rows, residuals, membership == k, confidence) for k in range(1, n_groups + 1)]
    groups = pd.DataFrame(effects, pd.RangeIndex(1, n_groups + 1, name="group"), EFFECT_COLUMNS)

    names = [covariate.name for covariate in rows.plan.covariates]
    profiles = [_profile(rows, j, membership == 1, membership == n_groups) for j in range(len(names))]
    covariates = pd.DataFrame(profiles, pd.Index(names, dtype=object, name="covariate", tupleize_cols=False))
    covariates.insert(0, "p_value", by_covariate)
    covariates.insert(1, "p_adjusted", adjusted)
    covariates = covariates.sort_values("p_value", kind="stable")
    varies_with = []
    if p_value < 1 - confidence:
        varies_with = covariates.index[covariates["p_adjusted"] < 1 - confidence].tolist()

    by_position = pd.Series(membership, rows.frame["unit"], name="group").sort_index()
    unit_groups = by_position.set_axis(
        joined(sample.matches.units.chunks({"unit": UNIT})).index[by_position.index]
    )
    return Heterogeneity(p_value, groups, covariates, varies_with, unit_groups, confidence, _notes(rows))


def _as_shown(
    shown: Shown | None, outcome: Hashable, n_groups: int, confidence: float
) -> Heterogeneity | None:
    """Return the answer that a folder of an earlier release showed to this question, if it did."""
    if shown is None or not (found := shown.heterogeneity):
        return None
    if (str(shown.outcome), len(found["groups"]), shown.confidence) != (str(outcome), n_groups, confidence):
        return None
    groups = pd.DataFrame(found["groups"]).set_index("group")
    covariates = pd.DataFrame(found["covariates"]).set_index("covariate")
    notes = [
        *found["notes"],
        "These figures are those that an earlier release saved, without each unit's group.",
    ]
    no_units = pd.Series(name="group", dtype=int)
    return Heterogeneity(
        found["p_value"], groups, covariates, found["varies_with"], no_units, confidence, notes
    )


@once
def _fitted(sample: MatchedSample) -> tuple[AnalysisRows, Residuals, np.ndarray]:
    """Return the rows, their residuals in the outcome's units, and their predicted effects."""
    _check_size(analysis_rows(sample))
    rows = analysis_rows(modelled(sample))
    seed = sample.record.settings["seed"]
    with one_blas_thread():
        residuals = residualise(rows, seed)
        return rows, residuals, predicted_deviations(rows, residuals, seed)


def _check_size(rows: AnalysisRows) -> None:
    if np.ptp(rows.frame["outcome"].to_numpy()) == 0:
        raise InputError("Every unit has the same outcome, so there is no effect that could vary.")
    smaller_arm = round(min(rows.treated.sum(), len(rows) - rows.treated.sum()))
    if smaller_arm < MIN_IN_ARM:
        raise InputError(
            f"A test of whether the effect varies needs {MIN_IN_ARM} units in each arm, and one has {smaller_arm}."
        )
    n_clusters = rows.clusters.max() + 1
    if n_clusters < FOLDS:
        raise InputError(
            f"A test of whether the effect varies needs {FOLDS} clusters, and there are {n_clusters}."
        )


def _quantile_groups(predicted: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each unit's group, from 1. Rounding keeps the last digits of a sum from deciding between equals."""
    ranks = np.argsort(np.argsort(predicted.round(8), kind="stable"))
    return 1 + ranks * n_groups // len(predicted)


def _group_effect(
    rows: AnalysisRows, residuals: Residuals, is_member: np.ndarray, confidence: float
) -> dict[str, float]:
    """Return a group's effect by Robinson's regression of residuals on residuals, with its robust interval.

    effect   = overall effect + sum(w (T - p) e) / sum(w (T - p) T), with T - p centred within the group
    variance = G / (G - 2) * sum over its clusters of (sum of w (T - p) u)^2 / sum(w (T - p) T)^2

    where u is what is left of e, and G is the effective number of clusters, by Kish's formula on their overlap
    weights. The interval has G - 2 degrees of freedom. The variance is no less than equal noise would give.
    """
    weights = rows.weights[is_member]
    treated = rows.treated[is_member]
    treatment = residuals.treatment[is_member]
    treatment = treatment - np.average(treatment, weights=weights)
    loadings = weights * treatment
    information = loadings @ treated
    clusters = pd.factorize(rows.clusters[is_member])[0]
    overlap_weights = np.bincount(clusters, loadings * treatment)
    df = kish_size(overlap_weights.sum(keepdims=True), overlap_weights @ overlap_weights)[0] - 2
    if df < 1 or information <= 0 or np.ptp(treated) == 0:
        return {"units": len(treated)}

    deviation = loadings @ residuals.outcome[is_member] / information
    errors = residuals.outcome[is_member] - deviation * treated
    errors -= np.average(errors, weights=weights)
    by_cluster = np.bincount(clusters, loadings * errors)
    robust = by_cluster @ by_cluster * (df + 2) / df
    equal_noise = (loadings @ loadings) * np.average(errors**2, weights=weights)
    std_error = math.sqrt(max(robust, equal_noise)) / information
    found = t_inference(residuals.effect + deviation, std_error, df, confidence)
    return {"units": len(treated), **found._asdict()}


def _profile(rows: AnalysisRows, j: int, is_low: np.ndarray, is_high: np.ndarray) -> dict[str, object]:
    """Return a number's mean in the two groups, or else the shares of the category that the high group has most of."""
    covariate = rows.plan.covariates[j]
    if covariate.is_measured:
        values = rows.frame[f"v{j}"].to_numpy(float)
        low, high = (_known_mean(values[chosen], rows.weights[chosen]) for chosen in (is_low, is_high))
        return {"category": MEAN_LABEL, "low_group": low, "high_group": high}
    low_shares, high_shares = (
        np.bincount(rows.codes(j)[chosen], rows.weights[chosen], covariate.size) / rows.weights[chosen].sum()
        for chosen in (is_low, is_high)
    )
    k = int((high_shares - low_shares).argmax())
    return {"category": str(covariate.labels[k]), "low_group": low_shares[k], "high_group": high_shares[k]}


def _known_mean(values: np.ndarray, weights: np.ndarray) -> float:
    is_known = np.isfinite(values)
    return float(np.average(values[is_known], weights=weights[is_known])) if is_known.any() else math.nan


def _notes(rows: AnalysisRows) -> list[str]:
    notes = []
    if len(rows) < rows.n_available:
        notes.append(f"This rests on a seeded sample of {len(rows):,} of the {rows.n_available:,} rows.")
    if load_lightgbm() is None:
        notes.append(
            f"LightGBM did not load, so the models are regressions alone. For trees, {HOW_TO_GET_OPENMP}."
        )
    return notes
