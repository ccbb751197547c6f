"""The effects of `estimate`: matched differences, corrected by the outcome model for what matching left.

An arm's mean is the model's average prediction for the units described, plus the weighted mean of that arm's
cross-fitted residuals (Abadie and Imbens 2011). The weights and the units described are taken as fixed.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from flamematch.analysis import sample as s
from flamematch.analysis.arm_means import ArmMeans, Parts, by_subgroup, kish_size
from flamematch.analysis.sample import CATE, IS_MATCHED, MEANS, SIZES, MatchedSample, once
from flamematch.core.protocols import Relation
from flamematch.core.terms import GROUP, MODEL_EFFECT, ONE, OUTCOME, PREDICTED, SAMPLE_ROW, Term, code, column
from flamematch.options import ESTIMANDS

RESIDUAL = OUTCOME - s.of_own_arm(PREDICTED)
_PRODUCTS = (
    "w",
    "wr",
    "wy",
    "ww",
    "w4",
    "wwrr",
    "wwv",
)  # of the weight, residual, outcome and binomial variance


def corrected_means(
    sample: MatchedSample, estimand: str, by: int | None, adjust: bool
) -> dict[int, ArmMeans]:
    """For each subgroup that holds a unit to describe. Without `adjust`, the plain weighted means."""
    found = {}
    for subgroup, rows in by_subgroup(_totals(sample, by)):
        sums = rows.set_index("arm").reindex([0, 1], fill_value=0)
        if s.is_target(estimand) @ sums["matched"]:
            found[subgroup] = _means(sample, sums, estimand, adjust)
    return found


def _means(sample: MatchedSample, sums: pd.DataFrame, estimand: str, adjust: bool) -> ArmMeans:
    scoring: Any = sample.record.scoring
    units = s.is_target(estimand) @ sums["matched"]
    w, wr, wy, ww, w4, wwrr, wwv = (sums[f"{estimand} {name}"].to_numpy() for name in _PRODUCTS)
    sizes = kish_size(w, ww)
    w = np.where(w > 0, w, np.nan)  # a subgroup may hold no partner: the model then answers alone
    predicted = s.is_target(estimand) @ sums[["predicted_0", "predicted_1"]].to_numpy() / units
    means = (predicted + np.nan_to_num(wr / w) if adjust else wy / w) + sample.origin
    if sample.record.plan.outcome.is_binary:  # an arm whose outcomes are all alike needs no correction
        means = np.where(np.isin(wy / w, (0, 1)), wy / w, means.clip(0, 1))
    dfs = np.array(kish_size(ww, w4)) - 1  # Satterthwaite's, were the variances equal
    # Where a few units carry the weight, their own residuals may be small by luck. The model's noise is a floor.
    is_binary = sample.record.plan.outcome.is_binary
    expected = wwv if is_binary else ww * (sums["rr"] / sums["matched"].clip(lower=1)).to_numpy()
    by_arm = np.where(dfs > 1e-9, scoring.optimism * np.maximum(wwrr, expected) / w**2, np.nan)

    def variance(u: float, v: float) -> Parts:
        return [(v * v * by_arm[0], max(dfs[0], 1)), (u * u * by_arm[1], max(dfs[1], 1))]

    return ArmMeans(
        float(means[1]), float(means[0]), round(units), variance, sizes, scoring.model_variances[estimand]
    )


@once
def _totals(sample: MatchedSample, by: int | None) -> pd.DataFrame:
    terms = {"matched": IS_MATCHED, "rr": IS_MATCHED * RESIDUAL**2}
    risk = s.of_own_arm(PREDICTED) if sample.record.plan.outcome.is_binary else ONE
    terms |= {f"predicted_{arm}": IS_MATCHED * (PREDICTED[arm] - sample.origin) for arm in (0, 1)}
    for estimand in ESTIMANDS:
        w = s.weight(estimand)
        products = [
            w,
            w * RESIDUAL,
            w * sample.outcome,
            w**2,
            w**4,
            (w * RESIDUAL) ** 2,
            w**2 * risk * (1 - risk),
        ]
        terms |= {f"{estimand} {name}": term for name, term in zip(_PRODUCTS, products, strict=True)}
    return sample.weighted_units.totals(
        terms, {"arm": s.IS_TREATED} | ({} if by is None else {"subgroup": code(by)})
    )


def model_variances(sample: MatchedSample, treated: np.ndarray, error_roots: np.ndarray) -> dict[str, float]:
    """What the outcome model's own error adds to each effect, along the imbalance that it has to correct.

    The arguments are by row of the sample to which it was fitted.
    """
    terms = {"matched": IS_MATCHED} | {estimand: s.weight(estimand) for estimand in ESTIMANDS}
    units = sample.weighted_units.totals(terms, {"row": SAMPLE_ROW}).set_index("row").loc[0:]
    counts, in_arm = sample.record.counts, np.array([1 - treated, treated])
    rates = (in_arm.sum(axis=1) / (counts.control, counts.treated))[treated]
    matched = np.array([sample.record.matched_control, sample.record.matched_treated])
    variances = {}
    for estimand in ESTIMANDS:
        is_target = s.is_target(estimand)
        signed = np.array([[-1], [1]]) / max(is_target @ matched, 1)
        weights = signed * in_arm * units[estimand].to_numpy()
        gaps = (signed * units["matched"].to_numpy() * is_target[treated] - weights) / rates
        parts = np.einsum("an,ank->nk", gaps, error_roots)
        imbalance = parts.sum(axis=0)
        of_sampling = (1 - rates) @ np.square(parts).sum(axis=1)  # a sample is less balanced than its table
        # The model and the weighted residuals rest on the same outcomes, so their errors covary.
        covariance = imbalance @ np.einsum("an,ank->k", weights, error_roots)
        variances[estimand] = float(max(imbalance @ imbalance - of_sampling, 0) + 2 * max(covariance, 0))
    return variances


@once
def unit_effects(sample: MatchedSample) -> tuple[Relation, Term]:
    """The model's effect for each matched unit, plus as much of its group's corrected difference as is not noise.

    That share is the empirical Bayes one, with the spread between groups found by the method of moments.
    """
    members = sample.matches.members
    sums = s.group_sums(members, [GROUP], RESIDUAL)
    squares = (RESIDUAL - s.of_own_arm(MEANS)) ** 2
    with s.held(members.join(sums).sum_by([GROUP], squares=squares)) as spreads:
        n = SIZES[0] + SIZES[1]
        precision = SIZES[0] * SIZES[1] / n
        terms = {
            "groups": ONE,
            "p": precision,
            "pdd": precision * CATE**2,
            "ss": column("squares"),
            "df": n - 2,
        }
        totals = sums.join(spreads).totals(terms, {}).sum()
    noise = totals["ss"] / totals["df"] if totals["df"] else math.inf
    between = max((totals["pdd"] - noise * totals["groups"]) / totals["p"], 0) if totals["df"] else 0
    trust = precision / (precision + noise / between) if between else ONE * 0
    return sample.matches.units.join(sums), MODEL_EFFECT + trust * CATE
