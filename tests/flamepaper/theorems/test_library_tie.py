"""The library against Oracle FLAME."""

import pytest

import flamematch
from flamepaper.theorems.library import differing_allocations, stacked_allocations


@pytest.fixture(scope="module")
def units():
    return stacked_allocations(2)


def test_the_wrong_order_is_noticed(units):
    assert differing_allocations(units, ["x2", "x1"]) == 0
    assert differing_allocations(units, ["x1", "x2"]) > 0


def test_other_group_mates_at_the_same_level_are_noticed(units):
    full = units["allocation"] == units["allocation"].max()
    merged = units.assign(oracle_group=units["oracle_group"].mask(full, 0))
    assert differing_allocations(merged, ["x2", "x1"]) == 1


def test_an_allocation_on_its_own_shares_all_but_the_last_level(units):
    both_arms = units.groupby("allocation").filter(lambda rows: rows["treated"].nunique() == 2)
    for _, rows in both_arms[both_arms["allocation"] % 3 == 0].groupby("allocation"):
        data = rows[["x1", "x2", "treated"]].assign(outcome=rows["treated"] * 1.0)
        result = flamematch.match(data, treatment="treated", outcome="outcome", order=["x2"])
        shared = rows[rows["oracle_level"].between(0, 1)]
        found = sorted(map(list, result.units.dropna(subset="group").groupby("group").groups.values()))
        assert found == sorted(map(list, shared.groupby("oracle_group").groups.values()))
