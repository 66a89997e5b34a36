"""What a command tells on stderr: its progress, notices, warnings and any error.

By default these are for a person. With TWIN_PROGRESS=1 progress is written as plain lines. With
TWIN_PROGRESS=json every event is one line of JSON, which is how the app follows its jobs.
"""

import json
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from twin.errors import TwinWarning, message_of
from twin.messages import Message
from twin.parallel.workers import Progress


def tell_error(message: Message) -> None:
    _tell_message("error", message)


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Tell each distinct warning once."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        # Libraries' warnings are for developers, who ask for them with -W.
        is_wanted = category is TwinWarning or sys.warnoptions
        warning = message_of(message)
        if is_wanted and warning not in shown:
            shown.add(warning)
            _tell_message("warning", warning)

    with warnings.catch_warnings():
        warnings.simplefilter("always", TwinWarning)
        warnings.showwarning = show
        yield


@contextmanager
def showing_notices() -> Iterator[None]:
    """Tell all that is logged under the name "twin", from the level INFO up."""
    logger = logging.getLogger("twin")
    handler = _NoticeHandler()
    earlier_level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)


@contextmanager
def showing_progress() -> Iterator[Progress | None]:
    """Give the function that shows progress, or None if nobody is watching."""
    if _progress_format():
        yield _tell_progress
    elif sys.stderr.isatty():
        with _progress_bars() as show:
            yield show
    else:
        yield None


class _NoticeHandler(logging.Handler):
    """Prints notices, which say why a command is still working, such as that it is compiling.

    With TWIN_PROGRESS set, a notice is written as the label of a progress event.
    """

    def emit(self, record: logging.LogRecord) -> None:
        if _progress_format():
            _tell_progress(record.getMessage(), done=0, total=1)  # a notice has no steps to count
        else:
            _write_line(record.getMessage())


def _progress_format() -> str:
    return os.environ.get("TWIN_PROGRESS", "")


def _tell_progress(label: str, done: int, total: int) -> None:
    if _progress_format() == "json":
        _write_json({"event": "progress", "label": label, "done": int(done), "total": int(total)})
    else:
        _write_line(f"progress: {done}/{total} {label}")


def _tell_message(event: str, message: Message) -> None:
    if _progress_format() == "json":
        _write_json({"event": event, "text": message, "parts": message.to_json()})
    else:
        _write_line(f"{event}: {message}")


def _write_json(event: dict[str, Any]) -> None:
    _write_line(json.dumps(event))


def _write_line(line: str) -> None:
    sys.stderr.write(f"{line}\n")  # in one piece, so that threads do not mix their lines
    sys.stderr.flush()


@contextmanager
def _progress_bars() -> Iterator[Progress]:
    """Give a function that draws a bar in the terminal for each piece of unfinished work."""
    import rich.console
    import rich.markup
    import rich.progress

    console = rich.console.Console(stderr=True)
    bars = rich.progress.Progress(console=console, transient=True, redirect_stdout=False)
    task_by_label = {}
    lock = threading.Lock()

    def show(label: str, done: int, total: int) -> None:
        with lock:
            if label not in task_by_label:
                task_by_label[label] = bars.add_task(rich.markup.escape(label))
            bars.update(task_by_label[label], completed=done, total=total)
            if done >= total:
                bars.remove_task(task_by_label.pop(label))

    with bars:
        yield show
