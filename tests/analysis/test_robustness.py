import numpy as np
import pytest
import xarray as xr
from scipy import stats

import twin
from tests.helpers import SUNDAY, farm, lots, original, random_farm, steady, varied
from twin.common.risk import cvar
from twin.runs.causes import risky_lots, risky_weeks, worst_weather
from twin.runs.wording import answer


def results_of(figure="cost", **plans):
    values = np.array(list(plans.values()), dtype=float)
    by_member = ("plan", "member")
    return xr.Dataset(
        {
            figure: ((*by_member, "site"), values[..., None]),
            "promised": (by_member, values),
            "in_sample": (by_member, 0 * values),
        },
        {"plan": list(plans), "member": 2001 + np.arange(values.shape[1])},
        {"judged_by": figure, "figures": figure, "weather": "replay"},
    )


def test_the_table_by_hand():
    table = twin.robustness(results_of(a=[10, 20, 30, 40, 100], b=[30] * 5), cvar_level=0.7)
    wanted = {
        "mean": 40,
        "p10": 14,
        "p50": 30,
        "p90": 76,
        "cvar": 80,
        "worst": 100,
        "worst_member": 2005,
        "mean_regret": 16,
        "max_regret": 70,
    }
    assert table.loc["a", list(wanted)].to_dict() == pytest.approx(wanted)


def test_the_bad_side_of_profit_is_low():
    row = twin.robustness(results_of("profit", a=[1, 9], b=[4, 4])).loc["a"]
    assert (row["cvar"], row["worst"], row["max_regret"]) == (1, 1, 3)


def test_cvar_equals_rockafellar_and_uryasevs_minimum():
    costs = np.random.default_rng(0).normal(size=37)
    assert cvar(costs) == pytest.approx(
        min(t + np.maximum(costs - t, 0).mean() / 0.1 for t in costs)
    )


def test_the_paired_interval_equals_scipys():
    a, b = np.random.default_rng(0).normal(size=(2, 9))
    row = twin.differences(results_of(a=a, b=b)).iloc[0]
    assert (row["low"], row["high"]) == pytest.approx(stats.ttest_rel(b, a).confidence_interval())


def test_paired_intervals_hold_as_often_as_they_claim():
    """Yields have mean one, so the true difference is the 40 units that one plan leaves unripe."""
    case = farm(
        lots([0, 0], quantity=[40, 5], window=118), capacity=1e6, field={"yield_error": 0.2}
    )
    late = original(case).assign(planting_date=[SUNDAY + 118, SUNDAY])
    results = twin.stress(case, [original(case), late], members=2000, workers=1)
    rows = [
        twin.differences(results.isel(member=slice(i, i + 10))).iloc[0] for i in range(0, 2000, 10)
    ]
    assert np.mean([row["low"] <= 40 <= row["high"] for row in rows]) == pytest.approx(
        0.95, abs=0.04
    )


def test_too_few_years_are_called_that():
    assert "too few years to tell" in answer(results_of(a=[10, 11, 12], b=[20, 21.1, 22]))
    assert "10 better than b (95% interval" in answer(
        results_of(a=[10, 11, 12] * 2, b=[20, 21, 22] * 2)
    )
    assert "too few" not in answer(results_of(a=[10, 11, 12] * 2, b=[20, 21, 22] * 2))


def test_overflow_and_what_carries_the_risk():
    weather = steady()
    weather.loc[weather["date"].dt.year == 2003, "tmax_c"] = 30  # both lots then ripen in one week
    results = twin.stress(farm(lots([0, 5, 30], quantity=[90, 40, 10]), weather))
    assert twin.overflow_chance(results).sel(week="2027-05-09").item() == pytest.approx(1 / 3)
    assert risky_weeks(results, "original")["mean_waste"].tolist() == [10]
    assert risky_lots(results, "original")["mean_loss"].tolist() == pytest.approx(
        [10 * 9 / 13, 10 * 4 / 13]
    )


def test_a_planted_cause_is_named_in_the_report(tmp_path):
    case = farm(lots([0]), varied(), season_end="2027-09-05")
    # Calm enough that no season fails by itself, so that the spell is the one cause.
    weather = twin.what_if(case, twin.sample(case, members=100), variability=0.3)
    cold = twin.what_if(
        case, weather, spells=[{"from": "2027-07-01", "to": "2027-07-31", "degrees": -12}]
    )
    weather = weather.where(weather["member"] > 20, cold)
    heat = weather["gdu"].sum(["site", "date"]).values
    assert heat[:20].max() < heat[20:].min()
    case = case.with_changes({"lots": lots([0] * 5, (heat[:20].max() + heat[20:].min()) / 2)})
    results = twin.simulate(case, original(case), weather)
    page = twin.report(results, tmp_path).read_text()
    assert "The worst seasons go with a cool July (under" in page
    assert "20 of the 20 worst seasons, and in 0 of the other 80" in page


def test_no_cause_is_claimed_where_weather_plays_no_part():
    case = farm(lots([0], quantity=150), varied(), field={"yield_error": 0.1})
    assert "could be chance" in str(worst_weather(twin.stress(case, members=60), "original"))


class Spy:
    seen = ()

    def plan(self, case, weather, effort):
        self.seen += (weather.attrs["train"],)
        return original(case)


def test_cross_validation_holds_out_every_year_that_a_season_touches():
    spy = Spy()
    case = farm(lots([200]), varied(2001, 2009), season_end="2028-02-01")
    results = twin.compare(case, [spy], members=2)
    assert spy.seen == (
        "2004-2009",
        "2001-2002, 2006-2009",
        "2001-2004, 2008-2009",
        "2001-2006",
        "2001-2009",
    )
    assert results["member"].values.tolist() == list(range(2001, 2009))
    assert twin.robustness(results)["weather"].item() == "held-out"


def test_seen_years_are_labelled_in_sample():
    case = random_farm(0)
    with pytest.warns(twin.TwinWarning, match="2005-2006 overlap the training years"):
        results = twin.compare(
            case, ["original", "robust"], train="2001-2006", test="2005-2008", members=5
        )
    assert results["in_sample"].values.tolist() == [[0, 0, 0, 0], [1, 1, 0, 0]]
    assert "in-sample" in answer(results)
    assert twin.robustness(twin.stress(case, original(case)))["weather"].item() == "not known"


def test_check_finds_what_looks_wrong():
    problems = " ".join(twin.check(farm(lots([0, 0, 0], [100, 100, 9000], 130, window=7))).problems)
    assert "1 lot at site a cannot ripen" in problems
    assert "from 2027-05-09 to 2027-05-22 exceed those weeks' capacity by 60" in problems
    assert "The record is short: 3" in problems
    assert not twin.check(farm(lots([0]), varied())).problems


def test_the_mean_s_interval_equals_scipys():
    values = np.random.default_rng(0).normal(size=9)
    row = twin.robustness(results_of(a=values)).loc["a"]
    assert (row["mean_low"], row["mean_high"]) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


@pytest.mark.parametrize("members", [10, 35, 300])
def test_the_intervals_of_cvar_hold_about_as_often_as_they_claim(members):
    """A normal's CVaR is its density at the quantile, over the tail's share."""
    true, (a, noise) = (
        stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1,
        np.random.default_rng(1).normal(size=(2, 300, members)),
    )
    table = twin.robustness(results_of(**{str(i): row for i, row in enumerate(a)}))
    assert 0.88 <= table["cvar_low"].le(true).mul(table["cvar_high"].ge(true)).mean() <= 0.99
    b = 2 * (0.8 * a + 0.6 * noise)
    pairs = [twin.differences(results_of(a=x, b=y)).iloc[0] for x, y in zip(a[:100], b)]
    assert np.mean([row["cvar_low"] <= true <= row["cvar_high"] for row in pairs]) >= 0.88


def test_a_figure_of_the_user_s_own():
    results = results_of(a=[1, 2, 3, 4, 10], b=[2, 3, 4, 5, 6])
    results["margin"] = 20 - results["cost"]
    results["margin, summed"] = results["margin"].sum("site")
    for name in ("margin", "margin, summed"):
        row = twin.robustness(results, name, cvar_level=0.6, better="more").loc["a"]
        assert row[["mean", "cvar", "worst"]].tolist() == pytest.approx([16, 13, 10])
    pair = twin.differences(results, "margin", cvar_level=0.6, better="more").iloc[0]
    assert (pair["difference"], pair["cvar_difference"], pair["wins"]) == pytest.approx((0, 1.5, 1))
    with pytest.warns(twin.TwinWarning, match="margin has no bad side"):
        assert twin.robustness(results, "margin")["cvar"].isna().all()
    with pytest.raises(twin.InputError, match="by plan; a figure needs"):
        twin.robustness(results.assign(total=("plan", [1, 2])), "total")
