"""Where output may go, and how it gets there whole or not at all: written aside, then renamed into place."""

import errno
import glob
import io
import os
import re
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from flamematch.errors import InputError, show
from flamematch.saving.manifest import MANIFEST, checksum, file_names, read_manifest

PathLike = str | os.PathLike[str]
# What macOS and Windows put in a folder by themselves. On a disk that is not Apple's, each file gets a "._" twin.
_LITTER = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini")


def refuse_address(given: object) -> None:
    if re.search(r"://|password\s*=", str(given)):  # not quoted back, since it may hold a password
        raise InputError(
            "The destination is an address. Give a path on this machine or, to export, a table's name."
        )


def as_path(given: PathLike) -> Path:
    refuse_address(given)
    if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in os.fspath(given):
        raise InputError(f"Give the path of a file or folder, not {given!r}.")
    return Path(os.path.expanduser(given))  # noqa: PTH111 (Path.expanduser raises on "~name")


def input_files(*sources: object) -> list[Path]:
    """The files and folders that these sources name, by path or by pattern, or that they are open on."""
    names = [getattr(source, "name", None) if isinstance(source, io.IOBase) else source for source in sources]
    named = [os.path.expanduser(name) for name in names if isinstance(name, str | os.PathLike)]  # noqa: PTH111
    found = (name for text in named for name in (text, *glob.glob(text, recursive=True)))  # noqa: PTH207
    return [Path(name).resolve() for name in found if os.path.exists(name)]  # noqa: PTH110 (never raises)


def check_folder(given: PathLike, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that cannot be written, or whose replacement would lose anything but an old result."""
    folder = as_path(given)
    with _refusing(folder):
        real = _resolved(folder)
        for source in inputs:
            if source.is_file() and _is_within(source, real):
                raise InputError(
                    f"Saving to {folder} would overwrite the input {source}. Choose another folder."
                )
        if real.exists():
            _check_replaceable(folder, real)
        _check_writable(real)


def _is_within(path: Path, folder: Path) -> bool:
    """Return whether the path is the folder or lies in it. Names cannot tell, as macOS ignores their case."""
    for candidate in (path, *path.parents):
        with suppress(OSError):
            if candidate.samefile(folder):
                return True
    return False


def _check_replaceable(folder: Path, real: Path) -> None:
    if not real.is_dir():
        raise InputError(f"{folder} is a file, and a result needs a folder. Choose another name.")
    # `Path.is_mount` raises on Windows before Python 3.12.
    if os.path.ismount(real) or _is_within(Path.cwd(), real):
        raise InputError(
            f"{folder} is or holds the working folder, or is a mount point, so it cannot be replaced whole. "
            f"Name a new folder, such as {folder / 'result'}."
        )
    if not os.access(real, os.W_OK):
        raise InputError(f"Cannot write to {folder}: it is read-only.")
    if all(_LITTER.fullmatch(path.name) for path in real.iterdir()):
        return
    try:
        ours = read_manifest(folder)[1]
    except InputError as error:
        raise InputError(f"{error} It was left as it is; name a new or empty folder.") from None
    theirs = [
        name
        for name in file_names(real)
        if name != MANIFEST
        and not _LITTER.fullmatch(Path(name).name)
        and (name not in ours or ours[name] != checksum(real / name))
    ]
    if theirs:
        raise InputError(
            f"{folder} holds files that were added or changed since the result was saved: {show(theirs)}. "
            "Move them away, or choose another folder."
        )


def _check_writable(real: Path) -> None:
    """Try to write beside the path: permissions say nothing of read-only disks or of names that are too long."""
    nearest = next((parent for parent in real.parents if parent.exists()), None)
    if nearest is None:  # a drive or a share of Windows
        raise FileNotFoundError(errno.ENOENT, f"there is no drive {real.anchor}")
    trial = _beside(nearest / real.name, "partial")
    try:
        (trial / real.relative_to(nearest)).mkdir(parents=True)
    finally:
        shutil.rmtree(trial, ignore_errors=True)


@contextmanager
def new_folder(given: PathLike, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """An empty folder to fill with rows of the `inputs`, which then takes the place of the one named."""
    check_folder(given, inputs)
    folder = _resolved(as_path(given))
    previous = _beside(folder, "previous")

    def put_in_place(partial: Path) -> None:
        check_folder(given)  # the user may have put something there meanwhile
        if folder.exists():
            folder.rename(previous)
        partial.rename(folder)

    try:
        with _staged(given, folder, inputs, put_in_place) as partial:
            yield partial
    finally:
        if previous.exists() and not folder.exists():
            previous.rename(folder)
        shutil.rmtree(previous, ignore_errors=True)


def check_file(given: PathLike, is_replaceable: Callable[[Path], bool]) -> Path:
    """Return the file's real path, unless it cannot be written or holds something that must not be lost."""
    with _refusing(as_path(given)):
        file = _resolved(as_path(given))
        if file.exists() and not (file.is_file() and is_replaceable(file)):
            raise InputError(
                f"{given} already exists, and was left as it is. Remove it, or choose another name."
            )
        _check_writable(file)
    return file


@contextmanager
def new_file(
    given: PathLike, is_replaceable: Callable[[Path], bool], inputs: Sequence[Path] = ()
) -> Iterator[Path]:
    """A path to write with rows of the `inputs`, which then becomes the file named."""
    file = check_file(given, is_replaceable)
    with _staged(given, file, inputs, lambda partial: (partial / file.name).replace(file)) as partial:
        yield partial / file.name


@contextmanager
def _staged(
    given: PathLike, real: Path, inputs: Sequence[Path], put_in_place: Callable[[Path], object]
) -> Iterator[Path]:
    """An empty folder beside the real path. Its files are flushed, and as private as the inputs, before they move."""
    real.parent.mkdir(parents=True, exist_ok=True)
    partial = _beside(real, "partial")
    try:
        partial.mkdir()
        if real.is_dir():
            shutil.copymode(real, partial)  # a folder that was private stays so
        allowed = _permissions(inputs, partial)
        _restrict(partial, allowed)
        yield partial
        for name in file_names(partial):
            _restrict(partial / name, allowed)
            _flush(partial / name)
        put_in_place(partial)
    except OSError as error:  # the same failure, under the name that the user knows
        cause = os.strerror(error.errno) if error.errno else error
        raise OSError(error.errno, f"{cause}, so nothing was written", os.fspath(given)) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _permissions(inputs: Sequence[Path], made: Path) -> int:
    """Return the mode bits that a copy of the inputs' rows may have, so that it has no reader whom they lack."""
    allowed = 0o7777
    for path in (path for source in inputs for path in (source, *source.glob("**/*"))):
        mode = path.stat().st_mode if path.exists() else 0
        if not mode & stat.S_IROTH:
            is_shared = mode & stat.S_IRGRP and path.stat().st_gid == made.stat().st_gid
            allowed &= ~stat.S_IRWXO if is_shared else ~(stat.S_IRWXO | stat.S_IRWXG)
    return allowed


def _restrict(path: Path, allowed: int) -> None:
    mode = stat.S_IMODE(path.stat().st_mode)
    if mode & ~allowed:
        path.chmod(mode & allowed)


def _resolved(path: Path) -> Path:
    """Return the absolute path through any links, so that a link is followed and not replaced."""
    with suppress(FileNotFoundError):
        path.stat()  # a loop of links fails here as an OSError, and in `resolve` as a RuntimeError
    return path.resolve()


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name[:40]}.{purpose}-{secrets.token_hex(4)}")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network disks have no such call
                raise


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
