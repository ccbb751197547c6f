"""Time a job in a process of its own, under a time cap and a memory cap.

    timing = run_capped(
        partial(fit, trees=100),               # called as fit(load(), trees=100); only this is timed
        load=partial(pd.read_parquet, path),   # optional; without it the job gets no argument
        warm_up=fit_a_tiny_table,              # optional; pays for imports and compilation
        runs=3, seconds=150, memory_gb=8, threads=2,
    )
    timing.status, timing.seconds, str(timing)   # "finished", (1.21, 1.19, 1.2), "1.20 ± 0.01 s"

The callables are pickled, so they must be importable functions or partials of them. Passing a cap is a
result, and so is death by a signal. Any other exception is a bug, and is raised. Save `machine(...)`
beside the times.
"""

import os
import platform
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, Literal

import psutil

Status = Literal["finished", "time cap", "memory cap", "crashed"]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_PREPARATION_SECONDS = 900
_POLL_SECONDS = 0.05
_GB = 1e9


@dataclass(frozen=True)
class Timing:
    status: Status
    seconds: tuple[float, ...]  # wall-clock time of each run that finished
    peak_memory_gb: float  # resident, with the loaded data and any child processes; sampled
    cap_seconds: float
    cap_memory_gb: float

    def __str__(self) -> str:
        if self.status == "time cap":
            return f"> {self.cap_seconds:g} s"
        if self.status == "memory cap":
            return f"> {self.cap_memory_gb:g} GB"
        if self.status == "crashed":
            return "crashed"
        mean = statistics.mean(self.seconds)
        digits = 3 if mean < 1 else 2
        spread = f" ± {statistics.stdev(self.seconds):.{digits}f}" if len(self.seconds) > 1 else ""
        return f"{mean:.{digits}f}{spread} s"


def run_capped(
    job: Callable[..., object],
    *,
    seconds: float,
    memory_gb: float,
    threads: int,
    runs: int = 1,
    load: Callable[[], object] | None = None,
    warm_up: Callable[[], object] | None = None,
) -> Timing:
    """Run `job` up to `runs` times, each within `seconds`. The first run to pass a cap is the last."""
    ours, theirs = Pipe()
    worker = psutil.Popen(
        [sys.executable, "-c", f"from {__name__} import _work; _work({theirs.fileno()})"],
        pass_fds=[theirs.fileno()],
        env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads)),
        stdin=subprocess.DEVNULL,
    )
    theirs.close()
    try:
        ours.send(sys.path)
        ours.send((job, load, warm_up, runs))
        status, times, peak = _watch(worker, ours, runs, seconds, memory_gb)
    finally:
        for process in _family(worker):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        worker.wait()
        ours.close()
    return Timing(status, tuple(times), round(peak, 3), seconds, memory_gb)


def machine(threads: int, packages: Iterable[str] = ()) -> dict[str, Any]:
    """The hardware, threads and versions behind a timing; `packages` are the ones that were timed."""
    names = sorted({"flamematch", "numpy", "pandas", *packages})
    return {
        "processor": _processor(),
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / _GB),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": threads,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in names},
    }


def _watch(
    worker: psutil.Popen, channel: Connection, runs: int, seconds: float, memory_gb: float
) -> tuple[Status, list[float], float]:
    times: list[float] = []
    peak = 0.0
    ready = False
    deadline = time.monotonic() + _PREPARATION_SECONDS
    while len(times) < runs:
        peak = max(peak, _resident_gb(worker))
        if peak > memory_gb:
            return "memory cap", times, peak
        if not channel.poll(_POLL_SECONDS):
            if time.monotonic() < deadline:
                continue
            if not ready:
                raise TimeoutError(f"Loading and warming up took over {_PREPARATION_SECONDS} s.")
            return "time cap", times, peak
        try:
            message = channel.recv()
        except (EOFError, ConnectionResetError):
            if worker.wait() >= 0:
                raise RuntimeError("The timed job failed; see its traceback above.") from None
            return "crashed", times, peak
        if message == "out of memory":
            return "memory cap", times, peak
        if message == "ready":
            ready = True
        elif message > seconds:
            return "time cap", times, peak
        else:
            times.append(message)
        deadline = time.monotonic() + seconds
    return "finished", times, peak


def _work(descriptor: int) -> None:
    """The worker's side: report "ready", then each run's seconds."""
    channel = Connection(descriptor)
    sys.path[:] = channel.recv()
    job, load, warm_up, runs = channel.recv()
    try:
        if warm_up:
            warm_up()
        arguments = [load()] if load else []
        channel.send("ready")
        for _ in range(runs):
            start = time.perf_counter()
            job(*arguments)
            channel.send(time.perf_counter() - start)
    except MemoryError:
        channel.send("out of memory")
    signal.pause()  # stay, so that the watcher can find and end any child processes


def _family(worker: psutil.Process) -> list[psutil.Process]:
    try:
        return [worker, *worker.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def _resident_gb(worker: psutil.Process) -> float:
    total = 0
    for process in _family(worker):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / _GB


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
