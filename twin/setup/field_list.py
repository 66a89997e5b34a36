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
from twin.case.settings import validate, with_changed_keys
from twin.case.varieties import AREA_LIMITS, NEED_COLUMNS, open_varieties
from twin.common import size_limits
from twin.errors import InputError, collected_warnings, format_names, warn
from twin.messages import MessageKind
from twin.storage.files import Source
from twin.tables import Table, same_names
from twin.tables.dates import with_year, year_named
from twin.tables.reading import sown_and_set_out
from twin.tables.table import CaseDialect
from twin.tables.vocabulary import EMPTY_WORDS, header_words, meanings, mostly_holds
from twin.tables.workbooks import is_workbook, open_sheets

LONGEST_PLANTING_SPAN_DAYS = 550  # a list within this span is never taken for past records


@dataclass(frozen=True)
class FieldList:
    """A user's field list, with what was guessed in order to read it."""

    table: Table
    guessed: dict[str, str]  # the user's header for each of our columns
    varieties: Table | None  # another sheet of the workbook
    undated: np.ndarray  # rows that are left out
    planted: list[Any] | None  # each row's date, if it comes from two columns
    replaced: list[str]  # the headers of dates that another column stands for


def read_field_list(source: Source, keys: Mapping[str, Any]) -> FieldList:
    """Guess a list's sheet and columns, and then read it as a case with those guesses would."""
    spec = validate(Spec, dict(keys), "--set")
    with collected_warnings():  # the last reading gives them
        sheets = list(open_sheets(source)) if is_workbook(source) else []
        table = open_lots(source, spec, guess=True)[0]
        if len(sheets) > 1 and "lots" not in spec.tables.sheets and not _date_headers(table):
            others = [_other_sheet(source, spec, "lots", title) for title in sheets]
            table = next((other for other in others if other and _date_headers(other)), table)
            keys = with_changed_keys(dict(keys), {"tables.sheets.lots": table.sheet})
        guessed = table.guessed | _last_guesses(table)

    planted = None
    replaced: list[str] = []
    if "planting_date" not in spec.tables.columns and (both := sown_and_set_out(table)):
        sown, set_out = both
        guessed["planting_date"] = set_out
        planted = _merged_dates(table, sown, set_out)
        replaced = [sown] if planted is None else [sown, set_out]
        warn(
            f"{set_out!r} is taken as the day that a crop goes into the field, and {sown!r} only "
            "where it is empty",
            file=table.name,
            fix="count days to maturity from that day",
        )

    column_keys = {f"tables.columns.{column}": header for column, header in guessed.items()}
    spec = validate(Spec, with_changed_keys(dict(keys), column_keys), "--set")
    table = open_lots(source, spec)[0]
    undated = _undated_rows(table, planted)
    with collected_warnings():
        _refuse_records(table)
        varieties = _varieties_sheet(source, spec, table, sheets)
    return FieldList(table, guessed, varieties, undated, planted, replaced)


def _merged_dates(table: Table, sown: str, set_out: str) -> list[Any] | None:
    """Fill the gaps in the dates of setting out with those of sowing, or give None if no gaps."""
    if all(map(_says_something, table.under(set_out))):
        return None
    return [
        setting_out if _says_something(setting_out) else sowing
        for sowing, setting_out in zip(table.under(sown), table.under(set_out))
    ]


def _undated_rows(table: Table, planted: list[Any] | None) -> np.ndarray:
    """Mark the rows to leave out for lack of any planting date, and warn of them."""
    columns: list[Any] = [table.under(table.titles[name]) for name in _date_columns(table)]
    if planted:
        columns.append(planted)
    undated = np.array([not any(map(_says_something, row)) for row in zip(*columns)], bool)
    if undated.all():
        undated[:] = False  # loading the case says what is wrong
    elif undated.any():
        warn(
            f"row {format_names(table.rows[undated])} has no planting date, and is left out",
            file=table.name,
        )
    return undated


def guess_season_end(table: Table, southern: bool, today: dt.date) -> dt.date | None:
    """Guess a season_end for a list whose dates lack a year, or give None if it needs none.

    The season is taken to start after the longest break in planting.
    """
    has_years = "year" in table and any(map(year_named, table.cells("year")))
    cells = (cell for name in _date_columns(table) for cell in table.cells(name))
    if has_years or not any(map(with_year, cells)):
        return None
    year = today.year + 1 if today.month > 8 else today.year  # from September, plan for the next
    with collected_warnings():
        days = _planting_days(table, dt.date(2000, 12, 31))
    months = np.unique(days.astype("M8[M]").astype(int) % 12)  # January is 0
    if not len(months):
        return dt.date(year, 12, 31)

    break_months = np.diff(months, prepend=months[-1:] - 12)  # before each month of planting
    first_month = int(months[break_months.argmax()])
    if first_month == months[0]:
        ends_next_year = first_month > 0 and months[-1] > 8  # planting goes on into October
    else:  # the planting itself may run over New Year
        ends_next_year = southern or break_months.max() > 7
    if ends_next_year:
        return dt.date(year + 1, first_month + 1, 1) - dt.timedelta(1)
    return dt.date(year, 12, 31)


def _date_columns(table: Table) -> list[str]:
    return [name for name in table.titles if name.endswith("planting_date")]


def _planting_days(table: Table, season_end: dt.date | None) -> np.ndarray:
    """Give the planting dates that can be read. Loading the case names the others."""
    trial = deepcopy(table)
    trial.dialect = replace(cast(CaseDialect, table.dialect), season_end=season_end)
    by_column = [np.array([], "M8[D]")]
    for name in _date_columns(table):
        with suppress(InputError):
            by_column.append(trial.date(name, required=False))
    days = np.concatenate(by_column)
    return days[~np.isnat(days)]


def _says_something(cell: Any) -> bool:
    return cell is not None and str(cell).strip().lower() not in {*EMPTY_WORDS, "tbd", "tba", "?"}


def _date_headers(table: Table) -> list[str]:
    """List the headers that may be of planting dates."""
    recognised = [table.titles[name] for name in _date_columns(table)]
    if recognised:
        return recognised
    return [
        title
        for title in table.headers
        if re.search("plant|sow|seed|drill|date", title, re.I)
        and not re.search("harv|pick|cut|previous|last|prior|order|deliver", title, re.I)
        and mostly_holds("dates", table.under(title))
    ]


def _last_guesses(table: Table) -> dict[str, str]:
    """Where none was recognised, take any column of dates and any of distinct names."""
    table.require()
    date_headers = _date_headers(table)
    if not date_headers:
        raise InputError(
            f"{table.name} has no column of planting dates among {format_names(table.headers, 12)}",
            file=table.name,
            fix="name it with --set tables.columns.planting_date=HEADER",
            kind=MessageKind.NO_PLANTING_DATES,
        )
    name_headers = [
        title
        for title in table.headers
        if title not in table.titles.values()
        and re.search(r"\b(field|block|lot|plot|bed|name|id|parcel)\b", header_words(title))
        and not re.search("previous|last|prior|order|seed", title, re.I)
        and len(set(table.under(title)) - {None, ""}) == len(table)
    ]
    guesses = {}
    if not _date_columns(table):
        guesses["planting_date"] = date_headers[0]
    if name_headers and "lot" not in table:
        guesses["lot"] = name_headers[0]
    return guesses


def _refuse_records(table: Table) -> None:
    """Refuse a list that looks like the records of several seasons.

    One stray year is a slip of the pen, which loading the case names.
    """
    days = _planting_days(table, None)
    years = np.unique(days.astype("M8[Y]"))
    if len(years) <= 2:
        return
    has_harvests = any("harvest_date" in meanings(title) for title in table.headers)
    span_days = np.ptp(days).astype(int)
    looks_past = has_harvests or span_days > size_limits.SEASON_DAYS // 2
    if looks_past and span_days > LONGEST_PLANTING_SPAN_DAYS:
        raise InputError(
            f"{table.name} has plantings from {years[0]} to {years[-1]}, but a field list holds "
            "one season",
            file=table.name,
            kind=MessageKind.SEVERAL_SEASONS,
            fix="keep only this season's rows",
            option_fix="use these as records for `twin fit`",
        )


def _other_sheet(source: Source, spec: Spec, role: str, title: str) -> Table | None:
    """Open a sheet as "lots" or as "varieties", or give None if it holds something else."""
    tables = spec.tables.model_copy(update={"sheets": {role: title}})
    spec = spec.model_copy(update={"tables": tables})
    with suppress(InputError):
        if role == "lots":
            return open_lots(source, spec, guess=True)[0]
        return open_varieties(source, spec)
    return None


def _varieties_sheet(source: Source, spec: Spec, lots: Table, sheets: list[str]) -> Table | None:
    """Find a sheet that has a row for each variety, and figures that the list lacks."""
    if "variety" not in lots or spec.varieties:
        return None
    stated = spec.tables.sheets.get("varieties")
    candidates = [stated] if stated else [title for title in sheets if title != lots.sheet]
    lacking = {*NEED_COLUMNS, "yield", *AREA_LIMITS} - set(lots.titles)
    for title in candidates:
        table = _other_sheet(source, spec, "varieties", title)
        if table and "variety" in table and lacking & set(table.titles):
            names = pd.Index(table.text("variety", ""))
            if names.is_unique and names.isin(same_names(lots.text("variety", ""), names)).any():
                return table
    return None
