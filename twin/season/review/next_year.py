"""Next year's case: the same files, with every date that the case uses moved on."""

import datetime as dt
import json
import re
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.loading import load_case
from twin.case.schema import Period
from twin.case.settings import read_toml
from twin.common.days import DAY
from twin.errors import InputError, collected_warnings, format_names, warn
from twin.season.review.moved_tables import Move, moved_file
from twin.storage.files import Source
from twin.storage.seal import sealed
from twin.tables import table_bytes
from twin.tables.text import decode
from twin.tables.workbooks import is_workbook
from twin.weather.history import year_of

_HEADING = "# Moved on by `twin review`"
_TOKENS = re.compile(
    r"#.*"
    r"|(?P<text>\"{3}(?:\\.|[^\\])*?\"{3,5}|'{3}[\s\S]*?'{3,5}|\"(?:\\.|[^\"\\\n])*\"|'[^'\n]*')"
    r"|(?P<date>(?<![\w.-])\d{4}-\d\d-\d\d)"
    r"|(?P<key>_year\s*=\s*)(?P<year>\d{4})"
)


def next_year(case: Case, weeks: int | None = None) -> tuple[dict[str, bytes], list[str]]:
    """Its files by name, and notes on them. There are none unless it loads with all dates moved."""
    move, how = _step(case, weeks)
    try:
        with collected_warnings():  # loading the case has given them
            files, notes = _files(case, move, how)
            _prove(case, files, move)
    except InputError as error:
        warn(f"next year's case is not written, so move its dates by hand: {error}")
        return {}, []
    closed = [case.spec.field.closed, *(site.closed for site in case.spec.sites.values())]
    periods = [period for own in closed for period in own if isinstance(period, Period)]
    said = [f"Every date in it is moved {how}."]
    if shut := dict.fromkeys(_days(move(p.first), move(p.last)) for p in periods):
        said.append(
            f"Holidays may not move like that, so check its closed days: {format_names(shut)}."
        )
    return files, [*said, *notes]


def _days(first: dt.date, last: dt.date) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _step(case: Case, weeks: int | None) -> tuple[Move, str]:
    if weeks is None and kind_of(case).column == "harvest_date":
        return _a_year_on, "by a calendar year, as this case plans by months"
    # A season is known by the year in which it starts.
    weeks = weeks or (52 if year_of(case.start + 364 * DAY) > year_of(case.start) else 53)
    step = dt.timedelta(weeks=weeks)
    return lambda date: date + step, f"by {weeks} weeks, to keep its weekday"


def _a_year_on(date: dt.date) -> dt.date:
    """The last day of February stays the last."""
    day = pd.Timestamp(date)
    return (day + (pd.offsets.MonthEnd(12) if day.is_month_end else pd.DateOffset(years=1))).date()


def _dated_tables(case: Case) -> dict[str, pd.DataFrame]:
    """The columns of dates in each table of the case, by the key that names its file."""
    read = {own.name: getattr(case, own.name) for own in fields(case)}
    frames = {key: own for key, own in read.items() if isinstance(own, pd.DataFrame)}
    dated = {key: own.select_dtypes("datetime") for key, own in frames.items()}
    return {key: own for key, own in dated.items() if own.notna().any(axis=None)}


def _values(keys: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Every value in nested keys, with its own key."""
    if isinstance(keys, dict):
        for key, value in keys.items():
            yield from _values(value, key)
    elif isinstance(keys, list | tuple):
        for value in keys:
            yield from _values(value, name)
    else:
        yield name, keys


def _files(case: Case, move: Move, how: str) -> tuple[dict[str, bytes], list[str]]:
    values = list(_values(case.spec.model_dump()))
    tables, notes, files, renamed = _dated_tables(case), [], {"case.toml": b""}, {}
    names = [v for key, v in values if v in case.sources or (v and key in ("weather", "fit"))]
    for name in sorted(dict.fromkeys(names), key=lambda name: _inside(name) != name):
        own, sources = _inside(name), _sources(case, name)
        parts = {part: _as_ours(source) for part, source in sources.items()}
        if dated := {key: tables[key] for key, value in values if key in tables and value == name}:
            (source,) = sources.values()
            own, content = moved_file(case, own.replace("\\", "/"), source, dated, move)
            parts = {PurePosixPath(own).name: content}
            if own.endswith(".xlsx"):
                notes.append(f"Its {own} holds values in place of any formulas.")
        while any(files.get(_beside(own, part), data) != data for part, data in parts.items()):
            own = f"more/{own}"
        files |= {_beside(own, part): data for part, data in parts.items()}
        renamed[name] = own
    dates = {value for _, value in values if isinstance(value, dt.date)}
    text = _TOKENS.sub(_replacer(dates, renamed, move), _settings(case, notes))
    lines = [line for line in text.splitlines() if not line.startswith(_HEADING)]
    files["case.toml"] = "\n".join([f"{_HEADING}: every date, {how}.", *lines, ""]).encode()
    return files, notes


def _sources(case: Case, name: str) -> dict[str, Source]:
    """The files that a name stands for, by their paths from the folder that holds it."""
    if isinstance(frame := case.sources.get(name), pd.DataFrame):
        table = frame.reset_index() if any(frame.index.names) else frame
        return {_inside(name): Source(name, table_bytes(table))}
    path = (case.folder / name.replace("\\", "/")).absolute()
    whole = case.sources.get(name) or Source.gather(path)
    return {
        part.path.relative_to(path.parent).as_posix(): part
        for part in whole.parts or [whole]
        if part.path in case.inputs and part.path.is_relative_to(path.parent)
    }


def _as_ours(source: Source) -> bytes:
    """A copy of a workbook is sealed, so that the next review may replace it."""
    can_be_sealed = is_workbook(source) and source.data[-22:].startswith(b"PK\x05\x06")
    return sealed(source.data) if can_be_sealed else source.data


def _inside(name: str) -> str:
    """A file from outside the case's folder is brought in."""
    if name.startswith("<"):  # a DataFrame
        return re.sub(r"[^\w.]+", "-", name.strip("<>")) + ".csv"
    path = PurePosixPath(name.replace("\\", "/"))
    return path.name if path.is_absolute() or ".." in path.parts or ":" in name else name


def _beside(name: str, part: str) -> str:
    return str(PurePosixPath(name.replace("\\", "/")).parent / part)


def _settings(case: Case, notes: list[str]) -> str:
    if case.settings_file is not None:
        source = Source.read(case.settings_file)
        if read_toml(source) == case.content:
            return decode(source)
        notes.append("Its case.toml has the keys that were changed for this run, and no comments.")
    return tomli_w.dumps(_plain(case.content))


def _plain(keys: Any) -> Any:
    """As TOML can hold them."""
    if isinstance(keys, dict):
        return {key: _plain(value) for key, value in keys.items() if value is not None}
    if isinstance(keys, list | tuple):
        return list(map(_plain, keys))
    return keys.item() if isinstance(keys, np.generic) else keys


def _replacer(
    dates: set[dt.date], renamed: dict[str, str], move: Move
) -> Callable[[re.Match[str]], str]:
    """Comments stay as they are, and so does text that is not a date or a file of the case."""
    moved = {str(date): str(move(date)) for date in dates}

    def replace(token: re.Match[str]) -> str:
        if token["year"]:
            return f"{token['key']}{int(token['year']) + 1}"
        if not token["text"]:
            return moved.get(token[0], token[0])
        text = tomllib.loads(f"text = {token[0]}")["text"]
        new = renamed.get(text) or moved.get(re.sub(r"[T ]00:00:00$", "", text), text)
        return token[0] if new == text else json.dumps(new, ensure_ascii=False)

    return replace


def _prove(case: Case, files: dict[str, bytes], move: Move) -> None:
    with TemporaryDirectory() as scratch:
        for name, data in files.items():
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, name).write_bytes(data)
        try:
            new = load_case(scratch)
        except InputError as error:
            raise InputError(str(error).replace(scratch, "next-year")) from None
    for (key, old), (_, value) in zip(*(_values(own.spec.model_dump()) for own in (case, new))):
        if isinstance(old, dt.date) and value != move(old):
            raise InputError(f"{key} = {old} did not move; write it as a plain date")
    tables = _dated_tables(new)
    for key, table in _dated_tables(case).items():
        for column, dates in table.items():
            wanted = pd.to_datetime([move(day.date()) for day in dates.dropna().unique()])
            found = pd.to_datetime(tables[key][column].dropna().unique())
            # In a calendar year, the weeks of a contract may pass a leap day.
            if len(found) != len(wanted) or (abs(found - wanted).days > 1).any():
                raise InputError(f"{column} in the {key} table did not move")
