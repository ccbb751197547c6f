"""The probability that a unit's outcome was recorded, given its covariates and its arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from flamematch.core.decisions import Decision, above
from flamematch.core.plan import Plan
from flamematch.core.workers import one_blas_thread
from flamematch.nuisance import tuning
from flamematch.nuisance.predictors import Predictor, choose_predictors, predictor_matrix
from flamematch.nuisance.propensity.logistic import Logistic, log_losses
from flamematch.nuisance.propensity.model import fit_linear_log_odds
from flamematch.nuisance.roles import assign_roles
from flamematch.nuisance.training import training_data


@dataclass(frozen=True)
class ResponseWeights:
    """Called with rows, it gives each one's `response_weight`: one over its probability of response."""

    predictors: Sequence[Predictor]
    logistics: Mapping[int, Logistic]  # by arm; an arm in which nearly all respond has none

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        matrix = predictor_matrix(self.predictors, rows)
        probabilities = np.ones(len(rows))
        for arm, logistic in self.logistics.items():
            in_arm = rows["treated"].to_numpy() == arm
            probabilities[in_arm] = expit(logistic.predict(matrix[in_arm]).round(tuning.SCORE_DIGITS))
        weights = 1 / np.maximum(probabilities, tuning.MIN_RESPONSE_PROBABILITY)
        return pd.DataFrame({"unit": rows["unit"].to_numpy(np.int64), "response_weight": weights})


def fit_response(rows: pd.DataFrame, plan: Plan, seed: int) -> tuple[ResponseWeights, Decision]:
    """Fit a logistic regression in each arm to rows whose outcome may be missing, and decide whether it is needed.

    The statistic is twice the fall in leave-one-out log loss from that of a constant, summed over the arms.
    """
    predictors = choose_predictors(plan.covariates)
    logistics = {}
    statistic = 0.0
    for arm in (0, 1):
        own = rows[rows["treated"] == arm]
        responded = own["outcome"].notna().to_numpy(np.intp)
        if np.bincount(responded, minlength=2).min() < tuning.MIN_ROWS_FOR_RESPONSE:
            continue
        training = training_data(plan, predictors, own.assign(treated=responded, outcome=0.0), seed)[0]
        with one_blas_thread():
            linear = fit_linear_log_odds(assign_roles(training, []).blocks, training)
        logistics[arm] = linear.logistic
        constant = logit(np.average(responded, weights=training.weights))
        statistic += (
            2 * training.weights @ (log_losses(constant, responded) - log_losses(linear.left_out, responded))
        )
    decision = above("nonresponse", statistic, tuning.MIN_RESPONSE_EVIDENCE)
    return ResponseWeights(predictors, logistics), decision
