"""How the command behaves as a process: its streams, its failures and exit codes, and Ctrl-C."""

import atexit
import errno
import functools
import gc
import io
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import click

from flamematch.core.trees import load_without_scikit_learn
from flamematch.core.waiting import on_compiling
from flamematch.core.words import printable
from flamematch.errors import InputError

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_SECONDS_TO_CLEAN_UP = 2.0
# At Python's 700, the imports set off many collections that free little.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_PASSWORD = re.compile(r"(://[^\s:/]*:).*(?=@)|(password\s*=\s*)(?:'[^']*'|[^\s&]+)", re.IGNORECASE)


class Program(click.Group):
    """Ends in one message and an exit code, whatever the user got wrong."""

    def __call__(self, *args: Any, **settings: Any) -> Any:
        """Run as the whole process, which allows savings that a library may not make."""
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        load_without_scikit_learn()
        return super().__call__(*args, **settings)

    def main(self, *args: Any, **settings: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        settings["standalone_mode"] = False
        settings["windows_expand_args"] = False  # click would expand a pattern there, even a quoted one
        atexit.register(gc.freeze)  # or the exit spends half a second collecting what the libraries hold
        try:
            with _stopping_promptly():
                sys.exit(super().main(*args, **settings))
        except click.exceptions.NoArgsIsHelpError as error:
            tell(error.format_message())
            sys.exit(2)
        except click.ClickException as error:
            _fail(error.format_message(), 2)
        except InputError as error:
            _fail(str(error), 2)
        except MemoryError:
            _fail("Out of memory. Try fewer columns, or --engine duckdb, which works from disk.", 1)
        except OSError as error:
            _fail(": ".join(str(part) for part in (error.filename, error.strerror or error) if part), 1)


def _fail(message: str, code: int) -> None:
    hidden = _PASSWORD.sub(lambda found: f"{found[1] or found[2]}***", message)
    tell("Error: " + "\n".join(map(printable, hidden.split("\n"))))
    sys.exit(code)


def answer(text: str) -> None:
    """Print to standard output. A reader that has gone, such as `head`, is no failure."""
    try:
        _write(text, sys.stdout)
    except OSError as error:
        is_closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (isinstance(error, BrokenPipeError) or is_closed_on_windows):
            raise


def tell(text: str) -> None:
    """Print to standard error, if it can be written."""
    with suppress(OSError):
        _write(text, sys.stderr)


def _write(text: str, stream: Any) -> None:
    if stream is None:
        return
    try:
        print(text, file=stream, flush=True)
    except OSError:
        # Python would otherwise try the buffer again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


@contextmanager
def _stopping_promptly() -> Iterator[None]:
    """Ctrl-C, SIGTERM or a closed terminal unwinds the run so that it cleans up, or ends it if that takes long."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    finished = threading.Event()
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def unwind(number: int, frame: object) -> None:
        received.append(number)
        raise SystemExit(128 + number)

    def watch() -> None:
        # Python runs `unwind` only between bytecodes, and one compiled call can take a minute.
        with reader:
            while byte := reader.recv(1):
                if byte[0] in _STOP_SIGNALS and not finished.wait(_SECONDS_TO_CLEAN_UP):
                    os._exit(128 + byte[0])

    heeded = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, unwind) for number in heeded}
    wakeup = signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(wakeup)
        writer.close()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:  # whatever a library turned the interruption into; the watch stays on for the exit
            raise SystemExit(128 + received[0]) from None
        finished.set()


def announcing_compilation() -> AbstractContextManager[None]:
    """Explain the wait, once, if numba starts to compile a kernel that is not in its cache."""
    notice = "The first run compiles the matching code, which takes some seconds."
    return on_compiling(functools.cache(lambda: tell(notice)))
