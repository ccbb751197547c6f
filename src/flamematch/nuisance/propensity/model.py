"""The propensity score's model: a logistic regression, an intercept for each category, and trees for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from flamematch.core.decisions import Decision, among
from flamematch.nuisance import tuning
from flamematch.nuisance.basis import Block, in_batches, without_splines
from flamematch.nuisance.boxes import Box, found_boxes
from flamematch.nuisance.factors.factor import CategoryTable, gives_arm_away
from flamematch.nuisance.learners.boosting import Trees, boost
from flamematch.nuisance.learners.tree_libraries import Problem
from flamematch.nuisance.products import found_products, margins_of
from flamematch.nuisance.propensity.intercepts import fit_treatment_intercepts
from flamematch.nuisance.propensity.logistic import Logistic, fit_logistic, overlap
from flamematch.nuisance.roles import LearnerColumns, Roles, learner_columns
from flamematch.nuisance.training import Training


class LinearLogOdds(NamedTuple):
    """The logistic regression, and its log odds for every training row."""

    logistic: Logistic
    fitted: np.ndarray
    left_out: np.ndarray  # without the row, or its cluster
    decisions: list[Decision]

    @property
    def boxes(self) -> list[Box]:
        return [block for block in self.logistic.blocks if isinstance(block, Box)]


@dataclass(frozen=True)
class PropensityModel:
    logistic: Logistic
    intercepts: Sequence[CategoryTable]
    columns: LearnerColumns
    trees: Trees | None

    @property
    def predictors(self) -> set[int]:
        return {*self.columns.columns.tolist(), *(table.column for table in self.intercepts)}

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """Return the log odds of treatment for rows outside the sample."""
        log_odds = self.logistic.predict(matrix) + sum(table.look_up(matrix) for table in self.intercepts)
        if self.trees is not None:
            log_odds += self.trees.predict(self.columns.of(matrix), None)
        return log_odds


class PropensityFit(NamedTuple):
    model: PropensityModel
    cross_fitted: np.ndarray  # log odds
    # With the regression as fitted: left out, equal rows would differ by their own arms.
    for_strata: np.ndarray
    decisions: list[Decision]


def fit_linear_log_odds(
    blocks: Sequence[Block], training: Training, with_interactions: bool = False
) -> LinearLogOdds:
    """Fit the linear terms and then, if asked, the rules, curves and surfaces that their residuals show."""
    rows = training.regression_rows
    some = training.subset(rows)
    terms = without_splines(blocks)
    start = logit(np.average(some.treated, weights=some.weights))
    constant = np.full(len(rows), start)
    logistic, of_regressed = fit_logistic(terms, some, constant)
    decisions: list[Decision] = []
    if with_interactions:
        of_terms = of_regressed
        logistic, of_regressed = _with_products(logistic, of_terms, terms, some)
        boxes, decisions = found_boxes(terms, some, of_terms, of_regressed)
        if boxes:  # the smooth terms have taken part of their steps, so all is fitted again
            logistic, of_regressed = _with_products(
                *fit_logistic([*terms, *boxes], some, constant), terms, some
            )

    # The regression's sample may hold the arms in other shares than the training rows, which moves only the intercept.
    rates = np.bincount(some.treated) / np.bincount(training.treated)
    offset = np.log(rates[0] / rates[1])
    logistic = logistic.plus(Logistic([], np.array([start + offset])))
    fitted = in_batches(logistic.predict, training.matrix)
    left_out = fitted.copy()
    left_out[rows] = of_regressed + offset
    return LinearLogOdds(logistic, fitted, left_out, decisions)


def _with_products(
    logistic: Logistic, left_out: np.ndarray, blocks: Sequence[Block], training: Training
) -> tuple[Logistic, np.ndarray]:
    """Add the curves and surfaces that score tests find in the residuals."""
    residuals = training.weights * (training.treated - expit(left_out))
    margins = margins_of(blocks, training.matrix)
    room = tuning.MAX_PROPENSITY_PRODUCT_FEATURES
    products = found_products(
        margins, training.matrix, residuals, None, room, training.design_effect(residuals)
    )
    if not products:
        return logistic, left_out
    added, left_out = fit_logistic(products, training, left_out)
    return logistic.plus(added), left_out


def fit_propensity_model(training: Training, roles: Roles, linear: LinearLogOdds) -> PropensityFit:
    if training.clusters is not None:
        # Where whole clusters are treated, a category that gives the arm away is part of the design.
        roles = roles._replace(factors=[f for f in roles.factors if not gives_arm_away(f, training)])
    intercepts = fit_treatment_intercepts(roles.factors, training, linear.left_out)
    cross_fitted = linear.left_out + intercepts.left_out
    for_strata = linear.fitted + intercepts.for_strata

    columns = learner_columns(roles, training)
    trees = None
    decisions = intercepts.decisions
    if len(columns.columns):
        inputs = columns.of(training.matrix)
        categories = np.flatnonzero(training.is_category[columns.columns]).tolist()
        problem = Problem(inputs, categories, training.treated, cross_fitted, training.unit_weights, "binary")
        trees, of_trees = boost(problem, training, "propensity_trees")
        decisions = decisions + of_trees
        if trees is not None:
            added = trees.predict(inputs, training.folds)
            cross_fitted = cross_fitted + added
            for_strata = for_strata + added
    model = PropensityModel(linear.logistic, intercepts.tables, columns, trees)
    return PropensityFit(model, cross_fitted, for_strata, decisions)


def without_instruments(
    full: PropensityFit, training: Training, roles: Roles, is_needed: np.ndarray
) -> PropensityFit:
    """Return a model on just the predictors of the outcome, if the others spoil the overlap (Myers et al. 2011)."""
    before = overlap(full.cross_fitted, training.treated)
    chosen = full
    if before < tuning.POOR_OVERLAP:
        needed = set(np.flatnonzero(is_needed).tolist())
        needed |= {block.column for block in roles.blocks if _splits_arms(block, training)}
        needed |= {factor.column for factor in roles.factors if gives_arm_away(factor, training)}
        blocks = [block for block in roles.blocks if block.column in needed]
        factors = [factor for factor in roles.factors if factor.column in needed]
        linear = fit_linear_log_odds(blocks, training, with_interactions=True)
        narrower = fit_propensity_model(training, roles._replace(blocks=blocks, factors=factors), linear)
        after = overlap(narrower.cross_fitted, training.treated)
        if after > max(tuning.WORTHWHILE_OVERLAP_GAIN * before, tuning.HOPELESS_OVERLAP):
            chosen = narrower
    left_out = sorted(full.model.predictors - chosen.model.predictors)
    decision = among("instrument_like", [before], tuning.POOR_OVERLAP, left_out)
    return chosen._replace(decisions=[*chosen.decisions, decision])


def _splits_arms(block: Block, training: Training) -> bool:
    """Return whether it parts the arms so cleanly that its bearing on the outcome cannot be seen within them."""
    if block.kind == "spline":
        return False
    regressed = training.regression_rows
    features = block.features(training.matrix)[regressed]
    arms = [features[training.treated[regressed] == arm] for arm in (0, 1)]
    return sum(len(some) * some.var(axis=0).sum() for some in arms) < tuning.MIN_SQUARES_WITHIN_ARMS
