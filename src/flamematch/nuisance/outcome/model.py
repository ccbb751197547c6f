"""The outcome's model, in stages: the regression, the categories' effects, and a network and trees for the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from flamematch.core.decisions import Decision
from flamematch.nuisance.basis import Features
from flamematch.nuisance.factors.choice import choose_factors, nominal_codes
from flamematch.nuisance.factors.effects import CategoryEffects, CategoryFit, fit_category_effects
from flamematch.nuisance.factors.factor import Factor
from flamematch.nuisance.outcome.regression import regress
from flamematch.nuisance.outcome.residual_learners import fit_learners, learner_matrix
from flamematch.nuisance.outcome.two_pass import OutcomeFit, OutcomeRegression
from flamematch.nuisance.propensity.logistic import Logistic
from flamematch.nuisance.propensity.model import LinearLogOdds
from flamematch.nuisance.roles import LearnerColumns, Roles, learner_columns
from flamematch.nuisance.training import Training, of_own_arm


class Predictions(NamedTuple):
    """Of the standardised outcome.

    The prognostic score leaves out the network and the trees. Weights that balanced their predictions would balance
    their noise too, which turns it into bias, and would hide their error from `misspecification_variance`.
    """

    by_arm: np.ndarray  # mu_0 and mu_1, with shape (2, rows), made without the row's own outcome
    prognosis: np.ndarray  # the prognostic score, on which the strata are cut


OutcomeModel = Callable[[np.ndarray], Predictions]  # for rows outside the sample


class Surface(NamedTuple):
    """A model of the outcome, ours or the user's own, and its predictions of the training rows."""

    model: OutcomeModel
    predictions: Predictions
    changes: np.ndarray | None  # what learning from a quarter of the rows does; None for the regression alone


@dataclass(frozen=True)
class _OurModel:
    logistic: Logistic
    regression: OutcomeRegression
    columns: LearnerColumns
    learners: Sequence[Callable[[np.ndarray], np.ndarray]]

    def __call__(self, matrix: np.ndarray) -> Predictions:
        regressed = self.regression.predict(matrix, self.logistic.predict(matrix))
        if not self.learners:
            return Predictions(regressed, regressed[0])
        inputs = learner_matrix(self.columns.of(matrix), regressed)
        return Predictions(regressed + sum(predict(inputs) for predict in self.learners), regressed[0])


def _with_categories(model: OutcomeModel, effects: CategoryEffects, matrix: np.ndarray) -> Predictions:
    by_arm, prognosis = model(matrix)
    return Predictions(by_arm + effects.predict(matrix), prognosis + effects.prognosis(matrix))


@dataclass(frozen=True)
class FittedOutcome:
    surface: Surface
    error_roots: np.ndarray  # of the regression's rows, as in `OutcomeFit`
    importance: np.ndarray  # by predictor: the variance that it explains
    noise: float
    degrees_of_freedom: float
    fixed: list[Factor]  # the factors that have fixed effects
    decisions: list[Decision]


def fit_outcome_model(
    training: Training, roles: Roles, linear: LinearLogOdds, own_surface: Surface | None, is_whole: bool
) -> FittedOutcome:
    """Fit the stages in turn. The user's `own_surface` replaces all but the categories' effects.

    `is_whole` says whether the training rows are the whole table.
    """

    def category_effects(by_arm: np.ndarray) -> CategoryFit:
        return fit_category_effects(chosen, training, training.residuals(by_arm), is_whole)

    blocks: list[Features] = [*roles.blocks, *linear.boxes]
    fit = regress(blocks, training, linear.fitted)
    residuals = training.residuals(fit.left_out)
    nominal, decisions = nominal_codes(roles.numbered, residuals)
    treatment_residuals = training.treated - expit(linear.left_out)
    chosen, of_factors = choose_factors(roles.factors + nominal, training, residuals, treatment_residuals)
    start = fit.left_out
    if chosen.modelled:
        # With the categories out of the outcome, the regression sees less noise and no confounding by them.
        outcome = training.outcome - category_effects(start).fitted
        fit = regress(blocks, replace(training, outcome=outcome), linear.fitted)
        start = fit.left_out + category_effects(fit.left_out).left_out
    decisions += of_factors

    importance = fit.importance.copy()
    if own_surface is None:
        surface, gains, of_learners = _our_surface(training, roles, linear.logistic, fit, start)
        importance += fit.noise * gains
        decisions += [*fit.decisions, *of_learners]
    else:  # our regression only ranks the covariates, but the width of the table still matters
        surface = own_surface
        decisions += fit.decisions[:1]

    error_roots = fit.error_roots
    noise = fit.noise
    if chosen.modelled:
        by_arm, prognosis = surface.predictions
        categories = category_effects(by_arm)
        surface = surface._replace(
            model=partial(_with_categories, surface.model, categories.model),
            predictions=Predictions(
                by_arm + categories.left_out, prognosis + categories.model.prognosis(training.matrix)
            ),
        )
        decisions.append(categories.slopes)
        noise = categories.noise
        of_slope = categories.error_root[:, training.regression_rows, None]
        error_roots = np.concatenate([error_roots, of_slope], axis=2)
        for column, variance in categories.variances.items():
            importance[column] += variance
    df = fit.degrees_of_freedom if own_surface is None else 0.0
    return FittedOutcome(surface, error_roots, importance, noise, df, chosen.fixed, decisions)


def _our_surface(
    training: Training, roles: Roles, logistic: Logistic, fit: OutcomeFit, start: np.ndarray
) -> tuple[Surface, np.ndarray, list[Decision]]:
    """Add the network and the trees to the regression. Their gains are by predictor."""
    columns = learner_columns(roles, training)
    used = columns.columns
    matrix = learner_matrix(columns.of(training.matrix), fit.fitted)
    learners, decisions = fit_learners(
        training,
        matrix,
        training.is_category[used],
        fit.importance[used],
        of_own_arm(start, training.treated),
    )
    gains = np.zeros(len(fit.importance))
    gains[used] = sum(learner.gains for learner in learners)
    model = _OurModel(logistic, fit.model, columns, [learner.predict for learner in learners])
    cross_fitted = fit.left_out + sum(learner.added for learner in learners)
    changes = np.sum([each.added_on_quarter - each.added for each in learners], axis=0) if learners else None
    return Surface(model, Predictions(cross_fitted, fit.fitted[0]), changes), gains, decisions
