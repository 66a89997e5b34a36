"""Next year's case: this year's files, with every date that the case uses moved on by a year.

The user's own files are edited, and not written afresh, so that their comments, layout and other
columns stay. Such edits could miss a date, so the new case is loaded and checked before it is
offered.
"""

import datetime as dt
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.loading import load_case
from twin.case.schema import Period
from twin.common.days import DAY
from twin.errors import InputError, collected_warnings, format_names, warn
from twin.season.review.copied_files import SETTINGS_FILE, copy_files
from twin.season.review.moved_settings import add_heading, key_values, move_settings, settings_text
from twin.season.review.moved_tables import MoveDate, dated_tables
from twin.weather.history import year_of

FIFTY_TWO_WEEKS = 364 * DAY
# How far a loaded date may be from where it should have moved to. After a move by a calendar year,
# a leap day can shift the dates of a weekly contract by one day.
TOLERANCE_DAYS = 1


class NextYearsCase(NamedTuple):
    """The files of next year's case by name, and sentences that tell the user about them."""

    files: dict[str, bytes]
    notes: list[str]


class _YearStep(NamedTuple):
    """The way in which every date is moved."""

    move: MoveDate
    description: str  # such as "by 52 weeks, to keep its weekday"


def next_year(case: Case, weeks: int | None = None) -> NextYearsCase:
    """Make next year's case. Unless it loads with all its dates moved, warn and give no files.

    weeks: 52 or 53, by which dates move. By default `_choose_step` decides.
    """
    step = _choose_step(case, weeks)
    try:
        with collected_warnings():  # loading this year's case has already given these warnings
            files, file_notes = _move_files(case, step)
            _check_dates_moved(case, _load_from_files(files), step.move)
    except InputError as error:
        warn(f"next year's case is not written, so move its dates by hand: {error}")
        return NextYearsCase({}, [])

    notes = [f"Every date in it is moved {step.description}."]
    closed_days = _format_closed_days(case, step.move)
    if closed_days:
        notes.append(
            "Holidays may not move like that, so check its closed days: "
            f"{format_names(closed_days)}."
        )
    return NextYearsCase(files, [*notes, *file_notes])


def _choose_step(case: Case, weeks: int | None) -> _YearStep:
    """Choose how dates move: by whole weeks, or by a calendar year for a plan of harvests."""
    plans_harvests = kind_of(case).column == "harvest_date"
    if weeks is None and plans_harvests:
        return _YearStep(_add_calendar_year, "by a calendar year, as this case plans by months")

    if weeks is None:
        # A season is known by the year in which it starts, so that year must change.
        reaches_next_year = year_of(case.start + FIFTY_TWO_WEEKS) > year_of(case.start)
        weeks = 52 if reaches_next_year else 53
    shift = dt.timedelta(weeks=weeks)
    return _YearStep(lambda date: date + shift, f"by {weeks} weeks, to keep its weekday")


def _add_calendar_year(date: dt.date) -> dt.date:
    """Give the same date a year later. The last day of February stays the last."""
    day = pd.Timestamp(date)
    if day.is_month_end:
        return (day + pd.offsets.MonthEnd(12)).date()
    return (day + pd.DateOffset(years=1)).date()


def _move_files(case: Case, step: _YearStep) -> NextYearsCase:
    copies = copy_files(case, step.move)

    text, settings_notes = settings_text(case)
    text = move_settings(case, text, step.move, copies.new_names)
    text = add_heading(text, step.description)

    files = copies.contents | {SETTINGS_FILE: text.encode()}
    return NextYearsCase(files, [*copies.notes, *settings_notes])


def _format_closed_days(case: Case, move: MoveDate) -> list[str]:
    """List next year's dates on which the planters or a site are closed, without repeats."""
    closures = list(case.spec.field.closed)
    for site in case.spec.sites.values():
        closures += site.closed

    texts = []
    for closure in closures:
        if isinstance(closure, Period):  # and not a weekday
            first = move(closure.first)
            last = move(closure.last)
            texts.append(str(first) if first == last else f"{first} to {last}")
    return list(dict.fromkeys(texts))


def _load_from_files(files: dict[str, bytes]) -> Case:
    """Write a case's files to a temporary folder, and load the case from there."""
    with TemporaryDirectory() as scratch:
        for name, content in files.items():
            path = Path(scratch, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        try:
            return load_case(scratch)
        except InputError as error:
            # The user knows the folder by another name than the temporary one.
            raise InputError(error.message.with_name_replaced(scratch, "next-year")) from None


def _check_dates_moved(old_case: Case, new_case: Case, move: MoveDate) -> None:
    """Raise an InputError if any date in the settings or the tables has not moved."""
    for old, new in zip(key_values(old_case), key_values(new_case)):
        if isinstance(old.value, dt.date) and new.value != move(old.value):
            raise InputError(
                f"{old.key} = {old.value} did not move", fix="write it as a plain date"
            )

    new_tables = dated_tables(new_case)
    for key, old_table in dated_tables(old_case).items():
        for column, old_dates in old_table.items():
            if not _column_has_moved(old_dates, new_tables[key][column], move):
                raise InputError(f"{column} in the {key} table did not move")


def _column_has_moved(old_dates: pd.Series, new_dates: pd.Series, move: MoveDate) -> bool:
    expected = pd.to_datetime([move(day.date()) for day in old_dates.dropna().unique()])
    actual = pd.to_datetime(new_dates.dropna().unique())
    if len(actual) != len(expected):
        return False
    return bool((abs(actual - expected).days <= TOLERANCE_DAYS).all())
