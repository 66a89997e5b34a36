"""A member's result depends on no other member, no other plan, and not on the calendar's length."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import SUNDAY, contracts, dated, farm, lots, original, steady, varied

CROP = {"share": 1, "revenue": 100, "daily_growth": {"low": 0.1, "high": 0.1}}
NURSERY = {
    "beds": 10,
    "period_days": 3,
    "lead_days": 5,
    "orders_per_day": 0.5,
    "crops": {"c": CROP},
}


def alone_and_in_company(case, plans, weather):
    together = twin.simulate(case, plans, weather, workers=1)
    names = together.attrs["figures"].split()
    for name, plan in plans.items():
        for member in weather["member"].values:
            one = weather.sel(member=[member])
            if weather.attrs["kind"] == "replay":
                one = twin.replay(case, member)
            alone = twin.simulate(case, {name: plan}, one)
            xr.testing.assert_allclose(
                alone[names], together[names].sel(plan=[name], member=[member])
            )


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"nursery": NURSERY},
        {"harvest": {"crews": 1, "rate": 0.3}},
        {"market": {"spot_price": 1, "spot_cap": 1}, "store": {"shelf_life_days": 130}},
        {"field": {"heat_need_error": 0.9}},
        {"weather": {"variability": 2}, "capacity": 30},
    ],
)
def test_without_a_season_end(keys, sampled):
    record = varied(2001, 2006)
    record.loc[record["date"].dt.year == 2003, ["tmin_c", "tmax_c"]] -= 6
    case = farm(lots([0, 5], 300, 25), record, season_end=None, **keys)
    plans = {"usual": original(case), "early": dated(case, [-30, 5]), "late": dated(case, [0, 70])}
    weather = twin.sample(case, members=3) if sampled else twin.replay(case, "2002-2004")
    alone_and_in_company(case, plans, weather)


@pytest.mark.parametrize("weather", [{}, {"sites": {"mill": {"weather": varied(2001, 2004)}}}])
def test_plans_of_harvests(weather):
    plots = pd.DataFrame(
        {
            "lot": list("AB"),
            "planting_date": "2027-01-02",
            "months_to_ripen": 4,
            "harvest_quantity": 90,
        }
    )
    demand = contracts(("mill", 0, 20, 5, None, None))
    case = twin.make_case(
        lots=plots, market={"contracts": demand}, harvest={"crews": 1, "rate": 1}, **weather
    )
    plans = {
        str(d): plots[["lot"]].assign(harvest_date=SUNDAY + np.array([0, d])) for d in (1, 200)
    }
    alone_and_in_company(case, plans, twin.sample(case, members=2))


def test_held_crop_has_time_to_be_cut_in_a_season_without_an_end():
    case = farm(lots([0], 100, 150), steady(), season_end=None)
    results = twin.stress(case, policy=twin.Policy(rules={"hold_days": 7}))
    assert not results["waste"].any()
