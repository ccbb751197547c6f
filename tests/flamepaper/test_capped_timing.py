import os
import signal
import time
from contextlib import suppress
from functools import partial

import psutil
import pytest

from flamepaper.timing import Timing, machine, run_capped

LIMITS = {"seconds": 60, "memory_gb": 2, "threads": 1}


def code(text):
    """A job that another process can unpickle without importing this file."""
    return partial(exec, text, {})


def test_each_run_gets_the_loaded_data_in_another_process_after_the_warm_up(tmp_path):
    log = tmp_path / "log"
    fields = "os.getpid(), os.environ['NUMBA_NUM_THREADS'], {!r}"
    note = f"import os; print({fields}, file=open({str(log)!r}, 'a'))"
    timing = run_capped(
        exec, load=partial(str, note.format("run")), warm_up=code(note.format("warm")), runs=2, **LIMITS
    )
    pids, threads, steps = zip(*map(str.split, log.read_text().splitlines()), strict=True)
    assert (timing.status, len(timing.seconds)) == ("finished", 2)
    assert steps == ("warm", "run", "run")
    assert set(threads) == {"1"}
    assert str(os.getpid()) not in pids


def test_the_warm_up_is_off_the_clock():
    timing = run_capped(int, warm_up=partial(time.sleep, 1.2), **LIMITS | {"seconds": 1})
    assert timing.status == "finished"


def test_passing_the_time_cap_is_a_result_and_leaves_no_process(tmp_path):
    pid_file = tmp_path / "pid"
    start_child = code(
        f"import subprocess as s; open({str(pid_file)!r}, 'w').write(str(s.Popen(['sleep', '99']).pid))"
    )
    timing = run_capped(partial(time.sleep, 99), warm_up=start_child, runs=3, **LIMITS | {"seconds": 0.2})
    assert (timing.status, timing.seconds, str(timing)) == ("time cap", (), "> 0.2 s")
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int(pid_file.read_text()))
        psutil.wait_procs([child], timeout=1)
        assert child.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    "text", ["import time; held = b'x' * 150_000_000; time.sleep(99)", "raise MemoryError"]
)
def test_passing_the_memory_cap_is_a_result(text):
    timing = run_capped(code(text), **LIMITS | {"memory_gb": 0.1})
    assert (timing.status, str(timing)) == ("memory cap", "> 0.1 GB")


def test_death_by_a_signal_is_a_result():
    assert run_capped(partial(signal.raise_signal, signal.SIGKILL), **LIMITS).status == "crashed"


def test_a_bug_in_the_job_is_not_a_result():
    with pytest.raises(RuntimeError, match="The timed job failed"):
        run_capped(code("1 / 0"), **LIMITS)


def test_times_print_as_mean_and_spread():
    assert str(Timing("finished", (1.0, 2.0, 3.0), 0.1, 150, 8)) == "2.00 ± 1.00 s"


def test_the_machine_record_has_threads_and_versions():
    record = machine(2, ["psutil"])
    assert (record["threads"], record["versions"]["psutil"]) == (2, psutil.__version__)
