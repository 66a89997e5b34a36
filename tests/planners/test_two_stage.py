"""The two-stage model of dates: its bound against brute force, its prices, rows and file."""

import itertools
import time
from dataclasses import replace

import highspy
import numpy as np
import pandas as pd
import pulp
import pytest

import twin
from tests.helpers import SUNDAY, contracts, farm, lots, random_operation, steady, varied
from twin.case.plan import plan_table
from twin.chain.metrics import fixed_cost
from twin.chain.model.accounts import ACCOUNT, ACCOUNTS
from twin.chain.results import sign_of, total
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.searching import starting_plan
from twin.planners.dates.two_stage import solving
from twin.planners.dates.two_stage.groups import Groups
from twin.planners.dates.two_stage.planner import recourse_model
from twin.planners.dates.two_stage.programme import GAINS, TwoStageModel, accounts_preventing_bound
from twin.planners.objectives import ADDITIVE, account_prices
from twin.planners.protocol import Effort, RiskSettings
from twin.solver import pick_one_of_each

pytestmark = pytest.mark.slow
SUMS = ("cost", "profit", "grown")
ALONE = {"start": "none"}


def tiny_operation(seed):
    """Four made-up lots, with any mix of curves, hauls, rain, errors and a second crop."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def crop():
        slope = [
            {"date": "2027-05-03", "share": 1},
            {"date": "2027-05-09", "share": pick(0.6, 1.3)},
        ]
        return {
            "max_hold_days": pick(None, 0, 2),
            "value_loss_per_day": pick(0, 0.1),
            "frost_c": pick(None, None, 8),
            "yield_by_planting": pick([], slope),
        }

    def site():
        daily = pick(None, 7, {"pea": 5, "corn": 11})
        return {"capacity": pick(None, 17), "daily_capacity": daily, "closed": pick([], ["sunday"])}

    second, hauled = pick(False, True), pick(False, True)
    table = lots([*rng.integers(3, size=3), 8 if second else 1], window=2).iloc[:, :4]
    table = table.assign(
        area=rng.uniform(2, 7, 4),
        varieties=["p;c", "p", "c", pick("p", "c")],
        station=rng.choice(["x", "y"], 4),
        optional=[False, pick(False, False, True), False, False],
        after=["", "", "", table["lot"][1] if second else ""],
    )
    routes = [(lot, s, rng.uniform(0, 2)) for lot in table["lot"] for s in pick("ab", "ab", "b")]
    curve = {"heat_past_ripe": [-12, 0, 14, 30], "yield_share": [0.8, 1, 1.2, 1.25]}
    curve |= {"crop": "pea", "price_share": [1.1, 1, 0.87, 0.5]}
    book = contracts(("s", 9, 14, 12, 7, 2), ("t", 13, 30, 20, 4, 1))
    curved = pick(False, True)
    keys = {"quality": pd.DataFrame(curve)} if curved else {}
    if hauled:
        keys["hauls"] = pd.DataFrame(routes, columns=["lot", "site", "cost"])
    else:
        table["site"] = ["a", "b", "a", "a"]
    varieties = {"variety": ["p", "c"], "crop": ["pea", "corn"], "yield": [3, 4]}
    varieties |= {"required_gdus": rng.uniform(60, 110, 2), "cost_per_area": pick(0, 2)}
    case = farm(
        table,
        varieties=pd.DataFrame(varieties),
        crops={"pea": crop(), "corn": crop()},
        stations={name: {"weather": varied(2001, 2003, seed + i)} for i, name in enumerate("xy")},
        sites={"a": site(), "b": site()},
        field={
            "lots_per_day": pick(None, 1, 1, 2),
            "area_per_day": pick(None, None, None, 5, 8),
            "max_rain_mm": pick(None, 1, 3),
            "late_days": pick(None, None, 2),
            "turnaround_days": pick(1, 2),
            "heat_need_error": pick(0, 0.1),
            "yield_error": pick(0, 0.1),
        },
        harvest={"max_rain_mm": pick(None, 4)} | pick({}, {}, {"crews": 1, "rate": 9}),
        store={"overflow_limit": pick(0, 4), "overflow_price": 0.5, "shelf_life_days": pick(0, 3)},
        costs={"waste": pick(0, 2), "harvest_week": pick(0, 9), "open_day": pick(0, 2), "fixed": 3},
        market={"spot_price": {"pea": 5, "corn": 3}}
        | pick({}, {"contracts": book, "spot_cap": 15}),
        season_end=pick("2027-05-24", "2027-06-20"),
        **keys,
    )
    rules = {"next_lot": pick("oldest", "newest", "largest")} | pick({}, {}, {"follow_heat": 0.7})
    quick = {"cut_earlier": 9, "open_for_days": 1, "divert_after_days": 1}
    cutting = pick({}, {"cut_from": -8}, {"dispatch": "look-ahead"}, quick)
    return case, rules | (cutting if curved else {})


def every_plan(case, feasible, like):
    each = [np.flatnonzero(feasible.choices.lots == lot) for lot in range(len(case.lots))]
    plans = (feasible.plan_of(np.array(taken), like) for taken in itertools.product(*each))
    return [plan_table(case, plan) for plan in plans if feasible.keeps(plan)]


def set_up(case, rules):
    policy, weather = twin.Policy(rules=rules), twin.replay(case, "2001-2003")
    effort = Effort(policy=policy)
    start = starting_plan(case, weather, effort)
    return recourse_model(case, weather, start, effort), FeasibleSet.of(case, policy), start, effort


def run(case, plans, effort):
    weather, keys = twin.replay(case, "2001-2003"), {"workers": 1, "engine": "compiled"}
    return twin.simulate(case, plans, weather, policy=effort.policy, train="2001-2003", **keys)


@pytest.mark.parametrize("seed", range(5))
def test_no_plan_beats_the_bound_whole_split_or_in_batches(seed, monkeypatch):
    case, rules = tiny_operation(seed)
    model, feasible, start, effort = set_up(case, rules)
    best = (
        total(run(case, every_plan(case, feasible, start), effort), "profit").mean("member").max()
    )
    for whole_up_to, size in (2000, 1), (0, 10**6), (0, 1):
        monkeypatch.setattr(solving, "WHOLE_UP_TO", whole_up_to)
        monkeypatch.setattr(solving, "BATCH_SIZE", size)
        solved = solving.Solver(model, feasible, RiskSettings(), 200).solve(None, True, effort)
        assert -solved.bound >= best - 1e-4
        assert feasible.keeps(feasible.plan_of(solved.taken, start))


@pytest.mark.parametrize("seed", range(12))
def test_with_its_plan_fixed_the_model_costs_no_more_than_the_chain_at_any_usual_prices(seed):
    """This is sharper than a bound on the best plan, whose slack can hide a fault."""
    if seed % 3:
        case, rules = tiny_operation(seed)
    else:
        case, policy = random_operation(seed, count=7, window=3)
        rules = policy.rules
    (model, feasible, start, effort), rng = set_up(case, rules), np.random.default_rng(seed)
    lots, rows = feasible.choices.lots, (feasible.matrix, feasible.low, feasible.high)
    plans = [pick_one_of_each(lots, rng.random(len(lots)), *rows) for _ in range(3)]
    results = run(case, [plan_table(case, feasible.plan_of(own, start)) for own in plans], effort)
    names = [name for name in ADDITIVE if name in results and name not in SUMS]
    drawn = {name: rng.choice([0, 0, 1, 5]) * (1 if name in GAINS else -1) for name in names}
    own = {case.judged_by: -sign_of(case.judged_by)}
    for weights, (plan, taken) in itertools.product((own, drawn), enumerate(plans)):
        prices, member = account_prices(case, weights), plan  # each plan has its own member
        priced = replace(model, op=replace(model.op, prices=prices))
        groups = Groups.of(priced, feasible)
        built = TwoStageModel(priced[[member]], feasible, groups, RiskSettings(), True).build(
            whole=False
        )
        built.lp.equal([(built.picks[i], 1) for i in taken], len(taken))
        least = built.lp.minimise(built.objective).objective
        least += fixed_cost(case) * prices[ACCOUNT.fixed_cost]
        cost = -sum(w * total(results, name) for name, w in weights.items())
        assert least <= cost.isel(plan=plan, member=member) + 1e-4


def test_a_reward_for_a_loss_leaves_no_bound():
    prices = np.zeros(len(ACCOUNTS))
    prices[[ACCOUNT.abandoned, ACCOUNT.revenue, ACCOUNT.stock]] = -1
    assert accounts_preventing_bound(prices) == ["abandoned"]


def glut(count=3, **keys):
    """Lots of 100 that ripen ten days after sowing, on either of two days, and do not keep."""
    site = {"a": {"weather": steady(), "daily_capacity": 80}}
    usual = {"costs": {"waste": 1}, "market": {"spot_price": 4}, "harvest": {"max_hold_days": 0}}
    return farm(lots([0] * count, 100, 100, 1), sites=site, **(usual | keys))


def test_the_price_of_capacity_is_that_of_the_crop_that_it_saves():
    """1% more on each of two full days is 1.6, which sells at 4 and is not lost at 1."""
    plan = twin.plan(glut(), twin.Policy("two-stage", ALONE), members=2)
    assert (plan.status, plan.objective) == ("optimal", 160 * 4 - 140)
    assert plan.details["shadow_prices"] == [
        {"limit": "the daily capacity of a", "step": "1% more", "worth": 8}
    ]
    assert "the daily capacity of a, 8.00 for 1% more" in " ".join(plan.notes)


def little_on_monday(choices):
    late = choices[choices.planting_date > SUNDAY]
    return {"Monday": pulp.lpDot(late.quantity, late.taken) <= 50}


@pytest.mark.parametrize("start", ["none", "robust"])
def test_a_plan_keeps_a_users_rows_and_they_are_priced(start):
    policy = twin.Policy("two-stage", {"rows": little_on_monday, "start": start})
    plan = twin.plan(glut(), policy, members=2)
    assert (plan.table["planting_date"] == SUNDAY).all() and plan.bound == 80 * 4 - 220
    assert plan.details["shadow_prices"][0] == {
        "limit": "your row Monday",
        "step": "1 more",
        "worth": 5,
    }


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("rows", "name a function"),
        (lambda c: [], "return a dict"),
        (lambda c: {"a": True}, "no PuLP constraint"),
        (lambda c: c.colour, "raised AttributeError"),
        (lambda c: {"a": pulp.LpProblem().add_variable("y") <= 1}, "a variable of its own, y"),
        (lambda c: {"a": pulp.lpSum(c.taken) <= 1}, "can keep your row a"),
    ],
)
def test_faults_in_a_users_rows_are_named(rows, words):
    with pytest.raises(twin.InputError, match=words):
        twin.plan(glut(), twin.Policy("two-stage", {"rows": rows}), members=2)


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_the_models_file_solves_to_the_same_figure(name, tmp_path):
    settings = ALONE | {"model_file": str(tmp_path / name)}
    twin.plan(glut(), twin.Policy("two-stage", settings), members=2)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / name))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(140 - 160 * 4)


def test_without_a_start_nothing_is_annealed_and_idle_settings_are_named(monkeypatch):
    monkeypatch.delattr("twin.planners.dates.search.searcher.search")
    monkeypatch.setattr(solving, "WHOLE_UP_TO", 0)
    policy = twin.Policy("two-stage", ALONE | {"nodes": 3, "parts": 1})
    with pytest.warns(twin.TwinWarning, match="has no effect") as caught:
        plan = twin.plan(glut(2), policy, members=2)
    assert plan.table["planting_date"].is_unique and plan.status == "optimal"
    assert {str(w.message).split()[0] for w in caught} >= {"planner.nodes", "planner.parts"}


def test_a_solver_that_has_no_time_says_so(monkeypatch):
    ticks, start = itertools.count(), time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: start + next(ticks))
    with pytest.warns(twin.TwinWarning, match="stopped before it had a plan"):
        plan = twin.plan(glut(), twin.Policy("two-stage", ALONE), members=2, seconds=0.5)
    assert plan.bound is None and "there is no bound" in " ".join(plan.notes)
