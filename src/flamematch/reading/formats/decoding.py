"""Turn bytes into text. A byte-order mark or the user names the encoding, which is otherwise UTF-8."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain

import webencodings

from flamematch.core.read_options import ReadOptions, how
from flamematch.core.remarks import Objection
from flamematch.errors import InputError
from flamematch.reading.formats.sources import File, explaining

BLOCK_BYTES = 8 << 20
MAX_LINE_BYTES = 32 << 20
UNREADABLE = "\N{REPLACEMENT CHARACTER}"

_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")
# A download may take its whole space first, and then fill it. Short runs of zeros may only pad a field.
_UNWRITTEN = bytes(512)
_UNWRITTEN_END = bytes(16)


def describe_unreadable(where: str, encoding: str | None) -> str:
    return (
        f"{where} is not valid {encoding or 'UTF-8'}. Name its encoding, as in {how('encoding', 'cp1252')} "
        "(Western European); others are cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese), "
        "gbk (Chinese) and cp949 (Korean)."
    )


def decode_value(raw: bytes, encoding: str | None, used_column: str | None = None) -> str:
    """One value of a binary format. Bytes that are not valid are refused only in a column that is used."""
    try:
        return raw.decode(encoding or "utf-8", "replace" if used_column is None else "strict")
    except UnicodeError:
        raise InputError(describe_unreadable(f"Some text in {used_column!r}", encoding)) from None


def utf8_blocks(file: File, options: ReadOptions, notes: list[str], faults: list[str]) -> Iterator[bytes]:
    """Blocks of valid UTF-8 whose lines all end in a line feed.

    Bytes that are not valid become `UNREADABLE`. The first such adds an error's message to `faults`.
    """
    parts = _transcoded(file, file.encoding or options.encoding, faults)
    for block in _whole_lines(file, _without_zeros(file, parts, notes)):
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block if block.isascii() else block.replace(codecs.BOM_UTF8, b"")  # joined files have several


def _transcoded(file: File, encoding: str | None, faults: list[str]) -> Iterator[bytes]:
    codec = codecs.lookup(encoding or "utf-8")
    decoder = webencodings.IncrementalDecoder(webencodings.Encoding(codec.name, codec), "replace")
    with explaining(file.name, UnicodeError), file.open() as stream:
        for place, raw in enumerate(chain(iter(partial(stream.read, BLOCK_BYTES), b""), [b""])):
            text = decoder.decode(raw, final=not raw)
            if place == 0 and len(_CONTROLS.findall(text[:1000])) > 2 + len(text[:1000]) / 20:
                raise InputError(
                    f"Cannot read {file.name}: it is not text, Parquet, Feather, Excel, Stata, SPSS, SAS or R. "
                    f"If it is text, name its encoding, as in {how('encoding', 'utf-16-le')}."
                )
            # A valid file may hold that character itself.
            if not faults and UNREADABLE in text and text.count(UNREADABLE) > raw.count(UNREADABLE.encode()):
                faults.append(describe_unreadable(f"Some text in {file.name}", encoding))
            yield text.encode()


def _without_zeros(file: File, parts: Iterator[bytes], notes: list[str]) -> Iterator[bytes]:
    for part in parts:
        if b"\0" in part:
            if _UNWRITTEN in part or part.endswith(_UNWRITTEN_END):
                text = f"{file.label} has a run of zero bytes in place of rows, as a copy that was cut short does."
                notes.append(Objection(f"{text} Copy or download it again.", "cut_short"))
            part = part.replace(b"\0", b"")
        yield part


def _whole_lines(file: File, parts: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for part in parts:
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"Cannot read {file.name}: it has a line of over {MAX_LINE_BYTES >> 20} MB.")
        rest += part
        end = rest.rfind(b"\n") + 1 or rest.rstrip(b"\r").rfind(b"\r") + 1
        if end:
            yield rest[:end]
            rest = rest[end:]
    if rest := rest.rstrip(b"\x1a"):  # DOS marks the end of a file
        yield rest + b"\n"
