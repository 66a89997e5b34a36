"""Next year's case, from made-up cases and from the shipped ones."""

import datetime as dt
import gzip
import re

import openpyxl
import pandas as pd
import pytest

import twin
from tests.helpers import ROOT, SCENARIOS, farm, lots, steady
from twin.errors import collected_warnings
from twin.season.review.moved_tables import moved_file
from twin.season.review.next_year import next_year
from twin.storage.files import Source
from twin.tables.workbooks import open_sheets

SETTINGS = """\
# Agreed on 2027-07-04, with "quotes".
note = "Prices as of 2027-07-04 # not a comment"
lots = "fields.csv"
limits = '../common/limits.csv'
season_end = "2027-10-10"  # or 2027-10-17?

[crops.peas]
yield_by_planting = [{ date = 2027-04-20, share = 1.0 }, { date = 2027-05-25, share = 0.75 }]

[weather]
trend_year = 2027
spells = [{ from = 2027-06-01, to = 2027-06-10, degrees = -5 }]

[sites.plant]
weather = ["../common/w*.csv"]
closed = ["sunday", 2027-07-04, { from = 2027-07-19, to = 2027-07-23 }]

[market]
contracts = "orders/contracts.csv.gz"
"""
FIELDS = """\
Our fields;;;;;;
Field;Early planting date;Late planting date;Planting date;GDD;Tons;Soil tested
Björk;20.04.2027;05.05.2027;03.05.2027;600;9,5;01.11.2026

B;21.04.2027;06.05.2027;21.04.2027;650;12;
"""


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def moved(case, folder):
    files, notes = next_year(case)
    return twin.load_case(write(folder / "new", files)), files, " ".join(notes)


def simple(folder, name, keys=""):
    settings = f'lots = "{name}"\nwindow_days = 3\n{keys}\n[sites.a]\nweather = "weather.csv"\n'
    files = {"case.toml": settings, "weather.csv": steady(2001, 2001).to_csv(index=False)}
    return twin.load_case(write(folder, files))


def days(values):
    return [str(day)[:10] for day in values]


def test_every_date_moves_and_nothing_else(tmp_path):
    contracts = b"from,to,quantity_per_week,price\n28 Jun,17 Oct,20,5\n"
    mine = {
        "case/case.toml": SETTINGS,
        "case/fields.csv": FIELDS.encode("cp1252"),
        "case/orders/contracts.csv.gz": gzip.compress(contracts),
        "common/limits.csv": "limit,measure,max,from,to\nEarly,lots,1,2027-04-20,2027-04-25\n",
        "common/w1.csv": steady(2001, 2001).to_csv(index=False),
        "common/w2.csv": steady(2002, 2002).to_csv(index=False),
    }
    new, files, notes = moved(twin.load_case(write(tmp_path, mine) / "case"), tmp_path)
    heading, *lines = files["case.toml"].decode().splitlines()
    assert "52 weeks" in heading and lines[:2] == SETTINGS.splitlines()[:2]
    assert lines[3:5] == ['limits = "limits.csv"', 'season_end = "2028-10-08"  # or 2027-10-17?']
    assert re.findall(r"\d{4}-\d\d-\d\d", "".join(lines[5:])) == [
        *("2028-04-18", "2028-05-23", "2028-05-30", "2028-06-08"),
        *("2028-07-02", "2028-07-17", "2028-07-21"),
    ]
    assert new.spec.weather.trend_year == 2028 and "2028-07-17 to 2028-07-21" in notes
    assert files["fields.csv"].decode("utf-8-sig").splitlines()[2:] == [
        "Björk;2028-04-18;2028-05-03;2028-05-01;600;9,5;01.11.2026",
        "",
        "B;2028-04-19;2028-05-04;2028-04-19;650;12;",
    ]
    assert files["orders/contracts.csv"].endswith(b"2028-06-26,2028-10-15,20,5\n")
    assert days(new.limits.loc[0, ["from", "to"]]) == ["2028-04-18", "2028-04-23"]
    assert files["w2.csv"].decode() == mine["common/w2.csv"]
    again = next_year(new)[0]["case.toml"].decode()
    assert again.count("twin review") == 1 and "2029-10-07" in again


def test_days_of_the_year_and_their_year_column(tmp_path):
    write(tmp_path, {"f.csv": "lot,Year,planting_date,GDD,Tons\nA,2027,123,300,130\n"})
    _, files, _ = moved(simple(tmp_path, "f.csv"), tmp_path)
    assert files["f.csv"].splitlines()[1] == b"A,2028,2028-05-01,300,130"


def test_a_workbook_keeps_its_sheets_and_formats(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Last year", dt.date(2026, 5, 4)])
    sheet = book.create_sheet("Fields")
    for row in (["lot", "Sown", "GDD", "Tons"], [7, dt.date(2027, 5, 3), 300, 9], [8, None, 9, 9]):
        sheet.append(row)
    sheet.merge_cells("B2:B3")
    sheet["A2"].number_format, sheet["B2"].number_format = "000", "d mmm"
    orders = book.create_sheet("Orders")
    orders.append(["from", "to", "quantity", "price"])
    orders.append(["2027-06-01", 46553, 5, 2])  # 15 June, in a cell that lost its format
    book.save(tmp_path / "farm.xlsx")
    keys = 'tables.columns.original_planting_date = "Sown"\nmarket.contracts = "farm.xlsx"'
    new, _, notes = moved(simple(tmp_path, "farm.xlsx", keys), tmp_path)
    assert list(new.lots["lot"]) == ["007", "8"] and "values in place of any formulas" in notes
    assert days(new.lots["original_planting_date"]) == ["2028-05-01"] * 2
    assert days(new.contracts.loc[0, ["from", "to"]]) == ["2028-05-30", "2028-06-13"]
    saved = openpyxl.load_workbook(tmp_path / "new/farm.xlsx")
    assert saved["Fields"]["B2"].number_format == "d mmm"
    assert saved.worksheets[0]["B1"].value.year == 2026


def test_a_header_of_two_rows_stays_as_it_is(tmp_path):
    header = "Field,Planting,GDD,Tons\n,date,(°C),\n"
    write(tmp_path, {"f.csv": header + "A,2027-05-03,300,9\n"})
    text = moved(simple(tmp_path, "f.csv"), tmp_path)[1]["f.csv"].decode("utf-8-sig")
    assert text == header + "A,2028-05-01,300,9\n"


def test_an_old_workbook_becomes_xlsx():
    case, source = farm(lots([1])), Source.read(ROOT / "tests/fixtures/made_up_cells.xls")
    dates = {"lots": case.lots[["original_planting_date"]]}
    name, content = moved_file(case, "old.xls", source, dates, lambda day: day.replace(2030))
    sheet = open_sheets(Source(name, content))["Made up"]
    assert name == "old.xlsx" and sheet.rows[1] == ["007", dt.datetime(2030, 5, 3), "early"]
    assert sheet.merged == [(range(1, 3), range(1, 2))]


def test_a_case_from_dataframes(tmp_path):
    new, _, _ = moved(farm(lots([0, 3])), tmp_path)
    assert days(new.lots["original_planting_date"]) == ["2028-04-30", "2028-05-03"]
    assert new.spec.season_end == dt.date(2028, 8, 29)


def test_a_season_that_starts_on_new_year_s_day_moves_53_weeks(tmp_path):
    new, _, notes = moved(farm(lots([-121])), tmp_path)
    assert str(new.start) == "2028-01-07" and "53 weeks" in notes


def test_the_weeks_may_be_chosen(tmp_path):
    files, _ = next_year(farm(lots([0])), weeks=53)
    assert str(twin.load_case(write(tmp_path, files)).start) == "2028-05-07"


def test_months_stay_whole(tmp_path):
    case = twin.load_case(SCENARIOS / "sugarcane")
    new, _, _ = moved(case, tmp_path)
    assert (new.contracts["from"].dt.day == 1).all() and new.contracts["to"].dt.is_month_end.all()
    assert (new.contracts["to"].dt.year == case.contracts["to"].dt.year + 1).all()


def test_a_case_whose_dates_will_not_move_is_not_written(tmp_path):
    write(tmp_path, {"f.csv": "lot,planting_date,GDD,Tons\nA,2027-05-03,300,9\n"})
    case = simple(tmp_path, "f.csv", "season_end = 1823126400")  # 10 October, in seconds
    with collected_warnings() as said:
        assert next_year(case) == ({}, [])
    assert "move its dates by hand" in said[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder",
    [
        *(file.parent for file in sorted(SCENARIOS.glob("*/case.toml"))),
        ROOT / "tests/fixtures/v1/case",
    ],
    ids=lambda folder: folder.name,
)
def test_shipped_cases_differ_only_in_their_dates(folder, tmp_path):
    case = twin.load_case(folder)
    new, _, _ = moved(case, tmp_path)
    assert len(new.remarks) == len(case.remarks)
    for name in ("lots", "contracts", "yields", "limits"):
        if (old := getattr(case, name)) is not None and case.decides != "harvests":
            dates = old.select_dtypes("datetime") + pd.Timedelta(
                weeks=52 + (folder.name == "challenge")
            )
            pd.testing.assert_frame_equal(
                getattr(new, name), old.assign(**dates), check_dtype=False
            )
