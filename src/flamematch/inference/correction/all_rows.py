"""Completes the fixed effects of categories from the rows outside the models' sample, by sums in the engine."""

from collections.abc import Sequence

from flamematch.core.protocols import Relation
from flamematch.core.terms import PREDICTED, TREATED, UNIT, Term, code, column, measurement
from flamematch.inference.correction.means import RESIDUAL
from flamematch.inference.correction.modelled import FITTED_ROW
from flamematch.inference.sample import MatchedSample, held
from flamematch.nuisance.predictors import Predictor
from flamematch.nuisance.rows import IS_USABLE

_CATEGORY = column("category", is_whole=True)
_NO_CATEGORY = -(2**40)  # for a missing number


def with_effects_from_all_rows(
    sample: MatchedSample, predictions: Relation, fixed_effects: Sequence[Predictor]
) -> Relation:
    """Return predictions, in place of those given, in which each category's effect comes from all its other rows."""
    for predictor in fixed_effects:
        with held(predictions):
            predictions = _completed(
                sample, sample.matches.units.join(predictions).assign(category=_category(predictor))
            )
    return predictions


def _category(predictor: Predictor) -> Term:
    if predictor.by_code is not None:
        return code(predictor.owner)
    number = measurement(predictor.owner)
    return number.where(number.is_finite(), _NO_CATEGORY).whole()


def _completed(sample: MatchedSample, units: Relation) -> Relation:
    """Return each unit's two predictions, moved by the mean residual of its category's other rows.

    In a category, let S be the sum of w r outside the sample, and W_in and W_out the weights inside and outside it.
    The residuals inside it already sum to 0. So the move is

        (S - w r) / (W_in + W_out - w)               for a row outside the sample,
        (S + w r W_out / W_in) / (W_in + W_out - w)  for a row inside it,

    where the second undoes the row's own part in the effect that the outside rows were measured from. A row that is
    alone in its category takes the mean residual of such rows in its arm.
    """
    weight = sample.weighted(IS_USABLE)
    is_outside = FITTED_ROW < 1
    weighted_residual = (weight * RESIDUAL).where(IS_USABLE, 0)
    terms = {
        "residuals_outside": weighted_residual * is_outside,
        "weight_outside": weight * is_outside,
        "weight_inside": weight * (1 - is_outside),
        "n_in_category": IS_USABLE,
    }
    with held(units.sum_by([_CATEGORY], **terms)) as categories:
        units = units.join(categories)
        inside = column("weight_inside")
        outside = column("weight_outside")
        own_part = (0 - weighted_residual).where(is_outside, weighted_residual * outside / inside)
        from_others = (column("residuals_outside") + own_part) / (inside + outside - weight)

        is_alone = column("n_in_category") < 2
        alone = {"alone_residuals": weighted_residual * is_alone, "alone_weight": weight * is_alone}
        with held(units.sum_by([TREATED], **alone)) as arms:
            move = (column("alone_residuals") / column("alone_weight")).where(is_alone, from_others)
            return units.join(arms).sum_by(
                [UNIT],
                predicted_0=PREDICTED[0] + move,
                predicted_1=PREDICTED[1] + move,
                fitted_row=FITTED_ROW,
            )
