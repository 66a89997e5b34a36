"""A crew's own columns, and the workbook from week to week. All data is made up."""

import openpyxl
import pandas as pd
import pytest

import twin
from tests.analysis.test_update_chain import days, update
from tests.helpers import SUNDAY, farm, lots, steady

DATES, AMOUNTS = [SUNDAY + 1, SUNDAY + 2], [5, 6]
SOWN = {"lot": ["L0", "L1"], "planted": [SUNDAY, SUNDAY]}


@pytest.fixture
def case():
    return farm(lots([0, 0], required=300, quantity=100))


def edited(path, lot, **cells):
    book = openpyxl.load_workbook(path)
    header = [cell.value for cell in book["Plan"][1]]
    row = next(row for row in book["Plan"].iter_rows() if row[0].value == lot)
    for name, value in cells.items():
        row[header.index(name)].value = value
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *((header, AMOUNTS) for header in ("Tons lost", "Lime tons", "Qty planted", "Ear weight")),
        *((header, DATES) for header in ("Safe to harvest", "Pre-harvest date", "Weeds cut")),
        ("Stage 2 spray", DATES),
        ("Field status", ["wet", "dry"]),
        ("Bypassed", [12, 0]),
    ],
)
def test_a_crews_other_columns_report_nothing(case, header, cells):
    with pytest.warns(twin.TwinWarning, match=f"'{header}' is not used"):
        facts = update(case, 5, **SOWN, **{header: cells}).facts
    pd.testing.assert_frame_equal(facts, update(case, 5, **SOWN).facts)


@pytest.mark.parametrize("header", ["First pick", "corn_harv_date", "Harvesting (dd/mm/yyyy)"])
def test_plain_headers_are_still_known(case, header):
    facts = update(case, 5, **SOWN, **{header: DATES, "Net weight": AMOUNTS}).facts
    assert (days(facts["harvest_date"]), facts["harvest_quantity"].tolist()) == ([1, 2], AMOUNTS)


@pytest.mark.parametrize("columns", [{}, {"planting_date": "Transplanted"}])
def test_a_transplant_date_comes_before_the_sowing_in_trays(columns):
    listed = lots([0, 0]).assign(Transplanted=SUNDAY)
    case = farm(listed, tables={"columns": columns})
    news = {"Sown": [SUNDAY - 30, SUNDAY], "Transplanted": [SUNDAY + 2, None]}
    with pytest.warns(twin.TwinWarning, match="'Transplanted' is taken as"):
        assert days(update(case, 5, lot=SOWN["lot"], **news).facts["planting_date"]) == [2, 0]


def test_the_workbook_keeps_that_a_lot_stands(tmp_path):
    case = farm(lots([0, 0], required=100))
    first = update(case, 15, lot=["L0"], harvested=[SUNDAY + 9])
    first.plan.save(path := tmp_path / "plan.xlsx")
    again = twin.update(
        case, path, SUNDAY + 15, steady(2027, 2027), actuals=path, members=30, workers=1
    )
    assert days(again.lots["harvest_p50"]) == [9, 16]


def test_an_emptied_cell_is_pointed_out(case, tmp_path):
    first = update(case, 5, **SOWN, harvested=[SUNDAY + 4, None])
    first.plan.save(path := tmp_path / "plan.xlsx")
    news = pd.read_excel(edited(path, "L0", harvested=None), engine="openpyxl")
    with pytest.warns(twin.TwinWarning, match="report on L0 still counts.*to standing"):
        update(case, 6, previous=first, **news)


def test_the_workbooks_notes_outlive_a_separate_sheet_of_actuals(case, tmp_path):
    update(case, 5, **SOWN, harvested=None, note=["stony", None]).plan.save(tmp_path / "1.xlsx")
    update(case, 6, tmp_path / "1.xlsx", **SOWN, harvested=None).plan.save(tmp_path / "2.xlsx")
    sheet = pd.read_excel(tmp_path / "2.xlsx", engine="openpyxl")
    assert sheet["note"].dropna().tolist() == ["stony"]


def slow_plant():
    return farm(
        lots([0], required=100, quantity=1000),
        sites={"a": {"weather": steady(2001, 2004), "daily_capacity": 100}},
        harvest={"max_hold_days": 20},
    )


def test_an_estimate_is_no_weight_once_cutting_begins():
    case = slow_plant()
    scouted = update(case, 5, lot=["L0"], harvest_quantity=[800])
    begun = update(case, 10, previous=scouted, lot=["L0"], harvested=[SUNDAY + 9])
    assert begun.days["harvest_p50"].sum() == pytest.approx(800 - 2 * 100)
    weighed = update(case, 11, previous=begun, lot=["L0"], harvest_quantity=[700])
    assert weighed.days["harvest_p50"].sum() == 0


def test_doubtful_picks_are_pointed_out():
    case, picks = slow_plant(), {"lot": ["L0"] * 2, "harvested": [SUNDAY + 9, SUNDAY + 10]}
    with pytest.warns(twin.TwinWarning, match="L0 counts as finished"):
        update(case, 10, **picks, tons=[100, 100])
    with pytest.warns(twin.TwinWarning, match="replaces the one reported before"):
        update(case, 11, previous=update(case, 10, **picks), lot=["L0"], harvested=[SUNDAY + 11])


def test_a_field_replanted_before_its_loss_was_reported_starts_afresh():
    case = farm(lots([0], required=300, quantity=100), crop={"stages": {"up": 0.1}})
    news = {"planted": SUNDAY, "stage": "up", "stage_date": SUNDAY + 2, "harvest_quantity": 5}
    lost = update(case, 6, lot=["L0"], status="lost", **news)
    again = update(case, 13, previous=lost, lot=["L0"], planted=SUNDAY + 6, status="standing")
    assert (days(again.lots["harvest_p50"]), again.lots["quantity"].item()) == ([35], 100)


def test_the_crew_can_date_a_lot_that_was_unplanted(case, tmp_path):
    first = update(case, 0, lot=["L0"], status="unplanted")
    first.plan.save(path := tmp_path / "plan.xlsx")
    news = pd.read_excel(edited(path, "L0", planted=(SUNDAY + 2).item()), engine="openpyxl")
    assert days(update(case, 6, previous=first, **news).lots["planting_date"]) == [2, 0]
