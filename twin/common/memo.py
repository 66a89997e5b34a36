"""Keeping what was last worked out, for as long as what it depends on stays the same."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class _Entry(NamedTuple):
    depends_on: tuple[Any, ...]
    value: Any


class Memo:
    """A cache that holds one value for each name, so that a long study does not make it grow."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}

    def cached(self, name: Hashable, make: Callable[[], T], *depends_on: Any) -> T:
        """Give the value kept under a name. If there is none, call `make` and keep its result.

        depends_on: the inputs of the value. If they differ from last time, the value is made again.
        """
        entry = self._entries.get(name)
        if entry is None or entry.depends_on != depends_on:
            entry = _Entry(depends_on, make())
            self._entries[name] = entry
        return entry.value
