"""What a run decided and found, apart from the matches themselves. It is small, and is saved whole."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from flamematch.core.decisions import Decision
from flamematch.core.plan import Plan


class RowCounts(NamedTuple):
    treated: int  # eligible
    control: int  # eligible
    holdout: int  # rows of the data that were set aside; 0 with a holdout table
    excluded: int


class Step(NamedTuple):
    """The next level."""

    kept: tuple[int, ...]
    dropped: tuple[int, ...]  # by FLAME, the one that goes now; by DAME, those it leaves out at this level
    pe: float = math.nan
    halvings: int = 0  # how many of the strata's last cuts are undone
    least: int = 1  # units of each arm that a group must hold


class Level(NamedTuple):
    step: Step
    bf: float
    treated: int
    control: int
    groups: int


@dataclass(frozen=True)
class HoldoutFit:
    """What `match` learned from its holdout. A PE is a prediction error, summed over the two arms."""

    pe_none: float  # with no covariate
    pe_all: float  # with every covariate
    pe_unseen: float  # the same, on rows that the model did not see
    # `effects[arm][covariate][code]` is that category's part in the ridge's prediction.
    effects: Sequence[Sequence[np.ndarray]]
    rows: Sequence[int]  # how many of each arm were held out, controls first
    pooled: Mapping[int, float]  # by covariate, the share of rows in rare categories pooled for PE


@dataclass(frozen=True)
class Ranking:
    """How much each covariate matters. Where no outcome was learned from, there is only the order."""

    order: Sequence[int]  # the covariates, the most important first
    costs: Sequence[float] | None = None  # by covariate: the rise in the prediction error without it
    ranges: Sequence[tuple[int, int]] | None = None  # by covariate: its best and worst rank in resamples


@dataclass(frozen=True)
class Strata:
    """Each stratum is cut in two at its median propensity, then each half at its median prognosis, and so on."""

    cuts: Sequence[np.ndarray]  # for each depth, the value at which each of its strata is cut

    def assign(self, scores: np.ndarray) -> np.ndarray:
        """Return each unit's stratum, given `scores` of shape (2, units): the propensity, then the prognostic score.

        Each cut adds a binary digit to the stratum's number, so merging strata pairwise drops the last digit.
        """
        strata = np.zeros(scores.shape[1], np.int64)
        for depth, cuts in enumerate(self.cuts):
            strata = 2 * strata + (scores[depth % 2] > cuts[strata])
        return strata

    def ranges(self, halvings: int) -> np.ndarray:
        """Return the range of each score in each stratum, once the last `halvings` cuts are undone.

        The shape is (2, 2, strata). The first axis is the score, and the second the open low end and the high end.
        """
        ranges = np.array([[[0.0], [1.0]], [[-np.inf], [np.inf]]])
        for depth, cuts in enumerate(self.cuts):
            ranges = ranges.repeat(2, axis=2)
            if depth < len(self.cuts) - halvings:
                ranges[depth % 2, 1, 0::2] = ranges[depth % 2, 0, 1::2] = cuts
        return ranges


class BalancingTerm(NamedTuple):
    """One covariate's part in the logarithm of a partner's balancing weight, with coefficients for each arm."""

    covariate: int
    control: Sequence[float]  # one for each code, or a single slope
    treated: Sequence[float]
    centre: float | None  # what is taken off the covariate's number before the slope; None for codes


@dataclass(frozen=True)
class Scoring:
    """What `estimate` learned. Each unit's own scores stay in the engine."""

    strata: Strata
    set_aside: Sequence[int]  # covariates kept out of the propensity score, as they only predict treatment
    # A partner's share in a group is in proportion to its balancing weight.
    balancing_weights: np.ndarray | None = None  # by `sample_row`, in a small table
    balancing_terms: Sequence[BalancingTerm] = ()  # in a large one


@dataclass(frozen=True)
class Correction:
    """What the bias correction needs of one outcome's model, besides the predictions, which stay in the engine."""

    importance: Sequence[float]  # by covariate: its share of the outcome's variance within the arms
    relevant: Sequence[int]  # the covariates for which that is more than chance would give
    df_correction: float  # a factor on the residuals' variance, as the model was chosen on the same rows
    model_variances: Mapping[str, float]  # by estimand: V_model
    misspecification_variances: Mapping[str, float]  # by estimand: V_misspecification
    missing_bias: float  # the bound on the bias that the covariates' missing values leave
    matching_share: float  # kappa, the matching weights' share in the weights of the correction
    decisions: Sequence[Decision]


@dataclass(frozen=True)
class Shown:
    """The answers that a folder of an earlier format showed, as its summary.json gave them. They are kept."""

    estimand: str
    measure: str
    adjust: bool
    confidence: float
    population: bool
    outcome: str | None  # another column than the run's own
    effects: Mapping[str, Mapping[str, Any]]  # by estimand
    subgroups: Sequence[Mapping[str, Any]]
    sensitivity: Mapping[str, Any] | None
    heterogeneity: Mapping[str, Any] | None
    fault: str | None  # why the effects were wrong, if they were; they are then corrected


@dataclass(frozen=True)
class Neighbours:
    """What `nearest` found besides its sets. The arrays follow the members, by group and then by unit."""

    categorical: Sequence[int]  # covariates that were declared categories, even if they hold numbers
    n_separated: int  # units whose arm the propensity model gives away
    distances: np.ndarray  # from the set's centre, which is the only unit of its arm there
    runners_up: np.ndarray  # beside a centre, the position of the next nearest unit of the other arm, or -1


@dataclass(frozen=True)
class Record:
    plan: Plan
    counts: RowCounts
    levels: Sequence[Level]
    stop_reason: str
    fit: HoldoutFit | None  # None without a holdout
    settings: Mapping[str, Any]  # plain values: engine, algorithm, replace, seed, model, missing, C, ...
    ranking: Ranking
    scoring: Scoring | None = None  # None where no scores were fitted
    method: str = "match"  # the name of the entry point
    labels: Mapping[str, str] = field(default_factory=dict)  # the file's variable labels, by column
    neighbours: Neighbours | None = None  # None where no distance was measured
    correction: Correction | None = None  # set where the units hold the predictions of this outcome
    decisions: Sequence[Decision] = ()  # of the checks and the method; a model's are in its `Correction`
    allow: Sequence[str] = ()  # the checks that the user overruled
    is_checked: bool = True  # the checks that need rows wait, while these must stay in a database
    adjusts_by_default: bool = True
    shown: Shown | None = None  # only in a result that an earlier release saved

    @property
    def replace(self) -> bool:
        return bool(self.settings["replace"])

    @property
    def is_exact(self) -> bool:
        """Whether every group agrees on the raw value of every covariate, so that no bias is left to correct."""
        plan = self.plan
        keeps_all = all(len(level.step.kept) == len(plan.covariates) for level in self.levels if level.groups)
        has_unknown = plan.missing == "category" and any(c.missing_code is not None for c in plan.covariates)
        return keeps_all and not (plan.numbered or has_unknown) and self.scoring is None

    @property
    def matched_treated(self) -> int:
        return sum(level.treated for level in self.levels)

    @property
    def matched_control(self) -> int:
        return sum(level.control for level in self.levels)

    @property
    def n_matched(self) -> int:
        return self.matched_treated + self.matched_control

    @property
    def n_groups(self) -> int:
        return sum(level.groups for level in self.levels)
