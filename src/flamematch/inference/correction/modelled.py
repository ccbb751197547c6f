"""Puts an outcome model's predictions beside the matched units. The model is fitted when it is first needed."""

from dataclasses import replace

from flamematch.core.decisions import taken
from flamematch.core.plan import DesignColumn
from flamematch.core.protocols import Relation
from flamematch.core.terms import column
from flamematch.inference.sample import MatchedSample, OutcomeModel, once

FITTED_ROW = column("fitted_row")  # a unit's number, from 1, among the rows that were fitted; otherwise 0


def modelled(sample: MatchedSample) -> MatchedSample:
    """Return the sample with `PREDICTED` beside its units, and with the model's `correction` in its record."""
    return sample if sample.record.correction is not None else _joined(sample)


@once
def _joined(sample: MatchedSample) -> MatchedSample:
    name = sample.plan.outcome.name
    if name not in sample.models:
        from flamematch.inference.correction.fitting import fit_outcome_model

        sample.models[name] = fit_outcome_model(sample)
    return with_model(sample, sample.models[name])


def with_model(sample: MatchedSample, model: OutcomeModel) -> MatchedSample:
    """Return the sample with this model. Any weights for non-response then multiply the sampling weights."""
    record = replace(sample.record, correction=model.correction)
    if not taken(model.correction.decisions, "nonresponse"):
        joined = sample.revised(lambda rows: rows.join(model.by_unit), record)
        joined.partner_weights = sample.partner_weights  # they are the same, and need not be summed again
        return joined

    def reweighted(rows: Relation) -> Relation:
        return rows.join(model.by_unit).assign(sampling_weight=sample.weighted(column("response_weight")))

    design = {"sampling_weight": DesignColumn(None, None), **record.plan.design}
    return sample.revised(reweighted, replace(record, plan=replace(record.plan, design=design)))
