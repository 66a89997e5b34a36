"""What an error or a warning says, as data.

A message has a problem and a fix, and names the file, keys or cells concerned. Code that must react
to a message looks at those parts and at its kind, and never at its words. The command line prints
the whole sentence, and the app puts in fixes that suit its own pages.
"""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import Any, NamedTuple, Self, TypedDict, Unpack


class MessageKind(StrEnum):
    """What a message is about. A subject gets a kind of its own once some code must react to it."""

    OTHER = auto()
    NO_EFFECT = auto()  # something that the user wrote changes nothing
    FRACTION_FOR_WHOLE_NUMBER = auto()

    # Tables
    FAULTY_ROWS = auto()
    UNUSED_COLUMN = auto()
    MISSPELT_COLUMN = auto()
    REPEATED_COLUMN = auto()
    UNCLEAR_DATE_ORDER = auto()
    UNCLEAR_DECIMAL_MARK = auto()
    NO_PLANTING_DATES = auto()
    SEVERAL_SEASONS = auto()  # in a list that should hold one

    # Weather
    NO_TEMPERATURES = auto()
    UNCLEAR_WEATHER_COLUMN = auto()
    UNCLEAR_UNITS = auto()
    SEASONS_WITH_GAPS = auto()


class CellFault(NamedTuple):
    """A fault in one cell or one row of a table."""

    file: str
    sheet: str
    row: int  # as a spreadsheet numbers it
    header: str  # empty if the fault is the whole row's
    text: str


class MessageParts(TypedDict, total=False):
    """The parts that a message may have besides its problem. `Message` describes each."""

    kind: MessageKind
    file: object
    keys: Sequence[str]
    cells: Sequence[CellFault]
    faults: Sequence["Message"]
    fix: str
    command_line_fix: str


class Message(str):
    """A sentence for the user, which keeps the parts that it was made from.

    It is a string, so that it can be printed, joined and compared as one. It reads
    "FILE: PROBLEM; FIX, or COMMAND_LINE_FIX", without the parts that are empty. If the problem
    begins with the file's name, as in "lots.csv is empty", then the name is not repeated.

    file: what the user calls the input concerned. It may be a phrase, such as "the lots table".
    keys: the dotted keys of a case or policy, or the headers of a table, that are concerned.
    cells: where the faults lie in a table.
    faults: the messages that this one lists.
    command_line_fix: another fix, which needs a command-line flag such as `--units C`.
    """

    problem: str
    kind: MessageKind
    file: str
    keys: tuple[str, ...]
    cells: tuple[CellFault, ...]
    faults: tuple["Message", ...]
    fix: str
    command_line_fix: str

    def __new__(cls, problem: str, **parts: Unpack[MessageParts]) -> Self:
        file = str(parts.get("file", ""))
        fix = parts.get("fix", "")
        command_line_fix = parts.get("command_line_fix", "")

        message = super().__new__(cls, _sentence(file, problem, fix, command_line_fix))
        message.problem = problem
        message.kind = parts.get("kind", MessageKind.OTHER)
        message.file = file
        message.keys = tuple(parts.get("keys", ()))
        message.cells = tuple(parts.get("cells", ()))
        message.faults = tuple(parts.get("faults", ()))
        message.fix = fix
        message.command_line_fix = command_line_fix
        return message

    def with_parts(self, problem: str | None = None, **parts: Unpack[MessageParts]) -> "Message":
        """Make the same message, with the given parts in place of its own."""
        all_parts: dict[str, Any] = {**vars(self), **parts, "problem": problem or self.problem}
        return Message(**all_parts)

    def with_name_replaced(self, old: str, new: str) -> "Message":
        """Make the same message, with a file or folder called by another name in every part."""
        return self.with_parts(
            self.problem.replace(old, new),
            file=self.file.replace(old, new),
            cells=[cell._replace(file=cell.file.replace(old, new)) for cell in self.cells],
            faults=[fault.with_name_replaced(old, new) for fault in self.faults],
            fix=self.fix.replace(old, new),
            command_line_fix=self.command_line_fix.replace(old, new),
        )

    def to_json(self) -> dict[str, Any]:
        """Give the parts as values that JSON can hold."""
        return vars(self) | {
            "cells": [cell._asdict() for cell in self.cells],
            "faults": [fault.to_json() for fault in self.faults],
        }

    @classmethod
    def from_json(cls, parts: dict[str, Any]) -> Self:
        """Make a message again from what `to_json` gave."""
        typed_parts: dict[str, Any] = {
            "kind": MessageKind(parts["kind"]),
            "cells": [CellFault(**cell) for cell in parts["cells"]],
            "faults": [cls.from_json(fault) for fault in parts["faults"]],
        }
        return cls(**(parts | typed_parts))


def as_message(problem: object, **parts: Unpack[MessageParts]) -> Message:
    """Make a message of any text. One that is a message already keeps the parts not given here."""
    if isinstance(problem, Message):
        return problem.with_parts(**parts)
    return Message(str(problem), **parts)


def _sentence(file: str, problem: str, fix: str, command_line_fix: str) -> str:
    sentence = problem
    if file and not problem.startswith(f"{file} "):
        sentence = f"{file}: {problem}"

    fixes = ", or ".join(text for text in (fix, command_line_fix) if text)
    if fixes:
        sentence += f"; {fixes}"
    return sentence
