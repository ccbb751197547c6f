"""The paper's filters, which turn records into units with `treated` and `outcome`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flamepaper.datasets import census_file
from flamepaper.datasets.natality_layout import CIGARETTES, COVARIATES, FIELDS

HEAVY_SMOKING = 10
"""Cigarettes a day, in every trimester, that make a mother treated."""


@dataclass(frozen=True)
class Cohort:
    """The units to match, and a table of how many records each filter removed on the way."""

    units: pd.DataFrame
    filters: pd.DataFrame


def natality_cohort(records: pd.DataFrame, outcome: str) -> Cohort:
    """Single births at term to heavy smokers and non-smokers. Unknown covariates stay, as missing values."""
    cigarettes = records[list(CIGARETTES)].to_numpy(np.float32, na_value=np.nan)
    heavy = (cigarettes >= HEAVY_SMOKING).all(axis=1)
    # The 2014 sample does not say which certificate was used; unrevised ones have no cigarette counts.
    keep = {"unrevised certificate": records["revision"] == 1} if "revision" in records else {}
    keep |= {
        "multiple birth": records["dplural"] == 1,
        "gestation under 37 weeks or unknown": records["gestrec3"] == 2,
        "smoking unknown in a trimester": ~np.isnan(cigarettes).any(axis=1),
        "smoked, but not heavily throughout": heavy | (cigarettes == 0).all(axis=1),
        f"{FIELDS[outcome].meaning} unknown": records[outcome].notna(),
    }
    kept, filters = _apply(keep, len(records))
    units = records.loc[kept, [name for name in COVARIATES if name in records]].assign(
        treated=heavy[kept].astype(np.uint8), outcome=records[outcome][kept].to_numpy(float)
    )
    return Cohort(units.reset_index(drop=True), filters)


def census_cohort(records: pd.DataFrame) -> Cohort:
    """Wage earners: treated if married, with outcome 1 for a 1989 wage of $15,000 or more."""
    kept, filters = _apply({"no wage in 1989": records["dIncome1"] > 0}, len(records))
    earners = records[kept].reset_index(drop=True)
    units = earners[list(census_file.COVARIATES)].assign(
        treated=(earners["iMarital"] == 0).astype(np.uint8),
        outcome=(earners["dIncome1"] >= 2).astype(np.uint8),
    )
    return Cohort(units, filters)


def unfiltered(units: pd.DataFrame) -> Cohort:
    """Units that need no filter, such as simulated wage earners."""
    return Cohort(units, _apply({}, len(units))[1])


def _apply(keep: dict[str, pd.Series | np.ndarray], records: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Apply the conditions in turn, each named for what it removes. A record that does not say is removed."""
    kept = np.ones(records, bool)
    steps = [("all records", 0, records)]
    for reason, condition in keep.items():
        kept &= pd.Series(condition).to_numpy(bool, na_value=False)
        remaining = int(kept.sum())
        steps.append((reason, steps[-1][2] - remaining, remaining))
    return kept, pd.DataFrame(steps, columns=["filter", "removed", "remaining"])
