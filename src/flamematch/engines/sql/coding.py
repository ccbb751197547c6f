"""Applies the plan in SQL: from the user's rows to one narrow table of packed keys."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flamematch.core.plan import MAX_MAGNITUDE, Covariate, Plan
from flamematch.core.terms import DESIGN
from flamematch.encoding.split import PRIME, number_objects, seed_offsets
from flamematch.engines.key_layout import KeyLayout
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import Lookups, aliased, numbered
from flamematch.engines.sql.source import SqlSource

_USABLE_IF = {"sampling_weight": "sampling_weight > 0", "uptake": "uptake IS NOT NULL"}


@dataclass(frozen=True)
class Units:
    """The table that `Coder.data_table` built."""

    table: str
    held_out: str  # a condition on its usable rows
    plan: Plan
    layout: KeyLayout
    scores: tuple[str, ...] = ()  # more columns of the table, which the matches offer under the same names

    @property
    def eligible(self) -> str:
        """A condition on the rows that a search may match."""
        return "stratum >= 0" if self.scores else f"usable AND NOT ({self.held_out})"

    @cached_property
    def codes(self) -> dict[str, str]:
        """The SQL of each xj, without the raise that `Plan.keeps_missing_apart` may have given it."""
        layout = self.layout
        codes = {}
        for j, covariate in enumerate(self.plan.covariates):
            field = f"(k{layout.words[j]} >> {layout.shifts[j]}) & {(1 << int(layout.widths[j])) - 1}"
            codes[f"x{j}"] = f"least({field}, {covariate.size - 1})"
        return codes


class Coder:
    """Builds a table with t (1, 0, or -1 if missing), y, usable, the key's words k0, k1, ... and what is carried."""

    def __init__(
        self, source: SqlSource, names: Mapping[Hashable, Hashable], plan: Plan, layout: KeyLayout
    ) -> None:
        self._source = source
        self._names = names
        self._plan = plan
        self._layout = layout
        self._db = source.db
        self._lookups = Lookups(source.db)

    def holdout_table(self) -> str:
        return self._create("holdout", self._packed({}))

    def data_table(self, seed: int) -> str:
        """Build the table of units, and return its name.

        Besides the columns of a holdout's table it has pos, draw, and vj for each numbered covariate j. It has id
        if the source has no positions from 0.
        """
        db = self._db
        source = self._source
        plan = self._plan
        extras = {
            f"v{j}": self._numbered(plan.covariates[j].name, plan.covariates[j].numerals)
            for j in plan.numbered
        }
        if source.has_positions:
            extras["id" if source.has_gaps else "pos"] = "pos"
        else:
            extras["id"] = source.fields[plan.id_column].sql
        if plan.id_column is not None:
            extras["id_number"] = self._id_number(plan.id_column)
        query = self._packed(extras)
        if "id" in extras:
            in_order = db.create_numbered("numbered", query, "id", "pos")
            self._lookups.tables.append(in_order)  # to be dropped with them
            query = f"SELECT * FROM {in_order}"
        kept = [
            "t",
            "y",
            "usable",
            *key_columns(self._layout),
            *sorted({*extras, *plan.carried, "pos"} - {"id_number"}),
            "CAST(draw AS INTEGER) AS draw",
        ]
        query = _with_draw(db, query, "pos" if plan.id_column is None else "id_number", seed)
        return self._create("units", f"SELECT {', '.join(kept)} FROM ({query}) AS drawn")

    def _create(self, purpose: str, query: str) -> str:
        table = self._db.create(purpose, query)
        self._db.drop(*self._lookups.tables)
        self._source.check_unchanged()
        return table

    def _packed(self, extras: Mapping[str, str]) -> str:
        plan = self._plan
        layout = self._layout
        coded = {
            "t": f"CAST({self._recode(plan.treatment.name, plan.treatment.lookup, -1)} AS SMALLINT)",
            "y": self._numbered(plan.outcome.name, plan.outcome.lookup)
            if plan.has_outcome
            else self._db.as_double("0"),
        }
        carried = {
            role: self._numbered(c.name, c.lookup)
            for role, c in plan.carried.items()
            if c.name in self._names
        }
        if {"cluster", "design_stratum"} <= set(carried):
            carried["cluster"] += f" + {carried['design_stratum']}"
        carried |= {role: f"CAST({sql} AS BIGINT)" for role, sql in carried.items() if DESIGN[role].is_whole}
        extras = {**extras, **carried}
        usable = ["t >= 0", "y IS NOT NULL", *(_USABLE_IF[role] for role in carried if role in _USABLE_IF)]
        words: list[list[str]] = [[] for _ in range(layout.n_words)]
        for j, covariate in enumerate(plan.covariates):
            coded[f"x{j}"] = f"CAST({self._code(covariate)} AS BIGINT)"
            code = f"x{j}"
            if plan.keeps_missing_apart(covariate):
                code = f"(x{j} + CASE WHEN x{j} = {covariate.missing_code} AND t = 1 THEN 1 ELSE 0 END)"
            elif plan.missing == "drop" and covariate.missing_code is not None:
                usable.append(f"x{j} <> {covariate.missing_code}")
            words[layout.words[j]].append(f"({code} << {layout.shifts[j]})")
        keys = numbered("k", map(" | ".join, words))
        outer = ", ".join(["t", "y", f"{' AND '.join(usable)} AS usable", aliased(keys), *extras])
        inner = aliased(coded | extras)
        return f"SELECT {outer}\nFROM (SELECT {inner}\nFROM {self._source.relation}{self._lookups.joins}) AS coded"

    def _numbered(self, name: Hashable, lookup: Mapping[Any, float] | None) -> str:
        db = self._db
        if lookup is None:
            number = self._source.fields[self._names[name]].number(db)
            is_huge = not self._source.lies_within(self._names[name], -MAX_MAGNITUDE, MAX_MAGNITUDE)
        else:
            number = db.as_double(self._recode(name, lookup, None))
            is_huge = max(map(abs, lookup.values()), default=0) > MAX_MAGNITUDE
        if is_huge:
            factor = f"CASE WHEN abs({number}) > {db.bind(MAX_MAGNITUDE)} THEN {db.bind(np.inf)} ELSE 1 END"
            number = f"({number} * {factor})"
        return db.without_underflow.format(number)

    def _recode(self, column: Hashable, lookup: Mapping[Any, Any], otherwise: int | None) -> str:
        name = self._names.get(column, column)
        field = self._source.fields[name]
        meanings = {stored: lookup.get(field.decode(stored)) for stored in self._source.stored_counts(name)}
        known = {stored: meaning for stored, meaning in meanings.items() if meaning is not None}
        return self._lookups.translate(field.sql, known, otherwise)

    def _code(self, covariate: Covariate) -> str:
        if covariate.lookup is not None:
            return self._recode(covariate.name, covariate.lookup, covariate.null_code)
        field = self._source.fields[self._names[covariate.name]]
        binned = self._db.bin_of(field.number(self._db), covariate.edges or ())
        return f"CASE WHEN {field.sql} IS NULL THEN {covariate.null_code} ELSE {binned} END"

    def _id_number(self, name: Hashable) -> str:
        field = self._source.fields[name]
        if field.is_coded:
            ids = self._source.value_counts(name)[0]
            return self._recode(name, dict(zip(ids, number_objects(ids).tolist(), strict=True)), 0)
        if field.kind == "number" and self._source.lies_within(name, -(2**63), 2**63):
            return f"CAST({field.sql} AS BIGINT)"
        if field.kind == "number" and self._source.lies_within(name, 0, 2**64):  # NumPy's cast wraps these
            wide = f"CAST({field.sql} AS DECIMAL(38, 0))"
            return f"CAST(CASE WHEN {wide} < {2**63} THEN {wide} ELSE {wide} - {2**64} END AS BIGINT)"
        return self._db.text_number.format(self._db.exact_text.format(field.sql))


def _with_draw(db: Database, query: str, id_number: str, seed: int) -> str:
    """Add the column draw to a query, as `encoding.split.draws` computes it.

    In SQL a remainder takes the sign of the id, and a quotient rounds towards zero.
    """
    first, second = seed_offsets(seed)
    floored = (
        f"{db.quotient.format(id_number, PRIME)} - CASE WHEN {id_number} % {PRIME} < 0 THEN 1 ELSE 0 END"
    )
    steps = {
        "mixed": f"({id_number} % {PRIME} + {PRIME} + {first}) % {PRIME}",
        "remixed": f"({_fifth_power('mixed')} + ({floored}) % {PRIME} + {PRIME} + {second}) % {PRIME}",
        "draw": _fifth_power("remixed"),
    }
    for name, step in steps.items():
        query = f"SELECT *, {step} AS {name} FROM ({query}{db.fence}) AS before_{name}"
    return query


def _fifth_power(x: str) -> str:
    square = f"({x} * {x} % {PRIME})"
    return f"({square} * {square} % {PRIME} * {x} % {PRIME})"


def key_columns(layout: KeyLayout) -> list[str]:
    return [f"k{word}" for word in range(layout.n_words)]
