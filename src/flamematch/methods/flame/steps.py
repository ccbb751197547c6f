"""The steps of `match` in order: set a holdout aside, fit the error model, and search."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from flamematch.core.plan import Plan
from flamematch.core.protocols import Engine
from flamematch.core.record import HoldoutFit, Ranking, Step
from flamematch.encoding.features import choose_features, moments_of_rows
from flamematch.inference.sample import MatchedSample
from flamematch.methods.flame.error_models.protocol import ErrorModel
from flamematch.methods.flame.error_models.ridge import RidgeModel
from flamematch.methods.flame.method import Flame
from flamematch.methods.flame.options import FlameOptions
from flamematch.methods.flame.strategies import Learner, fixed_order
from flamematch.methods.flame.tradeoff import Tradeoff
from flamematch.methods.running import Run, model_name
from flamematch.nuisance.importance import rank
from flamematch.search.loop import Stops, search
from flamematch.search.state import Unmatched

DEFAULT_HOLDOUT_SHARE = 0.2


@dataclass(frozen=True)
class FlameMatcher:
    """The `Matcher` of `match`."""

    own: FlameOptions
    learns_from_data: bool = False  # the holdout table is the data itself
    name = "match"
    reads_rows = False

    def planned(self, plan: Plan, engine: Engine) -> Plan:
        share = self.own.holdout_share
        if share is None and engine.holdout is None and plan.order is None and plan.droppable:
            share = DEFAULT_HOLDOUT_SHARE
        return replace(plan, holdout_share=share)

    def match(self, run: Run) -> MatchedSample:
        own, engine, plan, counts = self.own, run.engine, run.plan, run.counts
        unmatched = Unmatched(eligible_treated=counts.treated, treated=counts.treated, control=counts.control)
        first = Step(kept=tuple(range(len(plan.covariates))), dropped=())
        fit = tradeoff = None
        if engine.holdout is None and plan.holdout_share is None:
            strategy = fixed_order(len(plan.covariates), plan.order)
            dropped = plan.order or ()
            ranking = Ranking([*(j for j in first.kept if j not in dropped), *reversed(dropped)])
        else:
            model, fit, ranking = self._fit_error_model(run)
            tradeoff = Tradeoff(model, own.C, own.epsilon, own.default_rule)
            names = [covariate.name for covariate in plan.covariates]
            droppable = np.array(plan.droppable, np.int64)
            learner = Learner(engine, model, tradeoff, unmatched, names, first.kept, droppable)
            strategy = learner.strategy(own.levels_of_flame(len(droppable)))
            first = first._replace(pe=model.pe_all)

        is_flame = own.algorithm == "flame"
        engine.begin(replaces=own.replace, is_nested=is_flame)
        stops = Stops(own.replace, own.max_levels, own.stop_at_share)
        n_levels = len(first.kept) if is_flame else None
        levels, stop_reason = search(
            engine, first, strategy, unmatched, stops, run.options.progress, n_levels
        )
        if not any(level.groups for level in levels):
            stop_reason = (
                f"Nobody was matched: no treated unit and control agree on all the covariates that were kept. "
                f"{stop_reason} Try fewer covariates, coarser bins, or allowing more covariates to be dropped."
            )
        decisions = [] if tradeoff is None else tradeoff.decisions
        record = run.record(
            levels, stop_reason, self._settings(plan, tradeoff), ranking, self._notes(plan), decisions
        )
        return MatchedSample(replace(record, fit=fit), engine.finish(), Flame())

    def _fit_error_model(self, run: Run) -> tuple[ErrorModel, HoldoutFit, Ranking]:
        features = choose_features(run.plan.covariates)
        held_rows = cache(run.engine.holdout_rows)
        if run.plan.is_weighted:  # an engine counts rows, and cannot weigh them
            codes, treated, outcome, carried = held_rows()
            moments_by_arm = moments_of_rows(
                features.by_code, codes, treated, outcome, carried.get("sampling_weight")
            )
        else:
            moments_by_arm = run.engine.holdout_moments(features.by_code)
        ridge = RidgeModel(features, moments_by_arm, run.options.seed)
        model: ErrorModel = ridge
        if model_name(self.own.model, "ridge") != "ridge":
            from flamematch.methods.flame.error_models.cross_validated import CrossValidatedModel

            model = CrossValidatedModel(
                self.own.model, features, *held_rows(), run.options.seed, run.options.progress
            )
        rows = [moments.n for moments in moments_by_arm]
        fit = HoldoutFit(model.pe_none, model.pe_all, model.pe_unseen, ridge.effects, rows, features.pooled)
        costs = model.pe_without(np.arange(len(features.sizes))[:, None]) - model.pe_all
        return model, fit, rank(costs, ridge.resampled_costs)

    def _settings(self, plan: Plan, tradeoff: Tradeoff | None) -> dict[str, Any]:
        own = self.own
        table = "data" if self.learns_from_data else "table"
        return {
            "algorithm": own.algorithm,
            "replace": bool(own.replace),
            "holdout": plan.holdout_share if own.holdout_table is None else table,
            "model": model_name(own.model, "ridge"),
            "max_levels": None if own.max_levels is None else int(own.max_levels),
            "stop_at_share": None if own.stop_at_share is None else float(own.stop_at_share),
            "flame_levels": None if own.flame_levels is None else int(own.flame_levels),
            "C": None if tradeoff is None else tradeoff.C,
            "epsilon": None if tradeoff is None else tradeoff.epsilon,
        }

    def _notes(self, plan: Plan) -> list[str]:
        own = self.own
        if own.C is None or own.levels_of_flame(len(plan.droppable)) > 0:
            return []
        who = "DAME" if own.algorithm == "dame" else "the hybrid began with DAME (see `flame_levels`), which"
        return [f"C was ignored: {who} tries sets of covariates in order of prediction error alone."]
