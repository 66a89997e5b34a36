"""The two kinds of pool behind `Workers`: local processes, and a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any

from twin.errors import InputError, RunError, collected_warnings
from twin.messages import Message

Job = Callable[[Any, Any], Any]  # (what all tasks share, one task) -> its result
Outcome = tuple[Any, list[Message]]  # a task's result, and the warnings that it gave

SCHEDULER_TIMEOUT_SECONDS = 10
NO_WORKERS_TIMEOUT_SECONDS = 30
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def perform(job: Job, shared: Any, task: Any) -> Outcome:
    with collected_warnings() as messages:
        result = job(shared, task)
    return result, messages


class _Parcel:
    """A job and what its tasks share, pickled once and opened once on each worker."""

    def __init__(self, job: Job, shared: Any) -> None:
        import cloudpickle

        self.data = cloudpickle.dumps((job, shared))
        self.opened: Any = None

    def perform(self, task: Any) -> Outcome:
        if self.opened is None:
            self.opened = pickle.loads(self.data)
        job, shared = self.opened
        return perform(job, shared, task)


def _receive(parcel: _Parcel, lifeline: Any, parents_end: Any) -> None:
    """Start a local worker. The parcel lives on the process, which serves one job."""
    from threadpoolctl import threadpool_limits

    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent; it fails once the parent has gone
        os._exit(1)

    if parents_end is not None:  # a fork has a copy, which would keep the pipe open
        parents_end.close()
    os.environ.update(ONE_THREAD)  # for libraries that load later; a fork ignores loky's `env`
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threading.Thread(target=leave_with_parent, daemon=True).start()
    vars(multiprocessing.current_process())["twin_parcel"] = parcel


def _perform_received(task: Any) -> Outcome:
    return vars(multiprocessing.current_process())["twin_parcel"].perform(task)


def _can_fork() -> bool:
    """A fork saves each worker seconds of imports, but is safe only if no other thread runs."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    alone = threading.active_count() == 1 and "jax" not in sys.modules
    return sys.platform == "linux" and chosen in (None, "fork") and alone


class Processes:
    """Loky needs no `__main__` guard in users' scripts, and notices a worker's death."""

    def __init__(self, count: int, job: Job, shared: Any, stack: ExitStack) -> None:
        import loky

        self.count, forks = count, _can_fork()
        lifeline, own_end = map(stack.enter_context, multiprocessing.Pipe(duplex=False))
        self.executor = loky.ProcessPoolExecutor(
            self.count,
            context=multiprocessing.get_context("fork") if forks else None,
            initializer=_receive,
            initargs=(_Parcel(job, shared), lifeline, own_end if forks else None),
            env=ONE_THREAD,
        )
        stack.callback(self.executor.shutdown, kill_workers=True)

    def run(self, tasks: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        import loky

        waiting = list(reversed(tasks))
        running: dict[Any, int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < 2 * self.count:
                    i = waiting.pop()
                    running[self.executor.submit(_perform_received, tasks[i])] = i
                for future in loky.wait(running, return_when=loky.FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except loky.BrokenProcessPool as error:
            raise RunError(
                "a worker process died, perhaps killed or out of memory; "
                "run again, with fewer workers if memory is short"
            ) from error


class Cluster:
    def __init__(self, scheduler: Any, job: Job, shared: Any, stack: ExitStack) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask: install harvest-twin with its `cluster` extra"
            ) from None
        self.client = scheduler
        if isinstance(self.client, str):
            try:
                client = distributed.Client(
                    self.client, timeout=SCHEDULER_TIMEOUT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"no Dask scheduler answers at {self.client}",
                    fix="check the address, and that `dask scheduler` is running there",
                ) from error
            self.client = stack.enter_context(client)
        # Submitted rather than scattered, so the scheduler can replace it if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self.parcel = self.client.submit(_same, _Parcel(job, shared), pure=False)

    def run(self, tasks: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        from concurrent.futures import CancelledError

        import distributed

        # Dask searches lists and tuples for futures; in a parcel, a task arrives as it left.
        running = {
            self.client.submit(_perform_sent, self.parcel, _Parcel(_same, task), pure=False): i
            for i, task in tasks.items()
        }
        staffed_at = time.monotonic()
        try:
            while running:
                finished = [future for future in running if future.done()]
                for future in finished:
                    yield running.pop(future), future.result(timeout=None)
                if finished or self.client.nthreads():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > NO_WORKERS_TIMEOUT_SECONDS:
                    raise RunError("the Dask scheduler has no workers; start `dask worker`")
                if not finished:
                    time.sleep(0.02)
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise RunError(
                f"the Dask cluster failed ({error}); restart it and run again"
            ) from error


def _same(value: Any, _: Any = None) -> Any:
    return value


def _perform_sent(parcel: _Parcel, task: _Parcel) -> Outcome:
    return parcel.perform(pickle.loads(task.data)[1])
