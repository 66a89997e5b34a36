"""One way to run work: in this process, in local processes, or on a Dask cluster.

A *job* here is a function, which is called as `job(shared, task)` for each task. `shared` is the
data that all tasks need. A task's *outcome* is its result and the warnings that it gave.
"""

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

# A lone task is saved as a checkpoint only if it takes longer than this.
WORTH_SAVING_SECONDS = 1.0
# By default, processes are started only for more work than this. Starting takes about a second.
WORTH_A_POOL_SECONDS = 3.0
_FILE_NAME_DIGITS = 32  # of a task's fingerprint, in the name of its checkpoint file


@dataclass(frozen=True)
class Workers:
    """Where work runs. None of these settings changes any result.

    count: local processes. By default every core, once the work proves long enough.
    scheduler: the address of a Dask scheduler, or a `distributed.Client`.
    checkpoint: a folder in which finished tasks are saved, so that a stopped run can carry on.
    progress: called with (label, done, total) as work finishes.
    """

    count: int | None = field(default=None, compare=False)
    scheduler: Any = field(default=None, compare=False)
    checkpoint: PathLike | None = field(default=None, compare=False)
    progress: Progress | None = field(default=None, compare=False)
    # When this object was made. A checkpoint file that is older comes from an earlier run.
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
        """Make `Workers` from a count, a scheduler or None. A `Workers` is returned as it is."""
        if isinstance(workers, Workers):
            return workers
        if workers is None or isinstance(workers, Real):
            return cls(count=cast(int | None, workers))
        return cls(scheduler=workers)

    @property
    def cores(self) -> int:
        """The number of local processes that may be used."""
        if self.count is not None:
            return self.count
        import loky

        return int(loky.cpu_count())

    def report(self, label: str | None, done: int, total: int) -> None:
        """Tell `progress` how many steps are done. Work without a label is not reported."""
        if label and self.progress is not None:
            self.progress(label, done, total)

    def map(self, job: Job, shared: Any, tasks: Sequence[Any], label: str | None) -> list[Any]:
        """Give `job(shared, task)` for each task, in order. `label` is passed to `progress`."""
        with self.session(job, shared) as session:
            return session.map(tasks, label)

    @contextmanager
    def session(self, job: Job, shared: Any) -> Iterator["Session"]:
        """Keep workers, and what they share, ready for several rounds of tasks."""
        with ExitStack() as stack:
            yield Session(self, job, shared, stack)


WorkersLike = Workers | int | str | Any | None  # a count, a scheduler's address or a Client


class Session:
    """Runs rounds of tasks for one job. It starts other processes only once they are needed.

    shared: the data that every task needs. A task's result is `job(shared, task)`.
    stack: shuts down the processes, or the connection to the cluster, when the session ends.
    """

    def __init__(self, workers: Workers, job: Job, shared: Any, stack: ExitStack) -> None:
        self.workers = workers
        self.job = job
        self.shared = shared
        self.stack = stack
        self.pool: Processes | Cluster | None = None  # None while tasks run in this process
        self.busy_seconds = 0.0  # spent on tasks in this process, over all rounds
        self.key: str | None = None  # the fingerprint of the job and `shared`, once it is needed

    def map(self, tasks: Sequence[Any], label: str | None = None) -> list[Any]:
        """Give each task's result, in order, and repeat the tasks' warnings once each.

        A task that was saved as a checkpoint is not run again. `label` names the work in progress
        reports.
        """
        paths = [self._checkpoint_path(task) for task in tasks]
        began = time.perf_counter()
        outcomes: dict[int, Outcome] = {}  # by the task's index
        for index, path in enumerate(paths):
            saved_outcome = _load_checkpoint(path)
            if saved_outcome is not None:
                outcomes[index] = saved_outcome

        loaded_paths = [path for index, path in enumerate(paths) if path and index in outcomes]
        # Warn only of checkpoints from an earlier run, and not of those that this run saved.
        if label and any(path.stat().st_mtime < self.workers._made for path in loaded_paths):
            warn(f"{label}: carrying on, with {len(outcomes)} of {len(tasks)} chunks already saved")
        self.workers.report(label, len(outcomes), len(tasks))

        waiting = {index: task for index, task in enumerate(tasks) if index not in outcomes}
        for index, outcome in self._run(waiting):
            outcomes[index] = outcome
            if time.perf_counter() - began > WORTH_SAVING_SECONDS or len(tasks) > 1:
                _save_checkpoint(paths[index], outcome)
            self.workers.report(label, len(outcomes), len(tasks))

        results = []
        all_messages = []
        for index in range(len(tasks)):
            result, messages = outcomes[index]
            results.append(result)
            all_messages += messages
        for message in dict.fromkeys(all_messages):
            warn(message)
        return results

    def _run(self, waiting: dict[int, Any]) -> Iterator[tuple[int, Outcome]]:
        """Run tasks, given by index. Yield each index and outcome as its task finishes.

        Tasks run one by one in this process, until there is a reason to hand the rest to a pool.
        """
        last_task_seconds = 0.0
        while waiting and self.pool is None:
            if self.workers.scheduler is not None:
                self.pool = Cluster(self.workers.scheduler, self.job, self.shared, self.stack)
            elif self._needs_processes(len(waiting), last_task_seconds):
                self.pool = Processes(self.workers.cores, self.job, self.shared, self.stack)
            else:
                index = next(iter(waiting))
                began = time.perf_counter()
                outcome = perform(self.job, self.shared, waiting.pop(index))
                last_task_seconds = time.perf_counter() - began
                self.busy_seconds += last_task_seconds
                yield index, outcome
        if waiting and self.pool is not None:
            yield from self.pool.run(waiting)

    def _needs_processes(self, waiting_count: int, last_task_seconds: float) -> bool:
        """Say whether to start processes: the user asked for them, or the work looks long."""
        if waiting_count < 2 or self.workers.cores == 1:
            return False
        # A session that has been busy for long is likely to have more rounds to come.
        expected_seconds = max(last_task_seconds * waiting_count, self.busy_seconds)
        return self.workers.count is not None or expected_seconds > WORTH_A_POOL_SECONDS

    def _checkpoint_path(self, task: Any) -> Path | None:
        """Name the file for a task's outcome, or give None if no checkpoints are kept."""
        if self.workers.checkpoint is None:
            return None
        from twin.common.fingerprint import fingerprint

        if self.key is None:
            self.key = fingerprint(__version__, self.job.__qualname__, self.shared)
        return (
            Path(self.workers.checkpoint)
            / f"{fingerprint(self.key, task)[:_FILE_NAME_DIGITS]}.chunk"
        )


def _load_checkpoint(path: Path | None) -> Outcome | None:
    if path is None:
        return None
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None  # never saved, or cut short by a power failure


def _save_checkpoint(path: Path | None, outcome: Outcome) -> None:
    if path is not None:
        import cloudpickle

        try:
            write_file(path, cloudpickle.dumps(outcome))
        except WriteError:
            warn(f"there is no room in {path.parent}, so a stopped run could not carry on")
