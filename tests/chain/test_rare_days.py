"""Rules that random operations seldom reach, each worked by hand and run in both engines.

In steady weather, a lot that is sown on day 0, a Sunday, is ripe on day 9.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import SUNDAY, contracts, farm, hauls, lots, original, plants, steady, story
from twin.case.plan_limits import original_plan
from twin.chain.day_loop.seasons import run_seasons
from twin.chain.known import Known, KnownCut
from twin.chain.run import Entry, run_chain
from twin.planners.dates.search.trial import Genes, SearchModel
from twin.planners.protocol import Effort


@pytest.fixture(params=["simpy", "compiled"])
def run(request):
    """Run a case's own plan in one year, with any facts, and give that year's results."""

    def run_in_the_engine(case, known=None):
        entries = {"own": Entry(twin.load_plan(case, original(case)), twin.Policy())}
        weather = twin.replay(case, 2001)
        results = run_chain(case, entries, weather, 0, twin.Workers(1), known, request.param)
        return results.isel(plan=0, member=0)

    return run_in_the_engine


def test_stock_at_the_end_is_kept_only_for_a_contract_within_its_shelf_life(run):
    """Of 10 that are cut on day 9 and keep to day 14, a buyer from day 13 takes 4."""
    book = contracts(("soon", 13, 20, 4, 5, 0), ("late", 15, 20, 3, 5, 0))
    case = farm(
        lots([0]),
        season_end=str(SUNDAY + 11),
        store={"shelf_life_days": 5},
        market={"contracts": book},
    )
    results = run(case)
    assert (results["stock"].sum(), results["unsold"].sum()) == (4, 6)


def test_a_second_crop_that_is_freed_late_keeps_its_turn(run):
    """L1 waits for L0's field until day 10. It was due before L3, so it gets that day's planter."""
    table = lots([0, 5, 9, 9], after=["", "L0", "", ""])
    case = farm(table, field={"lots_per_day": 1, "turnaround_days": 1})
    known = Known.as_planned(case.dates("original_planting_date"), SUNDAY)
    days = run(case, known)["planting_day"].values
    assert (days - days[0]).tolist() == [0, 10, 9, 11]


def test_a_lot_held_as_saturday_ends_is_cut_on_sunday(run):
    """The week's room runs out as the crew's Saturday does, so the other 500 wait no longer."""
    case = farm(
        lots([4], quantity=1500),
        capacity=1000 - 1e-7,
        harvest={"crews": 1, "rate": 1000, "max_hold_days": 3, "value_loss_per_day": 0.1},
    )
    results = run(case)
    assert float(results["spoiled"].sum()) == pytest.approx(50)
    assert float(results["delivered"].sum()) == pytest.approx(1450)


def test_a_lot_that_is_reported_as_partly_cut_ends_when_the_rest_is_cut(run):
    """40 of 100 were cut on day 9. At 30 a day, the rest takes days 10 and 11."""
    case = farm(lots([0], quantity=100), sites={"a": {"weather": steady(), "daily_capacity": 30}})
    sown = case.dates("original_planting_date")
    known = replace(
        Known.as_planned(sown, SUNDAY + 9),
        planted=sown,
        assumed=np.array([False]),
        harvested=sown + 9,
        cuts=(KnownCut(0, SUNDAY + 9, 0.4, 0),),
    )
    results = run(case, known)
    intake = results["daily_harvest"].sel(date=slice(SUNDAY + 9, SUNDAY + 12))
    assert intake.values.ravel().tolist() == [40, 30, 30, 0]


def test_a_reading_overrules_the_most_days_that_a_crop_may_take(run):
    """The lot needs 30 days of heat, and its crop is otherwise taken to be ripe after 12."""
    case = farm(lots([0], required=300, crop="pea"), crops={"pea": {"max_days": 12}})
    known = Known.as_planned(case.dates("original_planting_date"), SUNDAY + 5)
    unread = run(case, known)["harvest_p50"]
    read = run(case, replace(known, is_read=np.array([True])))["harvest_p50"]
    assert unread.values.ravel() == SUNDAY + 12
    assert read.values.ravel() == SUNDAY + 29


def test_a_rule_for_renting_is_not_asked_while_a_lot_has_nowhere_to_go():
    """The lot is ripe on a Tuesday, when the only plant that it can reach is shut."""
    case = farm(
        lots([0], farm="x"),
        sites={"a": {"daily_capacity": 50, "closed": ["tuesday"]}, "b": {"daily_capacity": 50}},
        stations={"here": {"weather": steady()}},
        hauls=hauls(("x", "a", 1), ("y", "a", 1), ("y", "b", 1)),
        store={"overflow_limit": 5},
    )
    asked = []
    rules = {"rent": lambda view: asked.append(view) or True}
    assert story(case, rules, only="harvested") == [(10, "harvested", "L0", 10)]
    assert not asked


def test_in_a_search_a_lot_whose_transplants_are_late_keeps_its_turn():
    """L0's come on day 2, when L2 is waiting for the one planter. L0 was due first."""
    case = farm(lots([0, 1, 1]), field={"lots_per_day": 1})
    decided = original_plan(case)
    model = SearchModel.of(case, twin.replay(case, 2001), decided, Effort())
    model.seasons.weather.draws["transplant_delay"] = [2, 0, 0]
    genes = Genes.of(model.calendar, decided)
    seasons = model.seasons_to_change(genes)

    run_seasons(model.op, seasons)

    assert (seasons.state.fates["planted"][0] - genes.days[0]).tolist() == [2, 1, 3]
    assert model.figures(case, genes)["late_lots"].sum() == 2


def test_a_plan_of_areas_sells_to_the_contract_before_the_spot_market():
    """One unit of land yields 10. The contract pays 5 for 4 of that, and the market 1."""
    yields = pd.DataFrame({"member": [1], "lot": "a", "date": SUNDAY, "yield": 10})
    market = {"contracts": contracts(("buyer", 0, 6, 4, 5, 0)), "spot_price": 1}
    table = pd.DataFrame({"lot": ["a"]})
    case = twin.make_case(lots=table, yields=yields, land={"area": 1}, market=market)
    assert twin.stress(case, table.assign(area=1))["revenue"].sum() == 26


def test_after_its_most_days_a_lot_on_a_curve_counts_as_ripe(run):
    """On day 12 it is 170 GDU short of its need, but is cut as ripe: all 10, at the full price."""
    case = plants(lots([0], required=300), a=50).with_changes({"crops.pea.max_days": 12})
    results = run(case)
    assert results["harvest_p50"].values.ravel() == SUNDAY + 12
    assert float(results["revenue"].sum()) == pytest.approx(100)
