"""The objects in one of R's files. Vectors and lists are kept; functions, environments and the like are passed over.

The format is described in "R Internals", section "Serialization Formats". The package rdata stops at many things
that a workspace holds beside its data, such as a fitted model, and converts every string whether it is used or not.
"""

import codecs
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from flamematch.reading.formats.r_stream import NA_INTEGER, Strings, open_stream


class Type(IntEnum):
    """R's codes for its types, and for what a file holds in place of one."""

    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238  # a vector in a compact form
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    BYTECODE_REFERENCE = 243
    BYTECODE_DEFINITION = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_CODE = (Type.CLOSURE, Type.PROMISE, Type.CALL, Type.DOTS)
_NAMED_ENVIRONMENTS = (Type.PERSISTENT, Type.PACKAGE, Type.NAMESPACE)
_WITHOUT_CONTENT = (
    Type.EMPTY_ENVIRONMENT,
    Type.BASE_ENVIRONMENT,
    Type.BASE_NAMESPACE,
    Type.MISSING_ARGUMENT,
    Type.UNBOUND,
    Type.GLOBAL_ENVIRONMENT,
    Type.NULL,
)
_WITH_ATTRIBUTES = (Type.PAIRLIST_WITH_ATTRIBUTES, Type.CALL_WITH_ATTRIBUTES)
_BYTECODE_CELLS = (Type.PAIRLIST, Type.CALL, Type.BYTECODE_DEFINITION, *_WITH_ATTRIBUTES)


@dataclass(frozen=True)
class RObject:
    """One of R's objects.

    The value of a character vector is a function that returns its `Strings`, and that of other atomic vectors is an
    array. A list's is its members, a pairlist's is (name, member) pairs, and a symbol's is its name.
    """

    type: Type
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)


class Parser:
    """The first `item` is what a file holds, which for a workspace is a pairlist. Damage raises a `ValueError`."""

    def __init__(self, content: bytes) -> None:
        self._stream = open_stream(content)
        self._referenced: list[RObject] = []  # symbols and environments are written once, and then by number
        version, _, _ = self._stream.integers(3)
        self.encoding = None  # of its unmarked text
        if version == 3:
            with suppress(LookupError):
                native = codecs.lookup(self._stream.string(self._stream.integer()).decode()).name
                self.encoding = None if native in ("ascii", "utf-8") else native

    def item(self) -> RObject:
        return self._item_after(self._stream.integer())

    def _item_after(self, flags: int) -> RObject:
        type_ = Type(flags & 255)
        if type_ in _WITHOUT_CONTENT:
            return RObject(type_)
        if type_ == Type.REFERENCE:
            return self._referenced[(flags >> 8 or self._stream.integer()) - 1]
        if type_ == Type.PAIRLIST:
            return self._pairlist(flags)
        if type_ == Type.ALTREP:
            return self._expanded_vector()
        if type_ in _CODE or type_ == Type.ENVIRONMENT:
            self._skip_code(flags)
            return RObject(type_)
        if type_ == Type.SYMBOL:
            return self._remembered(RObject(type_, self.item().value.decode(errors="replace")))
        if type_ in _NAMED_ENVIRONMENTS:
            self._stream.integer()
            self._stream.strings(self._stream.integer())
            return self._remembered(RObject(type_))
        value = self._value(type_)
        return RObject(type_, value, self._attributes() if flags & _HAS_ATTRIBUTES else {})

    def _remembered(self, thing: RObject) -> RObject:
        self._referenced.append(thing)
        return thing

    def _attributes(self) -> dict[str, RObject]:
        return dict(self.item().value or ())

    def _length(self) -> int:
        length = self._stream.integer()
        if length == -1:  # a long vector has two more words
            return (self._stream.integer() << 32) + self._stream.integer() % 2**32
        return length

    def _value(self, type_: Type) -> Any:
        stream = self._stream
        match type_:
            case Type.LOGICAL | Type.INTEGER:
                return stream.integers(self._length())
            case Type.REAL:
                return stream.reals(self._length())
            case Type.COMPLEX:
                return stream.reals(2 * self._length()).astype(float).view(complex)
            case Type.RAW:
                return stream.raw(self._length())
            case Type.CHARACTER:
                return stream.strings(self._length())
            case Type.LIST | Type.EXPRESSION:
                return [self.item() for _ in range(self._length())]
            case Type.STRING | Type.SPECIAL | Type.BUILTIN:
                return stream.string(max(stream.integer(), 0))
            case Type.BYTECODE:
                stream.integer()  # how many of its calls are repeated
                self._skip_bytecode()
            case Type.POINTER:
                self._remembered(RObject(type_))
                self.item()  # what it protects
                self.item()  # its tag
            case Type.WEAK_REFERENCE:
                self._remembered(RObject(type_))
            case Type.S4:
                pass  # its slots are its attributes
            case _:
                raise ValueError(f"it has {type_.name} out of place")
        return None

    def _pairlist(self, flags: int) -> RObject:
        pairs = []
        while flags & 255 == Type.PAIRLIST:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            name = self.item().value if flags & _HAS_TAG else ""
            pairs.append((name, self.item()))
            flags = self._stream.integer()
        last = self._item_after(flags)
        if last.type != Type.NULL:
            pairs.append(("", last))
        return RObject(Type.PAIRLIST, pairs)

    def _skip_code(self, flags: int) -> None:
        """Pass over a call, a function or an environment. A loop, since a long formula nests very deeply."""
        n_waiting = 0
        while True:
            type_ = flags & 255
            if type_ == Type.ENVIRONMENT:
                self._stream.integer()  # whether it is locked
                self._remembered(RObject(Type.ENVIRONMENT))
                n_waiting += 4  # its enclosure, frame, hash table and attributes
            elif type_ in _CODE or type_ == Type.PAIRLIST:
                n_waiting += 2 + (flags & (_HAS_ATTRIBUTES | _HAS_TAG)).bit_count()  # its head and tail too
            else:
                self._item_after(flags)
            if n_waiting == 0:
                return
            n_waiting -= 1
            flags = self._stream.integer()

    def _skip_bytecode(self) -> None:
        self.item()  # the instructions
        for _ in range(self._stream.integer()):
            type_ = self._stream.integer()
            if type_ == Type.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(type_)

    def _skip_constant(self, type_: int) -> None:
        """Pass over a constant of bytecode. Its calls are written in a form of their own."""
        n_waiting = 0
        while True:
            if type_ == Type.BYTECODE_REFERENCE:
                self._stream.integer()
            elif type_ in _BYTECODE_CELLS:
                if type_ == Type.BYTECODE_DEFINITION:
                    _, type_ = self._stream.integers(2)
                if type_ in _WITH_ATTRIBUTES:
                    self.item()
                self.item()  # its tag
                n_waiting += 2  # its head and tail
            else:
                self.item()
            if n_waiting == 0:
                return
            n_waiting -= 1
            type_ = self._stream.integer()

    def _expanded_vector(self) -> RObject:
        """Return a compact vector in full. One of a class that only its package can expand keeps `Type.ALTREP`."""
        class_name = self.item().value[0][1].value
        state = self.item()
        attributes = self._attributes()
        if class_name in ("compact_intseq", "compact_realseq"):
            count, start, step = state.value
            type_ = Type.INTEGER if class_name == "compact_intseq" else Type.REAL
            return RObject(type_, start + step * np.arange(int(count)), attributes)
        if class_name == "deferred_string":
            (_, numbers), (_, penalty) = state.value
            fetch = partial(_as_character, numbers, int(penalty.value[0]))
            return RObject(Type.CHARACTER, fetch, attributes)
        if class_name.startswith("wrap_"):
            wrapped = state.value[0][1] if state.type == Type.PAIRLIST else state.value[0]
            return replace(wrapped, attributes=attributes)
        if class_name.startswith("arrow::"):  # these save the plain vector
            return replace(state, attributes=attributes)
        return RObject(Type.ALTREP, None, attributes)


def _as_character(numbers: RObject, penalty: int) -> Strings:
    """Return what `as.character` makes of numbers. R saves the numbers, and spells them only when asked."""
    if numbers.type == Type.INTEGER:
        whole = numbers.value.astype(np.int64)
        texts = pa.array(whole, mask=whole == NA_INTEGER).cast(pa.large_string())
    else:
        reals = numbers.value.astype(np.float64)
        is_na = np.isnan(reals) & (reals.view(np.uint64) % 2**32 == 1954)  # any other NaN is spelt "NaN"
        distinct, places = np.unique(reals, return_inverse=True)
        spelt = pa.array([_spelt_real(number, penalty) for number in distinct.tolist()], pa.large_string())
        texts = spelt.take(pa.array(places, mask=is_na))
    return Strings(texts.cast(pa.large_binary()), np.zeros(len(texts), np.int64))


def _spelt_real(number: float, penalty: int) -> str:
    """Return up to 15 significant digits, in fixed notation unless that is longer by more than `penalty`."""
    if not np.isfinite(number):
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}[repr(number)]
    rounded = float(f"{number:.15g}") + 0.0  # adding zero turns -0 into 0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
