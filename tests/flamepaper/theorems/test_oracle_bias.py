"""Oracle FLAME's enumeration and recursion, and the checks of the three bias theorems."""

import pytest
import sympy
from sympy import Rational

from flamepaper.theorems import bias_checks
from flamepaper.theorems.finding import Verdict
from flamepaper.theorems.model import BiasTable, betas
from flamepaper.theorems.oracle import Group, allocations, enumerate_bias, estimating_groups, oracle_groups
from flamepaper.theorems.recursion import State, recursive_bias, state_counts


def test_every_allocation_is_listed_once():
    listed = list(allocations(2))
    assert len(listed) == len(set(listed)) == 256


def test_matched_units_are_not_reused_and_a_bin_keeps_its_first_estimate():
    exact = (((0, 0), 0), ((0, 0), 1))
    leftovers = (((0, 1), 1), ((1, 0), 0), ((1, 1), 0))
    first, last = Group(0, (0, 0), exact), Group(2, (), leftovers)
    assert oracle_groups(exact + leftovers, 2) == [first, last]
    assert estimating_groups(exact + leftovers, 2) == {
        (0, 0): first,
        (0, 1): last,
        (1, 0): last,
        (1, 1): last,
    }
    assert estimating_groups(exact, 2) == {(0, 0): first}


def test_one_covariate_by_hand():
    # Both bins full, or one treated unit and one control in different bins. Only a treated unit in
    # the other bin brings in a beta1.
    beta1 = betas(1)[1]
    assert enumerate_bias(1) == BiasTable(3, {(0,): beta1 / 3, (1,): -beta1 / 3})


@pytest.mark.parametrize(("d", "weight"), [(1, 1), (1, 3), (2, 1), (2, 3), (3, 2)])
def test_recursion_equals_enumeration(d, weight):
    assert recursive_bias(d, weight) == enumerate_bias(d, weight)


def test_three_covariates():
    table = recursive_bias(3)
    _, beta1, beta2, beta3 = betas(3)
    assert table.valid == 17931
    assert (
        table.bias[0, 1, 0] * 17931 == 4590 * beta1 - Rational(30965, 6) * beta2 + Rational(18886, 3) * beta3
    )


def test_counts_follow_the_formula_in_the_docs():
    valid = 1
    for d, counts in enumerate(state_counts(8)):
        assert counts.total() == 4**2**d
        assert counts[State.VALID] == valid
        valid = valid**2 + 2 * ((4**2**d - 1) // 3) ** 2


def test_alphas_cancel_only_under_the_uniform_distribution():
    uniform = {d: recursive_bias(d) for d in (1, 2, 6)}
    skewed = {d: recursive_bias(d, lone_treated_weight=2) for d in (1, 2, 4)}
    for check in (bias_checks.check_no_alpha, bias_checks.check_constant_effect):
        assert check(uniform).verdict == Verdict.HOLDS
        assert check(skewed).verdict == Verdict.FAILS
        assert "EXCEPT d = 2, 4" in check(skewed).evidence[0]


def test_one_wrong_term_is_found():
    right = recursive_bias(2)
    wrong = BiasTable(59, {**right.bias, (1, 0): right.bias[1, 0] + sympy.Symbol("alpha1") / 59})
    finding = bias_checks.check_printed(wrong, right)
    assert finding.verdict == Verdict.DIFFERS
    assert finding.tables["terms_2"].query("not agrees")[["bin", "term"]].values.tolist() == [
        ["10", "alpha1"]
    ]
    assert bias_checks.check_recursion({2: wrong}, {2: right}).verdict == Verdict.FAILS
