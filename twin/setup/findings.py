"""What `twin check` gives: what was understood, and what looks wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from twin.common.notebooks import ShownInNotebooks
from twin.errors import format_names
from twin.runs.wording import format_number

MOST_LISTED_NAMES = 12  # in one line of the outline; the rest are only counted


@dataclass
class Findings(ShownInNotebooks):
    """The result of checking a case. It prints as an outline, followed by the problems.

    understood: what was read from the case, as values by label. A value may be a nested dict.
    problems: a message for each thing that looks wrong.
    notes: sentences on what the case assumes.
    """

    understood: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def outline(self) -> str:
        """`understood` as indented text."""
        return "\n".join(_outline(self.understood))

    def __str__(self) -> str:
        lines = [self.outline, *(f"\n{note}" for note in self.notes)]
        if not self.problems:
            return "\n".join([*lines, "", "Nothing looks wrong."])
        problems = [f"- {problem}" for problem in self.problems]
        return "\n".join([*lines, "", "What looks wrong:", *problems])


def _outline(entries: dict[str, Any], indent: str = "") -> Iterator[str]:
    """Give a line for each entry, with nested entries indented under their key."""
    for key, value in entries.items():
        label = f"{indent}{key.replace('_', ' ')}:"
        if isinstance(value, dict):
            yield f"{indent}{key}:"
            yield from _outline(value, indent + "  ")
        elif isinstance(value, list):
            yield f"{label} {format_names(value, most=MOST_LISTED_NAMES) or 'none'}"
        elif isinstance(value, int | float):
            yield f"{label} {format_number(value)}"
        else:
            yield f"{label} {value}"
