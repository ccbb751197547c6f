"""What every baseline promises, whatever its method."""

import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest

from flamematch.errors import InputError
from flamepaper.baselines import METHODS, estimate

COVARIATES = ["a b", "c+d", "constant", "copy"]


def study(seed=0):
    """Awkward names, a constant and a repeated column, and a repeating index; the effect is 3."""
    rng = np.random.default_rng(seed)
    a, c, treated = rng.integers(2, size=(3, 300))
    outcome = a - c + 3 * treated + rng.normal(0, 0.1, 300)
    columns = dict(zip(COVARIATES, [a, c, 1, a], strict=True))
    return pd.DataFrame({**columns, "treated": treated, "outcome": outcome}, index=rng.integers(50, size=300))


SMALL_BART = {"trees": 10, "burn_in": 50, "draws": 20}
SETTINGS = {
    "genetic": {"population": 5, "generations": 2, "search_size": 50},
    "causal_forest": {"trees": 30},
    "bart": SMALL_BART,
    "ctmle": SMALL_BART,
    "dame_flame": {"holdout": study(1)},
}


def run(method, data, seed=0):
    return estimate(method, data, COVARIATES, seed=seed, **SETTINGS.get(method, {}))


def global_state():
    return (
        np.geterr(),
        list(matplotlib.rcParams["figure.figsize"]),
        np.random.get_bit_generator().state["state"]["pos"],
    )


@pytest.mark.parametrize("method", METHODS)
def test_finds_a_constant_effect_repeatably_and_without_side_effects(method, capfd):
    data, state = study(), global_state()
    effects = run(method, data)
    assert effects.shape == (300,)
    assert np.isfinite(effects).sum() > 140
    assert np.nanmedian(effects) == pytest.approx(3, abs=0.15)
    np.testing.assert_array_equal(run(method, data), effects)
    pd.testing.assert_frame_equal(data, study())
    assert global_state() == state
    assert capfd.readouterr() == ("", "")
    assert not hasattr(pd.DataFrame, "append")


@pytest.mark.parametrize("method", ["causal_forest", "bart"])
def test_the_seed_reaches_the_sampler(method):
    assert not np.array_equal(run(method, study(), seed=1), run(method, study(), seed=2))


def test_importing_the_package_imports_no_method():
    heavy = "{'econml', 'stochtree', 'pymatch', 'dame_flame'}"
    code = f"import sys, flamepaper.baselines; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("mahalanobs", {}, "Did you mean 'mahalanobis'"),
        ("bart", {"tree": 5}, "no setting 'tree'. Did you mean 'trees'"),
        ("psnnm", {"caliper": 1}, "It takes none"),
        ("cem", {"bins": 0}, "'bins' must be at least 1"),
        ("genetic", {"population": 1}, "'population' must be at least 2"),
        ("ctmle", {"propensity_bound": 0.5}, "between 0 and 0.5"),
        ("causal_forest", {"samples_per_tree": 301}, "from 2 to the 300 rows"),
        ("dame_flame", {}, "needs the setting 'holdout'"),
        ("dame_flame", {"holdout": study().assign(copy=0.5)}, "whole numbers"),
    ],
)
def test_bad_settings_are_named(method, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(method, study(), COVARIATES, seed=0, **settings)


@pytest.mark.parametrize(
    ("changes", "covariates", "message"),
    [
        ({}, [], "at least one covariate"),
        ({}, ["cpy"], "Did you mean 'copy'"),
        ({}, ["copy", "outcome"], "repeated: 'outcome'"),
        ({"copy": "text"}, ["copy"], "'copy' is not numeric"),
        ({"outcome": np.nan}, ["copy"], "'outcome' has missing"),
        ({"treated": 1}, ["copy"], "both 0 and 1"),
    ],
)
def test_bad_data_is_named(changes, covariates, message):
    with pytest.raises(InputError, match=message):
        estimate("cem", study().assign(**changes), covariates, seed=0)
