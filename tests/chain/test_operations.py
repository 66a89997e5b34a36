"""Crops, varieties, stations and daily intake, on cases short enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import (
    SUNDAY,
    contracts,
    farm,
    figures,
    lots,
    original,
    random_operation,
    seeds,
    shared,
    steady,
    story,
    varied,
    with_days,
)
from twin.case.crops import HeatRule
from twin.chain.metrics import LOSSES
from twin.weather.heat import daily_heat

VARIETIES = pd.DataFrame(
    {
        "variety": ["quick", "slow"],
        "required_gdus": [100, 200],
        "yield": [2, 3],
        "cost_per_area": [1, 4],
    }
)


def plant(table, record=None, site=None, **keys):
    """A lot planted on the Sunday with 100 GDU is ripe on day 9, a Tuesday."""
    weather = {"weather": steady() if record is None else record}
    return farm(table, sites={"a": weather | (site or {"daily_capacity": 10})}, **keys)


def cuts(case, rules=None):
    return [(day, lot, amount) for day, _, lot, amount in story(case, rules, "harvested")]


def by_variety(days, **more):
    return lots(days, **more).drop(columns=["required_gdus", "harvest_quantity"])


def test_the_processor_case_gives_its_known_answers():
    folder = shared("cases/processor")
    results, expected = twin.stress(twin.load_case(folder)), pd.read_csv(folder / "expected.csv")
    assert list(results["member"]) == list(expected.pop("member"))
    for figure in expected:
        assert results[figure].sum("site").values[0] == pytest.approx(expected[figure], rel=1e-8)


def test_the_sine_method_equals_numerical_integration():
    rng = np.random.default_rng(0)
    low = rng.uniform(-10, 35, 400)
    high = low + rng.uniform(0, 25, 400) * (rng.random(400) > 0.05)
    wave = np.sin(2 * np.pi * (np.arange(20_000) + 0.5) / 20_000)[:, None]
    hourly = (low + high) / 2 + (high - low) / 2 * wave
    integral = (np.clip(hourly, 10, 30) - 10).mean(axis=0)
    assert daily_heat(low, high, HeatRule("C", 10, 30, "sine")) == pytest.approx(integral, abs=1e-6)


def test_each_crop_counts_heat_in_its_own_way():
    """From 15 to 25 °C over a base of 18: clamped gives 3.5 a day, and the average 2."""
    crops = {"c": {"base": 18}, "v": {"base": 18, "method": "average"}, "usual": {}}
    case = farm(lots([0, 0, 0], 70, crop=list(crops)), crops=crops)
    assert [(day, lot) for day, lot, _ in cuts(case)] == [(6, "L2"), (19, "L0"), (34, "L1")]


def test_stages_are_logged_at_their_share_of_the_heat():
    case = farm(lots([0]), crop={"stages": {"silking": 0.7}})
    assert story(case, only="silking") == [(6, "silking", "L0", 10)]


def test_a_lot_has_its_stations_heat_rain_and_frost():
    stations = {
        "plain": {"weather": steady()},
        "slow": {"weather": steady(), "heat_factor": 1.5},
        "wet": {"weather": with_days("rain_mm", 20, 0, 10)},
        "cold": {"weather": with_days("tmin_c", -2, 4)},
    }
    case = farm(
        lots([0] * 5, station=["wet", "plain", "slow", "cold", "cold"], crop=list("hhhht")),
        sites={"a": {}},
        stations=stations,
        crops={"h": {}, "t": {"frost_c": 0}},
        field={"max_rain_mm": 5},
        harvest={"max_rain_mm": 5},
    )
    assert [(day, lot) for day, lot, _ in cuts(case)] == [
        (9, "L1"),
        (10, "L3"),
        (11, "L0"),
        (14, "L2"),
    ]
    assert story(case, only="frosted") == [(4, "frosted", "L4", 10)]


def test_stations_are_sampled_together():
    record = varied(2001, 2012)
    stations = {
        "x": {"weather": record},
        "y": {"weather": record.assign(tmax_c=record["tmax_c"] + 1)},
    }
    case = farm(lots([0, 0], station=["x", "y"]), sites={"a": {}}, stations=stations)
    heat = twin.sample(case, members=100)["gdu"].sum("date")
    assert list(heat["site"]) == ["x", "y"]
    assert np.corrcoef(heat.values.T)[0, 1] > 0.99


def test_crops_share_the_days_time():
    case = plant(
        lots([0, 0], quantity=[6, 100], crop=["pea", "corn"]),
        site={"daily_capacity": {"pea": 10, "corn": 100}},
        crops={"pea": {}, "corn": {}},
    )
    assert cuts(case) == [(9, "L0", 6), (9, "L1", 40), (10, "L1", 60)]


def test_a_lot_spoils_over_closed_days_and_is_then_bypassed():
    site = {"daily_capacity": 20, "closed": ["Wednesday"]}
    case = plant(
        lots([0], quantity=120), site=site, harvest={"max_hold_days": 2, "value_loss_per_day": 0.1}
    )
    assert cuts(case) == [(9, "L0", 20), (11, "L0", 20)]
    found = figures(case)
    assert (found["spoiled"], found["abandoned"], found["waste"]) == pytest.approx((19, 61, 0))


def test_closed_ranges_include_both_ends_and_idle_days_are_counted():
    closed = [{"from": "2027-05-11", "to": "2027-05-12"}, "2027-05-15"]
    case = plant(lots([0, 7]), site={"closed": closed})
    assert cuts(case) == [(11, "L0", 10), (16, "L1", 10)]
    assert figures(case)["idle_days"] == 3


@pytest.mark.parametrize(
    ("rule", "first"), [("oldest", "L1"), ("largest", "L2"), ("smallest", "L0")]
)
def test_ties_go_by_the_order_of_planting(rule, first):
    case = plant(lots([1, 0, 1], [90, 100, 90], [5, 8, 9]))
    assert cuts(case, {"next_lot": rule})[0][1] == first


def test_crews_and_weekly_capacity_hold_too():
    site = {"daily_capacity": 10, "capacity": 15}
    case = plant(lots([0], quantity=25), site=site, harvest={"crews": 1, "rate": 6})
    assert [(day, amount) for day, _, amount in cuts(case)] == [
        (9, 6),
        (10, 6),
        (11, 3),
        (14, 6),
        (15, 4),
    ]


def test_planting_keeps_to_its_area_its_days_and_its_order():
    table = lots([0] * 5, area=[6, 6, 3, 25, 1])
    case = farm(table, field={"area_per_day": 10, "closed": ["sunday", "thursday"]})
    assert [day for day, *_ in story(case, only="planted")] == [1, 2, 2, 3, 6]


def test_a_plan_chooses_varieties_and_leaves_optional_lots_out():
    table = by_variety(
        [0, 0, 0], area=[5, 2, 1], varieties="quick;slow", optional=["", "no", "yes"]
    )
    case = farm(table.assign(planting_cost=7), varieties=VARIETIES, costs={})
    assert (figures(case)["grown"], figures(case)["cost"]) == (16, 8 + 21)
    plan = original(case).assign(variety=["slow", "quick", "slow"])
    plan.loc[2, "planting_date"] = None
    assert (figures(case, plan=plan)["grown"], figures(case, plan=plan)["cost"]) == (19, 22 + 14)


def test_a_lots_own_figures_beat_its_varietys():
    table = lots([0, 0], [50, None], [None, 4], variety="slow", area=2)
    assert cuts(farm(table, varieties=VARIETIES)) == [(4, "L0", 6), (19, "L1", 4)]


def test_days_to_maturity_are_a_fact_of_the_whole_record():
    record = steady()
    record.loc[record["date"].dt.year == 2003, "tmax_c"] = 19  # 7 GDU a day, so the mean is 9
    case = farm(lots([0], window=10, days_to_maturity=20).drop(columns="required_gdus"), record)
    assert cuts(case) == [(17, "L0", 10)]
    found = twin.check(case)
    assert found.understood["days_to_maturity"] == {"L0": "20 days is 180 GDU"}
    assert "rough" in str(found)


def test_prices_and_weekly_contracts_go_by_crop():
    book = contracts(("shop", 7, 23, None, 5, 1)).assign(quantity_per_week=7, crop="pea")
    case = farm(
        lots([0, 0], crop=["pea", "corn"]),
        crops={"pea": {}, "corn": {}},
        market={"contracts": book, "spot_price": {"pea": 1, "corn": 2}},
    )
    assert list(case.contracts["quantity"]) == pytest.approx([7, 7, 3])
    assert list(case.contracts["from"]) == list(SUNDAY + np.array([7, 14, 21]))
    found = figures(case)
    assert (found["revenue"], found["shortage"]) == pytest.approx((35 + 3 + 20, 10))


def test_without_new_keys_such_columns_stay_unused():
    table = lots([0], crop="pea", station="hill", optional="yes", planting_cost=9)
    assert figures(farm(table)) == figures(farm(lots([0])))
    assert sum("is not used" in problem for problem in twin.check(farm(table)).problems) == 4


@pytest.mark.parametrize("seed", seeds(8, 40))
def test_crop_is_conserved_and_no_day_is_overfull(seed):
    case, policy = random_operation(seed, breakdowns=True)
    results = twin.stress(case, policy=policy, members=4, workers=1)
    ends = sum(results[name] for name in (*LOSSES, "delivered", "stock") if name in results)
    assert ends.values == pytest.approx(results["grown"].values)
    if case.works_by_day:
        assert results["daily_use"].max() <= 1 + 1e-9
        assert not results["daily_harvest"].where(results["open"] == 0, 0).any()
        for daily, whole in (("daily_harvest", "harvested"), ("daily_abandoned", "abandoned")):
            assert results[daily].sum("date").values == pytest.approx(results[whole].values)


def test_the_headline_and_the_report_name_bypass(tmp_path):
    case = plant(lots([0], quantity=630), harvest={"max_hold_days": 2}, unit="t")
    page = twin.report(twin.stress(case), tmp_path).read_text("utf-8")
    assert "loses 600 t a season bypassed in the field" in page
    assert (
        "Daily intake against capacity" in page
        and "overflow" not in page.split("</style>")[1].split("<script")[0]
    )
    assert pd.read_csv(tmp_path / "days.csv")["mean_bypassed"].tolist() == [0, 0, 600]
    assert twin.robustness(twin.load_results(tmp_path))["bypass_chance"].item() == 1


TWO_CROPS = {"crops": {"pea": {}, "corn": {}}}
CHOICE = by_variety([0], area=1, variety="quick", varieties="quick;slow")
BAD = {
    "row 1: unknown crop 'pee'": lambda: farm(lots([0], crop="pee"), **TWO_CROPS),
    "row 1: has no crop": lambda: farm(lots([0]), **TWO_CROPS),
    "row 1: unknown variety 'quik'.*did you mean 'quick'": lambda: farm(
        CHOICE.assign(variety="quik"), varieties=VARIETIES
    ),
    "row 1: unknown station 'hil'": lambda: farm(
        lots([0], station="hil"), stations={"hill": {"weather": steady()}}
    ),
    "row 1: variety 'slow' is not among": lambda: farm(
        CHOICE.assign(variety="slow", varieties="quick"), varieties=VARIETIES
    ),
    "row 1: has both a choice of varieties and a heat need": lambda: farm(
        CHOICE.assign(required_gdus=9), varieties=VARIETIES
    ),
    "row 1: variety 'x' is not one that lot L0 may have": lambda: twin.load_plan(
        case := farm(CHOICE, varieties=VARIETIES), original(case).assign(variety="x")
    ),
    "row 1: planting_date is empty": lambda: twin.load_plan(
        case := farm(CHOICE, varieties=VARIETIES), original(case).assign(planting_date=None)
    ),
    "sites.a.daily_capacity has no figure for corn": lambda: plant(
        lots([0, 0], crop=["pea", "corn"]), site={"daily_capacity": {"pea": 1}}, **TWO_CROPS
    ),
    "sites.a.closed closes every day": lambda: plant(
        lots([0]), site={"closed": [{"from": "2027-01-01", "to": "2027-12-31"}]}
    ),
    "sites.a.closed: 'sundy' is not a day": lambda: plant(lots([0]), site={"closed": ["sundy"]}),
    "'2027-05-12 to 2027-05-20' is not a day": lambda: plant(
        lots([0]), site={"closed": ["2027-05-12 to 2027-05-20"]}
    ),
    "a's ends in 2003 and b's starts in 2005": lambda: twin.check(
        farm(lots([0, 0], station=["a", "b"]), stations={"b": {"weather": steady(2005, 2006)}})
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_gets_one_message(message):
    with pytest.raises(twin.InputError, match=message) as raised:
        BAD[message]()
    assert "\n" not in str(raised.value)


def test_room_is_rented_for_what_the_next_week_cannot_take():
    """Ripe on a Monday. Of the next week, only the Sunday is within its window."""
    site, keys = {"daily_capacity": 50, "capacity": 100}, {"store": {"overflow_limit": 300}}
    found = figures(plant(lots([0], 90, 400), site=site, harvest={"max_hold_days": 6}, **keys))
    assert (found["harvested"], found["rented"]) == (350, 200)


def test_rain_stops_the_planting_of_a_lot_that_takes_days():
    field = {"area_per_day": 10, "max_rain_mm": 5}
    case = farm(lots([0, 0], area=[30, 10]), with_days("rain_mm", 9, 1, 2), field=field)
    assert [day for day, *_ in story(case, only="planted")] == [0, 5]


def test_a_station_without_lots_costs_no_years():
    case = farm(lots([0]), stations={"spare": {"weather": steady(2003, 2003)}})
    assert twin.stress(case).sizes["member"] == 3


def test_check_finds_more_crop_than_the_days_can_take():
    case = plant(lots([0], quantity=500), harvest={"max_hold_days": 2})
    assert "by 36 days of intake" in str(twin.check(case))
