"""`optimal` and `bound` are claims about the chain, so brute force there must never beat them."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import SCENARIOS, SUNDAY, all_plans, contracts, farm, lots, steady, varied
from twin.common.risk import weighted_risk
from twin.runs.wording import answer

WEATHER = varied(2001, 2003)
STAGES = [
    {"harvest.crews": 1, "harvest.rate": 9},
    {"harvest.max_hold_days": 3},
    {"harvest.max_hold_days": 8, "harvest.value_loss_per_day": 0.03},
    {"store.overflow_limit": 8, "store.overflow_price": 0.4},
    {"store.overflow_limit": 12, "store.overflow_price": 3},
    {"field.lots_per_day": 1},
    {"field.frost_c": 8},
    {"field.max_rain_mm": 4},
    {"field.heat_need_error": 0.1},
    {"market.spot_price": 2},
    {"market.contracts": contracts(("shop", 12, 25, 20, 5, 1)), "store.shelf_life_days": 3},
    {"season_end": "2027-05-22"},
]
RULES = [{}, {}, {"rent": "never"}, {"rent": "before_holding"}, {"hold_days": 0}, {"hold_days": 6}]


def tiny(seed):
    rng = np.random.default_rng(seed)
    table = lots(rng.integers(6, size=3), rng.integers(60, 160, 3), rng.integers(10, 30, 3), 3)
    changes = {k: v for stage in STAGES if rng.random() < 0.17 for k, v in stage.items()}
    case = farm(table, WEATHER, capacity=30, costs={"waste": 1, "harvest_week": 8})
    return case.with_changes(changes), RULES[rng.integers(len(RULES))]


def check_claims(plan, own, every):
    """`own` and `every` are costs in the chain. Gives whether a claim was made."""
    if plan.bound is None:
        assert plan.status == "feasible"
        return False
    assert plan.objective == pytest.approx(own)
    assert plan.bound <= min(every) + 1e-6
    assert plan.status != "optimal" or own <= min(every) + 1e-6
    return True


def claims_made(seed):
    (case, rules), made = tiny(seed), 0
    years, mean, running = twin.replay(case), twin.mean_season(case), twin.Policy(rules=rules)
    in_years, in_mean = (
        twin.simulate(case, all_plans(case), weather, policy=running, workers=1).squeeze("site")
        for weather in (years, mean)
    )
    whole = (in_mean["harvested"] >= in_mean["grown"] - 1e-9).values.ravel()

    def peak(results):
        return results["harvest"].max("week")

    def risk(name, weight):
        return lambda r: [weighted_risk(row, name, weight, 0.9) for row in r["cost"].values]

    trials = [
        ("two-stage", {}, risk("mad", 0), in_years),
        ("two-stage", {"risk_weight": 0.8}, risk("mad", 0.8), in_years),
        ("two-stage", {"risk": "cvar", "risk_weight": 0.5}, risk("cvar", 0.5), in_years),
        ("robust", {}, risk("mad", 0), in_years),
        ("deterministic", {}, risk("mad", 0), in_mean),
    ]
    if whole.any():
        trials.append(("min-capacity", {}, peak, in_mean.sel(plan=whole)))
    if (fits := whole & (peak(in_mean).values.ravel() <= 30)).any():
        trials.append(("min-weeks", {}, lambda r: r["harvest_weeks"], in_mean.sel(plan=fits)))
    for name, settings, measure, every in trials:
        plan = twin.plan(case, twin.Policy(name, settings, rules), years, workers=1)
        weather = years if every is in_years else mean
        own = twin.simulate(case, plan, weather, policy=running).squeeze("site")
        # On a given ensemble, even errors in heat needs have the same draws as in `simulate`.
        if name != "deterministic" or not case.is_random:
            assert plan.promised == pytest.approx(own[case.judged_by].mean())
        costs = [r.assign(cost=r["cost"] - r.get("revenue", 0)) for r in (own, every)]
        if case.judged_by == "profit" and plan.bound is not None:
            plan = replace(plan, objective=-plan.objective, bound=-plan.bound)
        made += check_claims(plan, np.ravel(measure(costs[0]))[0], np.ravel(measure(costs[1])))
    return made


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 30), marks=pytest.mark.slow)])
def test_no_claim_on_dates_is_ever_contradicted(seeds):
    assert sum(map(claims_made, seeds)) >= len(seeds)  # or the test would prove little


def plots(**keys):
    table = pd.DataFrame(
        {"lot": list("ABC"), "planting_date": "2026-06-01", "months_to_ripen": 12}
    ).assign(harvest_quantity=1000)
    demand = pd.DataFrame(
        {"from": ["2027-06-01", "2027-07-01"], "to": ["2027-06-30", "2027-07-31"]}
    ).assign(quantity=[2000, 900])
    return twin.make_case(lots=table, market={"contracts": demand}, **keys)


@pytest.mark.parametrize(
    ("keys", "claims"),
    [
        ({}, True),
        ({"sites": {"mill": {"capacity": 1000}}}, True),
        ({"sites": {"mill": {"capacity": 950}}}, False),
        ({"store": {"shelf_life_days": 30}}, False),
        ({"harvest": {"crews": 1, "rate": 70}}, False),
    ],
)
def test_no_claim_on_harvests_is_contradicted(keys, claims):
    case = plots(**keys)
    dates = itertools.product(["2027-06-01", "2027-06-14", "2027-06-28", "2027-07-01"], repeat=3)
    every = {str(d): case.lots[["lot"]].assign(harvest_date=d) for d in dates}
    plan = twin.plan(case, twin.Policy("goal", {"objective": "sum"}))
    results = twin.stress(case, every | {"goal": plan}, workers=1).squeeze()
    own, fed = results.sel(plan="goal"), results["total_deviation"][results["shortage"] == 0]
    assert check_claims(plan, own["total_deviation"], [*fed.values, np.inf]) == claims
    assert (plan.status == "optimal") == (claims and own["shortage"] == 0)
    assert ("misses a hard minimum" in " ".join(plan.notes)) == (own["shortage"] > 0)


def test_goal_spreads_a_month_over_the_mills_weeks():
    case = plots(sites={"mill": {"capacity": 1000}})
    assert twin.stress(case, twin.plan(case, "goal"))["shortage"].item() == 0


def test_a_bound_on_areas_is_an_upper_limit_on_the_chains_profit():
    """The rule waits for 9 or 0, and earns 45. With foresight it would earn 65."""
    rows = [("good", 0, 4), ("good", 7, 9), ("bad", 0, 4), ("bad", 7, 0)]
    yields = pd.DataFrame(
        [(m, "a", SUNDAY + day, y) for m, day, y in rows],
        columns=["member", "lot", "date", "yield"],
    )
    case = twin.make_case(
        lots=pd.DataFrame({"lot": ["a"]}),
        yields=yields,
        land={"area": 10},
        market={"spot_price": 1},
    )
    plan = twin.plan(case, "two-stage")
    assert (plan.status, plan.objective, plan.promised, plan.bound) == ("feasible", 45, 45, 65)
    assert twin.plan(case.with_changes({"field.yield_error": 0.2}), "two-stage").bound is None
    assert twin.plan(twin.load_case(SCENARIOS / "farmer"), "deterministic").status == "feasible"


def test_a_planner_of_ones_own_is_held_to_the_chain():
    class Boastful:
        def plan(self, case, weather, effort):
            return twin.Plan(all_plans(case)["0"], "optimal", 1.0, 1.0, promised=1.0)

    plan = twin.plan(farm(lots([0])), Boastful(), members=2)
    assert (plan.status, plan.objective, plan.promised) == ("feasible", 5, 5)


@pytest.mark.parametrize("name", ["deterministic", "two-stage", "robust"])
def test_a_lost_sale_is_a_loss(name):
    keys = {"season_end": "2027-05-29", "costs": {"harvest_week": 5}, "market": {"spot_price": 10}}
    case = farm(lots([0, 0, 0], 100, 100, 20), **keys)
    assert twin.plan(case, name, twin.replay(case)).promised == 3 * (1000 - 5)


@pytest.mark.parametrize("name", ["deterministic", "two-stage", "robust"])
@pytest.mark.parametrize(("price", "rules"), [(0.1, {"rent": "never"}), (40, {})])
def test_planners_rent_as_the_chain_does(name, price, rules):
    keys = {"costs": {"waste": 10, "harvest_week": 50}}
    keys["store"] = {"overflow_limit": 50, "overflow_price": price}
    case = farm(lots([0, 0], 100, [100, 50], np.array([0, 7])), **keys)
    assert twin.plan(case, twin.Policy(name, rules=rules), twin.replay(case)).promised == 100


def test_a_plan_for_the_mean_season_says_that_it_cannot_see_frost():
    weather = steady()
    dates = weather["date"].dt
    weather.loc[(dates.month == 5) & (dates.day == 14 + dates.year % 4), "tmin_c"] = -3
    with pytest.warns(twin.TwinWarning, match="deterministic does not model frost"):
        plan = twin.plan(
            farm(lots([0], 300, 100, 15), weather, field={"frost_c": 0}), "deterministic"
        )
    assert (plan.status, plan.bound) == ("feasible", None)


def test_min_capacity_names_a_lot_that_cannot_ripen_at_any_confidence():
    policy = twin.Policy("min-capacity", {"confidence": 0.9})
    with pytest.raises(twin.InputError, match="lot L1 cannot ripen"):
        twin.plan(farm(lots([0, 0], [100, 9000])), policy, members=40)


def test_a_plan_that_misses_a_hard_minimum_never_wins_in_silence(tmp_path):
    rows = [("bad", "wheat", 1), ("good", "wheat", 3), ("bad", "beet", 1), ("good", "beet", 1)]
    yields = pd.DataFrame(rows, columns=["member", "lot", "yield"]).assign(date=SUNDAY)
    need = contracts(("mill", 0, 0, 100, None, None)).assign(grades="wheat")
    case = twin.make_case(
        lots=pd.DataFrame({"lot": ["wheat", "beet"]}),
        yields=yields.assign(grade=yields["lot"]),
        land={"area": 100},
        market={"contracts": need, "spot_price": {"beet": 10}},
    )
    results = twin.compare(case, ["two-stage", "deterministic"])
    assert "But deterministic misses a hard minimum in 1 of 2 seasons, by up to 50" in answer(
        results
    )
    assert "keeps every hard limit is two-stage" in answer(results)
    assert twin.differences(results)["verdict"].item() == "better, but breaks a hard limit"
    study = twin.stability(case, "deterministic", sizes=[20], replicates=2, workers=1)
    assert (study.summary()["vss"], study.summary()["vss_kind"]) == (np.inf, "infinite")
    assert "(VSS) is infinite" in twin.report(study, tmp_path).read_text()


def test_a_plan_past_a_limit_on_land_or_farms_is_named():
    farmer = twin.load_case(SCENARIOS / "farmer", {"land.max_lot_share": 0.6})
    greedy = pd.DataFrame({"lot": ["wheat"], "area": [600]})
    said = answer(twin.stress(farmer, greedy))
    assert "plants 100 more area than there is and exceeds land.max_lot_share" in said
    case = plots(harvest={"max_farms": 2})
    case = case.with_changes({"lots": case.lots.assign(farm=list("xyz"))})
    said = answer(twin.stress(case, case.lots[["lot"]].assign(harvest_date="2027-06-01")))
    assert "cuts at 3 farms in a month, over the limit of 2" in said


def test_a_harvest_outside_the_contracts_months_breaks_a_hard_limit():
    case = plots()
    plan = case.lots[["lot"]].assign(harvest_date=["2027-06-01", "2027-06-01", "2027-09-01"])
    assert "cuts 1 of its plots outside the contracts' months" in answer(twin.stress(case, plan))


def test_a_planner_of_ones_own_cannot_pass_on_a_bound():
    class Borrower:
        def plan(self, case, weather, effort):
            return twin.plan(case, "deterministic", weather)

    plan = twin.plan(farm(lots([0, 0], window=9)), Borrower(), members=2)
    assert (plan.status, plan.bound) == ("feasible", None)
