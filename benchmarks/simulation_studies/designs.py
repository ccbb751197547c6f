"""Simulated observational studies, in which each unit's effect is known.

Those that are named for authors follow the outline of their designs, and are no replications.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr


class Population(NamedTuple):
    covariates: pd.DataFrame
    log_odds: pd.Series  # of treatment
    mean: pd.Series  # of the outcome without treatment
    effect: pd.Series | float = 0.0
    is_binary: bool = False  # otherwise the noise is standard normal


class Drawn(NamedTuple):
    rows: pd.DataFrame  # the covariates, t and y
    effects: np.ndarray
    noise: np.ndarray


Design = Callable[[np.random.Generator, int], Population]


def draw(design: Design, n: int, seed: int) -> Drawn:
    rng = np.random.default_rng(seed)
    population = design(rng, n)
    treated = rng.random(n) < expit(np.asarray(population.log_odds))
    effects = np.zeros(n) + np.asarray(population.effect)
    expected = np.asarray(population.mean) + treated * effects
    outcome = (rng.random(n) < expected) * 1 if population.is_binary else expected + rng.normal(size=n)
    return Drawn(population.covariates.assign(t=treated * 1, y=outcome), effects, outcome - expected)


def _normal(rng: np.random.Generator, n: int, names: str) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(n, len(names))), columns=list(names))


def linear(rng: np.random.Generator, n: int) -> Population:
    """Both models are right."""
    x = _normal(rng, n, "abcdef")
    return Population(x, x.eval("0.6 * a + 0.4 * b - 0.3 * c - 0.8"), x.eval("a + 0.6 * b + 0.5 * d"))


def binary(rng: np.random.Generator, n: int) -> Population:
    """Treatment and the risk of an event are both logistic in one score."""
    x = _normal(rng, n, "abcdefghij")
    score = x @ np.log(np.repeat([1.1, 1.25, 1.5, 2], [3, 3, 3, 1]))
    risk = expit(score - 1.1)
    return Population(x, score - 1.35, risk, expit(score - 1.5) - risk, is_binary=True)


def hard_outcome(rng: np.random.Generator, n: int) -> Population:
    """Treatment is logistic in a score of severity, and the outcome has a kink in that score."""
    x = _normal(rng, n, "abcdefgh")
    severity = x.mean(axis=1) * np.sqrt(8)
    return Population(x, severity - 1, (2 * severity - 1).clip(lower=0) + x.eval("a - b + sin(2 * c * d)"), 1)


def hard_propensity(rng: np.random.Generator, n: int) -> Population:
    """The reverse: the outcome is linear, and the log odds have the kink."""
    x = _normal(rng, n, "abcdefgh")
    severity = x.mean(axis=1) * np.sqrt(8)
    log_odds = (1.5 * severity - 0.75).clip(lower=0) + x.eval("0.5 * a + sin(2 * c * d) - 1.2")
    return Population(x, log_odds, severity + x["a"] - x["b"], 1)


def curves(rng: np.random.Generator, n: int) -> Population:
    """The confounder is a sum of curved functions of pairs of covariates."""
    x = _normal(rng, n, "abcdefgh")
    confounder = np.tanh(x["a"] * x["b"]) + np.hypot(x["c"], x["d"]) + 0.6 * np.sin(x["e"] - 2 * x["f"])
    return Population(x, 0.7 * confounder - 1.5, confounder + 0.5 * x["g"])


def nie_wager(rng: np.random.Generator, n: int) -> Population:
    """One wave in two covariates is the propensity score and part of the outcome, and the effect varies."""
    x = pd.DataFrame(rng.random((n, 6)), columns=list("abcdef"))
    wave = np.sin(np.pi * x["a"] * x["b"])
    effect = x.eval("(a + b) / 2")
    rest = x.eval("2 * (c - 0.5) ** 2 + d + e / 2")
    return Population(x, logit(wave.clip(0.1, 0.9)), wave + rest - effect / 2, effect)


def hainmueller(rng: np.random.Generator, n: int) -> Population:
    """The outcome is the square of a skewed sum, so a few rows have enormous ones."""
    covariance = np.array([[2, 1, -1], [1, 1, -0.5], [-1, -0.5, 1]])
    x = pd.DataFrame(rng.multivariate_normal(np.zeros(3), covariance, n), columns=list("abc"))
    x = x.assign(d=rng.uniform(-3, 3, n), e=rng.chisquare(1, n), f=rng.integers(2, size=n))
    index = x.eval("a + 2 * b - 2 * c - d - e / 2 + f") / np.sqrt(30)
    return Population(x, logit(ndtr(index)), x.eval("(a + b + e) ** 2"))


def shocks(rng: np.random.Generator, n: int) -> Population:
    """Each of 12 industries has a shock in each of 10 years, which confounds."""
    industry, year = rng.integers(12, size=n), rng.integers(10, size=n)
    x = _normal(rng, n, "a").assign(industry=[f"industry {k}" for k in industry], year=2010 + year)
    shock = pd.Series(rng.normal(size=(12, 10))[industry, year])
    return Population(x, 0.7 * shock - 1.2, x["a"] + shock, 1)


def hot_spots(rng: np.random.Generator, n: int) -> Population:
    """Twelve small patches of a map confound."""
    x = _normal(rng, n, "a").assign(east=rng.random(n), north=rng.random(n))
    distances = [np.hypot(x["east"] - east, x["north"] - north) for east, north in rng.random((12, 2))]
    heat = np.exp(-((pd.concat(distances, axis=1) / 0.06) ** 2) / 2).sum(axis=1)
    heat = (heat - heat.mean()) / heat.std()
    return Population(x, 0.7 * heat - 1.2, x["a"] + heat, 1)


def poor_positivity(rng: np.random.Generator, n: int) -> Population:
    """Where three covariates are all high, 97% are treated, and the effect is larger by 1."""
    x = _normal(rng, n, "abcde")
    is_indicated = (x[["a", "b", "c"]] > 0).all(axis=1)
    log_odds = (0.5 * x["d"] - 2).mask(is_indicated, 3.5)
    return Population(x, log_odds, x.eval("a / 2 + d") + is_indicated, 1.0 + is_indicated)


def steep(rng: np.random.Generator, n: int) -> Population:
    """The log odds have a standard deviation of 2.5, and the outcome curves upwards where controls run out."""
    x = _normal(rng, n, "abcde")
    severity = x.eval("a + b + c") / np.sqrt(3)
    mean = x.eval("a / 2 + d") + severity.clip(lower=0) ** 2 / 2
    return Population(x, 2.5 * severity - 1.5, mean, 1 + 0.3 * severity)


def three_way(rng: np.random.Generator, n: int) -> Population:
    """The product of three covariates confounds, and no surface in two of them shows it."""
    x = _normal(rng, n, "abcdef")
    confounder = np.tanh(x.eval("2 * a * b * c"))
    return Population(x, 1.5 * confounder + 0.3 * x["d"] - 0.5, confounder + x["d"] / 2)


def sites(rng: np.random.Generator, n: int) -> Population:
    """A linear design, and 1,500 sites that differ in both treatment and outcome."""
    x, log_odds, mean, *_ = linear(rng, n)
    site = rng.integers(1_500, size=n)
    quality = rng.normal(size=1_500)[site]
    names = pd.Categorical.from_codes(site, [f"site {k}" for k in range(1_500)])
    return Population(x.assign(site=names), log_odds + 0.4 * quality, mean + 0.3 * quality)


def kang_schafer(rng: np.random.Generator, n: int) -> Population:
    """Kang and Schafer's (2007) design, linear in four variables that are seen only through transformations."""
    z = _normal(rng, n, "abcd")
    seen = ["exp(a / 2)", "b / (1 + exp(a)) + 10", "(a * c / 25 + 0.6) ** 3", "(b + d + 20) ** 2"]
    x = pd.DataFrame({f"x{k}": z.eval(formula) for k, formula in enumerate(seen, start=1)})
    return Population(x, z @ [-1, 0.5, -0.25, -0.1], 210 + z @ [27.4, 13.7, 13.7, 13.7])
