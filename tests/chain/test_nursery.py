import itertools

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from tests.helpers import SCENARIOS, farm, figures, lots, story
from twin.chain.events.rules import Order, knapsack

CROPS = {
    "fast": {"revenue": 100, "daily_growth": {"low": 0.1, "high": 0.2}},
    "slow": {"revenue": 900, "daily_growth": {"low": 0.05, "high": 0.08}},
}


def nursery(*orders, **keys):
    book = pd.DataFrame(orders, columns=["day", "crop", "beds"])
    return {"beds": 6, "period_days": 5, "orders": book, "crops": CROPS} | keys


def test_the_known_answers():
    case = twin.load_case(SCENARIOS / "nursery")
    results = twin.stress(case, policy=SCENARIOS / "nursery/policy.toml", members=500, workers=1)
    assert results["revenue_per_day"].mean() == pytest.approx(2410, abs=20)
    assert results["profit_per_day"].mean() == pytest.approx(189, abs=8)
    assert results["acceptance"].mean() == pytest.approx(0.828, abs=0.006)


def test_one_order_by_hand():
    costs = {
        "batch_cost": 7,
        "bed_cost": 3,
        "rate_cost": {"low": 11, "high": 50},
        "waiting_cost": 0.01,
        "waiting_growth": 0.1,
    }
    case = twin.make_case(nursery=nursery((1.5, "fast", 2), (2, "fast", 5), days=40, **costs))
    found = twin.stress(case).squeeze()
    # Sown on day 5 and fully grown just as day 15 begins, after 13 whole days.
    assert (found["revenue"], found["sowing_cost"], found["rate_cost"]) == (200, 13, 22)
    assert found["waiting_cost"] == pytest.approx(sum(2 * 1.1**day for day in range(1, 14)))
    assert (found["acceptance"], found["revenue_per_day"], found["bed_use"]) == (0.5, 5, 4 / 48)


@pytest.mark.parametrize(
    ("rule", "sown"), [("fcfs", [1]), ("spt", [2, 3]), ("muo", [1, 3]), ("mws", [4])]
)
def test_backlog_rules(rule, sown):
    book = nursery((1, "slow", 4), (2, "fast", 3), (3, "fast", 2), (4, "slow", 5), days=6)
    case = twin.make_case(nursery=book)
    log = twin.events(
        case,
        None,
        twin.sample(case),
        policy=twin.Policy(rules={"backlog": rule, "accept_up_to": 99}),
    )
    assert log[log["event"] == "sown"]["lot"].tolist() == [f"order {n}" for n in sown]


@pytest.mark.parametrize(
    ("rules", "days"),
    [
        ({"high_rate_from": 2}, 9),
        ({"high_rate_from": 3}, 14),
        ({"rate": "high"}, 9),
        ({"rate": "low", "high_rate_from": 0}, 14),
    ],
)
def test_rate_rules(rules, days):
    case = twin.make_case(nursery=nursery((1, "fast", 2), days=30))
    assert twin.stress(case, policy=twin.Policy(rules=rules))["order_wait_days"] == days


@given(st.lists(st.tuples(st.integers(1, 7), st.integers(1, 50)), max_size=7), st.integers(0, 15))
def test_the_knapsack_equals_brute_force(items, beds):
    orders = [Order("", "", size, value, 0) for size, value in items]
    subsets = (s for n in range(len(orders) + 1) for s in itertools.combinations(orders, n))
    best = max(sum(o.revenue for o in s) for s in subsets if sum(o.beds for o in s) <= beds)
    chosen = knapsack(orders, [order.revenue for order in orders], beds)
    assert sum(order.revenue for order in chosen) == best
    assert sum(order.beds for order in chosen) <= beds


def test_outside_orders_make_transplants_late():
    table = lots([5], beds=4, seedling="fast")
    free = farm(table, nursery=nursery((90, "slow", 1), lead_days=10))
    busy = farm(table, nursery=nursery((0, "slow", 5), lead_days=10, warm_up_days=5))
    assert story(free, {"rate": "low"}, "planted")[0][0] == 5
    assert story(busy, {"rate": "low"}, "planted")[0][0] == 20
    assert figures(busy, {"rate": "low"})["late_lots"] == 1
