"""The four propositions: cases worked by hand, and proof that each check can fail."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from flamepaper.theorems import adversarial, bit_vectors, empirical_bound, worst_case_bound
from flamepaper.theorems.finding import Verdict


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("caliper", [Fraction(1, 4), Fraction(1, 2), Fraction(3, 4)])
def test_appended_columns_are_just_enough_when_partners_are_opposites(caliper):
    treated, controls = np.array([[0, 0], [1, 1]]), np.array([[1, 1], [0, 0]])
    needed = adversarial.columns_needed(2, caliper)
    assert adversarial.forces_pairing(treated, controls, caliper, needed)
    assert not adversarial.forces_pairing(treated, controls, caliper, needed - 1)


def test_no_columns_force_a_pair_under_exact_matching():
    assert not adversarial.forces_pairing(np.array([[0]]), np.array([[1]]), Fraction(0), 10_000)


def test_adversarial_check_fails_with_the_proofs_number_of_columns(monkeypatch, rng):
    monkeypatch.setattr(adversarial, "columns_needed", lambda d, caliper: d + 1)
    assert adversarial.check_adversarial(20, rng).verdict == Verdict.FAILS


def test_worst_case_bound_is_attained():
    case = worst_case_bound.extreme_case()
    assert case.error() == case.bound() == 6
    halfway = replace(case, group=([(0, 0, 0), (0, 1, 1)], [(0, 0, 1)]))
    assert halfway.error() == Fraction(3, 2) + 1


def test_worst_case_check_fails_without_the_factor_two(monkeypatch, rng):
    bound = worst_case_bound.Case.bound
    monkeypatch.setattr(worst_case_bound.Case, "bound", lambda case: bound(case) / 2)
    finding = worst_case_bound.check_worst_case_bound(100, rng)
    assert finding.verdict == Verdict.FAILS
    assert finding.measurements["worst_case_bound_violations"] > 0


def test_least_marginal():
    mass = np.array([1, 2, 3, 4])
    assert empirical_bound.least_marginal(mass, d=2, k=1) == Fraction(3, 10)
    assert empirical_bound.least_marginal(mass, d=2, k=2) == Fraction(1, 10)


def test_chance_of_certainty_agrees_with_sampling(rng):
    outcome = np.array([0, 1, 0, 5])
    arm = empirical_bound.Arm(
        np.arange(1, 5), outcome, outcome, np.array([True, True, False, False]), truth=0
    )
    exact = arm.chance_of_certainty(2)
    assert exact == Fraction(64, 100) * Fraction(51, 100)
    assert arm.draw(2, 20_000, rng)["certain"].mean() == pytest.approx(float(exact), abs=0.015)


def test_empirical_check_fails_on_too_high_a_promise(monkeypatch, rng):
    monkeypatch.setattr(empirical_bound, "stated_probability", lambda *_: Fraction(1))
    assert empirical_bound.check_empirical_bound(3, 10, rng).verdict == Verdict.FAILS


def test_a_fitted_model_breaks_the_empirical_bound():
    # Every holdout of two treated units, against a group that is half x2 = 1, at x2 = 0.
    holds = []
    for holdout in product(product((0, 1), repeat=2), repeat=2):
        residuals = [y - np.mean([z for other, z in holdout if other == x1]) for x1, y in holdout]
        holds.append(2 * np.abs(residuals).max() >= 0.5)
    at_most, stated = empirical_bound.fitted_model_case()
    assert np.mean(holds) == pytest.approx(float(at_most), abs=0.005)
    assert at_most < stated


@pytest.mark.parametrize(("arities", "expected"), [((2, 3), True), ((2, 2, 9), True), ((3, 2), False)])
def test_keys_are_one_to_one_when_arities_are_sorted(arities, expected):
    assert bit_vectors.is_one_to_one(arities) == expected


def test_bit_vector_check_fails_on_a_key_that_collides(monkeypatch, rng):
    monkeypatch.setattr(bit_vectors, "key", lambda values, arities: sum(values))
    assert bit_vectors.check_bit_vectors(10, 2, 3, rng).verdict == Verdict.FAILS


def test_a_misprint_in_the_example_is_found():
    row = {"values": [0, 2], "treated": 0, "b": 6, "b_plus": 12, "c": 1, "c_plus": 1, "matched": False}
    finding = bit_vectors.check_example({"arities": [2, 3], "rows": [row]})
    assert finding.verdict == Verdict.DIFFERS
    assert finding.measurements == {"example_cells_differing": 1}
    assert finding.tables["bit_vector_example"]["b_plus"].tolist() == [18]
