"""One vocabulary of headers, and one reader of dates and names. All data is made up."""

import datetime as dt
from dataclasses import replace

import pandas as pd
import pytest

import twin
from twin.case.schema import Spec
from twin.errors import InputError, TwinWarning
from twin.storage.files import Source
from twin.tables import read_date, read_table, unify_spellings

DATES = ["planting_date", "harvest_date"]


def table(text, columns=DATES, label="records", **keys):
    return read_table(Source("t.csv", text.encode()), label, columns, Spec(**keys).dialect)


def days(read, column):
    return read.date(column).astype(str).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Date planted,Date harvested",
        "sowing,harvesting",
        "corn_plant_date,corn_harv_date",
        "PlantingDt,DateOfHarvest",
        "PDATE,HDATE",
    ],
)
def test_dates_are_found_by_their_words(header):
    read = table(f"Plant,Expected harvest,{header}\nAmes,2027-07-01,2027-05-03,2027-07-20\n")
    assert [days(read, name) for name in DATES] == [["2027-05-03"], ["2027-07-20"]]


def test_words_that_rule_a_column_out():
    text = "Seed rate (kg),Expected tons,Previous crop,Price per ha,Net weight\n1,2,rye,3,4\n"
    read = table(text, ["harvest_quantity", "crop", "area"])
    assert read.header_of == {"harvest_quantity": "Net weight"}


def test_a_complete_lots_table_is_read_by_its_usual_names_alone():
    lots = pd.DataFrame(
        {"lot": ["A"], "planting_date": "2027-05-03", "dtm": 70, "acres": 2, "yield": 5}
        | {"Total yield": 99, "Earliest": "2027-01-01", "Plant": "Ames"}
    )
    case = twin.make_case(lots=lots, window_days=2, sites={"mill": {"weather": lots}})
    row = case.lots.iloc[0]
    assert (row["harvest_quantity"], row["site"], row["early_planting_date"].day) == (10, "mill", 1)
    assert row["early_planting_date"].month == 5
    assert any("'Plant' is not used; if it holds site" in remark.text for remark in case.remarks)


@pytest.mark.parametrize(
    ("text", "planted", "harvested"),
    [
        ("Year,Planted,Harvested\n2014,May 3,Jul 26", "2014-05-03", "2014-07-26"),
        ("Year,Planted,Harvested\n2014,20 Oct,9 Jul", "2014-10-20", "2015-07-09"),
        ("Harvest year,Planted,Harvested\n2014,20 Oct,9 Jul", "2013-10-20", "2014-07-09"),
        ("Year,Planting DOY,Harvest DOY\n2016,60,200", "2016-02-29", "2016-07-18"),
        ("Planted,Harvested\n5/3/2027,7/14/2027", "2027-05-03", "2027-07-14"),
        ("Planted,Harvested,Sprayed\n5/3/2027,7/4/2027,6/20/2027", "2027-05-03", "2027-07-04"),
        ("Planted,Harvested\n03/05/27,14/07/27", "2027-05-03", "2027-07-14"),
    ],
)
def test_other_columns_settle_a_date(text, planted, harvested):
    read = table(text)
    assert [days(read, name) for name in DATES] == [[planted], [harvested]]


def test_two_digit_years_may_come_first():
    with pytest.warns(TwinWarning, match="year, month, day"):
        assert days(table("Planted,Harvested\n27/05/03,27/07/14"), DATES[0]) == ["2027-05-03"]
    stated = table("Planted\n27/05/26", tables={"date_order": "ymd"})
    assert days(stated, DATES[0]) == ["2027-05-26"]


def test_one_typed_date():
    spec = Spec(tables={"date_order": "mdy"}, season_end=dt.date(2027, 10, 1))
    for typed, month, day in (("7/14/2027", 7, 14), ("7/4/2027", 7, 4), ("4 July", 7, 4)):
        assert read_date(typed, spec.dialect) == dt.date(2027, month, day)
    for typed in ("soon", "", "7/4/2027"):
        with pytest.raises(InputError, match="--as-of"):
            read_date(typed, Spec().dialect, "--as-of")


def test_one_spelling_for_each_name():
    assert (
        list(unify_spellings(["Early", "early", "Mid  2", "mid 2"]))
        == ["Early"] * 2 + ["Mid  2"] * 2
    )
    assert list(unify_spellings(["EARLY", "a", "A"], ["early", "A", "a"])) == ["early", "a", "A"]


def test_the_tons_that_a_workbook_repeats_from_the_lots_are_no_harvest():
    dialect = replace(Spec().dialect, lot_headers=("Field", "Tons"))
    for first, found in (("expected_harvest", False), ("notes", True)):
        sheet = pd.DataFrame({"lot": ["A"], first: "", "Tons": 10})
        read = read_table(sheet, "actuals", ["lot", "harvest_quantity"], dialect)
        assert ("harvest_quantity" in read) == found


def test_a_derived_quantity_is_no_harvest():
    assert not table(
        "lot,derived_harvest_quantity\nA,3\n", ["harvest_quantity"], "actuals"
    ).header_of


def test_records_count_from_the_transplanting():
    text = "Sowing date,Transplant date\n2027-03-01,2027-04-20\n2027-05-01,\n"
    assert days(table(text), "planting_date") == ["2027-04-20", "2027-05-01"]
    stated = table(text, tables={"columns": {"planting_date": "Sowing date"}})
    assert days(stated, "planting_date") == ["2027-03-01", "2027-05-01"]
