"""One way to run work: in this process, in local processes, or on a Dask cluster."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, cast

from twin.errors import InputError, WriteError, warn
from twin.parallel.pools import Cluster, Job, Outcome, Processes, perform
from twin.storage.files import PathLike
from twin.storage.outputs import write_file
from twin.version import __version__

Progress = Callable[[str, int, int], None]  # (what is being done, steps done, steps in all)

WORTH_SAVING_SECONDS = 1.0  # for a task on its own
WORTH_A_POOL_SECONDS = 3.0  # starting processes takes about a second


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
        if self.count is not None:
            if not isinstance(self.count, Integral) or self.count < 1:
                raise InputError(
                    f"workers is {self.count}", fix="ask for a whole number, 1 or more"
                )
            object.__setattr__(self, "count", int(self.count))

    @classmethod
    def of(cls, workers: "WorkersLike") -> "Workers":
        if isinstance(workers, Workers):
            return workers
        if workers is None or isinstance(workers, Real):
            return cls(count=cast(int | None, workers))
        return cls(scheduler=workers)

    @property
    def cores(self) -> int:
        if self.count is not None:
            return self.count
        import loky

        return int(loky.cpu_count())

    def report(self, label: str | None, done: int, total: int) -> None:
        if label and self.progress is not None:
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


class Session:
    def __init__(self, workers: Workers, job: Job, shared: Any, stack: ExitStack) -> None:
        self.workers, self.job, self.shared, self.stack = workers, job, shared, stack
        self.pool: Processes | Cluster | None = None
        self.busy_seconds = 0.0
        self.key: str | None = None

    def map(self, tasks: Sequence[Any], label: str | None = None) -> list[Any]:
        paths, began = [self._saved_path(task) for task in tasks], time.perf_counter()
        done = {i: found for i, path in enumerate(paths) if (found := _recall(path)) is not None}
        saved = [path for i, path in enumerate(paths) if path and i in done]
        if label and any(path.stat().st_mtime < self.workers._made for path in saved):
            warn(f"{label}: carrying on, with {len(done)} of {len(tasks)} chunks already saved")
        self.workers.report(label, len(done), len(tasks))
        for i, outcome in self._run({i: t for i, t in enumerate(tasks) if i not in done}):
            done[i] = outcome
            if time.perf_counter() - began > WORTH_SAVING_SECONDS or len(tasks) > 1:
                _remember(paths[i], outcome)
            self.workers.report(label, len(done), len(tasks))
        for message in dict.fromkeys(m for i in sorted(done) for m in done[i][1]):
            warn(message)
        return [done[i][0] for i in range(len(tasks))]

    def _run(self, waiting: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        last_seconds = 0.0
        while waiting and self.pool is None:
            if self.workers.scheduler is not None:
                self.pool = Cluster(self.workers.scheduler, self.job, self.shared, self.stack)
            elif self._needs_processes(len(waiting), last_seconds):
                self.pool = Processes(self.workers.cores, self.job, self.shared, self.stack)
            else:
                i, began = next(iter(waiting)), time.perf_counter()
                outcome = perform(self.job, self.shared, waiting.pop(i))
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
        from twin.common.fingerprint import fingerprint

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

        try:
            write_file(path, cloudpickle.dumps(outcome))
        except WriteError:
            warn(f"there is no room in {path.parent}, so a stopped run could not carry on")
