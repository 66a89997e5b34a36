"""Ctrl-C reaches the solver, and workers neither crowd the cores nor outlive their parent."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from tests.test_solver import market_split
from twin.parallel.threads import has_running_threads, on_threads

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and forks")


@pytest.mark.parametrize("threads", [0, 2])
def test_ctrl_c_stops_the_solver(threads):
    def solve(_):
        model, _, cost = market_split()
        for _ in range(2):
            model.minimise(cost, seconds=30)

    before, began = signal.signal(signal.SIGINT, signal.default_int_handler), time.monotonic()
    (timer := threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            on_threads(solve, range(3), threads) if threads else solve(0)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    while has_running_threads():
        time.sleep(0.02)
    assert time.monotonic() - began < 15


def test_a_command_does_not_wait_for_work_that_cannot_be_stopped():
    code = """
import os, signal, time, twin.cli
from twin.parallel.threads import on_threads
signal.signal(signal.SIGINT, signal.default_int_handler)
@twin.cli.app.command()
def stuck():
    on_threads(lambda _: (os.kill(os.getpid(), signal.SIGINT), time.sleep(40)), [0], 1)
twin.cli.main()
"""
    assert subprocess.run([sys.executable, "-c", code, "stuck"], timeout=20).returncode == 130


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_use_one_thread_and_leave_with_a_killed_parent(method):
    code = f"""
import multiprocessing, os, numpy, threadpoolctl, twin
multiprocessing.set_start_method({method!r})
threadpoolctl.threadpool_limits(2)
parent = os.getpid()
os.getppid = lambda: parent  # as on Windows
def threads(shared, task):
    import numpy, scipy.linalg
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
with twin.Workers(2).session(threads, None) as session:
    print(session.map([0, 1]), flush=True)
    os.kill(parent, 9)
"""
    # The output ends only once every worker has closed it.
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout == "[1, 1]\n", done.stderr
