"""The errors and warnings that users see."""

import difflib
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

SCREENFUL = 20


class CellFault(NamedTuple):
    file: str
    sheet: str
    row: int  # as a spreadsheet numbers it
    header: str  # empty if the fault is the whole row's
    text: str


class InputError(ValueError):
    """Bad input. The message names the file, the row or key, and the fix."""

    cells: Sequence[CellFault] = ()  # where its faults lie in a table


class RunError(RuntimeError):
    """A run failed although its input was sound: a worker died, or a user's rule raised."""


class WriteError(RunError, OSError):
    """A file could not be written: the disk is full, or another program has it open."""


class TwinWarning(UserWarning):
    """Something that the user should know, but that does not stop the run."""


def _issue(message: str) -> None:
    warnings.warn(message, TwinWarning, stacklevel=2)


# Each thread has its own, so runs on different threads never get each other's warnings.
_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=_issue)


def warn(message: str) -> None:
    _listener.get()(message)


@contextmanager
def collected_warnings(*, pass_on: bool = False) -> Iterator[list[str]]:
    """Gather what `warn` is told, each message once. Only with `pass_on` does it go further."""
    messages: list[str] = []
    outer = _listener.get()

    def listen(message: str) -> None:
        if message not in messages:
            messages.append(message)
            if pass_on:
                outer(message)

    token = _listener.set(listen)
    try:
        yield messages
    finally:
        _listener.reset(token)


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    """Its warnings are issued as they arise, and kept in its result's field `warnings`, if any."""

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        with collected_warnings(pass_on=True) as messages:
            result = function(*args, **keywords)
        if messages and "warnings" in getattr(result, "__dataclass_fields__", ()):
            return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *messages])))
        return result

    call.__module__ = "twin"  # where pickle must look for it
    return call


def refuse(source: str, faults: Sequence[str]) -> None:
    """Raise one error that lists the faults, up to a screenful. Do nothing if there are none."""
    if len(faults) == 1:
        raise InputError(f"{source}: {faults[0]}")
    if faults:
        lines = [f"{source} has {len(faults):,} faults:", *faults[:SCREENFUL]]
        if len(faults) > SCREENFUL:
            lines.append(f"... and {len(faults) - SCREENFUL:,} more")
        raise InputError("\n  ".join(lines))


def format_names(names: Iterable[object], most: int = 8, between: str = ", ") -> str:
    """The first few names, and a count of the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return between.join(listed[:most]) + rest


def choose_from(word: str, known: Iterable[object]) -> str:
    """The fix for an unknown name: the nearest known one, or else the choices."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(word, names[:2000], n=1, cutoff=0.7)
    return f"did you mean {close[0]!r}?" if close else f"choose from {format_names(names, 16)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
