"""The two ways in which `Workers` runs tasks outside this process: `Processes` and `Cluster`.

Both run `job(shared, task)` for each task. `shared` is the data that all the tasks need, and is
sent to each worker only once. A *job* here is that function, and not a command that the app runs.
"""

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

SCHEDULER_TIMEOUT_SECONDS = 10  # to connect to a Dask scheduler
NO_WORKERS_TIMEOUT_SECONDS = 30  # for a Dask scheduler without workers to gain one
_POLL_SECONDS = 0.02  # between looks for a cluster's finished tasks
_TASKS_PER_PROCESS = 2  # submitted at a time, so that each process has its next task waiting
# The environment that keeps a worker's numerical libraries to one thread
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def perform(job: Job, shared: Any, task: Any) -> Outcome:
    """Run one task, and collect its warnings for the caller to repeat."""
    with collected_warnings() as messages:
        result = job(shared, task)
    return result, messages


class _Parcel:
    """A job and what its tasks share, pickled once, and unpickled once on each worker."""

    def __init__(self, job: Job, shared: Any) -> None:
        import cloudpickle

        self.data = cloudpickle.dumps((job, shared))
        self.opened: Any = None  # (job, shared), once unpickled

    def perform(self, task: Any) -> Outcome:
        if self.opened is None:
            self.opened = pickle.loads(self.data)
        job, shared = self.opened
        return perform(job, shared, task)


def _start_worker(parcel: _Parcel, lifeline: Any, parents_end: Any) -> None:
    """Set up a local worker process, which serves one job.

    lifeline: the reading end of a pipe that closes when the parent ends, even if it is killed.
    parents_end: a forked worker's copy of the writing end, or else None.
    """
    from threadpoolctl import threadpool_limits

    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent; it fails once the parent has gone
        os._exit(1)

    if parents_end is not None:  # a fork has a copy, which would keep the pipe open
        parents_end.close()
    os.environ.update(ONE_THREAD)  # for libraries that load later; a fork ignores loky's `env`
    threadpool_limits(1)  # for libraries that are loaded already
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threading.Thread(target=leave_with_parent, daemon=True).start()
    # Keep the parcel on the process object, where `_perform_in_process` finds it.
    vars(multiprocessing.current_process())["twin_parcel"] = parcel


def _perform_in_process(task: Any) -> Outcome:
    return vars(multiprocessing.current_process())["twin_parcel"].perform(task)


def _can_fork() -> bool:
    """Say whether workers may be forked, which saves each of them seconds of imports.

    A fork is safe only if no other thread runs. JAX has threads that Python does not count.
    """
    start_method = multiprocessing.get_start_method(allow_none=True)
    is_only_thread = threading.active_count() == 1 and "jax" not in sys.modules
    return sys.platform == "linux" and start_method in (None, "fork") and is_only_thread


class Processes:
    """A pool of `count` local processes, which `stack` shuts down.

    It uses loky, which needs no `__main__` guard in users' scripts, and notices a worker's death.
    """

    def __init__(self, count: int, job: Job, shared: Any, stack: ExitStack) -> None:
        import loky

        self.count = count
        forks = _can_fork()
        lifeline, parents_end = map(stack.enter_context, multiprocessing.Pipe(duplex=False))
        self.executor = loky.ProcessPoolExecutor(
            self.count,
            context=multiprocessing.get_context("fork") if forks else None,
            initializer=_start_worker,
            initargs=(_Parcel(job, shared), lifeline, parents_end if forks else None),
            env=ONE_THREAD,
        )
        stack.callback(self.executor.shutdown, kill_workers=True)

    def run(self, tasks: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        """Run tasks, given by index. Yield each index and outcome as its task finishes."""
        import loky

        waiting = list(reversed(tasks))  # the indices, with the next one last
        running: dict[Any, int] = {}  # each future's task index
        try:
            while waiting or running:
                while waiting and len(running) < _TASKS_PER_PROCESS * self.count:
                    i = waiting.pop()
                    running[self.executor.submit(_perform_in_process, tasks[i])] = i
                for future in loky.wait(running, return_when=loky.FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except loky.BrokenProcessPool as error:
            raise RunError(
                "a worker process died, perhaps killed or out of memory; "
                "run again, with fewer workers if memory is short"
            ) from error


class Cluster:
    """A Dask cluster. `scheduler` is its address, or a `distributed.Client` that stays open."""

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
            self.parcel = self.client.submit(_identity, _Parcel(job, shared), pure=False)

    def run(self, tasks: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        """Run tasks, given by index. Yield each index and outcome as its task finishes."""
        from concurrent.futures import CancelledError

        import distributed

        # Dask looks inside lists and tuples for futures, and may rebuild them. So each task travels
        # pickled in a parcel of its own, whose job is only a placeholder.
        running = {
            self.client.submit(
                _perform_on_cluster, self.parcel, _Parcel(_identity, task), pure=False
            ): i
            for i, task in tasks.items()
        }
        last_had_workers = time.monotonic()
        try:
            while running:
                finished = [future for future in running if future.done()]
                for future in finished:
                    yield running.pop(future), future.result(timeout=None)
                # `nthreads` is empty if there are no workers.
                if finished or self.client.nthreads():
                    last_had_workers = time.monotonic()
                elif time.monotonic() - last_had_workers > NO_WORKERS_TIMEOUT_SECONDS:
                    raise RunError("the Dask scheduler has no workers; start `dask worker`")
                if not finished:
                    time.sleep(_POLL_SECONDS)
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise RunError(
                f"the Dask cluster failed ({error}); restart it and run again"
            ) from error


def _identity(value: Any, _: Any = None) -> Any:
    """Return the value. The second parameter lets this function pass for a `Job`."""
    return value


def _perform_on_cluster(parcel: _Parcel, task_parcel: _Parcel) -> Outcome:
    _placeholder_job, task = pickle.loads(task_parcel.data)
    return parcel.perform(task)
