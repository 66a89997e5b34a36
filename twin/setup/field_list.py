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
from twin.tables import Table
from twin.tables.dates import with_stand_in_year, year_named
from twin.tables.reading import sowing_and_transplanting_headers
from twin.tables.table import CaseDialect
from twin.tables.vocabulary import EMPTY_WORDS, header_words, meanings, mostly_holds
from twin.tables.workbooks import is_workbook, open_sheets

LONGEST_PLANTING_SPAN_DAYS = 550  # a list within this span is never taken for past records
MOST_HEADERS_NAMED = 12  # in a message


@dataclass(frozen=True)
class FieldList:
    """A user's field list, with what was guessed in order to read it.

    A list may date both a sowing in trays and the setting out, or transplanting. A lot's planting
    date is then that of setting out, or that of sowing where the other is empty.
    """

    table: Table
    guessed: dict[str, str]  # the user's header for each standard column that was guessed
    varieties: Table | None  # another sheet of the workbook, with a row for each variety
    undated: np.ndarray  # by row: it has no planting date, and so is left out
    merged_dates: list[Any] | None  # each row's planting date, if two columns supply them
    superseded_headers: list[str]  # of sowing or setting out, which the case must ignore


def read_field_list(source: Source, keys: Mapping[str, Any]) -> FieldList:
    """Guess a list's sheet and columns, and then read it as a case with those guesses would.

    keys: the keys of the case that the user set, nested as in case.toml.
    """
    spec = validate(Spec, dict(keys), "--set")
    with collected_warnings():  # silenced, as the list is opened again below
        sheets = list(open_sheets(source)) if is_workbook(source) else []
        table, _ = open_lots(source, spec, guess=True)
        # If the user named no sheet and this one has no planting dates, try the others.
        if len(sheets) > 1 and "lots" not in spec.tables.sheets and not _date_headers(table):
            others = [_other_sheet(source, spec, "lots", title) for title in sheets]
            table = next((other for other in others if other and _date_headers(other)), table)
            keys = with_changed_keys(dict(keys), {"tables.sheets.lots": table.sheet})
        guessed = table.guessed | _fallback_guesses(table)

    merged_dates = None
    superseded_headers: list[str] = []
    if "planting_date" not in spec.tables.columns and (
        both := sowing_and_transplanting_headers(table)
    ):
        sown, set_out = both
        guessed["planting_date"] = set_out
        merged_dates = _merged_dates(table, sown, set_out)
        superseded_headers = [sown] if merged_dates is None else [sown, set_out]
        warn(
            f"{set_out!r} is taken as the day that a crop goes into the field, and {sown!r} only "
            "where it is empty",
            file=table.name,
            fix="count days to maturity from that day",
        )

    column_keys = {f"tables.columns.{column}": header for column, header in guessed.items()}
    spec = validate(Spec, with_changed_keys(dict(keys), column_keys), "--set")
    table, _ = open_lots(source, spec)
    undated = _undated_rows(table, merged_dates)
    with collected_warnings():
        _refuse_several_seasons(table)
        varieties = _varieties_sheet(source, spec, table, sheets)
    return FieldList(table, guessed, varieties, undated, merged_dates, superseded_headers)


def _merged_dates(table: Table, sown: str, set_out: str) -> list[Any] | None:
    """Fill the gaps in the dates of setting out with those of sowing, or give None if no gaps.

    sown, set_out: the headers of the two columns.
    """
    if all(map(_is_filled_in, table.cells_under(set_out))):
        return None
    return [
        setting_out if _is_filled_in(setting_out) else sowing
        for sowing, setting_out in zip(table.cells_under(sown), table.cells_under(set_out))
    ]


def _undated_rows(table: Table, merged_dates: list[Any] | None) -> np.ndarray:
    """Mark the rows to leave out for lack of any planting date, and warn of them."""
    columns: list[Any] = [table.cells_under(table.header_of[name]) for name in _date_columns(table)]
    if merged_dates:
        columns.append(merged_dates)
    undated = np.array([not any(map(_is_filled_in, row)) for row in zip(*columns)], bool)
    if undated.all():
        undated[:] = False  # keep every row, so that loading the case reports the fault
    elif undated.any():
        warn(
            f"row {format_names(table.rows[undated])} has no planting date, and is left out",
            file=table.name,
        )
    return undated


def guess_season_end(table: Table, southern: bool, today: dt.date) -> dt.date | None:
    """Guess a season_end for a list whose dates lack a year, or give None if it needs none.

    The season is taken to start after the longest break in planting.

    southern: whether the fields are in the southern hemisphere.
    """
    has_years = "year" in table and any(map(year_named, table.cells("year")))
    cells = (cell for name in _date_columns(table) for cell in table.cells(name))
    # `with_stand_in_year` gives None unless a cell has a day and month but no year.
    if has_years or not any(map(with_stand_in_year, cells)):
        return None
    year = today.year + 1 if today.month > 8 else today.year  # from September, plan for the next
    with collected_warnings():
        # Any leap year, as only the months matter.
        days = _planting_days(table, dt.date(2000, 12, 31))
    months = np.unique(days.astype("M8[M]").astype(int) % 12)  # January is 0
    if not len(months):
        return dt.date(year, 12, 31)

    break_months = np.diff(months, prepend=months[-1:] - 12)  # before each month of planting
    first_month = int(months[break_months.argmax()])
    if first_month == months[0]:  # the longest break is the one over New Year
        ends_next_year = first_month > 0 and months[-1] > 8  # planting goes on into October
    else:  # the planting itself may run over New Year
        ends_next_year = southern or break_months.max() > 7
    if ends_next_year:
        return dt.date(year + 1, first_month + 1, 1) - dt.timedelta(1)
    return dt.date(year, 12, 31)


def _date_columns(table: Table) -> list[str]:
    """List the standard columns of planting dates that the table has, such as early and late."""
    return [name for name in table.header_of if name.endswith("planting_date")]


def _planting_days(table: Table, season_end: dt.date | None) -> np.ndarray:
    """Give the planting dates that can be read. Loading the case reports those that cannot.

    season_end: it gives a year to dates that lack one.
    """
    trial = deepcopy(table)
    trial.dialect = replace(cast(CaseDialect, table.dialect), season_end=season_end)
    by_column = [np.array([], "M8[D]")]
    for name in _date_columns(table):
        with suppress(InputError):
            by_column.append(trial.date(name, required=False))
    days = np.concatenate(by_column)
    return days[~np.isnat(days)]


def _is_filled_in(cell: Any) -> bool:
    return cell is not None and str(cell).strip().lower() not in {*EMPTY_WORDS, "tbd", "tba", "?"}


def _date_headers(table: Table) -> list[str]:
    """List the headers that may be of planting dates."""
    recognised = [table.header_of[name] for name in _date_columns(table)]
    if recognised:
        return recognised
    return [
        title
        for title in table.headers
        if re.search("plant|sow|seed|drill|date", title, re.I)
        and not re.search("harv|pick|cut|previous|last|prior|order|deliver", title, re.I)
        and mostly_holds("dates", table.cells_under(title))
    ]


def _fallback_guesses(table: Table) -> dict[str, str]:
    """Guess the headers of the planting date and the lot, where those were not recognised.

    They are the first column of dates, and the first whose names are all distinct.
    """
    table.require()  # with no columns named, this only refuses a table that has no rows
    date_headers = _date_headers(table)
    if not date_headers:
        raise InputError(
            f"{table.name} has no column of planting dates among "
            f"{format_names(table.headers, MOST_HEADERS_NAMED)}",
            file=table.name,
            fix="name it with --set tables.columns.planting_date=HEADER",
            kind=MessageKind.NO_PLANTING_DATES,
        )
    name_headers = [
        title
        for title in table.headers
        if title not in table.header_of.values()
        and re.search(r"\b(field|block|lot|plot|bed|name|id|parcel)\b", header_words(title))
        and not re.search("previous|last|prior|order|seed", title, re.I)
        and len(set(table.cells_under(title)) - {None, ""}) == len(table)
    ]
    guesses = {}
    if not _date_columns(table):
        guesses["planting_date"] = date_headers[0]
    if name_headers and "lot" not in table:
        guesses["lot"] = name_headers[0]
    return guesses


def _refuse_several_seasons(table: Table) -> None:
    """Refuse a list that looks like the plantings of several past seasons.

    A single stray year is more likely a typing error, which loading the case reports.
    """
    days = _planting_days(table, season_end=None)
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
            command_line_fix="use these as records for `twin fit`",  # advice for the command line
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
    lacking = {*NEED_COLUMNS, "yield", *AREA_LIMITS} - set(lots.header_of)
    for title in candidates:
        table = _other_sheet(source, spec, "varieties", title)
        if table and "variety" in table and lacking & set(table.header_of):
            names = pd.Index(table.text("variety", default=""))
            # The lots' varieties are first given the spelling of this sheet.
            if names.is_unique and names.isin(lots.names("variety", names, default="")).any():
                return table
    return None
