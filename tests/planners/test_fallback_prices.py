"""Planning, re-planning and updating all minimise the crop lost, if the crop has no price."""

import pytest

import twin
from tests.helpers import SUNDAY, farm, lots, original, steady
from twin.planners.fallback_prices import with_fallback_prices


def crowded_farm():
    """Two lots that overfill one week. Parting them saves 100 t, but opens the site once more."""
    table = lots([14, 14], 100, 100, window=14, early_planting_date=SUNDAY)
    return farm(table, costs={"open_day": 500, "fixed": 70}, unit="t", currency="USD")


def test_a_case_that_prices_its_crop_is_kept():
    case = farm(lots([0]), costs={"waste": 3, "open_day": 500})
    assert with_fallback_prices(case) is case


def test_the_cost_is_the_crop_lost_even_after_a_further_change():
    case = crowded_farm()
    priced = with_fallback_prices(case)
    for variant in (priced, priced.with_changes({"sites.a.capacity": 100})):
        results = twin.stress(variant, original(case))
        assert results["cost"].mean() == results["waste"].mean() == 100
        assert variant.spec.currency == "t"
    assert case.spec.costs.open_day == case.content["costs"]["open_day"] == 500


@pytest.mark.parametrize("planner", ["robust", "deterministic", "two-stage"])
def test_a_plan_gives_up_no_crop_to_save_money_and_promises_the_real_cost(planner):
    case = crowded_farm()
    with pytest.warns(twin.TwinWarning, match="minimises the crop that is lost"):
        plan = twin.plan(case, planner, members=5)
    assert twin.stress(case, plan)["waste"].sum() == 0
    assert plan.promised == 2 * 500 + 70


def test_replanning_gives_up_no_crop_to_save_money():
    case = crowded_farm()
    policy = twin.Policy(rules={"replan_every_days": 7})
    results = twin.simulate(case, original(case), twin.replay(case, 2002), policy=policy)
    assert results["waste"].sum() == 0
    assert results["cost"].sum() == 2 * 500 + 70


def test_an_update_gives_up_no_crop_to_save_money():
    case = crowded_farm()
    update = twin.update(case, original(case), SUNDAY, steady(2027, 2027), members=30, workers=1)
    assert "gain of 100 t " in str(update)
