"""The workbook for the crew, and the calendar."""

import datetime as dt

import icalendar
import openpyxl
import pandas as pd
import pytest

import twin
from tests.helpers import HOSTILE, SCENARIOS, SUNDAY, farm, lots, original, steady
from twin.errors import collected_warnings

LIST = pd.DataFrame(
    {
        "Schlag": ["=1+1", HOSTILE],
        "Aussaat": ["2027-05-09", "2027-05-02"],
        "GDD": 300,
        "tons": 50,
        "Grower": ["@farm", "007"],
        "status": "leased",
    }
)


@pytest.fixture
def case(tmp_path):
    LIST.to_csv(tmp_path / "fields.csv", index=False)
    return farm(
        tmp_path / "fields.csv",
        window_days=9,
        tables={"columns": {"lot": "Schlag", "planting_date": "Aussaat"}},
    )


def rows(sheet):
    header, *others = sheet.values
    return [dict(zip(header, row)) for row in others]


def test_the_workbook(case, tmp_path):
    plan = twin.load_plan(case, original(case).assign(planting_date=[SUNDAY + 8, SUNDAY + 1]))
    plan.save(file := tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(file)
    first, second = rows(book["Plan"])
    assert list(first)[:2] == ["lot", "planting_date"]
    assert (first["lot"], first["Grower"], second["lot"], second["Grower"]) == (
        HOSTILE,
        "007",
        "=1+1",
        "@farm",
    )
    assert (first["planting_date"], first["expected_harvest"]) == (
        dt.datetime(2027, 5, 3),
        dt.datetime(2027, 6, 1),
    )
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    tasks = [(row["week"].day, row["date"].day, row["task"]) for row in rows(book["Tasks by week"])]
    assert tasks == [(2, 3, "plant"), (9, 10, "plant"), (30, 1, "harvest"), (6, 8, "harvest")]
    with collected_warnings() as said:
        assert twin.load_plan(case, file).table.equals(plan.table)
    assert not said


def test_the_crew_fills_it_in_week_after_week(case, tmp_path):
    twin.plan(case, "original").save(file := tmp_path / "plan.xlsx")
    for day, row, column, date in (
        (3, 2, "planted", 2),
        (8, 3, "planted", 8),
        (33, 2, "harvested", 30),
    ):
        book = openpyxl.load_workbook(file)
        book["Plan"].cell(
            row, [cell.value for cell in book["Plan"][1]].index(column) + 1, (SUNDAY + date).item()
        )
        book.save(file)
        with collected_warnings() as said:
            study = twin.update(
                case,
                file,
                SUNDAY + day,
                steady(2027, 2027),
                actuals=file,
                members=30,
                change_cost=99,
            )
        study.plan.save(file := tmp_path / f"day-{day}.xlsx")
        assert all("training year" in text for text in said)
    assert study.lots["status"].tolist() == ["planted", "harvested"]
    assert study.lots["harvest_p50"].tolist() == [SUNDAY + 37, SUNDAY + 30]
    assert [row["task"] for row in rows(openpyxl.load_workbook(file)["Tasks by week"])] == [
        "harvest"
    ]


@pytest.mark.parametrize(
    ("name", "planner"), [("processor", "original"), ("farmer", "two-stage"), ("sugarcane", "goal")]
)
def test_every_kind_of_plan_reads_back(name, planner, tmp_path):
    case = twin.load_case(SCENARIOS / name)
    (plan := twin.plan(case, planner)).save(tmp_path / "plan.xlsx")
    pd.testing.assert_frame_equal(twin.load_plan(case, tmp_path / "plan.xlsx").table, plan.table)
    plan.save(tmp_path / "plan.ics")
    assert len(events(tmp_path / "plan.ics")) >= len(plan.table)


def test_a_plan_without_a_case_saves_its_table_and_other_endings_stay_csv(case, tmp_path):
    twin.Plan(original(case)).save(tmp_path / "bare.xlsx")
    assert [list(rows(sheet)[0]) for sheet in openpyxl.load_workbook(tmp_path / "bare.xlsx")] == [
        ["lot", "planting_date"]
    ]
    twin.Plan(original(case)).save(tmp_path / "bare.ics")
    assert len(events(tmp_path / "bare.ics")) == 2
    twin.plan(case, "original").save(tmp_path / "plan.txt")
    assert (tmp_path / "plan.txt").read_text().startswith("lot,planting_date\n")


def events(file):
    return {
        str(e["uid"]): e for e in icalendar.Calendar.from_ical(file.read_bytes()).walk("VEVENT")
    }


def test_a_later_calendar_updates_the_same_events(tmp_path):
    name = f"{HOSTILE}; a, b\nEND:VEVENT"
    case = farm(lots([0, 0], window=9, optional=True).assign(lot=[name, "b"]), crops={})
    for file, dates in (("old.ics", [SUNDAY, SUNDAY]), ("new.ics", [SUNDAY + 5, pd.NaT])):
        twin.load_plan(case, original(case).assign(planting_date=dates)).save(tmp_path / file)
    old, new = events(tmp_path / "old.ics"), events(tmp_path / "new.ics")
    assert len(old) == 4 and old.keys() == new.keys()
    assert all(new[uid]["sequence"] >= old[uid]["sequence"] for uid in old)
    found = {str(e["summary"]): (e["dtstart"].dt, str(e["status"])) for e in new.values()}
    assert found[f"Plant {name}"] == (dt.date(2027, 5, 7), "CONFIRMED")
    assert found[f"Harvest {name}"][0] == dt.date(2027, 5, 16)
    assert found["Plant b"][1] == "CANCELLED"
