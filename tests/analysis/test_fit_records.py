"""Records as growers keep them. All are made up, and the weather gives 10 GDU a day."""

import pandas as pd
import pytest

import twin
from tests.helpers import farm, lots, steady

# Each takes 20 days and half of the next, which is 205 GDU.
SHEETS = {
    "no lot": "Variety,Planting date,Harvest date\nA,2001-05-01,2001-05-21\n"
    "A,2002-05-01,2002-05-21",
    "one field": "Field,Variety,sowing,harvesting\nN,A,2001-05-01,2001-05-21\n"
    "N,A,2002-05-01,2002-05-21",
    "spellings": "Field,Cultivar,Plant date,corn_harv_date\nN,A,2001-05-01,2001-05-21\n"
    "S,a ,2002-05-01,2002-05-21",
    "years": "Year,Variety,Sown,Harvested\n2001,A,May 1,May 21\n2002,A,Dec 21,Jan 10",
    "field work": "plot,variety,sow_date,spring_n_date,harvest_date\n1,A,2001-05-01,*,2001-05-21\n"
    "1,A,2002-05-01,2002-05-09,2002-05-21",
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_an_ordinary_sheet_is_read(sheet, tmp_path):
    (tmp_path / "r.csv").write_text(SHEETS[sheet])
    fit = twin.fit(tmp_path / "r.csv", steady())
    assert fit.varieties[["variety", "required_gdus", "records"]].values.tolist() == [
        ["A", pytest.approx(205, rel=0.01), 2]
    ]


def picks():
    rows = [
        ("N", f"{year}-05-01", f"{year}-05-{day}", area, tonnes)
        for year, areas in ((2001, (2, 2)), (2002, (0.5, 1.5)))
        for day, area, tonnes in zip((28, 21), areas, (4, 6))
    ]
    columns = ["lot", "planting_date", "harvest_date", "area", "harvest_quantity"]
    return pd.DataFrame([*rows, rows[0]], columns=columns).assign(variety="A")


def test_the_first_pick_dates_a_lot_and_picks_add_up():
    fit = twin.fit(picks(), steady())
    assert fit.predictions["harvest_date"].dt.day.tolist() == [21, 21]
    assert fit.varieties["yield"].item() == pytest.approx(5, rel=0.02)
    assert "Row 5 repeats another" in " ".join(fit.notes)


def test_a_location_that_names_no_station_only_tells_lots_apart():
    records = pd.concat([picks().assign(Location=name) for name in ("Hill", "Vale")])
    fit = twin.fit(records, case=farm(lots([0])))
    assert fit.varieties["records"].item() == 4


def test_a_case_finds_a_fitted_variety_in_any_letter_case(tmp_path):
    twin.report(twin.fit(picks(), steady()), tmp_path)
    varieties = pd.DataFrame({"variety": ["a"], "days_to_maturity": [70]})
    case = farm(lots([0], None, variety="a"), varieties=varieties, fit=tmp_path)
    assert case.lots["required_gdus"].item() == pytest.approx(205, rel=0.01)


def test_a_lot_that_got_no_heat_is_left_out():
    weather = steady()
    weather.loc[:30, ["tmin_c", "tmax_c"]] = -5, 5
    cold = picks()[:1].assign(lot="W", planting_date="2001-01-03", harvest_date="2001-01-09")
    fit = twin.fit(pd.concat([picks(), cold]), weather)
    assert fit.varieties["required_gdus"].item() == pytest.approx(205, rel=0.01)
    assert "typing errors: W" in " ".join(fit.notes)


def test_given_weather_keeps_the_units_that_it_states():
    american = steady()[["date"]].assign(tmin=59, tmax=77)
    case = farm(lots([0]), sites={"a": {"weather": american, "units": "F"}})
    fit = twin.fit(picks(), steady(), case=case)
    assert fit.varieties["required_gdus"].item() == pytest.approx(205, rel=0.01)
