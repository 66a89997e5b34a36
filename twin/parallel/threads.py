"""Work on threads that Ctrl-C can stop. Python tells only the main thread of it."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
POLL_SECONDS = 0.05
_NAME = "twin-work"
_own = threading.local()  # `stopped`: set once the thread's caller has given up on its work


def on_threads(
    work: Callable[[T], R], items: Sequence[T], count: int, cancel: Callable[[], object] = object
) -> list[R]:
    """Ctrl-C is raised at once. It calls `cancel`, and leaves the work in hand to wind down."""
    above, stopped = getattr(_own, "stopped", threading.Event()), threading.Event()
    pool = ThreadPoolExecutor(count, _NAME, setattr, (_own, "stopped", stopped))
    try:
        # In the caller's context, so that warnings reach whoever collects them.
        futures = [pool.submit(copy_context().run, work, item) for item in items]
        for future in futures:
            while wait([future], POLL_SECONDS).not_done and not above.is_set():
                pass
            if above.is_set():
                raise KeyboardInterrupt
            future.result()
        return [future.result() for future in futures]
    except KeyboardInterrupt:
        stopped.set()
        cancel()
        raise
    finally:
        pool.shutdown(wait=not stopped.is_set(), cancel_futures=True)


def on_a_thread_that_may_be_left(work: Callable[[], None]) -> None:
    """Wait for work that cannot be interrupted. Ctrl-C and Python's exit both leave it behind."""
    outcome: Future[None] = Future()

    def perform() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    stopped = getattr(_own, "stopped", threading.Event())
    thread = threading.Thread(target=perform, name=_NAME, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(POLL_SECONDS)
        if stopped.is_set():
            raise KeyboardInterrupt
    outcome.result()


def winding_down() -> bool:
    """Whether stopped work is still running, for which Python would wait before it exits."""
    return any(thread.name.startswith(_NAME) for thread in threading.enumerate())
