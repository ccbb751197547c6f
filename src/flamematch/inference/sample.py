"""The matched sample, with the sums by group and the weights that most statistics start from."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, wraps
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from flamematch.core.options import ESTIMANDS
from flamematch.core.plan import Plan
from flamematch.core.protocols import Matches, Name, Relation, Status
from flamematch.core.record import Correction, Record
from flamematch.core.terms import (
    GROUP,
    IS_OWN,
    ONE,
    OUTCOME,
    SAMPLING_WEIGHT,
    STATUS,
    TREATED,
    UNIT,
    Term,
    as_term,
    code,
    column,
)
from flamematch.inference.method import Method

Held = TypeVar("Held", Relation, "MatchedSample")
Statistic = TypeVar("Statistic", bound=Callable[..., Any])
Sums = dict[Any, np.ndarray]  # by the name of a term or a key

IS_MATCHED = STATUS.equals(int(Status.MATCHED))
IS_ELIGIBLE = int(Status.HOLDOUT) > STATUS  # matched or unmatched
IS_CONTROL = TREATED.equals(0)
IS_TREATED = TREATED.equals(1)
IN_ARM = (IS_CONTROL, IS_TREATED)


def arm_columns(name: str) -> tuple[Term, Term]:
    return column(f"{name}_0"), column(f"{name}_1")


# The sums over a group's members. Each is a pair of columns: that of the controls, then that of the treated.
SIZES = arm_columns("size")  # their number
TOTALS = arm_columns("total")  # their sampling weight, or without weights their number
OWN = arm_columns("own")  # the same, of those whose own group it is
_OWN_SIZES = arm_columns("own_size")  # the number of those, where there are sampling weights
SUMS = arm_columns("sum")  # their weighted outcomes
_SQUARES = arm_columns("squares")  # their outcomes' squared deviations from the arm's mean
MEANS = SUMS[0] / TOTALS[0], SUMS[1] / TOTALS[1]
VARIANCES = tuple((squares / (n - 1)).where(n > 1) for squares, n in zip(_SQUARES, SIZES, strict=True))
CATE = MEANS[1] - MEANS[0]
HAS_BOTH_ARMS = (SIZES[0] * SIZES[1]) > 0
IS_COMPARED = IS_MATCHED * HAS_BOTH_ARMS  # a part of a group may lack an arm

# Abadie and Imbens's K: each matched unit shares out its weight among the other arm of its own group.
PARTNER_WEIGHT = column("partner_weight")


class Sharing(NamedTuple):
    """In a group, a partner of this arm weighs its sampling weight times `served` / `partners`.

    In a large group those are the sampling weights of the units that are served and of all their partners, so the two
    arms weigh the same. But that ratio would cancel a lone partner's weight, and its bias is of the order of one over
    the partners' number. So a group with fewer partners than the square root of the arm's matched units takes the
    ratio of the counts, times one `ratio` for all such groups, which makes their two arms weigh the same together.
    """

    arm: int
    is_small: Term | None = None  # None without sampling weights, where the two rules agree
    ratio: Term = ONE

    def served(self, prefix: str = "") -> Term:
        """`prefix` names the sums over some part of the group, in place of the group's own."""
        weight, count = (column(f"{prefix}{name}_{1 - self.arm}") for name in ("own", "own_size"))
        return weight if self.is_small is None else (count * self.ratio).where(self.is_small, weight)

    def partners(self, prefix: str = "") -> Term:
        weight, count = (column(f"{prefix}{name}_{self.arm}") for name in ("total", "size"))
        return weight if self.is_small is None else count.where(self.is_small, weight)


class OutcomeModel(NamedTuple):
    """What is kept of one outcome's fitted model."""

    by_unit: Relation  # `PREDICTED`, and `response_weight` if that decision was taken
    correction: Correction


class MatchedSample:
    """A run's record, its matches and its method. The sums by group are found on first use, and then kept."""

    def __init__(
        self,
        record: Record,
        matches: Matches,
        method: Method,
        models: dict[Hashable, OutcomeModel] | None = None,
    ) -> None:
        self.record = record
        self.matches = matches
        self.method = method
        self.models = {} if models is None else models  # by the outcome's name; revised samples share them
        self.known: dict[Hashable, Any] = {}
        self.by: int | None = None  # the covariate by which the groups are `cut`

    @property
    def plan(self) -> Plan:
        return self.record.plan

    def release(self) -> None:
        """Give up the sums, which a database holds as tables. They are found again if they are needed."""
        for name in ("group_sums", "group_squares", "partner_weights"):
            if name in vars(self):
                vars(self).pop(name).release()

    @cached_property
    def _overall(self) -> dict[str, float]:
        terms = {"n": ONE, "sum": OUTCOME, "zeros": OUTCOME.equals(0)}
        n, outcomes, zeros = self.matches.members.totals(terms, {}).to_numpy().sum(axis=0).tolist()
        return {"sum": outcomes / max(n, 1), "zeros": zeros / max(n, 1)}

    @property
    def origin(self) -> float:
        """The number that is taken off every outcome before summing, so that a huge offset costs no precision."""
        mean = self._overall["sum"]
        return float(round(mean)) if abs(mean) > 1e6 else 0.0

    @property
    def share_of_zeros(self) -> float:
        """The share of the groups' members whose outcome is 0."""
        return self._overall["zeros"]

    @property
    def outcome(self) -> Term:
        return OUTCOME - self.origin if self.origin else OUTCOME

    @cached_property
    def group_sums(self) -> Relation:
        return self.sums_by(self.matches.members, [GROUP, *subgroup_keys(self.by)], self.outcome)

    @cached_property
    def group_squares(self) -> Relation:
        """Each arm's sum of squares about its mean. Joined to `group_sums`, it gives `VARIANCES`."""
        squares = (self.outcome - of_own_arm(MEANS)) ** 2
        terms = {f"squares_{arm}": IN_ARM[arm] * squares for arm in (0, 1)}
        return self.matches.members.join(self.group_sums).sum_by([GROUP, *subgroup_keys(self.by)], **terms)

    @cached_property
    def partner_weights(self) -> Relation:
        with self.method.partner_shares(self) as (members, share):
            return members.sum_by([UNIT], partner_weight=share)

    @contextmanager
    def cut(self, by: int | None) -> Iterator["MatchedSample"]:
        """Give the sample in which each group is cut into parts by covariate `by`. The sums are then the parts'."""
        if by is None:
            yield self
            return
        with held(MatchedSample(self.record, self.matches, self.method, self.models)) as parts:
            parts.by = by
            parts._overall = self._overall
            yield parts

    def even_shares(self) -> tuple[Relation, Term]:
        """Return the members, beside the `group_sums`, and their weights as partners who share by sampling weight."""
        shares = [sharing.served() / sharing.partners() for sharing in self.sharing]
        return self.matches.members.join(self.group_sums), self.weighted(of_own_arm(shares)).where(
            TREATED > -1
        )

    @cached_property
    def sharing(self) -> list[Sharing]:
        """How the controls, and then the treated, share out the weight of the units that they serve."""
        if not self.plan.is_weighted:
            return [Sharing(arm) for arm in (0, 1)]
        found = []
        for arm, n_matched in enumerate([self.record.matched_control, self.record.matched_treated]):
            is_small = (SIZES[arm] > 0) * (SIZES[arm] < math.sqrt(n_matched))
            terms = {
                "served": is_small * OWN[1 - arm],
                "carried": is_small * _OWN_SIZES[1 - arm] * TOTALS[arm] / SIZES[arm],
            }
            totals = totals_by_subgroup(self.group_sums, terms, self.by)
            ratios = {k: rows["served"].sum() / (rows["carried"].sum() or 1) for k, rows in totals.items()}
            found.append(Sharing(arm, is_small, per_subgroup(self.by, ratios)))
        return found

    @property
    def weighted_units(self) -> Relation:
        return self.matches.units.join(self.partner_weights)

    def with_rows(self, units: Relation, members: Relation, record: Record | None) -> "MatchedSample":
        """Return a sample of these two relations, which are all of `Matches` that an effect needs."""
        matches = cast(Matches, SimpleNamespace(units=units, members=members))
        return MatchedSample(record or self.record, matches, self.method, self.models)

    def revised(
        self, revise: Callable[[Relation], Relation], record: Record | None = None
    ) -> "MatchedSample":
        """The same groups, with other columns beside the units and the members, such as another outcome."""
        return self.with_rows(revise(self.matches.units), revise(self.matches.members), record)

    def weighted(self, term: Term) -> Term:
        return term * SAMPLING_WEIGHT if self.plan.is_weighted else term

    def weight(self, estimand: str, is_matched: Term = IS_MATCHED, as_partner: Term = PARTNER_WEIGHT) -> Term:
        """A unit counts for itself if the estimand describes its arm, and as a partner if it describes the other."""
        if estimand == "ate":
            return self.weighted(is_matched) + as_partner
        return self.weighted(is_matched).where(in_target_arm(estimand), as_partner)

    def sums_by(self, members: Relation, keys: Sequence[Term], outcome: Term, prefix: str = "") -> Relation:
        """Return a row for each value of the keys, with the columns `SIZES`, `TOTALS`, `OWN` and `SUMS`.

        A survey's variance also needs `own_sum`, the weighted outcomes of the members whose own group it is.
        """
        terms: dict[str, Term] = {}
        for arm, is_in_arm in enumerate(IN_ARM):
            weight = self.weighted(is_in_arm)
            of_arm = {"size": is_in_arm, "total": weight, "own": weight * IS_OWN, "sum": weight * outcome}
            if self.plan.design:
                of_arm["own_sum"] = of_arm["own"] * outcome
            if self.plan.is_weighted:
                of_arm["own_size"] = is_in_arm * IS_OWN
            terms |= {f"{prefix}{name}_{arm}": term for name, term in of_arm.items()}
        return members.sum_by(keys, **terms)


def once(statistic: Statistic) -> Statistic:
    """Remember a function of the sample, since a summary asks for the same sums several times."""

    @wraps(statistic)
    def remembered(sample: MatchedSample, *arguments: Hashable) -> Any:
        if (statistic, arguments) not in sample.known:
            sample.known[statistic, arguments] = statistic(sample, *arguments)
        return sample.known[statistic, arguments]

    return cast(Statistic, remembered)


@contextmanager
def held(sums: Held) -> Iterator[Held]:
    try:
        yield sums
    finally:
        sums.release()


def total(rows: Relation, term: Term) -> float:
    return float(rows.totals({"sum": term}, {})["sum"].sum())


def subgroup_keys(by: int | None) -> list[Term]:
    return [] if by is None else [code(by)]


def totals_by_subgroup(
    rows: Relation, terms: Mapping[Name, Term], by: int | None, **keys: Term
) -> dict[int, Sums]:
    """Return the totals by any `keys` for each category of covariate `by`, or for the whole sample under 0."""
    totals = rows.totals(terms, keys if by is None else {"subgroup": code(by), **keys})
    columns = {name: values.to_numpy() for name, values in totals.items()}
    if by is None:
        return {0: columns}
    found = {}
    for k, places in totals.groupby("subgroup").indices.items():
        found[int(k)] = {name: values[places] for name, values in columns.items()}
    return found


def sums_by_arm(rows: Relation, terms: Mapping[Name, Term], by: int | None = None) -> dict[int, Sums]:
    """Return, for the same subgroups, each term's sum over the controls and its sum over the treated."""
    return {
        k: {name: np.bincount(totals["arm"], totals[name], minlength=2) for name in terms}
        for k, totals in totals_by_subgroup(rows, terms, by, arm=IS_TREATED).items()
    }


def both_arms(totals: Sums, name: str) -> np.ndarray:
    """Return the totals that are called `name`_0 and `name`_1, one above the other."""
    return np.array([totals[f"{name}_0"], totals[f"{name}_1"]], float)


def sums_by_estimand(
    rows: Relation, shared: Mapping[str, Term], terms_of: Callable[[str], Mapping[str, Term]], by: int | None
) -> dict[str, dict[int, Sums]]:
    """Return `sums_by_arm` for each estimand, of the `shared` terms and of its own. One scan serves all three."""
    terms = {("all", name): term for name, term in shared.items()}
    for estimand in ESTIMANDS:
        for name, term in terms_of(estimand).items():
            terms[estimand, name] = term
    found: dict[str, dict[int, Sums]] = {estimand: {} for estimand in ESTIMANDS}
    for k, sums in sums_by_arm(rows, terms, by).items():
        for estimand in ESTIMANDS:
            found[estimand][k] = {name: sums[of, name] for of, name in terms if of in ("all", estimand)}
    return found


def per_subgroup(by: int | None, values: Mapping[int, float]) -> Term:
    """Return a term that gives each row the value of its category of covariate `by`, or 0 if there is none."""
    if by is None:
        return as_term(float(values.get(0, 0)))
    beyond = max(values, default=-1) + 1  # stands for every later category
    table = [float(values.get(k, 0)) for k in range(beyond + 1)]
    return code(by).where(code(by) < beyond, beyond).whole().look_up(table)


def per_subgroup_and_arm(by: int | None, pairs: Mapping[int, np.ndarray]) -> list[Term]:
    """Return `per_subgroup` of the controls' values, and then of the treated's."""
    return [per_subgroup(by, {k: pair[arm] for k, pair in pairs.items()}) for arm in (0, 1)]


def unshrinking(share: Any) -> Any:
    """Return the factor 1 + share, where `share` is a unit's part of its group's total.

    A heavy unit swells that total, and so gets too little weight. The factor undoes that, to first order.
    """
    return share + 1


def of_own_arm(pair: Sequence[Term | float]) -> Term:
    """Return the pair's first term for a control, and its second for a treated unit."""
    return as_term(pair[1]).where(IS_TREATED, pair[0])


def is_target(estimand: str) -> np.ndarray:
    """Return, for the controls and then the treated, 1 if the estimand describes that arm and otherwise 0."""
    return np.array({"ate": (1, 1), "att": (0, 1), "atc": (1, 0)}[estimand], float)


def in_target_arm(estimand: str) -> Term:
    """Return the same for each row, by its own arm."""
    return {"ate": ONE, "att": IS_TREATED, "atc": IS_CONTROL}[estimand]
