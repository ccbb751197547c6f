"""A matched group's error is at most 2 M w'(1 - theta)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from statistics import mean, median

import numpy as np
import pandas as pd

from flamepaper.theorems.finding import Finding, holds_if
from flamepaper.theorems.model import ARMS, Bin, bins, label


@dataclass(frozen=True)
class Case:
    outcomes: Sequence[Mapping[Bin, int]]  # g, by arm
    weights: Sequence[int]  # w
    theta: Bin
    x: Bin
    group: Sequence[Sequence[Bin]]  # the units that agree with x on theta, by arm

    def error(self) -> Fraction:
        control, treated = (
            mean(Fraction(g[unit]) for unit in units) - g[self.x]
            for g, units in zip(self.outcomes, self.group, strict=True)
        )
        return abs(treated - control)

    def bound(self) -> Fraction:
        steepest = max(
            Fraction(abs(g[a] - g[b]), self._distance(a, b))
            for g in self.outcomes
            for a, b in combinations(g, 2)
        )
        return 2 * steepest * self._distance(self.theta, (1,) * len(self.theta))

    def _distance(self, a: Bin, b: Bin) -> int:
        return sum(weight for weight, u, v in zip(self.weights, a, b, strict=True) if u != v)


def extreme_case() -> Case:
    """Outcomes w'x and -w'x, and a group whose units differ from x in every dropped covariate."""
    weights = (3, 2, 1)
    slope = {x: int(np.dot(weights, x)) for x in bins(3)}
    outcomes = ({x: -value for x, value in slope.items()}, slope)
    return Case(outcomes, weights, theta=(1, 0, 0), x=(0, 0, 0), group=([(0, 1, 1)], [(0, 1, 1)]))


def check_worst_case_bound(cases: int, rng: np.random.Generator) -> Finding:
    kinds = ["linear", "arbitrary"]
    drawn = [(kind, _random_case(kind, rng)) for kind in np.resize(kinds, cases)]
    table = pd.DataFrame(
        [(kind, label(case.theta), case.error(), case.bound()) for kind, case in drawn],
        columns=["outcomes", "theta", "error", "bound"],
    )
    violations = int((table["error"] > table["bound"]).sum())
    tightness = [
        f"With {kind} outcomes the error is {float(median(ratios)):.0%} of the bound at the median "
        f"and {float(max(ratios)):.0%} at most."
        for kind, ratios in (table["error"] / table["bound"]).groupby(table["outcomes"], sort=False)
    ]
    extreme = extreme_case()
    return Finding(
        "A matched group's error is at most 2 M w'(1 - theta)",
        holds_if(not violations and extreme.error() <= extreme.bound()),
        [
            f"{violations} of {cases} random cases exceed the bound.",
            *tightness,
            f"A constructed case has error {extreme.error()} against a bound of {extreme.bound()}.",
        ],
        {"worst_case_bound_violations": violations},
        {"worst_case_bound": table},
    )


def _random_case(kind: str, rng: np.random.Generator) -> Case:
    d = int(rng.integers(2, 6))
    cells = np.array(bins(d))
    weights = rng.integers(1, 10, d)
    if kind == "linear":  # w holds the slopes' true sizes, the bound's best case
        values = (rng.choice([-1, 1], (len(ARMS), d)) * weights) @ cells.T
    else:
        values = rng.integers(-99, 100, (len(ARMS), len(cells)))
    theta = rng.permutation(np.arange(d) < rng.integers(d)).astype(int)  # drops at least one covariate
    x = rng.choice(cells)
    agreeing = cells[(cells * theta == x * theta).all(axis=1)]
    group = [list(map(tuple, rng.choice(agreeing, rng.integers(1, 6)).tolist())) for _ in ARMS]
    outcomes = [dict(zip(bins(d), row, strict=True)) for row in values.tolist()]
    return Case(outcomes, weights.tolist(), tuple(theta.tolist()), tuple(x.tolist()), group)
