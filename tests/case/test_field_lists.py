"""Field lists as growers keep them."""

import pandas as pd
import pytest

import twin
from tests.helpers import SUNDAY, contracts, farm, lots, original, run, steady, varied

LIST = pd.DataFrame(
    {
        "Field": ["North", "South"],
        "Sowing date": ["2 May", "May 9"],
        "Acres": 10,
        "DTM": 30,
        "Yield (t/ha)": 2,
    }
)


def test_common_headers_units_and_dates_without_a_year():
    with pytest.warns(twin.TwinWarning, match="no planting windows"):
        results = twin.stress(farm(LIST, unit="kg", capacity=None))
    assert results["planting_date"].values[0].astype("M8[D]").tolist() == [SUNDAY, SUNDAY + 7]
    assert results["harvested"].values == pytest.approx(2 * 10 * 0.404686 * 2000, rel=1e-5)
    with pytest.raises(twin.InputError, match="'2 May' has no year; add it, or set season_end"):
        farm(LIST, season_end=None)


def test_a_winter_crop_is_sown_in_the_year_before():
    case = farm(LIST.assign(**{"Sowing date": ["15/10", "1/3"]}))
    assert case.lots["original_planting_date"].astype(str).tolist() == ["2026-10-15", "2027-03-01"]


def test_contracts_make_it_a_plan_of_harvests_unless_it_has_windows():
    market = {"contracts": contracts(("mill", 30, 45, 1, None, None))}
    assert farm(LIST, market=market).decides == "harvests"
    first, last = farm(LIST, market=market, window_days=3).windows
    assert (first[0], last[1]) == (SUNDAY - 3, SUNDAY + 10)


def test_own_headers_and_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "farm.xlsx") as book:
        LIST.to_excel(book, sheet_name="Last year", index=False)
        LIST.rename(columns={"DTM": "Reife"}).assign(Reife=40).to_excel(
            book, sheet_name="Now", index=False
        )
    keys = {"sheets": {"lots": "Now"}, "columns": {"days_to_maturity": "Reife"}}
    assert farm(tmp_path / "farm.xlsx", tables=keys).lots["days_to_maturity"].tolist() == [40, 40]
    for wrong, message in (
        ({"sheets": {"lots": "Nov"}}, "no sheet 'Nov'"),
        ({"columns": {"area": "Size"}}, "no column 'Size'"),
        ({"columns": {"aera": "Acres"}}, "did you mean 'area'"),
    ):
        with pytest.raises(twin.InputError, match=message):
            farm(tmp_path / "farm.xlsx", tables=wrong)


def test_units_in_headers_are_honoured_or_refused():
    table = lots([0], 1440, 500).rename(
        columns={"required_gdus": "required_gdus (°F)", "harvest_quantity": "harvest_quantity (kg)"}
    )
    assert farm(table, unit="t").lots[["required_gdus", "harvest_quantity"]].values[
        0
    ] == pytest.approx([800, 0.5])
    with pytest.raises(twin.InputError, match="is in kg, but the case's unit is crates"):
        farm(table, unit="crates")
    book = contracts(("s", 0, 9, 1, 2, 0)).rename(columns={"price": "price (USD/kg)"})
    assert farm(table, unit="t", market={"contracts": book}).contracts["price"].item() == 2000


def test_a_variety_s_yield_follows_the_lots_area_unit():
    varieties = pd.DataFrame({"variety": ["a"], "DTM": 30, "yield (t/acre)": 4.04685642})
    table = lots([0]).iloc[:, :4].assign(Hybrid="a", ha=2)
    assert farm(table, varieties=varieties).lots["harvest_quantity"].item() == pytest.approx(20)


def test_heat_needs_that_look_like_days():
    assert any(
        "looks like days" in text for text in twin.check(farm(lots([0, 0], [68, 82]))).problems
    )


def test_a_known_word_in_a_row_is_not_the_header(tmp_path):
    (tmp_path / "lots.csv").write_text(
        "location,bed,vegetable,date_in\nplot,1,broccoli,2027-05-15\n"
    )
    with pytest.raises(twin.InputError, match="which has location, bed, vegetable, date_in"):
        farm(tmp_path / "lots.csv")


@pytest.mark.parametrize(
    "table",
    [
        LIST,
        pd.DataFrame(
            {
                "Parcel name": ["a", "b"],
                "Crop": ["Sweet corn", "Peas"],
                "Seed variety": ["x", "y"],
                "Drilled on": SUNDAY,
                "Net ha": 3,
            }
        ),
        pd.DataFrame({"bed": [1, 1], "vegetable": "broccoli", "date_in": SUNDAY}),
        lots([0, 3], 600, window=5),
    ],
)
def test_a_case_from_your_own_files_runs(tmp_path, table):
    table.to_excel(tmp_path / "fields.xlsx", index=False)
    varied(2001, 2003).to_csv(tmp_path / "weather.csv", index=False)
    case = twin.load_case(
        twin.init_from(tmp_path / "fields.xlsx", tmp_path / "weather.csv", tmp_path / "farm")
    )
    assert (twin.stress(case, original(case))["harvested"] > 0).all()
    assert ("Stand-in" in case.spec.note) == ("DTM" not in table and "required_gdus" not in table)
    assert "FILL IN" in (tmp_path / "farm/case.toml").read_text()


def test_nothing_is_written_for_a_faulty_list(tmp_path):
    LIST.assign(Acres=["ten", 1]).to_csv(tmp_path / "fields.csv", index=False)
    steady().to_csv(tmp_path / "weather.csv", index=False)
    done = run("init", "--from", "fields.csv", "--weather", "weather.csv", "farm", cwd=tmp_path)
    assert (
        "fields.csv" in done.stderr and "row 2" in done.stderr and not (tmp_path / "farm").exists()
    )


def test_a_first_case_keeps_each_varietys_days_and_says_that_it_is_unfinished(tmp_path):
    own = LIST.drop(columns="Yield (t/ha)").assign(Hybrid=["a", "b"], DTM=[60, 84])
    own.to_csv(tmp_path / "fields.csv", index=False)
    varied().to_csv(tmp_path / "weather.csv", index=False)
    folder = twin.init_from(tmp_path / "fields.csv", tmp_path / "weather.csv", tmp_path / "case")
    assert pd.read_csv(folder / "varieties.csv")["days_to_maturity"].tolist() == [60, 84]
    assert any("stand-in" in text for text in twin.check(twin.load_case(folder)).problems)
