"""Finished matches as plain columns, whatever engine made them: what a pickle or a saved folder keeps."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.decisions import taken
from flamematch.core.plan import code_dtype
from flamematch.core.protocols import Relation
from flamematch.core.record import Correction, Record
from flamematch.core.terms import DESIGN, GROUP, PREDICTED, PROPENSITY, SCORES, UNIT, column
from flamematch.engines.bit.matches import MemoryMatches
from flamematch.engines.bit.relation import MemoryRelation
from flamematch.errors import InputError
from flamematch.inference.sample import MatchedSample, OutcomeModel
from flamematch.methods import METHODS

Dtypes = dict[str, type[np.generic]]
UNIT_DTYPES: Dtypes = {"status": np.int8, "group": np.int64, "treated": np.int8, "outcome": np.float64}


def coded_dtypes(record: Record) -> Dtypes:
    """Return the units' columns besides their status, group, arm and outcome."""
    plan = record.plan
    terms = [DESIGN[role] for role in plan.carried]
    if record.scoring is not None:
        terms += [term for term in SCORES.values() if term not in PREDICTED]
    if record.neighbours is not None:
        terms.append(PROPENSITY)
    dtypes: Dtypes = {f"x{j}": code_dtype(covariate.size) for j, covariate in enumerate(plan.covariates)}
    dtypes |= {f"v{j}": np.float64 for j in plan.numbered} | {"draw": np.int32}
    return dtypes | {term.detail: np.int64 if term.is_whole else np.float64 for term in terms}


def typed_chunks(rows: Relation, dtypes: Dtypes) -> Iterator[pd.DataFrame]:
    terms = {name: column(name, is_whole=np.issubdtype(dtype, np.integer)) for name, dtype in dtypes.items()}
    return (chunk.astype(dtypes) for chunk in rows.chunks(terms))


def model_dtypes(model: OutcomeModel) -> Dtypes:
    names = ["predicted_0", "predicted_1"]
    if taken(model.correction.decisions, "nonresponse"):
        names.append("response_weight")
    return dict.fromkeys(names, np.float64)


@dataclass(frozen=True)
class Packed:
    record: Record
    columns: dict[str, np.ndarray]  # of the units
    members: np.ndarray | None  # the group and the unit of each membership, if a unit may have several
    models: dict[Hashable, tuple[Correction, dict[str, np.ndarray]]]  # by outcome, with columns by unit
    rows: pd.DataFrame  # the user's own, or only their labels
    refusal: str | None = None  # why the user's rows could not be read

    def unpacked(self) -> MatchedSample:
        matches = MemoryMatches(
            rows=self.rows,
            columns=self.columns,
            codes=lambda j: self.columns[f"x{j}"],
            groups_by_level=[level.groups for level in self.record.levels],
            members=self.members,
            whole=None if self.refusal is None else partial(_refuse, self.refusal),
        )
        models = {}
        for outcome, (correction, columns) in self.models.items():
            numbered = columns | {"unit": np.arange(len(self.rows))}
            rows = MemoryRelation(len(self.rows), numbered.__getitem__)
            by_unit = rows.sum_by([UNIT], **{name: column(name) for name in columns})
            models[outcome] = OutcomeModel(by_unit, correction)
        return MatchedSample(self.record, matches, METHODS[self.record.method], models)


def pack(sample: MatchedSample) -> Packed:
    """Fetch all that the matches offer. If the user's rows can no longer be read, the matches still travel."""
    units = sample.matches.units
    columns = _arrays(units, UNIT_DTYPES | coded_dtypes(sample.record))
    members = joined(sample.matches.members.chunks({"group": GROUP, "unit": UNIT})).to_numpy().T
    models = {
        name: (model.correction, _arrays(units.join(model.by_unit), model_dtypes(model)))
        for name, model in sample.models.items()
    }
    try:
        return Packed(sample.record, columns, members, models, joined(sample.matches.user_rows()))
    except InputError as error:
        labels = joined(units.chunks({"unit": UNIT}))[[]]
        return Packed(sample.record, columns, members, models, labels, str(error))


def _arrays(rows: Relation, dtypes: Dtypes) -> dict[str, np.ndarray]:
    return {str(name): column.to_numpy() for name, column in joined(typed_chunks(rows, dtypes)).items()}


def _refuse(message: str) -> NoReturn:
    raise InputError(message)
