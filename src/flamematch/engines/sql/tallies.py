"""The tables behind a result, each built in the database when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

from flamematch.encoding.plan import Plan
from flamematch.engines.layout import Layout
from flamematch.engines.protocol import Breakdown, Status
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import Lookups, code_in_key, key_columns

ARMS = {"treated": 1, "control": 0}


@dataclass(frozen=True)
class Units:
    """The table that `Coder.data_table` built."""

    table: str
    held_out: str  # a condition on its usable rows
    plan: Plan
    layout: Layout

    @property
    def eligible(self) -> str:
        return f"usable AND NOT ({self.held_out})"

    @cached_property
    def codes(self) -> list[str]:
        return [code_in_key(self.layout, j, c.size) for j, c in enumerate(self.plan.covariates)]


class Tallies:
    """`members` has level, head (the position of the group's first member), pos, t, and own (1 or 0)."""

    def __init__(self, db: Database, units: Units, members: str) -> None:
        self.db, self.units, self.members = db, units, members

    @cached_property
    def origin(self) -> float:
        """Taken off every outcome before it is summed, which keeps a huge offset out of the sums."""
        low, high = self.db.rows(f"SELECT min(y), max(y) FROM {self.units.table}")[0]
        return low if min(abs(low), abs(high)) > max(1e6, high - low) else 0.0

    def memberships(self, breakdown: Breakdown, lookups: Lookups) -> str:
        """A query for the members with their t, their y less `origin` and any offsets, and their subgroup."""
        codes = self.units.codes
        subgroup = "0" if breakdown.by is None else codes[breakdown.by]
        terms = [
            lookups.translate(codes[j], dict(enumerate(offsets.astype(float).tolist())), 0)
            for j, offsets in enumerate(breakdown.offsets or ())
            if offsets.any()
        ]
        return (
            f"SELECT level, head, pos, own, u.t, {subgroup} AS subgroup, "
            f"y - {self.db.bind(self.origin)} - {_sum(terms)} AS y "
            f"FROM {self.members} JOIN {self.units.table} AS u USING (pos){lookups.joins}"
        )

    @staticmethod
    def pieces(memberships: str) -> str:
        """A query for each arm's size, own members, mean and sample variance, in each group and subgroup."""
        figures = {"n": "count({})", "own": "count({})", "mean": "avg({})", "var": "var_samp({})"}
        listed = ",\n  ".join(
            figure.format(f"CASE WHEN t = {t}{' AND own = 1' * (name == 'own')} THEN y END")
            + f" AS {name}_{arm}"
            for name, figure in figures.items()
            for arm, t in ARMS.items()
        )
        return f"SELECT level, head, subgroup,\n  {listed}\nFROM ({memberships}) AS m GROUP BY level, head, subgroup"

    @property
    def share(self) -> str:
        """What one membership adds to a unit's reuse, in a join of the members with their groups or pieces."""
        own, size = "CASE t WHEN 1 THEN own_control ELSE own_treated END", by_arm("n")
        return f"{self.db.as_double(own)} / {size}"

    @cached_property
    def groups(self) -> str:
        """The pieces of a breakdown by nothing, numbered in the column grp."""
        whole = self.pieces(self.memberships(Breakdown(), Lookups(self.db)))
        return self.db.create_numbered("groups", whole, "level, head", "grp")

    @cached_property
    def fates(self) -> str:
        """The units table with status, and for matched units grp, level, cate and reuse."""
        units = self.units
        matched = f"""SELECT pos, min(grp) AS grp, min(level) AS level, sum({self.share}) AS reuse,
  max(CASE own WHEN 1 THEN mean_treated - mean_control END) AS cate
FROM {self.members} JOIN {self.groups} USING (level, head) GROUP BY pos"""
        status = (
            f"CASE WHEN NOT usable THEN {Status.EXCLUDED:d} WHEN {units.held_out} THEN {Status.HOLDOUT:d} "
            f"WHEN grp IS NULL THEN {Status.UNMATCHED:d} ELSE {Status.MATCHED:d} END"
        )
        return self.db.create(
            "fates",
            f"SELECT u.*, {status} AS status, grp, level, cate, coalesce(reuse, 0) AS reuse\n"
            f"FROM {units.table} AS u LEFT JOIN ({matched}) AS m ON m.pos = u.pos ORDER BY u.pos",
        )

    @cached_property
    def described_groups(self) -> str:
        """A relation: the groups with their true means, and the key of the first member."""
        origin = self.db.bind(self.origin)
        figures = [f"n_{arm}, mean_{arm} + {origin} AS mean_{arm}, var_{arm}" for arm in ARMS]
        return (
            f"(SELECT grp, level, {', '.join(figures + key_columns(self.units.layout))} "
            f"FROM {self.groups} JOIN {self.units.table} ON pos = head) AS described"
        )


def by_arm(figure: str) -> str:
    """The figure of a group or piece for the arm of the member at hand."""
    return f"CASE t WHEN 1 THEN {figure}_treated ELSE {figure}_control END"


def _sum(terms: list[str]) -> str:
    """Nested evenly, since databases limit the depth of an expression."""
    if len(terms) < 2:
        return terms[0] if terms else "0"
    return f"({_sum(terms[: len(terms) // 2])} + {_sum(terms[len(terms) // 2 :])})"
