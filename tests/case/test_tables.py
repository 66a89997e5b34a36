import datetime as dt

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from tests.helpers import farm, lots, original
from twin.tables.dates import parse_date
from twin.tables.writer import escape, unescape

HEADER = "lot,early_planting_date,late_planting_date,required_gdus,harvest_quantity"
CLEAN = f"{HEADER}\nPré 1,2027-05-03,2027-05-24,1250,12.5\n007,2027-05-04,2027-06-01,900,1400\n"
GERMAN = (
    HEADER.replace(",", ";")
    + "\nPré 1;03.05.2027;24.05.2027;1.250;12,5\n007;04.05.2027;01.06.2027;900;1.400\n"
)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "German": GERMAN.encode(),
    "thousands": CLEAN.replace("1250", '"1,250"').replace("1400", "1 400").encode(),
    "title and gaps": ("Plan, spring\n,,\n" + CLEAN.replace("\n0", "\n\n,,,,\n0")).encode(),
    "headers": CLEAN.replace(HEADER, HEADER.replace("_", " ").upper() + " (t)").encode(),
    "American": f"{HEADER}\nPré 1,5/3/27,5/24/27,1250,12.5\n007,5/4/27,6/1/27,900,1400".encode(),
}


def read(tmp_path, data, **tables):
    (tmp_path / "lots.csv").write_bytes(data)
    return farm(tmp_path / "lots.csv", tables=tables).lots


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_table(tmp_path, way):
    table = read(tmp_path, SAVED[way])
    assert table["lot"].tolist() == ["Pré 1", "007"]
    assert table["required_gdus"].tolist() == [1250, 900]
    assert table["harvest_quantity"].tolist() == [12.5, 1400]
    assert table["early_planting_date"].astype(str).tolist() == ["2027-05-03", "2027-05-04"]
    assert table["late_planting_date"].astype(str).tolist() == ["2027-05-24", "2027-06-01"]


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("lots")
    for row in (
        ["Spring"],
        [],
        HEADER.split(","),
        [7.0, dt.date(2027, 5, 3), 46531, "1,250", 12.5],
    ):
        sheet.append(row)
    book.save(tmp_path / "lots.xlsx")
    row = farm(tmp_path / "lots.xlsx").lots.iloc[0]
    assert (row["lot"], row["required_gdus"], row["harvest_quantity"]) == ("7", 1250, 12.5)
    assert row["late_planting_date"] == pd.Timestamp("2027-05-24")


def test_doubtful_dates_ask_for_a_key(tmp_path):
    data = f"{HEADER}\nA,03/05/2027,04/06/2027,100,1".encode()
    with pytest.raises(twin.InputError, match=r"day-first or month-first; set tables.date_order"):
        read(tmp_path, data)
    assert read(tmp_path, data, date_order="dmy")["early_planting_date"][0].month == 5
    assert read(tmp_path, data, date_order="mdy")["early_planting_date"][0].month == 3


def test_doubtful_numbers_ask_for_a_key(tmp_path):
    data = f"{HEADER.replace(',', ';')}\nA;2027-05-03;2027-05-04;100;1,234".encode()
    with pytest.raises(twin.InputError, match=r"tables.decimal"):
        read(tmp_path, data)
    assert read(tmp_path, data, decimal=",")["harvest_quantity"][0] == 1.234
    assert read(tmp_path, data, decimal=".")["harvest_quantity"][0] == 1234


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (HEADER.encode(), "no rows"),
        (CLEAN.replace("12.5", "12,5").encode(), "row 2: has more cells"),
        (CLEAN.replace("900", "lots").encode(), "row 3: required_gdus is 'lots'"),
        (CLEAN.replace("900", "inf").encode(), "row 3: required_gdus is 'inf'"),
        (CLEAN.replace("05-04", "02-30").encode(), "row 3: early_planting_date is '2027-02-30'"),
        (b"PK\x03\x04 cut short", "not a valid xlsx"),
        (CLEAN.replace("harvest_quantity", "harvest_quantity,LOT").encode(), "appears twice"),
    ],
)
def test_broken_tables(tmp_path, data, message):
    with pytest.raises(twin.InputError, match=message):
        read(tmp_path, data)


@pytest.mark.parametrize(
    "text",
    [
        "2027/5/3",
        "20270503",
        "3 May 2027",
        "May 3rd, 2027",
        "03-May-27",
        "Monday, 3 May 2027",
        "2027-05-03T00:00:00Z",
        "3/5/2027 12:00 AM",
    ],
)
def test_date_spellings(text):
    assert parse_date(text, "dmy") == dt.date(2027, 5, 3)


@given(st.text("'=+-@a1 ", max_size=5))
def test_escaping_can_be_undone(name):
    assert unescape(escape(name)) == name


def test_only_formulas_are_escaped_and_all_names_read_back(tmp_path):
    names = ["=SUM(A1)", "@x", "+a", "-5", "NA", "007", "'=q", 'a,"b"']
    case = farm(lots([0] * 8).assign(lot=[escape(name) for name in names]))
    assert case.lots["lot"].tolist() == names
    twin.Plan(original(case)).save(tmp_path / "plan.csv")
    written = pd.read_csv(tmp_path / "plan.csv", dtype=str, keep_default_na=False)["lot"].tolist()
    assert written == ["'=SUM(A1)", "'@x", "'+a", "-5", "NA", "007", "''=q", 'a,"b"']
    assert twin.load_plan(case, tmp_path / "plan.csv").table["lot"].tolist() == names


def test_cyrillic_and_a_damaged_byte(tmp_path):
    assert read(tmp_path, CLEAN.replace("Pré", "Поле").encode("cp1251"))["lot"][0] == "Поле 1"
    with pytest.raises(twin.InputError, match="row 3 has a byte that is not UTF-8"):
        read(tmp_path, CLEAN.replace("Pré", "Поле").encode().replace(b"007", b"\xe9"))


def test_a_misspelt_optional_column_is_not_passed_over_in_silence():
    book = pd.DataFrame({"from": ["2027-06-01"], "to": "2027-06-09", "quantity": 1, "prices": 2})
    with pytest.warns(twin.TwinWarning, match="'prices' is not used; did you mean price"):
        farm(lots([0]), market={"contracts": book})
