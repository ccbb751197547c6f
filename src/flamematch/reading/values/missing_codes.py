"""The values that the user declared missing: which they are in each column, and what each removed."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.read_options import EVERY_COLUMN, ReadOptions, how, how_all
from flamematch.core.remarks import Doubt
from flamematch.core.words import counted
from flamematch.errors import show
from flamematch.reading.values.spellings import clean, is_listed, parse_date, parse_number, without_zone
from flamematch.reading.values.used import is_for_run, used_by

_LONG_CODE = 1_000  # no true value equals so long a code by chance
_MAX_COLUMNS_NOTED = 8
_NO_ANSWER = re.compile(
    r"""(?ix) [\W\d_]* (
        no\ (answer|response|reply|data|information) | non-?\ ?response | (do\ not|don\W?t|does\ not|doesn\W?t)\ know
      | ((item|schedule|question)\ )?
        not\ (applicable|answered|ascertained|asked|available|known|reported|recorded|stated|specified|sure
             |in\ universe|on\ certificate)
      | refus(ed|al|e) | declined\ to | (would\ )?(prefer|rather)\ not | can(not|\W?t)\ (choose|say) | inapplicable
      | (valid|legitimate)\ skip | keine\ angabe | verweigert
      | wei(ß|ss)\ nicht | ne\ sait\ pas | no\ (sabe|contesta)
      | (missing|unknown|unsure|declined|skipped|blank|invalid|dk|na|n/a|iap|niu)
        (?=$|\ ?[-,:;(/.]|\ (or|values?|data)\b)
    )\b"""
)


def means_missing(label: object) -> bool:
    """Whether words such as "No answer" or "Refused" say that there is no value."""
    return isinstance(label, str) and _NO_ANSWER.match(clean(label)) is not None


def _by_column(options: ReadOptions) -> Mapping[str, tuple[str, ...]]:
    given = options.missing_values
    if isinstance(given, Mapping):
        return given
    return {EVERY_COLUMN: given} if given else {}


def how_missing(options: ReadOptions, column: Hashable, values: Iterable[object]) -> str:
    return how_read(options, column, None, values)


def how_read(
    options: ReadOptions,
    column: Hashable,
    kind: Literal["number", "text"] | None,
    missing: Iterable[object] = (),
) -> str:
    """The options that read one column so. They keep what was said of columns, so that they can replace it."""
    settings: dict[str, Any] = {}
    for own, listed in (("number", options.number_columns), ("text", options.text_columns)):
        kept = [name for name in listed if kind is None or not is_listed(column, [name])]
        if kind == own:
            kept.append(str(column))
        settings[f"{own}_columns"] = kept
    given = options.missing_values
    settings["missing_values"] = list(given) if isinstance(given, tuple) else given
    if added := [int(v) if isinstance(v, float) and v.is_integer() else v for v in missing]:
        codes: dict[str, list[object]] = {name: list(own) for name, own in _by_column(options).items()}
        key = next((name for name in codes if is_listed(column, [name])), str(column))
        settings["missing_values"] = codes | {key: codes.get(key, []) + added}
    return how_all({name: value for name, value in settings.items() if value})


class MissingCodes:
    """The codes of one column, each under the spelling that the user gave."""

    def __init__(self, column: Hashable, options: ReadOptions) -> None:
        is_id = is_listed(column, used_by(options).ids)
        listed = [
            own
            for name, own in _by_column(options).items()
            if (name == EVERY_COLUMN and not is_id) or is_listed(column, [name])
        ]
        self.texts = tuple(dict.fromkeys(text for own in listed for text in own))
        self._mark = options.decimal or "."
        self._parses_text = not is_listed(column, options.text_columns)
        numbers = {parse_number(text, self._mark, ""): text for text in self.texts}
        self._numbers = {number: text for number, text in numbers.items() if number is not None}
        dates = {parse_date(text, options.date_order or "ymd"): text for text in self.texts}
        self.dates = {without_zone(moment): text for moment, text in dates.items() if moment is not None}
        self._widened = self.numbers()

    def numbers(self, precision: type[np.floating] | None = None) -> dict[float, str]:
        """The codes as a column holds them. 999.9 is another number once it has been in single precision."""
        with np.errstate(over="ignore"):
            rounded = {
                float((precision or np.float32)(number)): text
                for number, text in self._numbers.items()
                if precision or (number % 1 and float(np.float32(number)) % 1)
            }
        return {number: text for number, text in rounded.items() if np.isfinite(number)} | self._numbers

    def code_of(self, value: object) -> str | None:
        """The code that a value of any type equals, if any."""
        if isinstance(value, str):
            text = clean(value)
            if text in self.texts or value in self.texts:
                return text if text in self.texts else value
            is_numeral = self._numbers and self._parses_text and text[-1:].isdigit()
            value = parse_number(text, self._mark, "") if is_numeral else None
        if isinstance(value, date):
            moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
            return self.dates.get(without_zone(moment))
        return (
            self._widened.get(float(value)) if isinstance(value, int | float | Decimal | np.number) else None
        )


class Blanker:
    """Blanks the declared codes, a column or a part of one at a time, and counts them."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._codes: dict[Hashable, MissingCodes] = {}
        self._removed: defaultdict[Hashable, Counter[str]] = defaultdict(Counter)
        self._ends: dict[Hashable, list[float]] = {}  # of the numbers that are left

    def codes(self, name: Hashable) -> MissingCodes:
        if name not in self._codes:
            self._codes[name] = MissingCodes(name, self._options)
        return self._codes[name]

    def count(self, name: Hashable, code: str, rows: int) -> None:
        if rows:
            self._removed[name][code] += int(rows)

    def spelled(self, name: str, text: pa.Array) -> pa.Array:
        """Text that is yet to be typed, less the codes that it spells as the user did."""
        if not (texts := self.codes(name).texts):
            return text
        return self._without(name, text, pc.utf8_trim_whitespace(text), {code: code for code in texts})

    def array(self, name: str, column: Any) -> Any:
        codes = self.codes(name)
        type_ = column.type
        if not codes.texts:
            return column
        if pa.types.is_integer(type_) or pa.types.is_floating(type_):
            numbers = codes.numbers(np.float32 if type_ == pa.float32() else None)
            found = {float(number): code for number, code in numbers.items()}
            column = self._without(name, column, column.cast(pa.float64(), safe=False), found)
            self.note_ends(name, pc.min_max(column).as_py().values())
            return column
        if pa.types.is_timestamp(type_) and codes.dates:
            local = pc.local_timestamp(column).cast(pa.timestamp("us"), safe=False)
            return self._without(name, column, local, codes.dates)
        plain = column.cast(type_.value_type) if pa.types.is_dictionary(type_) else column
        if plain is column and type_ not in (pa.string(), pa.large_string()):
            return column
        matched = {value: codes.code_of(value) for value in plain.unique().to_pylist()}
        found = {value: code for value, code in matched.items() if code is not None}
        return self._without(name, column, plain, found)

    def _without(self, name: str, column: Any, compared: Any, found: Mapping[Any, str]) -> Any:
        if not found:
            return column
        declared = pc.is_in(compared, pa.array(list(found), compared.type))
        for entry in compared.filter(declared).value_counts().to_pylist():
            self.count(name, found[entry["values"]], entry["counts"])
        return pc.if_else(declared, pa.scalar(None, column.type), column)

    def series(self, name: Hashable, column: pd.Series) -> pd.Series:
        """The column itself if it holds no code, and otherwise a copy."""
        codes = self.codes(name)
        dtype = column.dtype
        if not codes.texts or dtype.kind == "b" or (dtype.kind in "Mm" and not codes.dates):
            return column
        if dtype.kind in "iuf":
            held = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
            numbers = column.to_numpy(float, na_value=np.nan)
            found = codes.numbers(held.type if held.kind == "f" and held.itemsize < 8 else None)
            hits = [(code, numbers == number) for number, code in found.items()]
        else:
            try:
                slots, distinct = pd.factorize(column)
            except (TypeError, NotImplementedError):  # values that cannot be hashed
                return column
            matched = [(value, codes.code_of(value)) for value in distinct.tolist()]
            hits = [(code, slots == slot) for slot, (_, code) in enumerate(matched) if code is not None]
            self.note_ends(name, (x for x, code in matched if code is None and isinstance(x, int | float)))
        declared = np.zeros(len(column), bool)
        for code, rows in hits:
            self.count(name, code, int(np.count_nonzero(rows)))
            declared |= rows
        if not declared.any():
            return column
        if dtype.kind in "iuf" and len(left := numbers[~declared & ~np.isnan(numbers)]):
            self.note_ends(name, [left.min(), left.max()])
        return column.mask(declared)

    def note_ends(self, name: Hashable, ends: Iterable[float | None]) -> None:
        if known := [end for end in (*self._ends.get(name, ()), *ends) if end is not None]:
            self._ends[name] = [min(known), max(known)]

    def remarks(self, names: Sequence[Hashable]) -> list[str]:
        """What the codes removed from those of these columns that are used, and the doubts that it raises."""
        if not is_for_run(self._options):
            return []
        used = used_by(self._options)
        names = [name for name in names if name in used]
        removed = {name: self._removed[name] for name in names if self._removed.get(name)}
        is_many = len(removed) > _MAX_COLUMNS_NOTED
        notes = []
        for name, counts in removed.items():
            if not is_many or is_listed(name, map(str, used.named[:2])):
                found = [code for code in self.codes(name).texts if counts[code]]
                each = (f"{code} in {counted(counts[code], 'row')}" for code in found)
                notes.append(f"missing_values removed from {name!r}: {', '.join(each)}.")
        if is_many:
            totals = (f"{name!r} ({counts.total():,})" for name, counts in removed.items())
            notes.append(f"missing_values removed this many values: {', '.join(totals)}.")
        return [*notes, *self._true_values(removed), *self._never_found(names)]

    def _true_values(self, removed: Mapping[Hashable, Counter[str]]) -> Iterator[Doubt]:
        """A code that is meant for one column may be an ordinary value of another."""
        general = _by_column(self._options).get(EVERY_COLUMN, ())
        lost = []
        meant = {}
        for name, counts in removed.items():
            low, high = self._ends.get(name, (0, 0))
            numbers = self.codes(name).numbers().items()
            near = {code for x, code in numbers if low < high and low < x <= high + 1 and abs(x) < _LONG_CODE}
            ordinary = [code for code in general if code in near and counts[code]]
            if ordinary:
                rows = counted(sum(counts[code] for code in ordinary), "row")
                lost.append(f"{', '.join(ordinary)} from {rows} of {name!r}")
            if others := [code for code in self.codes(name).texts if counts[code] and code not in ordinary]:
                meant[str(name)] = others
        if lost and len(removed) > 1:
            option = how("missing_values", meant or {"COLUMN": list(general)})
            yield Doubt(
                "missing_values applies to every column, and removed what look like true values: "
                f"{'; '.join(lost)}. Give the codes by column, as in {option}."
            )

    def _never_found(self, names: Sequence[Hashable]) -> Iterator[Doubt]:
        for key, codes in _by_column(self._options).items():
            own = [name for name in names if key == EVERY_COLUMN or is_listed(name, [key])]
            found = {code for name in own for code in self._removed[name]}
            if own and (absent := [code for code in codes if code and code not in found]):
                where = "any column that is used" if key == EVERY_COLUMN else show(own)
                yield Doubt(
                    f"missing_values lists {', '.join(absent)}, never found in {where}. Check the spelling "
                    "against `flamematch describe`, or take it off the list."
                )
