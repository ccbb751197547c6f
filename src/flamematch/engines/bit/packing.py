"""Packs the rows of a frame into keys, as the plan says."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from flamematch.core.plan import Plan, code_dtype
from flamematch.core.terms import DESIGN
from flamematch.core.workers import Workers
from flamematch.engines.bit.columns import add_field
from flamematch.engines.bit.frame import FrameSource
from flamematch.engines.key_layout import KeyLayout

_BLOCK = 1 << 16  # rows whose word stays in cache while its covariates are added


@dataclass(frozen=True)
class PackedRows:
    plan: Plan
    layout: KeyLayout
    keys: np.ndarray  # of shape (rows, words)
    treated: np.ndarray  # -1 where missing
    outcome: np.ndarray
    usable: np.ndarray
    carried: Mapping[str, np.ndarray]

    def codes(self, j: int) -> np.ndarray:
        size = self.plan.covariates[j].size
        n_codes = 1 << int(self.layout.widths[j])
        word = self.keys[:, self.layout.words[j]]
        field = (word >> np.uint64(self.layout.shifts[j])).astype(code_dtype(n_codes))
        field &= n_codes - 1
        np.minimum(field, size - 1, out=field)  # undoes `keeps_missing_apart`
        return field.astype(code_dtype(size), copy=False)


def pack_rows(
    source: FrameSource, names: Mapping[Hashable, Hashable], plan: Plan, workers: Workers
) -> PackedRows:
    """Encode every row as a key, and mark the rows that can be used.

    `names` gives each planned column's name in this source. A holdout may lack the columns that are carried.
    """
    n = source.n_rows
    layout = KeyLayout(plan.key_sizes())
    treated = source[names[plan.treatment.name]].recode(plan.treatment.lookup, -1, np.int8)
    outcome = (
        source[names[plan.outcome.name]].numbered(plan.outcome.lookup) if plan.has_outcome else np.zeros(n)
    )
    usable = (treated >= 0) & ~np.isnan(outcome)
    carried = {
        role: source[names[column.name]]
        .numbered(column.lookup)
        .astype(np.int64 if DESIGN[role].is_whole else float)
        for role, column in plan.carried.items()
        if column.name in names
    }
    if "cluster" in carried:
        carried["cluster"] += carried.get("design_stratum", 0)
    if "sampling_weight" in carried:
        usable &= carried["sampling_weight"] > 0
    if "uptake" in carried:
        usable &= ~np.isnan(carried["uptake"])

    coded = workers.map(lambda covariate: source[names[covariate.name]].coded(covariate), plan.covariates, n)
    fields: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in range(layout.n_words)]
    for j, (covariate, (slots, codes)) in enumerate(zip(plan.covariates, coded, strict=True)):
        if covariate.missing_code is not None and plan.missing in ("drop", "never"):
            is_missing = (codes == covariate.missing_code)[slots]
            if plan.missing == "drop":
                usable &= ~is_missing
            else:
                slots = np.where(is_missing & (treated == 1), np.int32(len(codes)), slots)
                codes = np.append(codes, np.uint64(covariate.size))
        fields[layout.words[j]].append((slots, codes << np.uint64(layout.shifts[j])))

    keys = np.empty((n, layout.n_words), np.uint64)

    def pack_block(start: int) -> None:
        rows = slice(start, min(start + _BLOCK, n))
        for w, word_fields in enumerate(fields):
            word = np.zeros(rows.stop - start, np.uint64)
            for slots, shifted_codes in word_fields:
                add_field(word, slots[rows], shifted_codes)
            keys[rows, w] = word

    workers.map(pack_block, range(0, n, _BLOCK), n)
    return PackedRows(plan, layout, keys, treated, outcome, usable, carried)
