from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from flamepaper.experiments.simulations import read_cases, write_cases
from flamepaper.generators import decay_design, irrelevant_design, tradeoff_design


def fit(columns, values):
    return np.linalg.lstsq(np.asarray(columns, float), values, rcond=None)[0]


def test_the_main_design_follows_the_papers_formula():
    simulation = irrelevant_design(2000, interaction=3, noise_sd=0, seed=1)
    data, x = simulation.data, simulation.data[simulation.covariates]
    pairs = sum(data[f"x{i}"] * data[f"x{j}"] for i, j in combinations(range(1, 6), 2))
    slopes = fit(x, simulation.true_effect - 3 * pairs)
    baseline = fit(x[data.treated == 0], data.outcome[data.treated == 0])

    np.testing.assert_allclose(
        x @ baseline + data.treated * (x @ slopes + 3 * pairs), data.outcome, atol=1e-9
    )
    np.testing.assert_allclose(slopes[:10], 1.5, atol=0.6)
    np.testing.assert_allclose(abs(baseline[:10]), 10, atol=4)
    np.testing.assert_allclose([slopes[10:], baseline[10:]], 0, atol=1e-9)
    assert set(np.sign(baseline[:10])) == {-1, 1}


def test_the_irrelevant_covariates_follow_the_treatment():
    simulation = irrelevant_design(10_000)
    rates = simulation.data.groupby("treated").mean()
    assert simulation.data.treated.sum() == 5000
    assert (len(simulation.relevant), len(simulation.irrelevant)) == (10, 20)
    np.testing.assert_allclose(rates[simulation.relevant], 0.5, atol=0.03)
    np.testing.assert_allclose(rates[simulation.irrelevant], [[0.1] * 20, [0.9] * 20], atol=0.02)


def test_the_holdout_has_new_units_and_the_same_coefficients():
    simulation = irrelevant_design(1000, noise_sd=0, n_holdout=600)
    controls = [table[table.treated == 0] for table in (simulation.data, simulation.holdout)]
    np.testing.assert_allclose(*(fit(table[simulation.relevant], table.outcome) for table in controls))
    assert len(simulation.holdout) == 600
    assert not simulation.holdout.equals(simulation.data.head(600))


@pytest.mark.parametrize(
    ("simulation", "coefficients"),
    [
        (tradeoff_design(4000), [1 / i for i in range(1, 21)]),
        (decay_design(4000, decay="power"), [5 / i for i in range(1, 21)]),
        (decay_design(4000, decay="exponential"), [5 / 2**i for i in range(1, 21)]),
    ],
)
def test_the_linear_designs_leave_only_noise(simulation, coefficients):
    data = simulation.data
    noise = data.outcome - data[simulation.covariates] @ coefficients - 10 * data.treated
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.006)
    assert (simulation.true_effect == 10).all()


def test_the_tradeoff_design_is_least_balanced_where_it_matters_most():
    rates = tradeoff_design().data.groupby("treated").mean()
    np.testing.assert_allclose(rates[["x1", "x20"]], [[0.1, 0.4], [0.9, 0.6]], atol=0.015)


def test_saved_cases_are_the_seeded_simulations(tmp_path):
    vary = {"seed": [3, 4]}
    write_cases(tmp_path, {"generator": "irrelevant", "n_units": 50, "n_holdout": 20}, vary)
    cases, expected = read_cases(tmp_path, vary), irrelevant_design(50, n_holdout=20, seed=4)
    pd.testing.assert_frame_equal(cases[4].data, expected.data)
    pd.testing.assert_frame_equal(cases[4].holdout, expected.holdout)
    np.testing.assert_array_equal(cases[4].true_effect, expected.true_effect)
    assert cases[4].relevant == expected.relevant
    assert not cases[3].data.equals(cases[4].data)
