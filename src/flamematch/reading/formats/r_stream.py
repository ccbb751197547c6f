"""The numbers and strings of a file that R has serialised, in its binary forms and in its text form.

The format is described in "R Internals", section "Serialization Formats".
"""

import codecs
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from flamematch.core.compiling import kernel

NA_INTEGER = -(2**31)
NA_REAL = float(np.uint64(0x7FF80000000007A2).view(np.float64))  # a NaN whose low word is 1954
_STRING_TYPE = 9
LATIN1 = 1 << 14  # among the flags of a string
UTF8 = 1 << 15
_HEADER = re.compile(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n")


class Strings(NamedTuple):
    raw: pa.Array  # the bytes of each, or null for NA
    flags: np.ndarray


def open_stream(content: bytes) -> "_BinaryStream | _TextStream":
    header = _HEADER.match(content)
    if header is None:
        raise ValueError("it does not begin as R's files do")
    if header[1] == b"A":
        return _TextStream(content[header.end() :])
    return _BinaryStream(memoryview(content)[header.end() :], is_big_endian=header[1] == b"X")


class _Stream:
    """Each method reads on from the last, and raises a `ValueError` if the file ends too soon."""

    _content: Any  # its bytes, or its words
    _place = 0

    def _take(self, count: int) -> Any:
        start = self._place
        self._place += count
        if count < 0 or self._place > len(self._content):
            raise ValueError("it ends too soon")
        return self._content[start : self._place]


class _BinaryStream(_Stream):
    """Vectors are views of the file's bytes, so one that is never used costs next to nothing."""

    def __init__(self, content: memoryview, *, is_big_endian: bool) -> None:
        self._content = content
        self._is_big_endian = is_big_endian
        self._order = ">" if is_big_endian else "<"

    def integer(self) -> int:
        return int.from_bytes(self._take(4), "big" if self._is_big_endian else "little", signed=True)

    def integers(self, count: int) -> np.ndarray:
        return np.frombuffer(self._take(4 * count), f"{self._order}i4")

    def reals(self, count: int) -> np.ndarray:
        return np.frombuffer(self._take(8 * count), f"{self._order}f8")

    def raw(self, count: int) -> np.ndarray:
        return np.frombuffer(self._take(count), np.uint8)

    def string(self, length: int) -> bytes:
        return bytes(self._take(length))

    def strings(self, count: int) -> Callable[[], Strings]:
        """Pass over the elements of a character vector, and return a function that fetches them."""
        rest = np.frombuffer(self._content, np.uint8, offset=self._place)
        unwanted = np.empty(0, np.int64)
        size = _walk_strings(rest, count, self._is_big_endian, unwanted, unwanted, np.empty(0, np.uint8))
        return partial(self._gathered, self.raw(size), count)

    def _gathered(self, stored: np.ndarray, count: int) -> Strings:
        flags = np.empty(count, np.int64)
        lengths = np.empty(count, np.int64)
        text = np.empty(len(stored) - 8 * count, np.uint8)
        _walk_strings(stored, count, self._is_big_endian, flags, lengths, text)
        offsets = np.concatenate([[0], np.cumsum(np.maximum(lengths, 0))])
        is_present = np.packbits(lengths >= 0, bitorder="little")
        buffers = list(map(pa.py_buffer, (is_present, offsets, text)))
        return Strings(pa.Array.from_buffers(pa.large_binary(), count, buffers), flags)


@kernel
def _walk_strings(
    stored: np.ndarray,
    count: int,
    is_big_endian: bool,
    flags: np.ndarray,
    lengths: np.ndarray,
    text: np.ndarray,
) -> int:
    """Return how many bytes `count` strings take, or -1 if they are damaged or cut short.

    Each has four bytes of flags, four of length (-1 for NA), and then its text. These are copied to the last
    three arrays, unless `flags` is empty.
    """
    place = 0
    n_copied = 0
    for i in range(count):
        if place + 8 > len(stored):
            return -1
        flag = 0
        length = 0
        for k in range(4):
            byte = k if is_big_endian else 3 - k
            flag = flag * 256 + stored[place + byte]
            length = length * 256 + stored[place + 4 + byte]
        place += 8
        is_missing = length == 2**32 - 1
        size = 0 if is_missing else length
        if flag % 256 != _STRING_TYPE or place + size > len(stored):
            return -1
        if len(flags):
            flags[i] = flag
            lengths[i] = -1 if is_missing else length
            for k in range(size):
                text[n_copied + k] = stored[place + k]
            n_copied += size
        place += size
    return place


class _TextStream(_Stream):
    """What `ascii = TRUE` writes: one word a line, with any space in a string escaped."""

    def __init__(self, content: bytes) -> None:
        if not content.endswith((b"\n", b"\n254")):  # R's code for the end of a list of attributes
            raise ValueError("it ends too soon")
        self._content = content.split()

    def integer(self) -> int:
        return _parse_integer(self._take(1)[0])

    def integers(self, count: int) -> np.ndarray:
        return np.fromiter(map(_parse_integer, self._take(count)), np.int32)

    def reals(self, count: int) -> np.ndarray:
        return np.fromiter(map(_parse_real, self._take(count)), np.float64)

    def raw(self, count: int) -> np.ndarray:
        return np.array([int(word, 16) for word in self._take(count)], np.uint8)

    def string(self, length: int) -> bytes:
        if length == 0:
            return b""
        escaped = re.sub(rb"\\(.)", lambda found: b"?" if found[1] == b"?" else found[0], self._take(1)[0])
        return codecs.decode(escaped, "unicode_escape").encode("latin1")  # R's escapes are those of C

    def strings(self, count: int) -> Callable[[], Strings]:
        texts = []
        flags = []
        for _ in range(count):
            flags.append(self.integer())
            length = self.integer()
            texts.append(None if length < 0 else self.string(length))
        return lambda: Strings(pa.array(texts, pa.large_binary()), np.array(flags, np.int64))


def _parse_integer(word: bytes) -> int:
    return NA_INTEGER if word == b"NA" else int(word)


def _parse_real(word: bytes) -> float:
    if word == b"NA":
        return NA_REAL
    return float.fromhex(word.decode()) if b"x" in word else float(word)
