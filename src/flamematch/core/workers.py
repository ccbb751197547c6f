"""Spreads kernels, which release the GIL, over the cores, and keeps BLAS from doing the same."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Span = tuple[int, int]  # a start and a stop
MIN_ROWS_TO_SHARE = 50_000  # below this, waking a thread costs about what it saves


def _default_threads() -> int:
    """Return the number that numba would use, without loading it: NUMBA_NUM_THREADS, or the cores that we may use."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    def __init__(self, threads: int | None) -> None:
        self.count: int = threads or _default_threads()
        self._pool: ThreadPoolExecutor | None = None

    def map(self, work: Callable[[Task], Answer], tasks: Iterable[Task], rows: int) -> list[Answer]:
        """Do the tasks, at the same time if they are over enough rows for that to pay."""
        if self.count == 1 or rows < MIN_ROWS_TO_SHARE:
            return [work(task) for task in tasks]
        waiting = deque(enumerate(tasks))
        answers = {}

        def take_tasks() -> None:
            try:
                while True:
                    try:
                        number, task = waiting.popleft()
                    except IndexError:
                        return
                    answers[number] = work(task)
            finally:
                waiting.clear()  # after an error or Ctrl-C, the other threads stop too

        # The caller works as well, so a thread that is slow to wake holds nothing up.
        self._pool = self._pool or ThreadPoolExecutor(self.count - 1, "flamematch")
        others = [self._pool.submit(take_tasks) for _ in range(self.count - 1)]
        take_tasks()
        for other in others:
            if not other.cancel():
                other.result()
        return [answers[number] for number in range(len(answers))]

    def map_spans(self, work: Callable[[Span], Answer], size: int, rows: int, each: int = 2) -> list[Answer]:
        """Cut `range(size)` into `each` spans a thread, and work on those. Several even out work of uneven cost."""
        pieces = 1 if self.count == 1 or rows < MIN_ROWS_TO_SHARE else max(min(size, self.count * each), 1)
        bounds = [size * piece // pieces for piece in range(pieces + 1)]
        return self.map(work, pairwise(bounds), rows)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


class _ProcessLimit:
    """Holds the libraries whose limit is process-wide to one thread, until the last holder has left.

    Some libraries keep one limit for the process, and others one for each thread, by their build. The limits are
    therefore changed from a short-lived thread, where only the first kind has any lasting effect.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._originals: dict[str, tuple[LibController, int]] = {}

    @contextmanager
    def held(self, pools: ThreadpoolController) -> Iterator[None]:
        with self._lock:
            self._holders += 1
        try:
            with self._lock:
                if any(library.num_threads != 1 for library in pools.lib_controllers):
                    _on_another_thread(lambda: self._lower(pools))
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0 and self._originals:
                    _on_another_thread(self._restore)

    def _lower(self, pools: ThreadpoolController) -> None:
        for library in pools.lib_controllers:
            self._originals.setdefault(library.filepath, (library, library.num_threads))
            library.set_num_threads(1)

    def _restore(self) -> None:
        while self._originals:
            _, (library, threads) = self._originals.popitem()
            library.set_num_threads(threads)


def _on_another_thread(work: Callable[[], None]) -> None:
    thread = threading.Thread(target=work, name="flamematch-limits")
    thread.start()
    thread.join()


_PROCESS_LIMIT = _ProcessLimit()


@cache
def numpy_pools() -> ThreadpoolController:
    """The BLAS libraries that were loaded when this was first called, of which NumPy's is one."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread(pools: ThreadpoolController | None = None) -> Iterator[None]:
    """Hold the BLAS and OpenMP libraries that are loaded to one thread, and restore their settings afterwards.

    Unlike `threadpool_limits(1)`, it may be entered from several threads, which may leave in any order.
    A caller that enters often can pass `numpy_pools()`, since finding the libraries takes a few milliseconds.
    """
    if pools is None:
        pools = ThreadpoolController()
    with _PROCESS_LIMIT.held(pools), pools.limit(limits=1):
        yield
