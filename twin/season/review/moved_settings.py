"""Moving the dates in the text of case.toml, while its comments and layout stay as they were."""

import datetime as dt
import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from twin.case.case import Case
from twin.case.settings import read_toml
from twin.season.review.moved_tables import MoveDate
from twin.storage.files import Source
from twin.tables.text import decode

_HEADING = "# Moved on by `twin review`"

_TOML_STRINGS = (
    r'"{3}(?:\\.|[^\\])*?"{3,5}',  # multi-line basic
    r"'{3}[\s\S]*?'{3,5}",  # multi-line literal
    r'"(?:\\.|[^"\\\n])*"',  # basic
    r"'[^'\n]*'",  # literal
)
# Comments and strings are matched whole, so that a date within one is not taken for a value.
_TOKENS = re.compile(
    r"#.*"
    rf"|(?P<string>{'|'.join(_TOML_STRINGS)})"
    r"|(?P<date>(?<![\w.-])\d{4}-\d\d-\d\d)"
    r"|(?P<year_key>_year\s*=\s*)(?P<year>\d{4})"
)
_MIDNIGHT = re.compile(r"[T ]00:00:00$")  # a date in a string may be written with this time


class KeyValue(NamedTuple):
    """One value of a case's settings, with the last part of its key."""

    key: str
    value: Any


def key_values(case: Case) -> list[KeyValue]:
    """List every value in the case's settings. Each item of a list counts as a value."""
    return list(_walk_values(case.spec.model_dump(), key=""))


def _walk_values(content: Any, key: str) -> Iterator[KeyValue]:
    if isinstance(content, dict):
        for inner_key, value in content.items():
            yield from _walk_values(value, inner_key)
    elif isinstance(content, list | tuple):
        for value in content:
            yield from _walk_values(value, key)
    else:
        yield KeyValue(key, content)


def settings_text(case: Case) -> tuple[str, list[str]]:
    """Give the case's settings as TOML, and a note if the user's comments could not be kept."""
    notes = []
    if case.settings_file is not None:
        source = Source.read(case.settings_file)
        if read_toml(source) == case.content:  # no key was changed for this run
            return decode(source), []
        notes.append("Its case.toml has the keys that were changed for this run, and no comments.")
    return tomli_w.dumps(_to_toml_types(case.content)), notes


def _to_toml_types(content: Any) -> Any:
    """Drop the keys that are None, and turn tuples and NumPy's numbers into plain types."""
    if isinstance(content, dict):
        return {key: _to_toml_types(value) for key, value in content.items() if value is not None}
    if isinstance(content, list | tuple):
        return [_to_toml_types(value) for value in content]
    if isinstance(content, np.generic):
        return content.item()
    return content


def move_settings(case: Case, text: str, move: MoveDate, new_file_names: dict[str, str]) -> str:
    """Move the case's dates and years in its TOML text, and put in the new names of its files.

    Comments stay as they are, and so does any string that is not a date or a file of the case.

    new_file_names: each file's name in next year's folder, by its name in `text`.
    """
    new_dates = {
        str(value): str(move(value)) for _, value in key_values(case) if isinstance(value, dt.date)
    }

    def replace_token(token: re.Match[str]) -> str:
        if token["year"]:
            return f"{token['year_key']}{int(token['year']) + 1}"
        if token["date"]:
            return new_dates.get(token[0], token[0])
        if token["string"]:
            return _replace_string(token[0], new_dates, new_file_names)
        return token[0]

    return _TOKENS.sub(replace_token, text)


def _replace_string(literal: str, new_dates: dict[str, str], new_file_names: dict[str, str]) -> str:
    """Give the TOML string, with its quotes, that replaces `literal`."""
    old = tomllib.loads(f"text = {literal}")["text"]
    new = new_file_names.get(old) or new_dates.get(_MIDNIGHT.sub("", old), old)
    if new == old:
        return literal
    return json.dumps(new, ensure_ascii=False)


def add_heading(text: str, step_description: str) -> str:
    """Say in the first line how the dates were moved, in place of an earlier review's line."""
    lines = [line for line in text.splitlines() if not line.startswith(_HEADING)]
    return "\n".join([f"{_HEADING}: every date, {step_description}.", *lines, ""])
