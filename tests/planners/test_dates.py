import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import twin
from tests.helpers import (
    SUNDAY,
    all_plans,
    farm,
    lots,
    original,
    random_farm,
    seeds,
    shared,
    varied,
)
from twin.common.risk import weighted_risk
from twin.planners.dates.fronts.sites import population_loads
from twin.planners.dates.two_stage.weekly import lower_bound
from twin.planners.dates.weekly.table import dates_of_offsets, site_tables
from twin.planners.protocol import Effort

QUICK = {"nsga2": {"generations": 3, "population": 12}, "two-stage": {"members": 8, "parts": 1}}


def tiny(seed, **keys):
    return random_farm(seed, count=4, window=7, **({"capacity": 30} | keys))


def every_plan(case, weather):
    """The weekly loads (plan, member, week) of every plan there is."""
    (table,) = site_tables(case, weather)
    choices = itertools.product(*map(range, table.window))
    return table, np.array([table.loads(np.array(choice)) for choice in choices])


@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_the_compiled_scorer_equals_the_chain(seed):
    rng = np.random.default_rng(seed)
    extras = [
        {"crop.max_days": 55},
        {"week_starts": "thursday"},
        {"season_end": "2027-07-10"},
        {"field.frost_c": 7},
        {"store.overflow_limit": 9, "store.overflow_price": 0.3},
    ]
    case = random_farm(seed).with_changes(
        {k: v for e in extras if rng.random() < 0.4 for k, v in e.items()}
    )
    weather = twin.replay(case)
    (table,) = site_tables(case, weather)
    choice = rng.integers(table.window)
    plan = original(case).assign(planting_date=dates_of_offsets(case, [table], [choice]))
    results = twin.simulate(case, plan, weather).squeeze()
    np.testing.assert_allclose(table.costs(choice), results["cost"])
    loads = population_loads(
        table.weeks_by_lot_and_day(), table.quantity, choice[None], table.weeks
    )
    np.testing.assert_allclose(loads[0, :, :-1], results["harvest"])


@pytest.mark.parametrize(
    "name", ["deterministic", "robust", "nsga2", "min-weeks", "min-capacity", "two-stage"]
)
@pytest.mark.slow
def test_plans_keep_their_windows_and_their_promises_on_any_workers(name):
    case = random_farm(1, count=16)
    weather, policy = twin.sample(case, members=8), twin.Policy(name, QUICK.get(name, {}))
    plan, again = (twin.plan(case, policy, weather, workers=count) for count in (1, 2))
    assert plan.table.equals(again.table)
    assert (
        plan.table["planting_date"]
        .between(case.lots["early_planting_date"], case.lots["late_planting_date"])
        .all()
    )
    planned_for = weather if name in ("robust", "two-stage") else twin.mean_season(case)
    assert twin.simulate(case, plan, planned_for)["cost"].mean() == pytest.approx(plan.promised)


@pytest.mark.parametrize("seed", range(6))
def test_single_season_models_equal_brute_force(seed):
    case = tiny(seed)
    table, loads = every_plan(case, twin.mean_season(case))
    best = twin.plan(case, "deterministic", members=2)
    assert (best.status, best.objective) == ("optimal", pytest.approx(table.costs_of(loads).min()))

    peaks, weeks = loads[:, 0].max(axis=1), (loads[:, 0] > 0).sum(axis=1)
    least = twin.plan(case, "min-capacity", members=2)
    assert (least.status, least.objective) == ("optimal", peaks.min())
    used = twin.simulate(case, least, twin.mean_season(case))["harvest_weeks"]
    assert used == weeks[peaks == peaks.min()].min()

    roomy = case.with_changes({"sites.a.capacity": peaks.min() + 9})
    fewest = twin.plan(roomy, "min-weeks", members=2)
    assert (fewest.status, fewest.objective) == ("optimal", weeks[peaks <= peaks.min() + 9].min())


@pytest.mark.parametrize(("risk", "weight"), [("mad", 0), ("mad", 0.3), ("cvar", 0.6)])
@pytest.mark.parametrize("seed", seeds(1, 3))
def test_two_stage_equals_brute_force(seed, risk, weight):
    case = tiny(seed, store={"overflow_limit": 5, "overflow_price": 0.4})
    weather = twin.replay(case, "2001-2005")
    table, loads = every_plan(case, weather)
    best = min(weighted_risk(costs, risk, weight, 0.7) for costs in table.costs_of(loads))
    plan = twin.plan(
        case,
        twin.Policy("two-stage", {"risk": risk, "risk_weight": weight, "cvar_level": 0.7}),
        weather,
    )
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"store": {"overflow_limit": 5, "overflow_price": 0.4}},
    ],
)
def test_the_lagrangian_bound_lies_under_the_chains_optimum_and_is_of_use(keys):
    case = random_farm(0, count=4, window=2, capacity=15, **keys)
    weather = twin.replay(case, "2001-2004")
    best = twin.simulate(case, all_plans(case), weather, workers=1)["cost"].mean("member").min()
    bound = lower_bound(site_tables(case, weather)[0], float(best), 300, Effort())
    assert 0.5 * best < bound <= best + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_robust_comes_near_brute_force(seed):
    case = tiny(seed)
    weather = twin.sample(case, members=20)
    table, loads = every_plan(case, weather)
    assert (
        twin.plan(case, "robust", weather).objective
        <= 1.03 * table.costs_of(loads).mean(axis=1).min()
    )


def test_a_weight_on_cvar_lowers_the_worst_seasons():
    case = random_farm(2, count=60, window=25)
    weather = twin.sample(case, members=100)
    plans = [twin.plan(case, twin.Policy("robust", {"cvar_weight": w}), weather) for w in (0, 0.9)]
    neutral, careful = twin.robustness(twin.simulate(case, plans, weather))["cvar"]
    assert careful < neutral


@pytest.mark.parametrize("warmer", [-2, 2])
def test_a_plan_for_one_season_keeps_its_week_in_a_slightly_different_one(warmer):
    """Ripening moves by two or three days; from a week's edge it would fall into the next."""
    case = farm(lots([0], window=4))
    plan, usual = twin.plan(case, "min-weeks", members=2), twin.replay(case, 2001)
    planned, other = (
        twin.simulate(case, plan, season)["harvest"].argmax("week")
        for season in (usual, twin.what_if(case, usual, warmer=warmer))
    )
    assert planned == other


def test_too_little_capacity_names_the_weeks_and_amounts():
    plan = twin.plan(farm(lots([0, 0, 7], quantity=[80, 50, 10])), "min-weeks", members=2)
    assert plan.details["extra_capacity"] == {"a": {"2027-05-09": 30}}
    assert "is too small" in plan.notes[0]


def test_the_fewest_weeks_share_their_spare_room():
    """210 units need three weeks of 100, which could as well be 100, 100 and 10."""
    case = farm(lots([0] * 21, window=28))
    plan = twin.plan(case, "min-weeks", members=2)
    loads = twin.simulate(case, plan, twin.mean_season(case))["harvest"].values
    assert list(loads[loads > 0]) == [70, 70, 70]


@pytest.mark.slow
def test_too_little_capacity_still_gives_as_few_weeks_as_the_papers_on_their_data():
    case = twin.load_case(shared("cases/challenge-2021"))
    plan = twin.plan(case, "min-weeks", members=2)
    found = twin.simulate(case, plan, twin.mean_season(case)).sel(site="0")
    assert found["harvest_weeks"] <= 50
    assert found["waste"] == 24_824  # the least that split lots allow


def test_the_capacity_for_nine_seasons_in_ten():
    case = random_farm(3, count=80)
    plan = twin.plan(case, twin.Policy("min-capacity", {"confidence": 0.9}))
    harvest = twin.stress(case, plan, members=400)["harvest"]
    assert (harvest.max("week") <= plan.details["capacity"]["a"]).mean() == pytest.approx(
        0.9, abs=0.06
    )


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("min-weeks", "lot L1 cannot ripen"),
        ("goal", "does not fit.*choose from original, deterministic, robust"),
        ("robsut", "did you mean 'robust'"),
        (twin.Policy("robust", {"cvar": 1}), "unknown key planner.cvar"),
    ],
)
def test_refusals(policy, message):
    with pytest.raises(twin.InputError, match=message):
        twin.plan(farm(lots([0, 0], [100, 9000])), policy, members=2)


@pytest.mark.parametrize(
    "name", ["deterministic", "robust", "nsga2", "min-weeks", "min-capacity", "two-stage"]
)
def test_no_time_at_all_still_gives_a_sound_plan(name):
    case = random_farm(4, count=120)
    plan = twin.plan(case, name, members=8, seconds=0)
    assert (
        plan.table["planting_date"]
        .between(case.lots["early_planting_date"], case.lots["late_planting_date"])
        .all()
    )
    if plan.bound is not None:  # nothing that a patient search finds may beat it
        assert plan.bound <= twin.plan(case, name, members=8, seconds=1).objective + 1e-6


def test_a_planner_of_ones_own():
    class Latest:
        def plan(self, case, weather, effort):
            return case.lots[["lot"]].assign(planting_date=case.lots["late_planting_date"])

    results = twin.compare(farm(lots([0], window=3), varied()), [Latest()], train="2001-2008")
    xr.testing.assert_equal(
        results["planting_date"].sel(plan="Latest", drop=True).squeeze(drop=True),
        xr.DataArray(SUNDAY + 3),
    )
    assert results["promised"].mean() == 5


@pytest.mark.slow
def test_robust_beats_the_reference_annealer_on_iowa():
    case = twin.load_case(shared("cases/iowa"))
    costs = [
        twin.compare(case, ["robust"], train="1989-2012", test="2013-2022", seed=seed)[
            "cost"
        ].mean()
        for seed in range(3)
    ]
    assert np.mean(costs) <= 1_540_164


@pytest.mark.slow
def test_deterministic_is_a_fair_rival_on_challenge():
    case = twin.load_case(shared("cases/challenge"))
    plan = twin.plan(case, "deterministic", train="2009-2015", members=2)
    assert twin.simulate(case, plan, twin.mean_season(case, "2009-2015"))["cost"].sum() <= 110_500


def test_robust_expects_the_errors_in_heat_needs():
    case = random_farm(6, count=40, field={"heat_need_error": 0.1})
    plan = twin.plan(case, "robust", twin.sample(case, members=300))
    blind = twin.plan(case.with_changes({"field": None}), "robust", members=300)
    aware, unaware = twin.robustness(twin.stress(case, [plan, blind], members=400))["mean"]
    assert aware < unaware
    assert abs(aware - plan.objective) < abs(unaware - blind.objective) / 2
