"""The limits of the spreadsheets and calendars that open the files."""

import io

import icalendar
import openpyxl
import pandas as pd
import pytest

import twin
from twin.errors import collected_warnings
from twin.reporting.ics import calendar_bytes
from twin.tables import writer


def tasks(**columns):
    return pd.DataFrame({"date": pd.Timestamp("2027-05-02"), "task": "plant"} | columns)


def test_a_cancelled_event_says_so_in_its_title():
    content = calendar_bytes(tasks(lot=["A", "B"], state=["planned", "cancelled"]), "farm")
    events = icalendar.Calendar.from_ical(content).walk("VEVENT")
    assert [event["summary"] for event in events] == ["Plant A", "Cancelled: Plant B"]


@pytest.mark.parametrize("count", [90, 100])
def test_a_calendar_too_large_for_google_warns(count):
    with collected_warnings() as said:
        content = calendar_bytes(tasks(lot=["x" * 10_000] * count, state="planned"), "farm")
    assert bool(said) == (len(content) > 1e6) == (count == 100)


@pytest.mark.parametrize(
    "table", [{"lot": range(2**20)}, {"lot": ["x" * 2**15]}, {i: [] for i in range(2**14 + 1)}]
)
def test_what_a_sheet_cannot_hold_is_refused(table, tmp_path):
    with pytest.raises(twin.InputError, match="write CSV"):
        twin.Plan(pd.DataFrame(table)).save(tmp_path / "plan.xlsx")


def test_a_later_table_goes_on_in_another_sheet(monkeypatch):
    monkeypatch.setattr(writer, "SHEET_ROWS", 2)
    sheets = {"Plan": pd.DataFrame({"n": [1, 2]}), "Tasks": pd.DataFrame({"n": [1, 2, 3]})}
    book = openpyxl.load_workbook(io.BytesIO(writer.workbook_bytes(sheets, "plan.xlsx")))
    assert {sheet.title: [n for (n,) in sheet.values] for sheet in book} == {
        "Plan": ["n", 1, 2],
        "Tasks": ["n", 1, 2],
        "Tasks 2": ["n", 3],
    }
