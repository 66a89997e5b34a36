import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import SUNDAY, contracts, farm, figures, lots, original, steady, story, with_days
from twin.common.risk import margin_of_error


def test_planting_waits_for_the_planter_and_for_dry_days():
    case = farm(
        lots([0, 0, 0]),
        with_days("rain_mm", 20, 1, 2),
        field={"lots_per_day": 2, "max_rain_mm": 10},
    )
    assert [event[0] for event in story(case, only="planted,ripe")] == [0, 0, 3, 9, 9, 12]
    assert figures(case)["late_lots"] == 1


def test_frost_kills_only_what_is_growing():
    case = farm(lots([0, 8, 15]), with_days("tmin_c", -3, 12), field={"frost_c": -2})
    assert story(case, only="frosted") == [(12, "frosted", "L1", 10)]
    assert figures(case)["delivered"] == 20


def test_errors_have_their_spread_and_shared_part():
    case = farm(lots([0] * 20, quantity=1), field={"yield_error": 0.2, "shared_error": 0.3})
    grown = twin.stress(case, members=600, workers=1)["grown"].values / 20
    assert grown.mean() == pytest.approx(1, abs=0.015)
    assert grown.std() == pytest.approx(0.2 * np.sqrt(0.3 + 0.7 / 20), rel=0.1)


def test_a_crew_cuts_at_its_rate_and_moves_between_farms():
    case = farm(
        lots([0, 0], quantity=[15, 10], farm=["x", "y"]),
        harvest={"crews": 1, "rate": 10, "move_days": 1},
    )
    assert story(case, only="harvested") == [
        (9, "harvested", "L0", 10),
        (10, "harvested", "L0", 5),
        (11, "harvested", "L1", 5),
        (12, "harvested", "L1", 5),
    ]
    assert {"farm_moves": 1, "crew_use": 1, "crew_wait_days": 1.25}.items() <= figures(case).items()


def test_waiting_lots_lose_value_and_are_then_lost():
    harvest = {"max_rain_mm": 5, "value_loss_per_day": 0.1, "max_hold_days": 2}
    case = farm(lots([0, 1], quantity=100), with_days("rain_mm", 9, 9, 10, 11), harvest=harvest)
    assert pytest.approx({k: figures(case)[k] for k in ("abandoned", "spoiled", "delivered")}) == {
        "abandoned": 100,
        "spoiled": 19,
        "delivered": 81,
    }


@pytest.mark.parametrize(
    ("rule", "order"),
    [
        ("oldest", "0123"),
        ("newest", "0321"),
        ("largest", "0231"),
        ("smallest", "0132"),
        ("nearest", "0312"),
    ],
)
def test_which_lot_goes_next(rule, order):
    table = lots([0, 1, 2, 3], quantity=[50, 10, 30, 20], farm=list("xyzx"))
    cuts = story(
        farm(table, capacity=999, harvest={"crews": 1, "rate": 10}), {"next_lot": rule}, "harvested"
    )
    assert "".join(dict.fromkeys(lot[1] for _, _, lot, _ in cuts)) == order


@pytest.mark.parametrize(
    ("rules", "waste", "rented", "weeks"),
    [
        ({}, 0, 0, 2),
        ({"rent": "before_holding"}, 0, 30, 2),
        ({"hold_days": 4}, 20, 30, 1),
        ({"hold_days": 0, "rent": "never"}, 50, 0, 1),
    ],
)
def test_holding_and_renting(rules, waste, rented, weeks):
    store = {"overflow_limit": 30, "overflow_price": 0.5}
    found = figures(farm(lots([0], quantity=150), harvest={"max_hold_days": 5}, store=store), rules)
    assert (found["waste"], found["rented"], found["harvest_weeks"]) == (waste, rented, weeks)
    assert found["cost"] == waste + 0.5 * rented + 5 * weeks


def test_the_market_by_hand():
    book = contracts(
        ("now", 9, 9, 30, 5, 0), ("soon", 11, 12, 20, 4, 1), ("late", 20, 21, 10, 9, 2)
    )
    market = {"contracts": book, "spot_price": 2, "spot_cap": 35}
    case = farm(lots([0], quantity=100), market=market, store={"shelf_life_days": 3})
    assert story(case, only="sold,unsold") == [
        (9, "sold", "now", 30),
        (9, "sold", "spot market", 35),
        (11, "sold", "soon", 20),
        (12, "unsold", "", 15),
    ]
    assert figures(case)["profit"] == 150 + 70 + 80 - 20 - 15 - 5


@pytest.mark.slow
def test_the_crew_queue_agrees_with_pollaczek_and_khinchine():
    """Poisson lots a day with whole days of work wait as in M/G/1: λE[S²] / 2(1 − ρ)."""
    rng, waits = np.random.default_rng(0), []
    for _ in range(16):
        days = np.repeat(np.arange(1500), rng.poisson(0.3, 1500))
        table = lots(days, 0, rng.integers(1, 4, len(days)))
        case = farm(
            table, steady(2001, 2006), 1e9, season_end="2031-12-31", harvest={"crews": 1, "rate": 1}
        )
        waits.append(figures(case)["crew_wait_days"])
    assert abs(np.mean(waits) - 0.3 * 14 / 3 / (2 * 0.4)) < margin_of_error(np.array(waits)) < 0.3


def test_breakdowns_come_at_their_rate():
    harvest = {"crews": 1, "rate": 1, "breakdown_every_days": 4, "repair_days": 0.5}
    counts = twin.stress(farm(lots([0], quantity=40), harvest=harvest), members=150, workers=1)[
        "breakdowns"
    ]
    assert counts.mean() == pytest.approx(10, abs=0.8)


def test_plans_meet_the_same_draws():
    case = farm(lots([0, 3], window=9), field={"yield_error": 0.3})
    later = original(case).assign(planting_date=SUNDAY + 5)
    grown = twin.simulate(case, [original(case), later], twin.replay(case))["grown"].values
    assert (grown[0] == grown[1]).all()
    assert len(np.unique(grown)) == 3


class Broken:
    def decide(self, view):
        return 1 / 0


class Vague:
    def decide(self, view):
        return "the big one"


@pytest.mark.parametrize(
    ("rule", "words"), [(Broken(), "raised ZeroDivisionError"), (Vague(), "answered 'the big one'")]
)
def test_a_failing_rule_is_named_with_its_member_and_date(rule, words):
    where = rf"rule next_lot \({type(rule).__name__}\), in member 2002 on 2027-05-11, "
    with pytest.raises(twin.RunError, match=where + words):
        figures(farm(lots([0])), {"next_lot": rule}, year=2002)


def test_a_rule_of_ones_own_starts_afresh_in_each_member():
    class HoldOnce:
        used = False

        def decide(self, view):
            days, self.used = (0 if self.used else 7), True
            return days

    case = farm(lots([0], quantity=250))
    results = twin.stress(case, policy=twin.Policy(rules={"hold_days": HoldOnce()}))
    assert results["waste"].values.ravel().tolist() == [50, 50, 50]


def test_each_part_of_a_plot_cut_early_loses_by_its_own_distance_from_ripeness():
    plot = pd.DataFrame(
        {
            "lot": ["P"],
            "planting_date": "2026-05-04",
            "months_to_ripen": 12,
            "harvest_quantity": 800,
        }
    )
    case = twin.make_case(
        lots=plot,
        market={"contracts": contracts(("mill", 0, 20, 1, None, None))},
        harvest={"crews": 1, "rate": 100, "value_loss_per_day": 0.5},
    )
    results = twin.stress(case, plot[["lot"]].assign(harvest_date=SUNDAY))
    # 100 t take 400 of the plot two days early, 200 one day early and 100 on the day. Half is left.
    assert (results["harvested"].item(), results["spoiled"].item()) == (350, 450)
