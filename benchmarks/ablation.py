"""Switches each step of `estimate` off in turn, and scores the rest beside textbook AIPW on the same predictions.

    python benchmarks/ablation.py [--draws 20] [--large] [--folder FOLDER --every 7]

The studies are simulated. With a folder, which docs/accuracy.md describes, they are those of ACIC 2016 instead.
For each design it prints the RMSE of the ATT over that of the whole estimator, and then the coverage over all designs.
"""

import argparse
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from known_truth import contest_studies
from scipy.special import expit
from simulation_studies import designs
from small_designs import errors

import flamematch
from flamematch.core.decisions import taken
from flamematch.methods.augmented import steps
from flamematch.methods.augmented.strategy import within_strata
from flamematch.nuisance.fitting import Fit, Recipe, fit
from flamepaper.markdown import markdown_table

STUDIES = [
    (designs.linear, 300),
    (designs.hard_outcome, 300),
    (designs.curves, 1_000),
    (designs.nie_wager, 500),
    (designs.hainmueller, 300),
    (designs.poor_positivity, 1_500),
    (designs.steep, 1_000),
]
LARGE_STUDIES = [(designs.three_way, 20_000)]  # which give the network and the trees something to learn
FIRST_SEED = 11_000
MAX_PROPENSITY = 0.98  # in AIPW
WHOLE = "Nothing"


class Step(NamedTuple):
    """How to switch a step off."""

    patches: Mapping[str, Any]  # by the name under `flamematch`
    decision: str | None = None  # unless the whole estimator took this, the step did nothing

    @property
    def is_in_models(self) -> bool:
        return any(name.startswith("nuisance.") for name in self.patches)


def _no_trees(problem: Any, training: Any, name: str) -> Any:
    return None, []


def _strata_alone(ranked: Any, exact: Any, n_relevant: int, depth: int, least: int) -> Any:
    return within_strata(ranked, exact, 0, depth, least)


STEPS = {
    "The spline of the log odds": Step({"nuisance.tuning.LOG_ODDS_SPLINE_PRIOR": 0}),
    "Surfaces in the outcome model": Step({"nuisance.tuning.MAX_OUTCOME_PRODUCT_FEATURES": 0}),
    "Surfaces in the propensity model": Step({"nuisance.tuning.MAX_PROPENSITY_PRODUCT_FEATURES": 0}),
    "Rules of treatment": Step({"nuisance.tuning.MAX_BOXES": 0}, "treatment_rules"),
    "Quadratic terms": Step({"nuisance.tuning.COVARIATES_IN_QUADRATIC": 0}),
    "Trees in the outcome model": Step(
        {"nuisance.outcome.residual_learners.boost": _no_trees}, "outcome_trees"
    ),
    "Trees in the propensity model": Step({"nuisance.propensity.model.boost": _no_trees}, "propensity_trees"),
    "The network": Step({"nuisance.tuning.MIN_ROWS_FOR_NETWORK": np.inf}, "network"),
    "Winsorising": Step({"nuisance.tuning.HEAVY_KURTOSIS": np.inf}, "winsorised"),
    "Trimming": Step({"methods.augmented.strata.common_support": lambda *_: (-np.inf, np.inf)}, "trimmed"),
    "The levels that drop covariates": Step({"methods.augmented.steps.within_strata": _strata_alone}),
    "Entropy balancing": Step({"methods.augmented.steps._balanced": lambda sample, *_: sample}),
    "Shrinking the weights to their mean": Step(
        {"methods.augmented.method.HALF_CORRECTION_ROWS": 0}, "steadied_weights"
    ),
    "The allowance for poor positivity": Step({"inference.variance.correction.POSITIVITY_TOLERANCE": np.inf}),
}


def aipw(rows: pd.DataFrame, fitted: Fit, effects: np.ndarray) -> dict[str, float]:
    """The controls' residuals are weighted by their odds of treatment. Nothing is trimmed."""
    treated = rows["treated"].to_numpy()
    residuals = rows["outcome"].to_numpy() - fitted.predictions["predicted_0"].to_numpy()
    propensity = expit(fitted.predictions["log_odds"].to_numpy()).clip(max=MAX_PROPENSITY)
    scores = np.where(treated == 1, 1, -propensity / (1 - propensity)) * residuals / treated.sum()
    half_width = 1.96 * np.linalg.norm(scores - treated * scores.sum() / treated.sum())
    error = scores.sum() - effects[rows["unit"][treated == 1]].mean()
    return {"error": error, "covers": abs(error) <= half_width, "length": 2 * half_width}


def ablated(drawn: designs.Drawn) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield the errors of the whole estimator, of the estimator without each step, and of AIPW."""
    fits: list[tuple[pd.DataFrame, Fit]] = []

    def fit_once(rows: pd.DataFrame, recipe: Recipe) -> Fit:
        if not fits:
            fits.append((rows, fit(rows, recipe)))
        return fits[0][1]

    def run(step: Step) -> flamematch.Result:
        with ExitStack() as stack:
            for name, value in step.patches.items():
                stack.enter_context(patch(f"flamematch.{name}", value))
            if not step.is_in_models:
                stack.enter_context(patch.object(steps, "fit", fit_once))
            return flamematch.estimate(drawn.rows, "t", "y")

    whole = run(Step({}))
    of_whole = errors(whole, drawn)
    yield WHOLE, of_whole
    decisions = [*whole._sample.record.decisions, *whole._sample.models["y"].correction.decisions]
    for name, step in STEPS.items():
        is_idle = step.decision is not None and not taken(decisions, step.decision)
        yield name, of_whole if is_idle else errors(run(step), drawn)
    yield "All but the models: AIPW", aipw(*fits[0], drawn.effects)


def studies(arguments: argparse.Namespace) -> Iterator[tuple[str, designs.Drawn]]:
    if arguments.folder is not None:
        for study in list(contest_studies(arguments.folder, 2).values())[:: arguments.every]:
            rows = study.rows.assign(y=study.rows["y"] / study.unit)
            yield "ACIC 2016", designs.Drawn(rows, study.effects / study.unit, np.zeros(0))
        return
    for design, n in LARGE_STUDIES if arguments.large else STUDIES:
        for k in range(arguments.draws):
            yield f"`{design.__name__}`", designs.draw(design, n, FIRST_SEED + k)


def table(runs: pd.DataFrame) -> str:
    squares = runs.assign(square=runs["error"] ** 2)
    rmse = squares.pivot_table("square", "step", "design", sort=False) ** 0.5
    lengths = runs.pivot_table("length", "step", "design", sort=False)
    coverage = runs.groupby("step")["covers"].mean()
    rows = [
        [
            step,
            *(f"{ratio:.2f}" for ratio in rmse.loc[step] / rmse.loc[WHOLE]),
            f"{coverage[step]:.0%}",
            f"{(lengths.loc[step] / lengths.loc[WHOLE]).median():.2f}",
        ]
        for step in rmse.index
    ]
    return markdown_table(["Switched off", *rmse.columns, "Coverage", "Length"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--large", action="store_true", help="Run a study of 20,000 rows instead.")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--every", type=int, default=7, help="Take one setting of ACIC 2016 in so many.")
    runs = [
        {"design": design, "step": step, **found}
        for design, drawn in studies(parser.parse_args())
        for step, found in ablated(drawn)
    ]
    print(table(pd.DataFrame(runs)))


if __name__ == "__main__":
    main()
