"""`flamematch.match` with a fixed order forms Oracle FLAME's groups."""

import pandas as pd

import flamematch
from flamepaper.theorems.finding import Finding, holds_if
from flamepaper.theorems.oracle import allocations, oracle_groups

_UNMATCHED = -1


def stacked_allocations(d: int) -> pd.DataFrame:
    """The units of every allocation in one table, with the level and group that Oracle FLAME gives them."""
    rows = []
    for number, allocation in enumerate(allocations(d)):
        placed = dict.fromkeys(allocation, (_UNMATCHED, _UNMATCHED))
        for index, group in enumerate(oracle_groups(allocation, d)):
            placed |= dict.fromkeys(group.units, (group.level, index))
        rows += [(number, *x, arm, *place) for (x, arm), place in placed.items()]
    return pd.DataFrame(rows, columns=["allocation", *_names(d), "treated", "oracle_level", "oracle_group"])


def differing_allocations(units: pd.DataFrame, order: list[str]) -> int:
    """The allocations in which the library gives some unit another level or other group mates.

    The allocation's number is a covariate that is never dropped. It keeps the allocations apart, and
    lets the library go on to Oracle FLAME's last level, where no real covariate is left.
    """
    result = flamematch.match(
        units.assign(outcome=units["treated"].astype(float)),
        treatment="treated",
        outcome="outcome",
        covariates=["allocation", *order],
        exact=["allocation"],
        order=order,
        bins=False,
    )
    found = result.units[["level", "group"]].fillna(_UNMATCHED).astype(int)
    row = units.index.to_series()
    first_mate = row.groupby(found["group"]).transform("min")
    oracle_first_mate = row.groupby([units["allocation"], units["oracle_group"]]).transform("min")
    other_mates = (first_mate != oracle_first_mate) & (units["oracle_group"] != _UNMATCHED)
    return units.loc[other_mates | (found["level"] != units["oracle_level"]), "allocation"].nunique()


def check_library(max_covariates: int) -> Finding:
    differing = {
        d: differing_allocations(stacked_allocations(d), order=_names(d)[::-1])
        for d in range(1, max_covariates + 1)
    }
    return Finding(
        "flamematch.match with the same drop order forms Oracle FLAME's groups",
        holds_if(not any(differing.values())),
        [
            f"For d = {d}, {count} of {4**2**d} allocations differ at any level from 0 to {d}."
            for d, count in differing.items()
        ],
    )


def _names(d: int) -> list[str]:
    return [f"x{j}" for j in range(1, d + 1)]
