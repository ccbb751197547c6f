"""The steps of `nearest` in order: find the propensity score, place the units, and match."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from flamematch.core.decisions import Decision, below
from flamematch.core.plan import Plan
from flamematch.core.progress import Tasks
from flamematch.core.protocols import Engine, Status
from flamematch.core.record import Level, Neighbours, Ranking, RowCounts, Step
from flamematch.core.workers import one_blas_thread
from flamematch.engines.bit.engine import BitEngine
from flamematch.engines.bit.matches import MemoryMatches
from flamematch.errors import show
from flamematch.inference.sample import MatchedSample
from flamematch.methods.nearest import distances, limits, optimal
from flamematch.methods.nearest.greedy import match_greedily
from flamematch.methods.nearest.method import Nearest
from flamematch.methods.nearest.options import NearestOptions
from flamematch.methods.nearest.propensity import count_separated, given_logits
from flamematch.methods.nearest.sets import Caliper, MatchedSets, memberships, own_groups
from flamematch.methods.nearest.units import Feature, eligible_rows, features_of, trait_fingerprints
from flamematch.methods.running import OUR_MODEL, Run
from flamematch.nuisance.importance import rank_on_rows


@dataclass(frozen=True)
class NearestMatcher:
    """The `Matcher` of `nearest`, which needs the engine that works in memory."""

    own: NearestOptions
    name = "nearest"
    reads_rows = True

    def planned(self, plan: Plan, engine: Engine) -> Plan:
        """A caliper that cannot be is refused before the rows are coded."""
        limits.resolved(self.own, plan, engine.data)
        return plan

    def match(self, run: Run) -> MatchedSample:
        engine, plan, counts = run.engine, run.plan, run.counts
        seed = run.options.seed
        assert isinstance(engine, BitEngine)
        request = limits.resolved(self.own, plan, engine.data)
        request, decisions = _with_replacement_settled(request, counts)
        unmatched = engine.finish()
        table = engine.data.used
        # BLAS rounds by its number of threads, and a seed must give one answer.
        with Tasks(2, run.options.progress) as tasks, one_blas_thread():
            tasks.start("Fitting the propensity score")
            ids = None if plan.id_column is None else table[plan.id_column]
            rows = eligible_rows(unmatched.units, plan, seed, ids)
            strata = limits.exact_strata(rows, plan)
            apart, of_clusters = limits.clusters_apart(rows, plan)
            if request.algorithm != "greedy" and not _is_on_score(request, apart):
                _check_size(request, rows, strata)  # before any distance is fitted
            categorical = _declared_categories(plan, table)
            features = features_of(rows, plan, categorical)
            logits = _logits(request, engine, plan, rows, features)

            tasks.start("Matching")
            found = list(_passes(request, run, rows, features, logits, strata, apart))
            ranking = _ranking(rows, plan, features, seed)

        members = memberships(found, rows["unit"].to_numpy())
        columns = _unit_columns(unmatched.units, plan, members)
        columns["propensity"] = np.full(len(table), np.nan)
        columns["propensity"][rows["unit"]] = expit(logits)
        level = _level(plan, counts, columns, members["group"].nunique())
        neighbours = Neighbours(
            categorical=categorical,
            n_separated=0 if request.distance == "learned" else count_separated(logits),
            distances=members["distance"].to_numpy(),
            runners_up=members["runner_up"].to_numpy(),
        )
        record = run.record(
            [level],
            limits.stop_reason(request, plan, counts, level, bool(apart)),
            _settings(plan, request),
            ranking,
            list(_notes(plan, request, counts, rows, features)),
            [*decisions, *of_clusters],
        )
        matches = MemoryMatches(
            rows=table.copy(deep=False),
            columns=columns,
            codes=lambda j: unmatched.units.column(f"x{j}")[:],
            groups_by_level=[level.groups],
            members=members[["group", "unit"]].to_numpy().T,
            whole=engine.data.whole,
            threads=run.options.threads,
        )
        return MatchedSample(replace(record, neighbours=neighbours), matches, Nearest())


def _check_size(request: NearestOptions, rows: pd.DataFrame, strata: np.ndarray) -> None:
    is_served = rows["treated"].to_numpy() == request.centre_arms[0]
    optimal.check_size(optimal.by_stratum(strata[is_served], strata[~is_served]), request.ratio)


def _declared_categories(plan: Plan, table: pd.DataFrame) -> list[int]:
    return [
        j
        for j, c in enumerate(plan.covariates)
        if isinstance(table[c.name].dtype, pd.CategoricalDtype) and not c.is_date
    ]


def _logits(
    request: NearestOptions, engine: BitEngine, plan: Plan, rows: pd.DataFrame, features: list[Feature]
) -> np.ndarray:
    """Return the logit of the user's own propensity score, or else of ours."""
    if plan.propensity is None:
        return distances.fit_score(request.distance, plan, rows, features)
    given = engine.data[plan.propensity.name].numbered(plan.propensity.lookup)
    return given_logits(plan.propensity.name, given[rows["unit"]])


def _is_on_score(request: NearestOptions, apart: list[Caliper]) -> bool:
    """Return whether the score alone decides who may match, so that optimal matching needs no matrix of distances."""
    return request.distance == "propensity" and not request.widths and not apart


def _passes(
    request: NearestOptions,
    run: Run,
    rows: pd.DataFrame,
    features: list[Feature],
    logits: np.ndarray,
    strata: np.ndarray,
    apart: list[Caliper],
) -> Iterator[MatchedSets]:
    """Yield the sets around the units of each arm that is served."""
    calipers = [*limits.calipers(request, rows, run.plan, logits), *apart]
    for arm in request.centre_arms:
        exchanged = rows if arm == 1 else rows.assign(treated=1 - rows["treated"])
        scores = logits if arm == 1 else -logits
        spaces = distances.fit_distance(
            request.distance, run.plan, exchanged, features, scores, run.options.seed
        )
        served = np.flatnonzero(exchanged["treated"])
        if request.algorithm == "greedy":
            yield match_greedily(
                spaces, served, scores, strata, calipers, request.ratio, bool(request.replace)
            )
        else:
            ratio = None if request.algorithm == "full" else request.ratio
            yield optimal.match_optimally(
                spaces, served, strata, calipers, ratio, _is_on_score(request, apart)
            )


def _with_replacement_settled(
    request: NearestOptions, counts: RowCounts
) -> tuple[NearestOptions, list[Decision]]:
    """Unless the user says, partners are reused where the units that choose first would take them all."""
    if request.replace is not None or request.score_caliper is not None or request.widths:
        return replace(request, replace=bool(request.replace)), []
    decision = below("reused_controls", counts.control / counts.treated, 1)
    if request.estimand == "atc":
        decision = below("reused_treated", counts.treated / counts.control, 1)
    return replace(request, replace=decision.is_taken), [decision]


def _ranking(rows: pd.DataFrame, plan: Plan, features: list[Feature], seed: int) -> Ranking:
    """Without an outcome, the covariates are ranked by their squared standardised differences before matching."""
    if plan.has_outcome:
        return rank_on_rows(rows, plan, seed)
    treated = rows["treated"].to_numpy()
    signed = np.where(treated == 1, 1 / np.count_nonzero(treated), -1 / np.count_nonzero(treated == 0))
    squares = np.zeros(len(plan.covariates))
    for feature in features:
        if feature.n_categories:
            shares = np.bincount(feature.values) / len(treated)
            differences = np.bincount(feature.values, signed)
            squares[feature.covariate] += differences @ differences / (1 - shares @ shares)
        else:
            squares[feature.covariate] += (signed @ feature.values) ** 2
    return Ranking(np.argsort(-squares, kind="stable").tolist())


def _unit_columns(units: Any, plan: Plan, members: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the columns of every input row."""
    kept = ["treated", "outcome", "draw", *(f"v{j}" for j in plan.numbered), *plan.carried]
    columns = {name: units.column(name)[:] for name in kept}
    columns["group"] = own_groups(members, units.n_rows)
    is_matched = columns["group"] >= 0
    columns["status"] = np.where(is_matched, np.int8(Status.MATCHED), units.column("status")[:])
    return columns


def _level(plan: Plan, counts: RowCounts, columns: dict[str, np.ndarray], n_sets: int) -> Level:
    """Return the one level, whose groups agree on the exact covariates only."""
    control, treated = np.bincount(columns["treated"][columns["group"] >= 0], minlength=2).tolist()
    balancing_factor = treated / counts.treated + control / counts.control
    return Level(Step(tuple(sorted(plan.exact)), ()), balancing_factor, treated, control, n_sets)


def _settings(plan: Plan, request: NearestOptions) -> dict[str, Any]:
    return {
        "algorithm": request.algorithm,
        "estimand": request.estimand,
        "replace": request.replace,
        "model": OUR_MODEL if plan.has_outcome else None,
        "distance": request.distance,
        "propensity": None if plan.propensity is None else str(plan.propensity.name),
        "ratio": None if request.algorithm == "full" else request.ratio,
        "caliper": request.score_caliper,
        "covariate_calipers": limits.calipers_in_words(request, plan) or None,
    }


def _notes(
    plan: Plan, request: NearestOptions, counts: RowCounts, rows: pd.DataFrame, features: list[Feature]
) -> Iterator[str]:
    if plan.numbered:
        yield "Distances and calipers use the numbers themselves. Bins serve only the tables and `exact`."
    if any(map(plan.keeps_missing_apart, plan.covariates)):
        yield "No covariate is ever dropped here, so a unit with a missing value is never matched."
    pooled = sorted(feature.covariate for feature in features if feature.is_pooled)
    models = ["the Mahalanobis distance"] if request.distance == "mahalanobis" else []
    if plan.propensity is None:
        models.append("the propensity score")
    if pooled and models:
        yield (
            f"In {' and '.join(models)}, all but the {features[0].max_indicators} commonest categories of "
            f"{show([plan.covariates[j].name for j in pooled])} count as one. To match on each of them, use `exact`."
        )
    if "design_stratum" in plan.design and "cluster" not in plan.design:
        yield "Without `cluster`, the intervals take no credit for the strata, which is conservative."
    most = distances.FOLDS * distances.MAX_LEARNED_FROM
    for arm in request.centre_arms if request.distance == "learned" else ():
        n_partners, partners = (counts.control, "controls") if arm == 1 else (counts.treated, "treated units")
        if n_partners < distances.MIN_TO_LEARN:
            yield (
                f"There are under {distances.MIN_TO_LEARN} {partners} to learn the distance from, so every covariate "
                "has the same weight."
            )
        if n_partners > most:
            yield f"The distance was learned from a seeded sample of {most:,} {partners}."
    if plan.id_column is None and not plan.has_outcome:
        n_twins = int(pd.Index(trait_fingerprints(rows, plan, 0)).duplicated(keep=False).sum())
        if n_twins:
            yield (
                f"{n_twins:,} units have the same arm and covariates as another, so the order of the rows decides "
                "between them. For the same matches in any order, name an `id_column`."
            )
