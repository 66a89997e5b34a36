"""One way to run work: in this process, in local processes, or on a Dask cluster."""

import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from twin.errors import InputError, RunError, TwinWarning, warn
from twin.files import PathLike, staged_file
from twin.version import __version__

Job = Callable[[Any, Any], Any]  # (what all tasks share, one task) -> its result
Progress = Callable[[str, int, int], None]  # (what is being done, steps done, steps in all)

WORTH_A_POOL_SECONDS = 3.0  # starting processes takes about a second
SCHEDULER_TIMEOUT_SECONDS = 10
NO_WORKERS_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Workers:
    """Where work runs. No choice made here changes any result.

    count: local processes. By default every core, once the work proves long enough.
    scheduler: the address of a Dask scheduler, or a `distributed.Client`.
    checkpoint: a folder for finished chunks, from which the same run carries on.
    progress: called with (label, done, total) as work finishes.
    """

    count: int | None = field(default=None, compare=False)
    scheduler: Any = field(default=None, compare=False)
    checkpoint: PathLike | None = field(default=None, compare=False)
    progress: Progress | None = field(default=None, compare=False)
    _made: float = field(default_factory=time.time, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers is {self.count}; ask for 1 or more")

    @classmethod
    def of(cls, workers: "WorkersLike") -> "Workers":
        if isinstance(workers, Workers):
            return workers
        if workers is None or isinstance(workers, int):
            return cls(count=workers)
        return cls(scheduler=workers)

    @property
    def cores(self) -> int:
        if self.count is not None:
            return self.count
        import loky

        return int(loky.cpu_count())

    def report(self, label: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(label, done, total)

    def map(self, job: Job, shared: Any, tasks: Sequence[Any], label: str | None) -> list[Any]:
        """`job(shared, task)` for each task, in the order of the tasks."""
        with self.session(job, shared) as session:
            return session.map(tasks, label)

    @contextmanager
    def session(self, job: Job, shared: Any) -> Iterator["Session"]:
        """Keep workers, and what they share, ready for several rounds of tasks."""
        with ExitStack() as stack:
            yield Session(self, job, shared, stack)


WorkersLike = Workers | int | str | Any | None  # a count, a scheduler's address or a Client
Outcome = tuple[Any, list[str]]  # a task's result, and the warnings that it gave


class Pool(Protocol):
    def run(self, tasks: dict[int, Any]) -> Iterator[tuple[int, Outcome]]: ...


class Session:
    def __init__(self, workers: Workers, job: Job, shared: Any, stack: ExitStack) -> None:
        self.workers, self.job, self.shared, self.stack = workers, job, shared, stack
        self.pool: Pool | None = None
        self.busy_seconds = 0.0
        self.key: str | None = None

    def map(self, tasks: Sequence[Any], label: str | None = None) -> list[Any]:
        paths = [self._saved_path(task) for task in tasks]
        done = {i: found for i, path in enumerate(paths) if (found := _recall(path)) is not None}
        if label and any(
            p and p.stat().st_mtime < self.workers._made for p in map(paths.__getitem__, done)
        ):
            warn(f"{label}: carrying on, with {len(done)} of {len(tasks)} chunks already saved")
        if label:
            self.workers.report(label, len(done), len(tasks))
        for i, outcome in self._run({i: t for i, t in enumerate(tasks) if i not in done}):
            done[i] = outcome
            _remember(paths[i], outcome)
            if label:
                self.workers.report(label, len(done), len(tasks))
        for message in dict.fromkeys(m for i in sorted(done) for m in done[i][1]):
            warn(message)
        return [done[i][0] for i in range(len(tasks))]

    def _run(self, waiting: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        last_seconds = 0.0
        while waiting and self.pool is None:
            if self.workers.scheduler is not None:
                self.pool = _Cluster(self)
            elif self._needs_processes(len(waiting), last_seconds):
                self.pool = _Processes(self)
            else:
                i, began = next(iter(waiting)), time.perf_counter()
                outcome = _perform(self.job, self.shared, waiting.pop(i))
                last_seconds = time.perf_counter() - began
                self.busy_seconds += last_seconds
                yield i, outcome
        if waiting and self.pool is not None:
            yield from self.pool.run(waiting)

    def _needs_processes(self, waiting: int, last_seconds: float) -> bool:
        if waiting < 2 or self.workers.cores == 1:
            return False
        expected = max(last_seconds * waiting, self.busy_seconds)
        return self.workers.count is not None or expected > WORTH_A_POOL_SECONDS

    def _saved_path(self, task: Any) -> Path | None:
        if self.workers.checkpoint is None:
            return None
        from twin.fingerprint import fingerprint

        if self.key is None:
            self.key = fingerprint(__version__, self.job.__qualname__, self.shared)
        return Path(self.workers.checkpoint) / f"{fingerprint(self.key, task)[:32]}.chunk"


def _recall(path: Path | None) -> Outcome | None:
    if path is None:
        return None
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None  # never saved, or cut short by a power failure


def _remember(path: Path | None, outcome: Outcome) -> None:
    if path is not None:
        import cloudpickle

        with staged_file(path) as scratch:
            scratch.write_bytes(cloudpickle.dumps(outcome))


def _perform(job: Job, shared: Any, task: Any) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TwinWarning)
        result = job(shared, task)
    return result, list(dict.fromkeys(str(w.message) for w in caught if w.category is TwinWarning))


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
        return _perform(job, shared, task)


def _receive(parcel: _Parcel, parent: int) -> None:
    """Start a local worker. The parcel lives on the process, which serves one session."""
    import multiprocessing
    import signal
    import threading

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threading.Thread(target=leave_with_parent, daemon=True).start()
    vars(multiprocessing.current_process())["twin_parcel"] = parcel


def _perform_received(task: Any) -> Outcome:
    import multiprocessing

    return vars(multiprocessing.current_process())["twin_parcel"].perform(task)


class _Processes:
    """Loky needs no `__main__` guard in users' scripts, and notices a worker's death."""

    def __init__(self, session: Session) -> None:
        import loky

        self.count = session.workers.cores
        self.executor = loky.ProcessPoolExecutor(
            self.count,
            initializer=_receive,
            initargs=(_Parcel(session.job, session.shared), os.getpid()),
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
        session.stack.callback(self.executor.shutdown, kill_workers=True)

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


class _Cluster:
    def __init__(self, session: Session) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask: install harvest-twin with its `cluster` extra"
            ) from None
        self.client = session.workers.scheduler
        if isinstance(self.client, str):
            try:
                client = distributed.Client(
                    self.client, timeout=SCHEDULER_TIMEOUT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"no Dask scheduler answers at {self.client}; "
                    "check the address, and that `dask scheduler` is running there"
                ) from error
            self.client = session.stack.enter_context(client)
        # Submitted rather than scattered, so the scheduler can replace it if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self.parcel = self.client.submit(
                _same, _Parcel(session.job, session.shared), pure=False
            )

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
            raise RunError(f"the Dask cluster failed ({error}); mend it and run again") from error


def _same(value: Any, _: Any = None) -> Any:
    return value


def _perform_sent(parcel: _Parcel, task: _Parcel) -> Outcome:
    return parcel.perform(pickle.loads(task.data)[1])
