"""What `twin init --from` makes of a field list. All lists are made up."""

import datetime as dt

import pandas as pd
import pytest

import twin
from tests.helpers import farm, lots, steady
from twin.errors import collected_warnings

HEAD = "Field,Planting date,DTM,Tons\n"


@pytest.fixture
def init(tmp_path):
    def made(fields, weather=None, **changes):
        file = tmp_path / ("list.csv" if isinstance(fields, str) else "list.xlsx")
        if isinstance(fields, str):
            file.write_text(fields)
        else:
            with pd.ExcelWriter(file) as book:
                for title, columns in fields.items():
                    pd.DataFrame(columns).to_excel(book, sheet_name=title, index=False)
        record = tmp_path / "weather.csv"
        (steady(2001, 2001) if weather is None else weather).to_csv(record, index=False)
        with collected_warnings() as said:
            folder = twin.init_from(file, record, tmp_path / "case", changes=changes)
        return twin.load_case(folder), " ".join(said)

    return made


def dates(case, column="original_planting_date"):
    return case.dates(column).astype(str).tolist()


def test_plants_growers_and_windows(init):
    case, _ = init(
        "Field,Plant,Grower,Earliest,Latest,DTM,Tons\n"
        "A,Ames,Berg,2027-05-01,2027-05-09,58 days,9\nB,ames,Cole,2027-05-03,2027-05-20,55-60,9\n"
    )
    assert case.lots[["site", "farm", "days_to_maturity"]].to_numpy().tolist() == [
        ["Ames", "Berg", 58],
        ["Ames", "Cole", 57.5],
    ]
    assert dates(case, "late_planting_date") == ["2027-05-09", "2027-05-20"]


@pytest.mark.parametrize(
    ("figures", "days", "tons"),
    [
        ({"DTM": [60, 80], "Yield": [2, 3]}, [80, 60], [30, 10]),
        ({"DTM": [60, 80]}, [80, 60], [10, 5]),
        ({"Yield": [2, 3]}, [75, 75], [30, 10]),
    ],
)
def test_a_second_sheet_of_varieties(init, figures, days, tons):
    fields = {"Field": ["A", "B"], "Variety": ["late", "Early"], "Date": "2027-05-03"}
    sheets = {"Seed": {"Variety": ["Early", "Late"], "Crop": "Peas"} | figures}
    case, _ = init(sheets | {"Fields": fields | {"Acres": [10, 5]}})
    assert case.lots["days_to_maturity"].tolist() == days
    assert case.lots["harvest_quantity"].tolist() == tons
    assert case.spec.crops["Peas"].base == 4.4


def test_a_named_sheet_that_needs_stand_ins(init):
    sheets = {name: {"Bed": [name], "Start date": "2027-05-03"} for name in ("Old", "New")}
    assert init(sheets, **{"tables.sheets.lots": "New"})[0].lots["lot"].tolist() == ["New"]


def test_the_day_in_the_field_counts_and_a_row_without_one_is_left_out(init):
    case, said = init(
        "Field,Seeding date,Transplant date,DTM,Tons\n"
        "A,2027-03-10,2027-04-20,62,1\nB,TBD,,62,1\nC,2027-05-04,,62,1\n"
    )
    assert dates(case) == ["2027-04-20", "2027-05-04"]
    assert "'Transplant date' is taken" in said and "row 3 has no planting date" in said


@pytest.mark.parametrize(
    ("days", "later"), [(["20 Oct", "20 Dec", "10 Jan"], [0, 0, 1]), (["1 Mar", "9 Aug"], [0, 0])]
)
def test_a_season_may_run_over_new_year(init, days, later):
    case, _ = init(HEAD + "".join(f"{day},{day},70,1\n" for day in days))
    years = case.lots["original_planting_date"].dt.year
    assert (years - years[0]).tolist() == later and case.spec.season_end.year == years.max()


def test_a_base_in_the_header_gives_the_scale(init):
    case, _ = init("Field,Planting date,GDD50,Tons\nA,2027-05-03,1500,1\n")
    assert (case.spec.crop.scale, case.spec.crop.base) == ("F", 50)
    assert case.lots["required_gdus"].tolist() == [1500]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            HEAD + "".join(f"A,{y}-05-03,70,1\n" for y in range(2018, 2023)),
            "records for `twin fit`",
        ),
        ("Fields\n\nField,Sown\n\nA,2027-05-03\n\nB,2027-05-32\nTotal,\n", "row 7: planting_date"),
    ],
)
def test_one_line_for_a_list_that_is_refused(init, text, said):
    with pytest.raises(twin.InputError, match=said) as refusal:
        init(text)
    assert "\n" not in str(refusal.value)


def test_a_record_of_daily_heat(init):
    heat, text = steady()[["date"]].assign(north=9.0, south=11.0), HEAD + "A,2027-05-03,70,1\n"
    with pytest.raises(twin.InputError, match=r"stations\.home\.gdu_column=HEADER"):
        init(text, heat)
    case, _ = init(text, heat, **{"stations.home.gdu_column": "south"})
    assert twin.replay(case)["gdu"].values == pytest.approx(11)


def test_a_season_end_that_has_moved_without_the_lots():
    for year, doubted in ((2027, False), (2028, True)):
        case = farm(lots([0, 9]), season_end=dt.date(year, 10, 10))
        assert any("over a year after" in remark.text for remark in case.remarks) == doubted


def test_a_list_of_dates_without_quantities_takes_area_times_yield():
    columns = {"planting_date": "2027-05-02", "required_gdus": 100, "area": [2, 5], "yield": 3}
    case = farm(pd.DataFrame({"lot": ["a", "b"]} | columns))
    assert list(case.lots["harvest_quantity"]) == [6, 15]
