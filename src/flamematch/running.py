"""Runs the steps of `match` in order: plan, encode, fit the error model, search."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from flamematch.analysis.sample import MatchedSample
from flamematch.analysis.weights import renaming_note
from flamematch.core.plan import Plan
from flamematch.core.protocols import Engine
from flamematch.core.record import HoldoutFit, Record, Step
from flamematch.encoding.planning import make_plan
from flamematch.models.features import choose_features
from flamematch.models.protocol import ErrorModel
from flamematch.models.ridge import RidgeModel
from flamematch.models.weighted_moments import weighted_moments
from flamematch.options import Options
from flamematch.search.loop import search
from flamematch.search.state import Unmatched
from flamematch.search.strategies import Learner, fixed_order
from flamematch.search.tradeoff import DEFAULT_RULE, Tradeoff


def run(engine: Engine, options: Options) -> MatchedSample:
    plan, holdout_names = plan_run(engine, options)
    counts = engine.prepare(plan, holdout_names)
    unmatched = Unmatched(counts.treated, counts.treated, counts.control)
    first = Step(tuple(range(len(plan.covariates))), ())
    fit = tradeoff = None
    if engine.holdout is None and plan.holdout_share is None:
        strategy = fixed_order(len(plan.covariates), plan.order)
    else:
        model, fit = _fit_error_model(engine, plan, options)
        tradeoff = Tradeoff(model, options.C, options.epsilon, DEFAULT_RULE)
        names = [covariate.name for covariate in plan.covariates]
        learner = Learner(engine, model, tradeoff, unmatched, names, first.kept, plan.droppable)
        hybrid = partial(learner.hybrid, options.flame_levels)
        strategies: dict[str, Any] = {"flame": learner.flame, "dame": learner.dame, "hybrid": hybrid}
        strategy, first = strategies[options.algorithm](), first._replace(pe=model.pe_all)

    levels, stop_reason = search(engine, first, strategy, unmatched, options)
    if not any(level.groups for level in levels):
        stop_reason = (
            f"Nobody was matched: no treated unit and control agree on all the covariates that were kept. "
            f"{stop_reason} Try fewer covariates, coarser bins, or allowing more covariates to be dropped."
        )
    record = Record(plan, counts, levels, stop_reason, fit, settings_of(engine, plan, options, tradeoff))
    return MatchedSample(record, engine.finish())


def plan_run(engine: Engine, options: Options) -> tuple[Plan, dict[Hashable, Hashable]]:
    plan, holdout_names = make_plan(engine.data, engine.holdout, options)
    return replace(plan, notes=(*plan.notes, *renaming_note(engine.data.columns))), holdout_names


def _fit_error_model(engine: Engine, plan: Plan, options: Options) -> tuple[ErrorModel, HoldoutFit]:
    features = choose_features(plan.covariates)
    held_rows = cache(engine.holdout_rows)
    arms = (
        weighted_moments(features, *held_rows())
        if plan.is_weighted
        else engine.holdout_moments(features.by_code)
    )
    ridge = RidgeModel(features, arms)  # whatever the model, it supplies the regression adjustment
    model: ErrorModel = ridge
    if _model_name(options.model) != "ridge":
        from flamematch.models.cross_validated import CrossValidatedModel

        model = CrossValidatedModel(options.model, features, *held_rows()[:3], options.seed, options.progress)
    rows = [moments.n for moments in arms]
    return model, HoldoutFit(
        model.pe_none, model.pe_all, model.pe_unseen, ridge.effects, ridge.uncertainty, rows, features.pooled
    )


def _model_name(model: Any) -> str:
    return "ridge" if model is None else model if isinstance(model, str) else repr(model)


def settings_of(engine: Engine, plan: Plan, options: Options, tradeoff: Tradeoff | None) -> dict[str, Any]:
    return {
        "data": options.data_name,
        "engine": engine.name,
        "algorithm": "flame within strata" if options.estimates else options.algorithm,
        "replace": bool(options.replace),
        "seed": int(options.seed),
        "holdout": "table" if options.has_holdout_table else plan.holdout_share,
        "model": "ridge and boosting"
        if options.estimates and options.model is None
        else _model_name(options.model),
        "missing": options.missing,
        "max_levels": None if options.max_levels is None else int(options.max_levels),
        "stop_at_share": None if options.stop_at_share is None else float(options.stop_at_share),
        "flame_levels": None if options.flame_levels is None else int(options.flame_levels),
        "C": tradeoff.C if tradeoff else None,
        "epsilon": tradeoff.epsilon if tradeoff else None,
    }
