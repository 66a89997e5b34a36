"""What a user's own field list holds, with the guesses that only a first draft may make."""

import datetime as dt
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from twin.case.loading import open_lots
from twin.case.schema import Spec
from twin.case.settings import changed, validate
from twin.case.varieties import AREA_LIMITS, NEEDS, open_varieties
from twin.common import size_limits
from twin.errors import InputError, collected_warnings, some, warn
from twin.storage.files import Source
from twin.tables import Table, same_names
from twin.tables.dates import with_year, year_named
from twin.tables.reading import sown_and_set_out
from twin.tables.table import CaseDialect
from twin.tables.vocabulary import NOTHING, header_words, holds, meanings
from twin.tables.workbooks import is_workbook, open_sheets


@dataclass(frozen=True)
class FieldList:
    table: Table
    guessed: dict[str, str]  # the user's header for each of our columns
    varieties: Table | None  # another sheet of the workbook
    undated: np.ndarray  # rows that are left out
    planted: list[Any] | None  # each row's date, if it comes from two columns
    replaced: list[str]  # the headers of dates that another column stands for


def read_field_list(source: Source, keys: Mapping[str, Any]) -> FieldList:
    spec = validate(Spec, dict(keys), "--set")
    with collected_warnings():  # the last reading gives them
        sheets = list(open_sheets(source)) if is_workbook(source) else []
        table = open_lots(source, spec, guess=True)[0]
        if len(sheets) > 1 and "lots" not in spec.tables.sheets and not _dated(table):
            others = [_other_sheet(source, spec, "lots", title) for title in sheets]
            table = next((other for other in others if other and _dated(other)), table)
            keys = changed(dict(keys), {"tables.sheets.lots": table.sheet})
        guessed = table.guessed | _last_guesses(table)
    planted, replaced = None, []
    if "planting_date" not in spec.tables.columns and (both := sown_and_set_out(table)):
        guessed["planting_date"], replaced = both[1], [both[0]]
        if not all(map(_says_something, table.under(both[1]))):
            planted = [b if _says_something(b) else a for a, b in zip(*map(table.under, both))]
            replaced = list(both)
        warn(
            f"{table.name}: {both[1]!r} is taken as the day that a crop goes into the field, and "
            f"{both[0]!r} only where it is empty; count days to maturity from that day"
        )
    keys = changed(dict(keys), {f"tables.columns.{ours}": own for ours, own in guessed.items()})
    table = open_lots(source, spec := validate(Spec, keys, "--set"))[0]
    columns = [table.under(table.titles[name]) for name in _date_columns(table)]
    rows = zip(*columns, *([planted] if planted else []))
    undated = np.array([not any(map(_says_something, row)) for row in rows], bool)
    if undated.all():
        undated[:] = False  # loading the case says what is wrong
    elif undated.any():
        warn(f"{table.name}: row {some(table.rows[undated])} has no planting date, and is left out")
    with collected_warnings():
        _refuse_records(table)
        varieties = _varieties_sheet(source, spec, table, sheets)
    return FieldList(table, guessed, varieties, undated, planted, replaced)


def guess_season_end(table: Table, southern: bool, today: dt.date) -> dt.date | None:
    """For dates without a year. The season starts after the longest break in planting."""
    names = _date_columns(table)
    has_years = "year" in table and any(map(year_named, table.cells("year")))
    if has_years or not any(with_year(c) for name in names for c in table.cells(name)):
        return None
    year = today.year + (today.month > 8)
    with collected_warnings():
        days = _planting_days(table, dt.date(2000, 12, 31))
    months = np.unique(days.astype("M8[M]").astype(int) % 12)
    breaks = np.diff(months, prepend=months[-1:] - 12)
    first = int(months[breaks.argmax()]) if len(months) else 0
    over_new_year = len(months) and first != months[0] and (southern or breaks.max() > 7)
    if first and (over_new_year or (first == months[0] and months[-1] > 8)):
        return dt.date(year + 1, first + 1, 1) - dt.timedelta(1)
    return dt.date(year, 12, 31)


def _date_columns(table: Table) -> list[str]:
    return [name for name in table.titles if name.endswith("planting_date")]


def _planting_days(table: Table, season_end: dt.date | None) -> np.ndarray:
    """Those that can be read. Loading the case names the others."""
    trial = deepcopy(table)
    trial.dialect = replace(cast(CaseDialect, table.dialect), season_end=season_end)
    days = [np.array([], "M8[D]")]
    for name in _date_columns(table):
        with suppress(InputError):
            days.append(trial.date(name, required=False))
    return (found := np.concatenate(days))[~np.isnat(found)]


def _says_something(cell: Any) -> bool:
    return cell is not None and str(cell).strip().lower() not in {*NOTHING, "tbd", "tba", "?"}


def _dated(table: Table) -> list[str]:
    """The headers that may be of planting dates."""
    return [table.titles[name] for name in _date_columns(table)] or [
        title
        for title in table.headers
        if re.search("plant|sow|seed|drill|date", title, re.I)
        and not re.search("harv|pick|cut|previous|last|prior|order|deliver", title, re.I)
        and holds("dates", table.under(title))
    ]


def _last_guesses(table: Table) -> dict[str, str]:
    """Any column of dates, and any of distinct names."""
    table.require()
    if not (dated := _dated(table)):
        raise InputError(
            f"{table.name} has no column of planting dates among {some(table.headers, 12)}; "
            "name it with --set tables.columns.planting_date=HEADER"
        )
    found = {} if _date_columns(table) else {"planting_date": dated[0]}
    named = [
        title
        for title in table.headers
        if title not in table.titles.values()
        and re.search(r"\b(field|block|lot|plot|bed|name|id|parcel)\b", header_words(title))
        and not re.search("previous|last|prior|order|seed", title, re.I)
        and len(set(table.under(title)) - {None, ""}) == len(table)
    ]
    return found | ({"lot": named[0]} if named and "lot" not in table else {})


def _refuse_records(table: Table) -> None:
    """One stray year is a slip of the pen, which loading the case names."""
    days = _planting_days(table, None)
    years = np.unique(days.astype("M8[Y]"))
    harvested = any("harvest_date" in meanings(title) for title in table.headers)
    span = np.ptp(days).astype(int) if len(days) else 0
    if len(years) > 2 and (harvested or span > size_limits.SEASON_DAYS // 2) and span > 550:
        raise InputError(
            f"{table.name} has plantings from {years[0]} to {years[-1]}, so these look like "
            "records for `twin fit`; a field list holds one season"
        )


def _other_sheet(source: Source, spec: Spec, label: str, title: str) -> Table | None:
    tables = spec.tables.model_copy(update={"sheets": {label: title}})
    spec = spec.model_copy(update={"tables": tables})
    with suppress(InputError):  # it holds something else
        if label == "lots":
            return open_lots(source, spec, guess=True)[0]
        return open_varieties(source, spec)
    return None


def _varieties_sheet(source: Source, spec: Spec, lots: Table, sheets: list[str]) -> Table | None:
    """One that has a row for each variety, and figures that the list lacks."""
    if "variety" not in lots or spec.varieties:
        return None
    stated = spec.tables.sheets.get("varieties")
    for title in [stated] if stated else [title for title in sheets if title != lots.sheet]:
        table = _other_sheet(source, spec, "varieties", title)
        if (
            table
            and "variety" in table
            and {*NEEDS, "yield", *AREA_LIMITS} & set(table.titles) - set(lots.titles)
        ):
            names = pd.Index(table.text("variety", ""))
            if names.is_unique and names.isin(same_names(lots.text("variety", ""), names)).any():
                return table
    return None
