"""Running work on threads, so that Ctrl-C can still stop it.

Python raises KeyboardInterrupt only in the main thread, and only between calls into machine code.
So long calls run on other threads while the caller waits. An interrupted caller sets an event, from
which its threads learn to stop waiting for any threads of their own.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
POLL_SECONDS = 0.05  # how often a waiting thread checks whether to stop
_THREAD_NAME = "twin-work"
# In a thread of `on_threads`, `stopped` is the event that is set when its caller is interrupted.
_this_thread = threading.local()


def _stop_event() -> threading.Event:
    """Give the event that tells this thread to stop. Outside `on_threads`, it is never set."""
    return getattr(_this_thread, "stopped", threading.Event())


def on_threads(
    work: Callable[[T], R], items: Sequence[T], count: int, cancel: Callable[[], object] = object
) -> list[R]:
    """Give `work(item)` for each item, in order, using up to `count` threads.

    On Ctrl-C, call `cancel` and raise KeyboardInterrupt at once, without waiting for the work that
    has begun. The default `cancel` does nothing.
    """
    caller_stopped = _stop_event()
    stopped = threading.Event()

    def start_thread() -> None:
        _this_thread.stopped = stopped

    pool = ThreadPoolExecutor(count, thread_name_prefix=_THREAD_NAME, initializer=start_thread)
    try:
        # In the caller's context, so that warnings reach whoever collects them.
        futures = [pool.submit(copy_context().run, work, item) for item in items]
        for future in futures:
            while wait([future], POLL_SECONDS).not_done and not caller_stopped.is_set():
                pass
            if caller_stopped.is_set():
                raise KeyboardInterrupt
            future.result()  # raise any error now, before waiting for the later items
        return [future.result() for future in futures]
    except KeyboardInterrupt:
        stopped.set()
        cancel()
        raise
    finally:
        pool.shutdown(wait=not stopped.is_set(), cancel_futures=True)


def run_on_daemon_thread(work: Callable[[], None]) -> None:
    """Run work that cannot be interrupted on another thread, and wait for it.

    Ctrl-C ends the wait but not the work. Python can exit while that thread still runs.
    """
    outcome: Future[None] = Future()

    def perform() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    stopped = _stop_event()
    thread = threading.Thread(target=perform, name=_THREAD_NAME, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(POLL_SECONDS)
        if stopped.is_set():
            raise KeyboardInterrupt
    outcome.result()


def has_running_threads() -> bool:
    """Say whether any thread that this module started is still running, as after Ctrl-C."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())
