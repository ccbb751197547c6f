"""Find the files that a source names, unpack them, and tell their format from their first bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from flamematch.core.read_options import ReadOptions, how
from flamematch.errors import InputError, show, suggest
from flamematch.reading.formats.partitions import Partition, list_files

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
_SIGNATURES = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "feather": rb"ARROW1\0|FEA1[\0-\xff]*\0|\xff\xff\xff\xff",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x66-\x73][\0-\x02]\x01",
    "spss": rb"\$FL[23]|[\0-\xff]{0,186}SPSS PORT FILE",
    "sas": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
    "r": rb"(RD[XAB][23]\r?\n)?(X\n\0{3}[\2\3]|B\n[\2\3]\0{3}|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)",
}
_NOT_TABLES = {
    rb"SQLite format|[\0-\xff]{8}DUCK": "a database; give it as the engine, and a table's name as the data",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML; save the table as CSV",
    rb'\s*(\[\s*)?\{\s*"': "JSON; save the table as CSV or Parquet",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
    rb"7z\xbc\xaf|Rar!\x1a|[\0-\xff]{257}ustar": "an archive; unpack it, or use gzip or zip",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@dataclass(frozen=True)
class File:
    """One table's bytes, unpacked, which can be opened any number of times."""

    name: str
    format: str
    head: bytes
    open: Opener
    path: Path | None  # set if the bytes are on disk as they are
    encoding: str | None  # set if known, whatever the options say
    partition: Mapping[str, Any] = field(default_factory=dict)  # its columns from folders named like state=1
    origin: Path | None = None  # where it lies, packed or not

    @property
    def label(self) -> str:
        """What notes call it: its name without the folders."""
        return self.origin.name if self.origin else "the file"

    def held(self, options: ReadOptions, *, on_disk: bool = False) -> "File":
        """Return a copy of the file, in memory or on disk, which later changes to the original do not reach."""
        if self.origin is None:
            return self
        with explaining(self.name), self.origin.open("rb") as original:
            if on_disk:
                copy = _spool(str(self.origin), original, options)
            else:
                copy = _identify(str(self.origin), partial(io.BytesIO, original.read()), options)
        return replace(self, open=copy.open, path=None)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path to the bytes, for libraries that read nothing else."""
        if self.path is not None:
            yield self.path
            return
        # Windows cannot remove a file that a library, after an error, still has open.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            copy = Path(folder, "table")
            with self.open() as original, copy.open("wb") as out:
                shutil.copyfileobj(original, out)
            yield copy


@contextmanager
def explaining(name: str, *also: type[Exception]) -> Iterator[None]:
    """Turn the failures of an unreadable or damaged file into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, pa.ArrowInvalid, *also) as error:
        if isinstance(error, RecursionError) or "too deeply nested" in str(error):
            raise InputError(
                f"Cannot read {name}: it nests lists or records too deeply. Save the table without them."
            ) from None
        reason = f"it is damaged, cut short or of another format ({error})"
        if "Invalid flatbuffers" in str(error):  # what older versions of Arrow say of both
            reason = "it is damaged, or nests lists or records too deeply"
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or reason}.") from error


def find_files(source: object, options: ReadOptions) -> list[File]:
    """The files behind a path, a folder, a glob, "-" or an open file."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input; give a file, or pipe a table in.")
        return [_spool("standard input", getattr(sys.stdin, "buffer", sys.stdin), options)]
    if isinstance(source, str | os.PathLike):
        listed = _paths(os.fsdecode(source), options).items()
        return [replace(_from_path(path, options), partition=partition) for path, partition in listed]
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        return [_spool(name if isinstance(name, str) else "the open file", source, options)]
    raise InputError(
        f"Cannot read a table from a value of type {type(source).__name__}. "
        "Give a path, an open file, or a pandas, Polars or Arrow table."
    )


def _paths(pattern: str, options: ReadOptions) -> dict[Path, Partition]:
    if "://" in pattern:
        raise InputError("Addresses are not fetched; download the file and give its path.")
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path.expanduser raises on "~name")
    with explaining(pattern[:200]):
        if path.exists() and not path.is_dir():
            return {path: {}}
        if files := list_files(path, options):
            return files
        hint = suggest(path.name, sorted(p.name for p in path.parent.glob("*")))
    raise InputError(f"There is no file {pattern}." + (f" {hint}" if hint.startswith("Did") else ""))


def _from_path(path: Path, options: ReadOptions) -> File:
    with explaining(str(path)):
        if path.is_file():
            return replace(_identify(str(path), lambda: path.open("rb"), options, path=path), origin=path)
        with path.open("rb") as pipe:
            return _spool(str(path), pipe, options)


def _spool(name: str, stream: Any, options: ReadOptions) -> File:
    """Copy what can be read only once to a file without a name, which vanishes with the process."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its opener)

    @contextmanager
    def reopen() -> Iterator[IO[bytes]]:
        copy.flush()
        with open(copy.fileno(), "rb", closefd=False) as view:
            view.seek(0)
            yield view

    weakref.finalize(reopen, copy.close)
    encoding = None
    with explaining(name, ValueError):
        while part := stream.read(1 << 20):
            if isinstance(part, str):
                part = part.encode(errors="surrogateescape")
                encoding = "utf-8"
            copy.write(part)
        return _identify(name, reopen, options, encoding=encoding)


@contextmanager
def _unpacking(opener: Opener, unpack: Callable[..., Any]) -> Iterator[IO[bytes]]:
    with opener() as packed, unpack(packed) as unpacked:
        yield unpacked


def _open_member(member: str, archive: IO[bytes]) -> IO[bytes]:
    return zipfile.ZipFile(archive).open(member)


def _identify(
    name: str, opener: Opener, options: ReadOptions, path: Path | None = None, encoding: str | None = None
) -> File:
    with opener() as file:
        head = file.read(1024)
    if not head:
        raise InputError(f"Cannot read {name}: it is empty.")
    for signature, unpack in _COMPRESSIONS.items():
        if re.match(signature, head):
            return _identify(name, partial(_unpacking, opener, unpack), options)
    if head.startswith(b"PK\x03\x04") and (member := _zip_member(name, opener, options)):
        unzip = partial(_unpacking, opener, partial(_open_member, member))
        return _identify(f"{name} ({member})", unzip, options)
    return File(name, options.format or _format(name, head), head, opener, path, encoding)


def _zip_member(name: str, opener: Opener, options: ReadOptions) -> str | None:
    """The table within a zip archive, or None if the archive is itself a workbook."""
    with opener() as file, zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    if _WORKBOOK_PARTS & {entry.filename for entry in entries}:
        return None
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"Cannot read {name}: it has a password. Unpack it first.")
    members = [e.filename for e in entries if not re.search(r"(^|/)(\.|__MACOSX/)", e.filename)]
    if options.sheet in members:
        return options.sheet
    tables = [m for m in members if not re.search(r"(?i)(^|/)(readme|licen[cs]e)|\.(pdf|md|docx?)$", m)]
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise InputError(f"Cannot read {name}: the archive holds no table.")
    raise InputError(f"{name} holds {show(tables)}. Choose one, as in {how('sheet', tables[0])}.")


def _format(name: str, head: bytes) -> str:
    for found, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return found
    for signature, what in _NOT_TABLES.items():
        if re.match(signature, head):
            raise InputError(f"Cannot read {name}: it is {what}.")
    return "csv"
