"""The groups' noisy effects, smoothed by a regressor that also predicts for new rows."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from flamematch.core.chunks import joined
from flamematch.core.options import check_choice
from flamematch.core.plan import RARE_LABEL, Covariate
from flamematch.core.read_options import ReadOptions
from flamematch.core.record import Record
from flamematch.core.regressors import seeded_regressor
from flamematch.core.terms import code
from flamematch.core.workers import one_blas_thread
from flamematch.encoding.binning import readable_labels
from flamematch.encoding.columns import Header
from flamematch.encoding.covariates import typical_code
from flamematch.encoding.features import Features, choose_features
from flamematch.engines.bit.frame import FrameColumn
from flamematch.errors import InputError, show
from flamematch.inference.effects import check_own_effects
from flamematch.inference.sample import MatchedSample
from flamematch.reading.readers import read_table
from flamematch.reading.values.tidying import tidy_values

_MAX_DENSE_CELLS = 250_000_000  # 2 GB; not every regressor takes a sparse matrix, so smaller ones are dense
_UNKNOWN = -1


class SmoothedEffects:
    """What `Result.smooth` returns.

    Attributes:
        model: The fitted copy of the regressor. Its inputs are one indicator for each category or bin.
        feature_names: What each of those inputs stands for, such as "sex: female" or "age: over 40 to 60".
    """

    def __init__(self, sample: MatchedSample, model: Any) -> None:
        record = sample.record
        if record.n_groups == 0:
            raise InputError(f"There are no effects to smooth. {record.stop_reason}")
        check_own_effects(record, "smooth")
        if isinstance(model, str):
            check_choice("model", model, ("forest", "boosting"))
        self.model = seeded_regressor(model, record.settings["seed"])
        self._covariates = record.plan.covariates
        self._features = choose_features(self._covariates)
        self._width = int(self._features.sizes.sum())
        self.feature_names = _feature_names(record, self._features)

        units, own = sample.method.unit_columns(sample)
        cates = joined(units.chunks({"cate": own["cate"]}))["cate"]
        is_matched = cates.notna().to_numpy()
        columns = {j: code(j) for j in range(len(self._covariates))}
        codes = np.concatenate([chunk.to_numpy() for chunk in sample.matches.units.chunks(columns)])
        self._index = cates.index[is_matched]
        self._codes = codes[is_matched]
        try:
            # OpenMP's threads do not survive a fork, and a worker would wait for them.
            with one_blas_thread():
                self.model.fit(self._indicators(self._codes), cates.to_numpy()[is_matched])
        except (TypeError, ValueError) as error:
            raise InputError(f"model could not be fitted to the matched units: {error}") from error

    def predict(self, rows: Any = None, *, read: ReadOptions | None = None) -> pd.Series:
        """Predict the smoothed effect of each row.

        Args:
            rows: A table or file with the covariates, which are binned and tidied as the data were.
                By default, the matched units.
            read: How to read `rows`, as in `match`.

        Returns:
            The effects, under the rows' index. A row that holds a category never seen before gets NaN.
        """
        if rows is None:
            index = self._index
            codes = self._codes
        else:
            index, codes = self._coded(rows, read or ReadOptions())
        effects = np.full(len(codes), np.nan)
        known = np.flatnonzero((codes != _UNKNOWN).all(axis=1))
        batch = _MAX_DENSE_CELLS // self._width // 8
        for start in range(0, len(known), batch):
            chosen = known[start : start + batch]
            with one_blas_thread():
                effects[chosen] = np.ravel(self.model.predict(self._indicators(codes[chosen])))
        return pd.Series(effects, index, name="cate")

    def _coded(self, rows: Any, read: ReadOptions) -> tuple[pd.Index, np.ndarray]:
        frame = read_table(rows, read).frame
        header = Header(frame.columns.tolist(), "new table")
        codes = [_codes(c, frame[header.find(c.name, "covariate")], read) for c in self._covariates]
        return frame.index, np.column_stack(codes)

    def _indicators(self, codes: np.ndarray) -> Any:
        """Return a matrix with a row for each row of codes, and a 1 under each of its categories."""
        n_rows, n_covariates = codes.shape
        by_code = self._features.by_code
        features = np.column_stack([by_code[j][codes[:, j]].astype(np.int32) for j in range(n_covariates)])
        row_starts = np.arange(n_rows + 1) * n_covariates
        matrix = sparse.csr_matrix(
            (np.ones(features.size), features.ravel(), row_starts), (n_rows, self._width)
        )
        if n_rows * self._width <= _MAX_DENSE_CELLS:
            return matrix.toarray()
        return matrix


def _feature_names(record: Record, features: Features) -> list[str]:
    names: dict[int, str] = {}
    for covariate, by_code in zip(record.plan.covariates, features.by_code, strict=True):
        name = record.labels.get(str(covariate.name)) or covariate.name
        for feature, label in zip(by_code.tolist(), readable_labels(covariate), strict=True):
            names[feature] = f"{name}: {RARE_LABEL if feature in names else label}"
    return [names[feature] for feature in range(len(names))]


def _codes(covariate: Covariate, column: pd.Series, read: ReadOptions) -> np.ndarray:
    """The plan's code for each value of a column that the plan has not seen."""
    missing_code = covariate.missing_code
    if missing_code is None:  # the data had no category for them, so impute, as `missing="impute"` would
        missing_code = typical_code(covariate.counts, is_binned=covariate.edges is not None)
    if covariate.edges is not None:
        numbers = _numbers(covariate, column, read)
        return np.where(np.isnan(numbers), missing_code, np.searchsorted(covariate.edges, numbers))

    # A value seen before keeps its code. A new spelling takes that of the values it would be merged with.
    slots, distinct = pd.factorize(column)
    values = distinct.tolist()
    code_of_value = dict(covariate.lookup or {})
    known = list(code_of_value)
    if fresh := [value for value in values if value not in code_of_value]:
        labels = tidy_values(covariate.name, [*known, *fresh], read).labels
        code_of_label = dict(zip(labels[: len(known)], code_of_value.values(), strict=True))
        code_of_label[None] = missing_code
        for value, label in zip(fresh, labels[len(known) :], strict=True):
            code_of_value[value] = code_of_label.get(label, _UNKNOWN)
    return np.array([*(code_of_value[value] for value in values), missing_code], np.int32)[slots]


def _numbers(covariate: Covariate, column: pd.Series, read: ReadOptions) -> np.ndarray:
    if column.dtype.kind not in "iufMm":
        slots, distinct = pd.factorize(column)
        labels = tidy_values(covariate.name, distinct.tolist(), read).labels
        kinds = date if covariate.is_date else int | float | timedelta
        if others := [label for label in labels if label is not None and not isinstance(label, kinds)]:
            held = "dates" if covariate.is_date else "numbers"
            raise InputError(
                f"The covariate {covariate.name!r} must hold {held}, but it holds {show(others)}."
            )
        typed = pd.Series([*labels, None])
        column = (pd.to_datetime(typed) if covariate.is_date else typed).take(slots)
    elif covariate.is_date and column.dtype.kind != "M":
        raise InputError(f"The covariate {covariate.name!r} must hold dates, as the data's did.")
    return FrameColumn(column).numbers()
