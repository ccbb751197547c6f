"""The weights behind an estimand: the user's rows with them, and the sample size that they are worth."""

import warnings
from collections.abc import Collection, Hashable, Iterator

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.names import free_name
from flamematch.core.terms import GROUP, IS_OWN, ONE, OUTCOME, TREATED, UNIT, Term
from flamematch.errors import show
from flamematch.inference.arm_means import kish_size
from flamematch.inference.sample import IS_ELIGIBLE, IS_TREATED, MatchedSample, once, sums_by_arm


@once
def effective_sample_size(sample: MatchedSample, estimand: str) -> dict[str, float]:
    """Return each arm's effective sample size, (sum w)^2 / sum w^2 (Kish 1965)."""
    weight = sample.weight(estimand)
    sums = sums_by_arm(sample.weighted_units, {"weights": weight, "squares": weight**2})[0]
    control, treated = kish_size(sums["weights"], sums["squares"])
    return {"treated": treated, "control": control}


@once
def weighted_units(sample: MatchedSample, estimand: str) -> dict[str, int]:
    """Return how many units of each arm have any weight. With replacement, a matched unit may be nobody's partner."""
    sums = sums_by_arm(sample.weighted_units, {"units": sample.weight(estimand) > 0})[0]
    control, treated = sums["units"].round().astype(int).tolist()
    return {"treated": treated, "control": control}


@once
def largest_weights(sample: MatchedSample, estimand: str) -> list[int]:
    """Return each arm's largest weight, controls first, to within 1, as a multiple of the mean sampling weight."""
    terms = {"units": IS_ELIGIBLE, "weight": sample.weighted(IS_ELIGIBLE)}
    eligible = sample.matches.units.totals(terms, {}).sum()
    weight = sample.weight(estimand) * float(eligible["units"] / eligible["weight"])
    # An engine only sums. So the weights are binned, away from round numbers, and the top bin's mean is taken.
    keys = {"arm": IS_TREATED, "bin": (weight + 0.4321).floor()}
    bins = sample.weighted_units.totals({"units": ONE, "weight": weight}, keys)
    mean_weights = bins["weight"] / bins["units"]
    return mean_weights.groupby(bins["arm"]).max().round(6).round().astype(int).tolist()


def renaming_note(columns: Collection[Hashable], ours: Collection[str] = ("group", "weight")) -> list[str]:
    """Return one sentence, if the user's columns have taken the name of one that we add to the matched rows."""
    clashes = [name for name in ("group", "weight", "distance") if name in columns and name in ours]
    names = {name: free_name(name, "_match", columns) for name in clashes}
    if not names:
        return []
    return [
        f"Your column {show(names)} keeps its name, so in the matched data ours is called {show(names.values())}."
    ]


def matched_chunks(sample: MatchedSample, estimand: str) -> Iterator[pd.DataFrame]:
    """Yield the user's rows that carry weight, followed by our columns."""
    columns = _recoded(sample) | {"group": GROUP.whole(), "weight": sample.weight(estimand)}
    # A connection streams one query at a time, so our few columns are fetched before the rows.
    ours = joined(sample.weighted_units.chunks(columns)).reset_index(drop=True)
    return _beside_rows(sample, ours[ours["weight"] > 0])


def matched_sets(sample: MatchedSample, estimand: str) -> pd.DataFrame:
    """Return the table that `Result.matched_sets` describes."""
    with sample.method.partner_shares(sample) as (members, share):
        weight = sample.weight(estimand, IS_OWN, share.where(share.is_finite(), 0))
        columns = {"unit": UNIT, "arm": TREATED, **_recoded(sample), "group": GROUP, "weight": weight}
        ours = joined(members.chunks(columns), keeps_index=False)
    distances = sample.method.distances(sample.record)
    ours["distance"] = np.nan if distances is None else distances
    ours = ours.sort_values("unit", kind="stable")
    order = np.lexsort([ours["distance"].fillna(0), -ours.pop("arm"), ours["group"]])
    return joined(_beside_rows(sample, ours.set_index("unit"))).take(order)


def _recoded(sample: MatchedSample) -> dict[str, Term]:
    """Return the treatment and the outcome as numbers, if the user's columns hold them otherwise."""
    plan = sample.plan
    columns = {}
    if any(isinstance(value, str) or value != code for value, code in plan.treatment.lookup.items()):
        columns["treated" if plan.uptake is None else "instrument"] = TREATED.whole()
    if plan.outcome.lookup is not None:
        columns["outcome"] = OUTCOME
    return columns


def _beside_rows(sample: MatchedSample, ours: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the user's row at each position in the rising index of `ours`, followed by its columns."""
    positions = ours.index.to_numpy()
    start = 0
    for rows in sample.matches.user_rows():
        if start == 0:
            for note in renaming_note(rows.columns, ours.columns):
                warnings.warn(note, stacklevel=4)
        first, last = np.searchsorted(positions, [start, start + len(rows)])
        chosen = rows.take(positions[first:last] - start)
        start += len(rows)
        for name, values in ours.iloc[first:last].items():
            chosen[free_name(name, "_match", chosen.columns)] = values.to_numpy()
        yield chosen
