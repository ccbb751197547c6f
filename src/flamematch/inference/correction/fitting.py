"""Fits an outcome's model to the finished matches, on any engine, and keeps what the correction needs of it."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flamematch.core.decisions import Decision, above, below, in_order, taken
from flamematch.core.options import ESTIMANDS
from flamematch.core.protocols import Relation
from flamematch.core.record import Correction
from flamematch.core.terms import ONE, OUTCOME, TREATED, UNIT, column
from flamematch.core.workers import one_blas_thread
from flamematch.inference.correction.all_rows import with_effects_from_all_rows
from flamematch.inference.correction.means import correction_of, correction_weight
from flamematch.inference.correction.modelled import FITTED_ROW, with_model
from flamematch.inference.sample import IS_MATCHED, IS_TREATED, MatchedSample, OutcomeModel, held, is_target
from flamematch.inference.variance.correction import (
    heteroskedastic_variance,
    misspecification_variance,
    model_variance,
    positivity_variance,
    shared_effects_variance,
)
from flamematch.nuisance import tuning
from flamematch.nuisance.fitting import Fit, ModelErrors, Recipe, fit
from flamematch.nuisance.missing import missing_bias
from flamematch.nuisance.predicting import Predict
from flamematch.nuisance.response import fit_response
from flamematch.nuisance.rows import IS_USABLE, arm_sizes, draw_rows, model_columns, sampling_rates

_NEARLY_ALL = 0.995  # a kappa that is not worth a mention
PREDICTION_COLUMNS = ("predicted_0", "predicted_1", "fitted_row")


@one_blas_thread()
def fit_outcome_model(sample: MatchedSample) -> OutcomeModel:
    """Fit the sample's outcome to a seeded sample of its rows, held-out ones included, and predict every unit."""
    record = sample.record
    plan = record.plan
    units = sample.matches.units
    sizes = arm_sizes(units)
    rows, model = sample.method.what_to_fit(sample)
    fitted = fit(rows, Recipe(plan, sizes, record.settings["seed"], model=model, with_propensity=False))
    predict = _AnyRows(fitted.predict, fitted.predictions[["unit", "predicted_0", "predicted_1"]])
    predictions = units.mapped(model_columns(plan), IS_USABLE, predict, PREDICTION_COLUMNS)
    if record.shown is not None:
        fitted = replace(
            fitted, decisions=[*fitted.decisions, Decision("refitted", math.nan, math.nan, True)]
        )
    return outcome_model(sample, rows, fitted, predictions)


@dataclass(frozen=True)
class _AnyRows:
    """Predicts any rows: those that were fitted get their cross-fitted predictions, and their number from 1."""

    predict: Predict
    known: pd.DataFrame

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        places = pd.Index(self.known["unit"]).get_indexer(rows["unit"])
        parts = [self.known.take(places[places >= 0]).assign(fitted_row=places[places >= 0] + 1.0)]
        if (places < 0).any():
            parts.append(self.predict(rows[places < 0])[self.known.columns].assign(fitted_row=0.0))
        return pd.concat(parts, ignore_index=True)


def outcome_model(
    sample: MatchedSample, rows: pd.DataFrame, fitted: Fit, predictions: Relation
) -> OutcomeModel:
    """Complete a fit to `rows`, now that the matches' weights are known. `predictions` has `PREDICTION_COLUMNS`."""
    if taken(fitted.decisions, "sampled"):
        predictions = with_effects_from_all_rows(sample, predictions, fitted.fixed_effects)
    predictions, of_response = _with_response_weights(sample, predictions)
    bias = _incomplete_confounders(sample, rows, fitted)
    decisions = [*fitted.decisions, *of_response, bias]
    kappa = sample.method.matching_share(sample.record, decisions)
    decisions.append(below("steadied_weights", kappa, _NEARLY_ALL))
    no_variances = dict.fromkeys(ESTIMANDS, 0.0)
    correction = Correction(
        importance=fitted.importance.tolist(),
        relevant=np.flatnonzero(fitted.is_relevant).tolist(),
        df_correction=fitted.df_correction,
        model_variances=no_variances,
        misspecification_variances=no_variances,
        missing_bias=bias.statistic,
        matching_share=kappa,
        decisions=in_order(decisions),
    )
    weighted = with_model(sample, OutcomeModel(predictions, correction))
    of_model, of_misspecification = _model_variances(weighted, fitted.errors)
    correction = replace(correction, model_variances=of_model, misspecification_variances=of_misspecification)
    return OutcomeModel(predictions, correction)


def _incomplete_confounders(sample: MatchedSample, rows: pd.DataFrame, fitted: Fit) -> Decision:
    """Bound the bias from missing covariates: the root of the sum of each one's squared bound."""
    plan = sample.plan
    spread = math.sqrt(rows.groupby("treated")["outcome"].transform("var", ddof=0).mean())
    spreads = spread * np.sqrt(fitted.importance)
    biases = {
        plan.covariates[j].name: missing_bias(rows, plan, j, spreads[j], fitted.errors.residuals)
        for j in np.flatnonzero(fitted.is_relevant).tolist()
    }
    names = [name for name, bias in biases.items() if bias > 0]
    return above("incomplete_confounders", math.hypot(*biases.values()), 0, names)


def _with_response_weights(sample: MatchedSample, predictions: Relation) -> tuple[Relation, list[Decision]]:
    """Add each unit's `response_weight`, if outcomes are missing by the covariates (Robins et al. 1994)."""
    plan = sample.plan
    units = sample.matches.units
    has_no_outcome = (1 - OUTCOME.is_finite()) * (TREATED > -1) * (sample.weighted(ONE) > 0)
    if plan.uptake is not None or arm_sizes(units, has_no_outcome).max() < tuning.MIN_ROWS_FOR_RESPONSE:
        return predictions, []
    is_asked = IS_USABLE + has_no_outcome
    rates = sampling_rates(plan, arm_sizes(units, is_asked), tuning.MAX_ROWS_FOR_CORRECTION)
    weigh, decision = fit_response(
        draw_rows(units, plan, rates, is_asked), plan, sample.record.settings["seed"]
    )
    if not decision.is_taken:
        return predictions, [decision]
    with (
        held(predictions),
        held(units.mapped(model_columns(plan), IS_USABLE, weigh, ["response_weight"])) as weights,
    ):
        terms = {name: column(name) for name in (*PREDICTION_COLUMNS, "response_weight")}
        return units.join(predictions).join(weights).sum_by([UNIT], **terms), [decision]


def _model_variances(sample: MatchedSample, errors: ModelErrors) -> tuple[dict[str, float], dict[str, float]]:
    """Return V_model and V_misspecification, each by estimand, for a sample that has the model's predictions."""
    kappa = correction_of(sample.record).matching_share
    terms = {"usable": IS_USABLE, "matched": sample.weighted(IS_MATCHED)}
    terms |= {name: correction_weight(sample, name, kappa) for name in ESTIMANDS}
    totals = sample.weighted_units.totals(terms, {"row": FITTED_ROW, "arm": IS_TREATED})
    by_arm = totals.groupby("arm").sum()
    units = totals[totals["row"] > 0]

    treated = errors.treated
    regressed = errors.regression_rows
    usable = by_arm["usable"].to_numpy()
    sampling_rates = (np.bincount(treated, minlength=2) / usable)[treated]
    regression_rates = (np.bincount(treated[regressed], minlength=2) / usable)[treated[regressed]]
    in_arm = np.array([1 - treated, treated])
    lacks_arm = _lacks_arm(errors.log_odds, treated, usable) / sampling_rates
    of_model = {}
    of_misspecification = dict.fromkeys(ESTIMANDS, 0.0)
    for estimand in ESTIMANDS:
        targets = is_target(estimand)
        # The effect is m_1 - m_0, and each arm's weights sum to the target's.
        signs = np.array([[-1], [1]]) / (targets @ by_arm["matched"] or 1)
        signed_weights = signs * in_arm * units[estimand].to_numpy()
        imbalances = signs * targets[treated] * units["matched"].to_numpy() - signed_weights
        of_model[estimand] = model_variance(
            imbalances[:, regressed], signed_weights[:, regressed], errors.error_roots, regression_rates
        )
        if errors.noise > 0 and not errors.has_clusters:  # that sandwich takes the rows as independent
            of_model[estimand] += heteroskedastic_variance(
                imbalances[:, regressed] / regression_rates,
                signed_weights[:, regressed],
                errors.error_roots,
                treated[regressed],
                errors.residuals[regressed],
                errors.noise,
            )
        of_model[estimand] += _of_positivity(lacks_arm, imbalances, signed_weights, errors)
        for categories in errors.categories:
            of_sample = shared_effects_variance(signed_weights.sum(axis=0), categories, errors.noise)
            of_model[estimand] += of_sample / sampling_rates.mean()
        if errors.changes is not None:
            of_misspecification[estimand] = misspecification_variance(
                imbalances, errors.changes, sampling_rates
            )
    return of_model, of_misspecification


def _of_positivity(
    lacks_arm: np.ndarray, imbalances: np.ndarray, signed_weights: np.ndarray, errors: ModelErrors
) -> float:
    noise = np.mean(errors.residuals**2)
    variance = 0.0
    for arm, rows in enumerate(lacks_arm):
        of_partners = abs(rows @ signed_weights[arm])
        of_targets = abs(rows @ (imbalances[arm] + signed_weights[arm]))
        variance += positivity_variance(of_targets, of_partners, rows @ (errors.treated == arm), noise)
    return variance


def _lacks_arm(log_odds: np.ndarray, treated: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return, with shape (2, rows), whether the odds against each arm are high at each row.

    The rows were drawn from arms of these `sizes`, perhaps at different rates.
    """
    drawn = np.bincount(treated)
    usual = np.log(sizes[1] / sizes[0])
    in_table = log_odds + usual - np.log(drawn[1] / drawn[0])
    return np.array([in_table - max(usual, 0), min(usual, 0) - in_table]) > np.log(
        tuning.POOR_POSITIVITY_ODDS
    )
