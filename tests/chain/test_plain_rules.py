import pandas as pd
import pytest

import twin
from tests.helpers import SCENARIOS, farm, figures, lots, shared, steady, story


@pytest.mark.parametrize("name", ["iowa", "challenge"])
def test_the_original_dates_give_the_known_answers(name):
    expected = pd.read_csv(shared(f"cases/{name}/expected.csv"), dtype={"site": str})
    results = twin.stress(twin.load_case(shared(f"cases/{name}")))
    found = results[list(expected)[2:]].isel(plan=0, drop=True).to_dataframe().reset_index()
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


def test_a_shipped_case_equals_the_plain_rules_worked_out_with_pandas():
    lots, days = (pd.read_csv(SCENARIOS / f"cannery/{name}.csv") for name in ("lots", "weather"))
    heat = (days[["tmin_c", "tmax_c"]] * 1.8 + 32).clip(50, 86).mean(axis=1) - 50
    results = twin.stress(
        twin.load_case(SCENARIOS / "cannery", {"field": None}), test="2000-2003"
    ).squeeze()
    for year in range(2000, 2004):
        season = heat.set_axis("2027" + days["date"].str[4:])[
            days["date"].str.startswith(str(year)).to_numpy()
        ]
        totals = [season[date:"2027-10-10"].cumsum() for date in lots["original_planting_date"]]
        ripe = [t.index[t >= need - 1e-6].min() for t, need in zip(totals, lots["required_gdus"])]
        weekly = lots["harvest_quantity"].groupby(pd.to_datetime(ripe).to_period("W-SAT")).sum()
        lost = lots["harvest_quantity"].sum() - weekly.clip(upper=17000).sum()
        assert results["cost"].sel(member=year) == 90 * lost + 150_000 * len(weekly)


def test_the_planting_day_counts_and_excess_is_waste():
    assert story(farm(lots([0, 1], quantity=60))) == [
        (0, "planted", "L0", 60),
        (1, "planted", "L1", 60),
        (9, "ripe", "L0", 60),
        (9, "harvested", "L0", 60),
        (10, "ripe", "L1", 60),
        (10, "harvested", "L1", 60),
        (10, "waste", "L1", 20),
    ]


def test_figures_by_hand():
    found = figures(farm(lots([0, 1, 7, 14, 0], [100, 100, 100, 100, 5000], [60, 70, 90, 20, 3])))
    wanted = {
        "harvest_weeks": 3,
        "median_gap": 30,
        "max_gap": 80,
        "waste": 30,
        "unripe": 3,
        "cost": 48,
    }
    assert wanted.items() <= found.items()


@pytest.mark.parametrize(("need", "day"), [(100.0000009, 9), (100.00001, 10), (0, 0)])
def test_ripeness_has_a_tolerance(need, day):
    assert story(farm(lots([0], need)), only="ripe")[0][0] == day


def test_max_days_ripens_a_lot_at_the_latest():
    assert story(farm(lots([0], 5000), crop={"max_days": 20}), only="ripe")[0][0] == 20


def test_the_last_day_of_the_season_counts():
    assert figures(farm(lots([0, 1]), season_end="2027-05-11"))["unripe"] == 10


@pytest.mark.parametrize(("first_day", "weeks"), [("sunday", 2), ("Monday", 1)])
def test_weeks_start_on_the_named_day(first_day, weeks):
    assert figures(farm(lots([4, 5]), week_starts=first_day))["harvest_weeks"] == weeks


def test_without_an_end_the_season_runs_until_all_is_ripe():
    case = farm(lots([0], 5000), steady(2001, 2008), season_end=None)
    assert story(case, only="ripe")[0][0] == 499
    assert twin.replay(case)["member"].values.tolist() == list(range(2001, 2008))
    assert twin.stress(case, members=3)["unripe"].sum() == 0
