"""Who took part in the comparison, who did not and why, and the comparison before any matching."""

from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.protocols import Status
from flamematch.core.terms import ONE, OUTCOME, STATUS, TREATED, UPTAKE
from flamematch.diagnostics.balance import MIN_ROWS, category_totals, is_rare
from flamematch.encoding.binning import readable_labels
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.intervals import Effect, to_effect
from flamematch.inference.question import Question
from flamematch.inference.sample import IN_ARM, MatchedSample, once, total
from flamematch.inference.variance.components import VarianceComponent
from flamematch.inference.variance.survey import survey_variances
from flamematch.nuisance.rows import IS_USABLE

ARMS = ("control", "treated")
_MIN_CONTRAST = 0.1  # between a category's shares of the unmatched and of the matched, to be worth a mention


def exclusions(sample: MatchedSample) -> list[dict[str, Any]]:
    """Return a row for each thing that was "missing", with its rows in all and in each arm.

    A row that lacks several things counts under the first that is checked.
    """
    fates = _by_fate(sample)
    remaining = fates[fates["status"] == Status.EXCLUDED]
    arm_column = "treatment" if sample.plan.uptake is None else "instrument"
    checks = {
        arm_column: remaining["arm"] < 0,
        "weight": remaining["has_weight"] == 0,
        "uptake": remaining["has_uptake"] == 0,
        "outcome": remaining["has_outcome"] == 0,
    }
    first_missing = np.select(list(checks.values()), list(checks), "covariate")
    found = []
    for missing in (*checks, "covariate"):
        rows = remaining[first_missing == missing]
        if rows.empty:
            continue
        by_arm = {name: int(rows.loc[rows["arm"] == arm, "n"].sum()) for arm, name in enumerate(ARMS)}
        found.append({"missing": missing, "rows": int(rows["n"].sum()), **by_arm})
    return found


def crude_means(sample: MatchedSample) -> pd.DataFrame:
    """Return, by arm, the number `n`, the total `weight` and the `mean` outcome of the rows not excluded."""
    fates = _by_fate(sample)
    included = fates[fates["status"] < Status.EXCLUDED]
    sums = included.groupby("arm")[["n", "weight", "sum"]].sum()
    return sums.assign(mean=sums["sum"] / sums["weight"] + sample.origin)


@once
def crude_effect(sample: MatchedSample, question: Question) -> Effect:
    """Return the contrast of the `crude_means`, with Welch's interval or else that of the study's design."""
    arms = crude_means(sample)
    units = sample.matches.units
    shares = [sample.weighted(IN_ARM[t]).where(IS_USABLE) / float(arms["weight"][t]) for t in (0, 1)]
    influences = [shares[t] * (OUTCOME - float(arms["mean"][t])) for t in (0, 1)]
    if sample.plan.design:
        components = [survey_variances(sample, units, influences, shares, None)[0]]
    else:
        squares = units.totals({t: influences[t] ** 2 for t in (0, 1)}, {}).sum()
        df = (arms["n"] - 1).where(arms["n"] > 1)
        variances = squares * arms["n"] / df
        components = VarianceComponent.of_arms(variances.to_numpy(), df.to_numpy())
    control, treated = arms["mean"].tolist()
    sizes = arms["n"].tolist()
    means = ArmMeans(treated, control, round(sum(sizes)), tuple(components), sizes)
    return to_effect(means, question, sample.plan.outcome.is_binary)


def held_out(sample: MatchedSample, arm: int) -> int:
    fates = _by_fate(sample)
    return int(fates.loc[(fates["status"] == Status.HOLDOUT) & (fates["arm"] == arm), "n"].sum())


def outcome_spread(sample: MatchedSample) -> float:
    """Return the outcome's standard deviation over the n rows that were not excluded.

    s^2 = n / (n - 1) * sum(w (y - mean)^2) / sum(w), where w is the sampling weight.
    """
    arms = crude_means(sample)
    n = arms["n"].sum()
    weight = arms["weight"].sum()
    mean = float(arms["mean"] @ arms["weight"] / weight)
    square = sample.weighted((OUTCOME - mean) ** 2).where(IS_USABLE)
    sum_squares = total(sample.matches.units, square)
    return float(np.sqrt(sum_squares / weight * n / (n - 1)))


def unmatched_traits(sample: MatchedSample, arm: int, most: int = 3) -> list[dict[str, Any]]:
    """Return the categories that are most overrepresented among an arm's unmatched units, against its matched."""
    record = sample.record
    n_matched = record.matched_treated if arm == 1 else record.matched_control
    n_eligible = record.counts.treated if arm == 1 else record.counts.control
    if min(n_matched, n_eligible - n_matched) < MIN_ROWS:
        return []
    totals = category_totals(sample)
    own_estimand = "att" if arm == 1 else "atc"  # whose weights count just this arm's matched units
    traits: list[dict[str, Any]] = []
    for j, covariate in enumerate(sample.plan.covariates):
        eligible = totals["before"][j][:, arm]
        matched = totals[own_estimand][j][:, arm]
        unmatched = eligible - matched
        share_unmatched = np.where(is_rare(sample, j), 0, unmatched / unmatched.sum())
        share_matched = matched / matched.sum()
        k = int((share_unmatched - share_matched).argmax())
        traits.append(
            {
                "covariate": covariate.name,
                "category": readable_labels(covariate)[k],
                "unmatched": float(share_unmatched[k]),
                "matched": float(share_matched[k]),
            }
        )
    traits.sort(key=lambda trait: trait["matched"] - trait["unmatched"])
    return [trait for trait in traits[:most] if trait["unmatched"] - trait["matched"] > _MIN_CONTRAST]


def traits_in_words(traits: list[dict[str, Any]]) -> str:
    return "; ".join(
        f"{trait['covariate']} is {trait['category']} in {trait['unmatched']:.0%} of them, "
        f"against {trait['matched']:.0%} of the matched"
        for trait in traits
    )


@once
def _by_fate(sample: MatchedSample) -> pd.DataFrame:
    """Return the rows' number, weight and summed outcome, by status, arm and what they have."""
    keys = {
        "status": STATUS,
        "arm": TREATED,
        "has_outcome": OUTCOME.is_finite(),
        "has_weight": sample.weighted(ONE) > 0,
        "has_uptake": UPTAKE.is_finite() if sample.plan.uptake else ONE,
    }
    terms = {"n": ONE, "weight": sample.weighted(ONE), "sum": sample.weighted(sample.outcome)}
    return sample.matches.units.totals(terms, keys)
