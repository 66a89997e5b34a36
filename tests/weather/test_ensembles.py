import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import SUNDAY, farm, lots, original, steady, varied

SAMPLERS = ("generator", "bootstrap", "years")


def coded():
    """Heat that spells its own date: 2003-02-28 gives 3.0228."""
    dates = pd.date_range("2001-01-01", "2005-12-31")
    return pd.DataFrame(
        {"date": dates, "heat": dates.year - 2000 + dates.month / 100 + dates.day / 1e4}
    )


def winter(weather, **site):
    sites = {"a": {"weather": weather, "capacity": 30, **site}}
    return farm(
        lots([180, 185, 190, 200], 400, 20, window=15), sites=sites, season_end="2028-03-31"
    )


def test_replay_maps_month_and_day_past_new_year():
    gdu = twin.replay(winter(coded(), gdu_column="heat"))["gdu"].sel(site="a")
    assert gdu["member"].values.tolist() == [2001, 2002, 2003, 2004]
    assert gdu["date"][0] == SUNDAY + 180
    assert gdu.sel(member=2002, date="2027-12-31") == pytest.approx(2.1231)
    assert gdu.sel(member=2002, date="2028-02-29") == pytest.approx(3.0228)
    assert gdu.sel(member=2003, date="2028-02-29") == pytest.approx(4.0229)


def test_the_mean_season_is_each_calendar_days_mean():
    gdu = twin.mean_season(winter(coded(), gdu_column="heat"), "2001-2002")["gdu"]
    assert gdu.sel(date="2028-01-15").item() == pytest.approx(1.5115)


def test_heat_clamps_both_ends_in_the_crops_scale():
    case = farm(lots([0]), steady().assign(tmin_c=5, tmax_c=35), crop={"scale": "F"})
    assert (twin.replay(case, 2001)["gdu"] == 18).all()


@pytest.mark.parametrize("years", ["2004-2009", "2005", "1990"])
def test_years_outside_the_record(years):
    with pytest.raises(twin.InputError, match="outside the record"):
        twin.replay(winter(coded(), gdu_column="heat"), years)


@pytest.mark.parametrize("season_end", ["2028-03-31", None])
@pytest.mark.parametrize(
    ("planner", "sampler"), [("deterministic", "generator"), *(("robust", s) for s in SAMPLERS)]
)
def test_held_out_weather_cannot_reach_the_plan(planner, sampler, season_end):
    real = varied()
    real = real[~real["date"].between("2008-12-30", "2008-12-31")]  # a gap at the very border
    other = real.copy()
    other.loc[~other["date"].dt.year.between(2003, 2008), ["tmin_c", "tmax_c"]] -= 4
    cases = [winter(w).with_changes({"season_end": season_end}) for w in (real, other)]
    ensembles = [twin.sample(case, "2003-2008", 20, sampler=sampler) for case in cases]
    xr.testing.assert_identical(*ensembles)
    first, second = (
        twin.plan(case, planner, weather).table for case, weather in zip(cases, ensembles)
    )
    assert first.equals(second)


def test_the_bootstrap_keeps_sites_together_and_days_in_place():
    table = coded().assign(twice=lambda t: 2 * t["heat"])
    sites = {
        "a": {"weather": table, "gdu_column": "heat"},
        "b": {"weather": table, "gdu_column": "twice"},
    }
    gdu = twin.sample(farm(lots([0], site="a"), sites=sites), members=20, sampler="bootstrap")[
        "gdu"
    ]
    np.testing.assert_allclose(gdu.sel(site="b"), 2 * gdu.sel(site="a"))
    np.testing.assert_allclose(gdu.sel(site="a", date="2027-06-15") % 1, 0.0615)
    assert 2 < (gdu.sel(site="a") // 1).diff("date").astype(bool).sum("date").mean() < 4.5


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_identical_years_give_that_year(sampler):
    one = varied(2001, 2001)
    record = pd.concat([one.assign(date=one["date"] + pd.DateOffset(years=n)) for n in range(6)])
    case = farm(lots([0]), record)
    drawn, real = twin.sample(case, members=4, sampler=sampler), twin.replay(case, 2001)
    for name in ("gdu", "tmin", "rain"):
        assert abs(drawn[name].values - real[name].values).max() < 1e-4


def test_the_generator_keeps_the_records_statistics():
    first, noise = varied(1961, 2000), varied(1961, 2000, seed=1)
    second = first.assign(**{c: 0.6 * first[c] + 0.4 * noise[c] for c in ("tmin_c", "tmax_c")})
    case = farm(lots([0], site="a"), sites={"a": {"weather": first}, "b": {"weather": second}})

    def statistics(weather):
        low = (weather["tmin"] - weather["tmin"].mean("member")).values
        return [
            float(weather["gdu"].mean()) / 10,
            low.std() / 3,
            np.corrcoef(low[:, 0, 3:].ravel(), low[:, 0, :-3].ravel())[0, 1],
            np.corrcoef(low[:, 0].ravel(), low[:, 1].ravel())[0, 1],
            float((weather["rain"] > 0).mean()),
            float(weather["rain"].mean()) / 3,
        ]

    drawn = twin.sample(case, members=500)
    assert statistics(drawn) == pytest.approx(statistics(twin.replay(case)), abs=0.05)
    assert (drawn["tmin"] <= drawn["tmax"]).all()


def test_a_plain_trend_is_projected_to_the_named_year():
    table = varied(1981, 2010)
    table[["tmin_c", "tmax_c"]] += (0.2 * (table["date"].dt.year - 1995.5)).to_numpy()[:, None]
    case = farm(lots([0]), table)
    usual = twin.mean_season(case)["tmin"].mean()
    assert twin.sample(case)["tmin"].mean() - usual == pytest.approx(3.1, abs=0.6)
    later = case.with_changes({"weather.trend_year": 2021})
    assert twin.sample(later)["tmin"].mean() - usual == pytest.approx(5.1, abs=1)


def test_what_ifs():
    case = farm(lots([0]), varied())
    real = twin.replay(case)
    spell = {"from": "2027-06-01", "to": "2027-06-10", "degrees": -5}
    changed = twin.what_if(case, real, warmer=1, spells=[spell])
    shift = (changed["tmax"] - real["tmax"]).mean(["member", "site"])
    assert shift.sel(
        date=["2027-05-31", "2027-06-01", "2027-06-10", "2027-06-11"]
    ).values == pytest.approx([1, -4, -4, 1])
    np.testing.assert_allclose(
        changed["gdu"], (changed["tmin"].clip(10, 30) + changed["tmax"].clip(10, 30)) / 2 - 10
    )
    wider = twin.what_if(case, real, variability=1.5)
    xr.testing.assert_allclose(wider["tmin"].std("member"), 1.5 * real["tmin"].std("member"))
    by_keys = twin.replay(case.with_changes({"weather.warmer": 1, "weather.spells": [spell]}))
    xr.testing.assert_equal(by_keys, changed)


def test_a_saved_ensemble_reopens_whole(tmp_path):
    weather = twin.sample(farm(lots([0]), varied()), members=3, seed=2**70)
    twin.save_ensemble(weather, tmp_path / "e.nc")
    xr.testing.assert_identical(twin.load_ensemble(tmp_path / "e.nc"), weather)


def test_an_ensemble_must_fit_its_case():
    case = farm(lots([0]))
    weather = twin.replay(case)
    for wrong, message in [
        (weather.assign_coords(site=["b"]), "no site a"),
        (weather.isel(date=slice(50)), "needs every day"),
        (weather.where(weather["member"] > 2001), "missing values"),
    ]:
        with pytest.raises(twin.InputError, match=message):
            twin.simulate(case, original(case), wrong)


def test_a_sampler_of_ones_own():
    class Coldest:
        def sample(self, years, members, rng):
            return years.isel(
                member=[int(years["gdu"].sum(["site", "date"]).argmin("member"))] * members
            )

    case = farm(lots([0]), varied())
    totals = twin.sample(case, members=2, sampler=Coldest())["gdu"].sum(["site", "date"])
    assert (totals == twin.replay(case)["gdu"].sum(["site", "date"]).min()).all()


def test_an_older_ensemble_follows_the_cases_changes_or_is_refused():
    case = farm(lots([0], 1000))
    weather, colder = twin.replay(case), case.with_changes({"weather.warmer": -4})
    assert (twin.stress(colder, weather=weather)["unripe"] == 10).all()
    slightly = case.with_changes({"weather.warmer": -1.5})  # twice that would leave it unripe
    assert (twin.stress(slightly, weather=twin.replay(slightly))["unripe"] == 0).all()
    with pytest.raises(twin.InputError, match="the case has another"):
        twin.stress(colder, weather=twin.replay(slightly))
    with pytest.raises(twin.InputError, match="heat is for base 10 °C, cap 30 °C, not base 18"):
        twin.stress(case.with_changes({"crop.base": 18}), weather=weather)
