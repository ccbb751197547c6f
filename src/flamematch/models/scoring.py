"""Fits the models of outcome and treatment to a sample, and scores any row with them."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from flamematch.core.plan import Plan
from flamematch.core.record import Strata
from flamematch.models.basis import Block, blocks_of, screened
from flamematch.models.boosting import draw_folds
from flamematch.models.outcome import variance_within_arms
from flamematch.models.predictors import Predictor, choose_predictors, predictor_matrix
from flamematch.models.propensity import fit_logistic, overlap
from flamematch.models.stacking import Outcomes, Training, TreatmentFit, stack_outcome, stack_treatment
from flamematch.models.strata import choose_strata, comparable_range

_POOR_OVERLAP, _HOPELESS_OVERLAP = 0.5, 0.05
_WORTHWHILE_GAIN = 1.5  # in overlap, as a ratio
_DIGITS = 7  # of a standardised score: equal rows must share a stratum, whatever batch they came in


@dataclass(frozen=True)
class Scorer:
    """Called with the codes, measurements and treatment of rows outside the sample, it gives their `SCORES`."""

    predictors: Sequence[Predictor]
    predict_outcomes: Callable[[np.ndarray], Outcomes]
    predict_log_odds: Callable[[np.ndarray], np.ndarray]
    centre: float  # these three are of the outcome
    scale: float
    bounds: tuple[float, float]
    offset: float  # to the log odds, where the arms were sampled at different rates
    comparable: tuple[float, float]
    strata: Strata

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        matrix = predictor_matrix(self.predictors, rows)
        log_odds = self.predict_log_odds(matrix)
        return self.table(rows, self.predict_outcomes(matrix), log_odds, log_odds).assign(sample_row=-1)

    def table(
        self, rows: pd.DataFrame, outcomes: Outcomes, cross_fitted: np.ndarray, for_strata: np.ndarray
    ) -> pd.DataFrame:
        """The last two are log odds."""
        propensity = expit(for_strata.round(_DIGITS) + self.offset)
        prognosis = self._unscaled(outcomes.prognosis.round(_DIGITS))
        log_odds, (low, high) = cross_fitted.round(_DIGITS), self.comparable
        is_apart = np.where(rows["treated"] == 1, log_odds > high, log_odds < low)
        columns = {
            "unit": rows["unit"].to_numpy(np.int64),
            **{f"predicted_{arm}": self._unscaled(outcomes.cross_fitted[arm]) for arm in (0, 1)},
            "model_effect": self.scale * outcomes.effect,
            "propensity": propensity,
            "prognosis": prognosis,
            "stratum": np.where(is_apart, -1, self.strata.assign(np.array([propensity, prognosis]))),
        }
        return pd.DataFrame(columns)

    def _unscaled(self, standardised: np.ndarray) -> np.ndarray:
        return np.clip(self.centre + self.scale * standardised, *self.bounds)


@dataclass(frozen=True)
class ScoredSample:
    scorer: Scorer
    scores: pd.DataFrame
    error_roots: np.ndarray  # as in `OutcomeFit`, in the outcome's units
    importance: (
        np.ndarray
    )  # by covariate: the share of the outcome's variance within the arms that it explains
    is_relevant: np.ndarray  # by covariate: whether that is more than chance would give
    instruments: list[int]  # covariates kept out of the propensity, since they only predict treatment
    optimism: float


def fit_scores(
    plan: Plan, rows: pd.DataFrame, eligible: np.ndarray, model: Any, seed: int, threads: int
) -> ScoredSample:
    """`rows` is the sample. `eligible` counts the controls and the treated that it was drawn from."""
    predictors = choose_predictors(plan.covariates)
    owners, is_category = np.array([(p.owner, p.is_category) for p in predictors]).T
    matrix, treated = predictor_matrix(predictors, rows), rows["treated"].to_numpy(np.intp)
    raw, n = rows["outcome"].to_numpy(float), len(rows)
    centre, scale = (float(raw.mean()), float(raw.std())) if np.ptp(raw) else (float(raw[0]), 0.0)
    outcome = (
        (raw - centre) / scale if scale else (-1.0) ** np.arange(n)
    )  # whose fit is then scaled to nothing
    training = Training(matrix, is_category, treated, outcome, draw_folds(treated, seed))

    every = [block for k in range(len(predictors)) for block in blocks_of(matrix, k, is_category[k])]
    blocks = screened(every, matrix, treated, outcome)
    logistic, left_out = fit_logistic(blocks, matrix, treated)
    with ThreadPoolExecutor(min(threads, 2)) as pool:
        treatment_job = pool.submit(stack_treatment, training, blocks, logistic, left_out)
        outcome_job = pool.submit(stack_outcome, training, blocks, logistic)
    predict_outcomes: Callable[[np.ndarray], Outcomes]
    predict_outcomes, outcomes, fit = outcome_job.result()
    if model is not None:
        from flamematch.models.cross_validated import cross_fit

        predict_outcomes, outcomes = cross_fit(model, training, blocks, seed)

    importance = np.bincount(owners, fit.importance, len(plan.covariates)) * bool(scale)
    is_relevant = importance > fit.noise * 2 * math.log(n) / n
    needed = [b for b in blocks if is_relevant[owners[b.column]] or owners[b.column] in plan.exact]
    treatment, instruments = treatment_job.result(), []
    if narrower := _without_instruments(training, needed, treatment):
        instruments = sorted(
            set(owners[treatment.model.columns].tolist()) - set(owners[narrower.model.columns])
        )
        treatment = narrower

    rates = np.bincount(treated) / eligible
    margin = 0.0 if plan.outcome.is_binary else float(np.ptp(raw))
    scorer = Scorer(
        predictors,
        predict_outcomes,
        treatment.model,
        centre,
        scale,
        bounds=(raw.min() - margin, raw.max() + margin),
        offset=math.log(rates[0] / rates[1]),
        comparable=comparable_range(treatment.cross_fitted.round(_DIGITS), treated, eligible),
        strata=Strata([]),
    )
    sampled = rows, outcomes, treatment.cross_fitted, treatment.for_strata
    scores = scorer.table(*sampled)[["propensity", "prognosis"]].to_numpy().T
    scorer = replace(scorer, strata=choose_strata(scores, int(eligible.min())))
    table = scorer.table(*sampled).assign(sample_row=np.arange(n))
    optimism = n / max(n - fit.degrees_of_freedom, n / 4) if model is None else 1.0
    shares = importance / (variance_within_arms(outcome, treated) or 1)
    return ScoredSample(scorer, table, fit.error_roots * scale, shares, is_relevant, instruments, optimism)


def _without_instruments(
    training: Training, needed: Sequence[Block], whole: TreatmentFit
) -> TreatmentFit | None:
    """A model on just the covariates that predict the outcome, if the others spoil the overlap (Myers et al. 2011)."""
    before = overlap(whole.cross_fitted, training.treated)
    if before >= _POOR_OVERLAP:
        return None
    narrower = stack_treatment(training, needed, *fit_logistic(needed, training.matrix, training.treated))
    after = overlap(narrower.cross_fitted, training.treated)
    return narrower if after > max(_WORTHWHILE_GAIN * before, _HOPELESS_OVERLAP) else None
