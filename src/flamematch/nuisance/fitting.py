"""The one way in to the models: `fit(rows, recipe)` gives predictions, importance and decisions."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from flamematch.core.decisions import Decision, above, below, in_order, taken
from flamematch.core.options import ModelName, Regressor
from flamematch.core.plan import Plan
from flamematch.core.trees import load_lightgbm
from flamematch.core.workers import one_blas_thread
from flamematch.nuisance import tuning
from flamematch.nuisance.basis import in_batches
from flamematch.nuisance.factors.choice import confounding_clusters
from flamematch.nuisance.learners.boosting import too_small_for_trees
from flamematch.nuisance.outcome.model import FittedOutcome, Predictions, fit_outcome_model
from flamematch.nuisance.outcome.unit_effects import fit_unit_effects
from flamematch.nuisance.outcome.user_model import fit_user_model
from flamematch.nuisance.predicting import Predict
from flamematch.nuisance.predictors import Predictor, choose_predictors
from flamematch.nuisance.propensity.model import (
    LinearLogOdds,
    PropensityFit,
    fit_linear_log_odds,
    fit_propensity_model,
    without_instruments,
)
from flamematch.nuisance.repeats import find_repeats, share_repeated
from flamematch.nuisance.roles import Roles, assign_roles
from flamematch.nuisance.training import (
    OutcomeScale,
    Training,
    of_own_arm,
    training_data,
    variance_within_arms,
)


@dataclass(frozen=True)
class Recipe:
    plan: Plan
    sizes: np.ndarray  # the numbers of controls and of treated units that the rows were drawn from
    seed: int
    threads: int = 1
    model: ModelName | Regressor | None = None  # the user's outcome model, in place of ours
    with_propensity: bool = True  # the logistic regression, which the outcome model uses, is always fitted


class ModelErrors(NamedTuple):
    """What the fit knows of its own error, in the outcome's units, over the rows that were fitted."""

    treated: np.ndarray
    regression_rows: np.ndarray  # the places, among those, of the rows to which the regression was fitted
    error_roots: np.ndarray  # for these, as in `model_variance`
    changes: np.ndarray | None  # as in `misspecification_variance`; None if no network or trees were kept
    residuals: np.ndarray  # cross-fitted
    categories: list[np.ndarray]  # each row's code, for every covariate that has fixed effects
    noise: float  # the residual variance; with clusters, that within them
    has_clusters: bool  # the user's, or rows that repeat a unit
    log_odds: np.ndarray  # of treatment among these rows, cross-fitted


@dataclass(frozen=True)
class Fit:
    predictions: pd.DataFrame  # of the rows, in their order, each made without its own outcome and treatment
    predict: Predict  # gives the same columns for other rows
    importance: np.ndarray  # by covariate: its share of the outcome's variance within the arms
    is_relevant: np.ndarray  # by covariate: whether that is more than chance would give
    decisions: list[Decision]
    errors: ModelErrors
    set_aside: list[int]  # instrument-like covariates, which the propensity score leaves out
    fixed_effects: list[Predictor]  # those whose categories have them
    df_correction: float  # a factor on the residuals' variance
    design_effect: float  # of the weights: the rows, over how many equally weighted ones they are worth


class _Setup(NamedTuple):
    """What both models start from."""

    predictors: list[Predictor]
    training: Training
    scale: OutcomeScale
    roles: Roles
    linear: LinearLogOdds
    cluster_columns: list[int]
    decisions: list[Decision]

    @property
    def owners(self) -> np.ndarray:
        """Each predictor's covariate."""
        return np.array([predictor.owner for predictor in self.predictors])


def fit(rows: pd.DataFrame, recipe: Recipe) -> Fit:
    """Fit the models to rows that have the columns of `rows.model_columns`, and whose order sets the folds."""
    with one_blas_thread():  # BLAS rounds by its number of threads, and a seed must give one answer
        setup = _set_up(rows, recipe)
        outcome, propensity = _fit_both(rows, recipe, setup)
        return _finished(rows, recipe, setup, outcome, propensity)


def propensity_scores(rows: pd.DataFrame, recipe: Recipe) -> np.ndarray:
    """Return each row's cross-fitted probability of treatment among these rows, with no model of the outcome."""
    with one_blas_thread():
        _, training, _, roles, linear, *_ = _set_up(rows, recipe)
        return expit(fit_propensity_model(training, roles, linear).cross_fitted)


def linear_propensity_scores(rows: pd.DataFrame, plan: Plan) -> np.ndarray:
    """Return the same from the linear terms alone, which is quick and, having no folds, takes rows in any order."""
    training = training_data(plan, choose_predictors(plan.covariates), rows, seed=0)[0]
    with one_blas_thread():
        return expit(fit_linear_log_odds(assign_roles(training, []).blocks, training).left_out)


def fit_prognosis(controls: pd.DataFrame, plan: Plan, seed: int) -> Fit:
    """Fit the outcome model to controls alone, who come in a random order, with no regard to the study's design.

    Every stage fits what two arms share and how they differ, so the rows are dealt into two halves that differ by
    chance alone. The mean of the two predictions is then the part that they share, which is the prognostic score.
    """
    halves = np.arange(len(controls)) % 2
    recipe = Recipe(replace(plan, design={}), np.bincount(halves), seed, with_propensity=False)
    return fit(controls.assign(treated=halves).reset_index(drop=True), recipe)


def _set_up(rows: pd.DataFrame, recipe: Recipe) -> _Setup:
    plan = recipe.plan
    predictors = choose_predictors(plan.covariates)
    training, scale = training_data(plan, predictors, rows, recipe.seed)
    cluster_columns = _cluster_columns(plan, predictors)
    roles = assign_roles(training, cluster_columns)
    linear = fit_linear_log_odds(roles.blocks, training, with_interactions=True)
    decisions = [
        above("sampled", recipe.sizes.sum(), len(rows)),
        above("sampled_for_regressions", len(rows), len(training.regression_rows)),
        roles.screening,
        too_small_for_trees(training.treated),
    ]
    if not taken(decisions, "too_small_for_trees") and load_lightgbm() is None:
        decisions.append(Decision("other_trees", math.nan, math.nan, True))
    if training.clusters is None:
        repeats = find_repeats(training, lambda: expit(linear.left_out))
        share = share_repeated(repeats)
        decisions.append(
            Decision("repeats_share_folds", share, tuning.MIN_REPEATED_SHARE, repeats is not None)
        )
        if repeats is not None:
            training = training.with_clusters(repeats)
            linear = fit_linear_log_odds(roles.blocks, training, with_interactions=True)
    return _Setup(predictors, training, scale, roles, linear, cluster_columns, decisions)


def _cluster_columns(plan: Plan, predictors: Sequence[Predictor]) -> list[int]:
    """Return the last predictor of the covariate that is also the cluster column, if there is one."""
    if "cluster" not in plan.design:
        return []
    name = plan.design["cluster"].name
    own = [k for k, p in enumerate(predictors) if plan.covariates[p.owner].name == name and p.cycle is None]
    return own[-1:]


def _fit_both(
    rows: pd.DataFrame, recipe: Recipe, setup: _Setup
) -> tuple[FittedOutcome, PropensityFit | None]:
    predictors, training, scale, roles, linear, *_ = setup
    surface = None
    if recipe.model is not None:
        as_given = rows["outcome"].to_numpy(float)
        surface = fit_user_model(
            recipe.model, recipe.plan, predictors, roles.blocks, training, as_given, scale
        )
    is_whole = len(rows) == recipe.sizes.sum()
    if not recipe.with_propensity:
        return fit_outcome_model(training, roles, linear, surface, is_whole), None
    with ThreadPoolExecutor(min(recipe.threads, 2)) as pool:
        propensity = pool.submit(fit_propensity_model, training, roles, linear)
        outcome = pool.submit(fit_outcome_model, training, roles, linear, surface, is_whole)
    return outcome.result(), propensity.result()


def _finished(
    rows: pd.DataFrame,
    recipe: Recipe,
    setup: _Setup,
    outcome: FittedOutcome,
    propensity: PropensityFit | None,
) -> Fit:
    plan = recipe.plan
    predictors, training, scale, _, linear, *_ = setup
    importance = np.bincount(setup.owners, outcome.importance, len(plan.covariates))
    if not scale.spread:
        importance[:] = 0
    is_relevant = importance > _chance_importance(training, outcome)
    model, standardised, _ = outcome.surface
    residuals = training.residuals(standardised.by_arm)
    decisions = [*setup.decisions, *linear.decisions, *outcome.decisions]
    if not plan.outcome.is_binary:  # a risk is bounded, and so is its variance
        unexplained = np.average(residuals**2, weights=training.weights)
        decisions.append(below("extrapolation", unexplained, tuning.MAX_UNEXPLAINED_TO_EXTRAPOLATE))
    if taken(decisions, "extrapolation"):
        scale = scale.with_room_to_extrapolate()

    predict = Predict(predictors, scale, model)
    log_odds = for_strata = linear.left_out
    set_aside: list[int] = []
    if propensity is not None:
        narrower, set_aside = _without_instruments(propensity, setup, is_relevant, plan.exact)
        log_odds, for_strata = narrower.cross_fitted, narrower.for_strata
        effects = fit_unit_effects(training, scale.bounded(standardised.by_arm), expit(log_odds))
        predict = replace(predict, propensity_model=narrower.model, unit_effects=effects)
        decisions += [*narrower.decisions, effects.vary]
    if "cluster" in plan.design and taken(decisions, "sampled"):
        predict = replace(predict, cluster_shifts=_cluster_shifts(training, standardised, predict, log_odds))

    treatment_residuals = training.treated - expit(log_odds)
    df_correction = _df_correction(training, outcome)
    if taken(decisions, "repeats_share_folds"):
        df_correction *= training.design_effect(training.weights * treatment_residuals * residuals)
    decisions = [_with_names(decision, plan, setup) for decision in decisions]
    if "cluster" in plan.design and not setup.cluster_columns and scale.spread:
        decisions += confounding_clusters(
            plan.design["cluster"].name, training, residuals, treatment_residuals
        )

    predictions = predict.table(rows, standardised, log_odds, for_strata)
    return Fit(
        predictions=predictions,
        predict=predict,
        importance=importance / (variance_within_arms(training.outcome, training.treated) or 1),
        is_relevant=is_relevant,
        decisions=in_order(decisions),
        errors=_model_errors(rows, predictions, setup, outcome, log_odds),
        set_aside=set_aside,
        fixed_effects=[predictors[factor.column] for factor in outcome.fixed],
        df_correction=df_correction,
        design_effect=len(rows) / training.weights.sum(),
    )


def _without_instruments(
    propensity: PropensityFit, setup: _Setup, is_relevant: np.ndarray, exact: Sequence[int]
) -> tuple[PropensityFit, list[int]]:
    """Return the propensity model without any instrument-like covariates, and those covariates."""
    owners = setup.owners
    is_needed = is_relevant[owners] | np.isin(owners, exact)
    narrower = without_instruments(propensity, setup.training, setup.roles, is_needed)
    before, after = ({int(owners[k]) for k in fitted.model.predictors} for fitted in (propensity, narrower))
    return narrower, sorted(before - after)


def _with_names(decision: Decision, plan: Plan, setup: _Setup) -> Decision:
    """Return the decision with the covariates' names in place of their predictors' places."""
    positions = np.unique(setup.owners[np.array(decision.columns, np.intp)])
    return replace(decision, columns=tuple(plan.covariates[j].name for j in positions))


def _chance_importance(training: Training, outcome: FittedOutcome) -> float:
    """Return the variance that a covariate must explain to count as relevant: 2 noise log(n) / n.

    That is twice the price which the Bayesian information criterion puts on one coefficient.
    """
    n = training.weights[training.regression_rows].sum()
    return outcome.noise * 2 * math.log(n) / n


def _df_correction(training: Training, outcome: FittedOutcome) -> float:
    """Return c = N / (N - d), for N effective rows and the regression's d degrees of freedom."""
    n_effective = training.weights.sum()
    return n_effective / max(n_effective - outcome.degrees_of_freedom, n_effective / tuning.MAX_DF_CORRECTION)


def _model_errors(
    rows: pd.DataFrame, predictions: pd.DataFrame, setup: _Setup, outcome: FittedOutcome, log_odds: np.ndarray
) -> ModelErrors:
    treated = setup.training.treated
    spread = setup.scale.spread
    predicted = predictions[["predicted_0", "predicted_1"]].to_numpy().T
    return ModelErrors(
        treated=treated,
        regression_rows=setup.training.regression_rows,
        error_roots=outcome.error_roots * spread,
        changes=None if outcome.surface.changes is None else outcome.surface.changes * spread,
        residuals=rows["outcome"].to_numpy(float) - of_own_arm(predicted, treated),
        # A clustered variance already allows for what a cluster's rows share.
        categories=[f.codes for f in outcome.fixed if f.column not in setup.cluster_columns],
        noise=outcome.noise * spread**2,
        has_clusters=setup.training.clusters is not None,
        log_odds=log_odds,
    )


def _cluster_shifts(
    training: Training, cross_fitted: Predictions, predict: Predict, log_odds: np.ndarray
) -> pd.DataFrame:
    """Return, by cluster, the mean of its rows' cross-fitted predictions less those that have seen it."""
    seen_outcomes = in_batches(lambda matrix: predict.outcome_model(matrix).by_arm, training.matrix)
    seen_log_odds = log_odds
    if predict.propensity_model is not None:
        seen_log_odds = in_batches(predict.propensity_model.predict, training.matrix)
    shifts = np.vstack([cross_fitted.by_arm - seen_outcomes, log_odds - seen_log_odds])
    return pd.DataFrame(shifts.T).groupby(training.clusters).mean()
