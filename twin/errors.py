"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

SCREENFUL = 20


class InputError(ValueError):
    """Bad input. The message names the file, the row or key, and the fix."""


class RunError(RuntimeError):
    """A run failed although its input was sound: a worker died, or a user's rule raised."""


class WriteError(RunError, OSError):
    """A file could not be written: the disk is full, or another program has it open."""


class TwinWarning(UserWarning):
    """Something that the user should know, but that does not stop the run."""


def warn(message: str) -> None:
    warnings.warn(message, TwinWarning, stacklevel=2)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this package's warnings, in a list that is filled at the end."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TwinWarning)
        yield messages
    messages += dict.fromkeys(str(w.message) for w in caught if w.category is TwinWarning)


def refuse(source: str, faults: Sequence[str]) -> None:
    """Raise one error that lists the faults, up to a screenful. Do nothing if there are none."""
    if len(faults) == 1:
        raise InputError(f"{source}: {faults[0]}")
    if faults:
        lines = [f"{source} has {len(faults):,} faults:", *faults[:SCREENFUL]]
        if len(faults) > SCREENFUL:
            lines.append(f"... and {len(faults) - SCREENFUL:,} more")
        raise InputError("\n  ".join(lines))


def some(names: Iterable[object], most: int = 8) -> str:
    """The first few names, and a count of the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def choose_from(word: str, known: Iterable[object]) -> str:
    """The fix for an unknown name: the nearest known one, or else the choices."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(word, names[:2000], n=1, cutoff=0.7)
    return f"did you mean {close[0]!r}?" if close else f"choose from {some(names, 16)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * bool(count != 1)}"
