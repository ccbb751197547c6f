"""Who took part in the comparison, who did not and why, and the comparison before any matching."""

from typing import Any

import numpy as np
import pandas as pd

from flamematch.analysis.balance import category_totals
from flamematch.analysis.sample import MatchedSample, once
from flamematch.core.protocols import Status
from flamematch.core.terms import ONE, OUTCOME, STATUS, TREATED

ARMS = ("control", "treated")
_LEAST_CONTRAST = 0.1  # between two shares


@once
def _by_fate(sample: MatchedSample) -> pd.DataFrame:
    keys = {"status": STATUS, "arm": TREATED, "has_outcome": OUTCOME.is_finite()}
    return sample.matches.units.totals({"n": ONE, "sum": sample.outcome}, keys)


def exclusions(sample: MatchedSample) -> list[dict[str, Any]]:
    """A row for each thing that was "missing", in the order of the checks, with its rows in each arm."""
    rows = _by_fate(sample).query(f"status == {Status.EXCLUDED:d}")
    lacks = np.select([rows["arm"] < 0, rows["has_outcome"] == 0], ["treatment", "outcome"], "covariate")
    found = []
    for missing in ("treatment", "outcome", "covariate"):
        some = rows[lacks == missing]
        by_arm = {name: int(some.loc[some["arm"] == arm, "n"].sum()) for arm, name in enumerate(ARMS)}
        found += [{"missing": missing, "rows": int(some["n"].sum()), **by_arm}] * (not some.empty)
    return found


def crude_means(sample: MatchedSample) -> pd.DataFrame:
    """By arm, the number `n` and the `mean` outcome of the rows that were not excluded."""
    sums = _by_fate(sample).query(f"status < {Status.EXCLUDED:d}").groupby("arm")[["n", "sum"]].sum()
    return sums.assign(mean=sums["sum"] / sums["n"] + sample.origin)


def unmatched_traits(sample: MatchedSample, arm: int, most: int = 3) -> list[dict[str, Any]]:
    """The categories that are most overrepresented among an arm's unmatched units, against its matched ones."""
    totals = category_totals(sample)
    traits: list[dict[str, Any]] = []
    pairs = zip(
        totals["before"], totals[("atc", "att")[arm]], strict=True
    )  # an arm's own weights count the matched
    for covariate, (eligible, own) in zip(sample.record.plan.covariates, pairs, strict=True):
        counts = np.array([eligible[:, arm] - own[:, arm], own[:, arm]])
        if not counts.sum(axis=1).all():
            return []
        unmatched, matched = counts / counts.sum(axis=1, keepdims=True)
        k = int((unmatched - matched).argmax())
        shares = {"unmatched": float(unmatched[k]), "matched": float(matched[k])}
        traits.append({"covariate": covariate.name, "category": str(covariate.labels[k]), **shares})
    traits.sort(key=lambda trait: trait["matched"] - trait["unmatched"])
    return [trait for trait in traits[:most] if trait["unmatched"] - trait["matched"] > _LEAST_CONTRAST]


def traits_in_words(traits: list[dict[str, Any]]) -> str:
    return "; ".join(
        "{covariate} is {category} in {unmatched:.0%} of them, against {matched:.0%} of the matched".format(
            **trait
        )
        for trait in traits
    )
