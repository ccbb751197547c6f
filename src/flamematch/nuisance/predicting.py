"""Turns the fitted models' outputs into each row's predictions, in the outcome's own units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flamematch.nuisance.outcome.model import OutcomeModel, Predictions
from flamematch.nuisance.outcome.unit_effects import UnitEffects
from flamematch.nuisance.predictors import Predictor, predictor_matrix
from flamematch.nuisance.propensity.model import PropensityModel
from flamematch.nuisance.training import OutcomeScale
from flamematch.nuisance.tuning import SCORE_DIGITS


@dataclass(frozen=True)
class Predict:
    """Called with the codes and measurements of rows that were not fitted, it gives their predictions.

    The columns are `unit`, `predicted_0`, `predicted_1` and `prognosis`. With a propensity model there are also
    `model_effect`, `log_odds` and `log_odds_for_strata`. Log odds are those among the rows that were fitted.
    """

    predictors: Sequence[Predictor]
    scale: OutcomeScale
    outcome_model: OutcomeModel
    propensity_model: PropensityModel | None = None
    unit_effects: UnitEffects | None = None
    # By cluster: what leaving it out does to each arm's outcome and to the log odds, since its other rows were seen.
    cluster_shifts: pd.DataFrame | None = None

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        matrix = predictor_matrix(self.predictors, rows)
        predictions = self.outcome_model(matrix)
        log_odds = (
            np.zeros(len(rows)) if self.propensity_model is None else self.propensity_model.predict(matrix)
        )
        cross_fitted = log_odds
        if self.cluster_shifts is not None:
            shifts = self.cluster_shifts.reindex(rows["cluster"], fill_value=0.0).to_numpy().T
            predictions = predictions._replace(by_arm=predictions.by_arm + shifts[:2])
            cross_fitted = log_odds + shifts[2]
        return self.table(rows, predictions, cross_fitted, log_odds)

    def table(
        self,
        rows: pd.DataFrame,
        predictions: Predictions,
        log_odds: np.ndarray,
        log_odds_for_strata: np.ndarray,
    ) -> pd.DataFrame:
        columns = {
            "unit": rows["unit"].to_numpy(np.int64),
            "predicted_0": self.scale.in_own_units(predictions.by_arm[0]),
            "predicted_1": self.scale.in_own_units(predictions.by_arm[1]),
            "prognosis": self.scale.in_own_units(predictions.prognosis.round(SCORE_DIGITS)),
        }
        if self.unit_effects is not None:
            effects = self.unit_effects.predict(self.scale.bounded(predictions.by_arm))
            columns["model_effect"] = self.scale.spread * effects
            columns["log_odds"] = log_odds.round(SCORE_DIGITS)
            columns["log_odds_for_strata"] = log_odds_for_strata.round(SCORE_DIGITS)
        return pd.DataFrame(columns)
