"""Objectives of the user's own, and fronts of several, against every plan of tiny cases."""

import numpy as np
import pytest
from pytest import approx

import twin
from tests.helpers import all_plans, lots, original, plants, random_operation, seeds, varied
from twin.case.plan import decisions
from twin.case.plan_limits import list_breaches
from twin.chain.model.accounts import ACCOUNTS
from twin.common.risk import cvar
from twin.planners.dates.fronts.ranking import crowded_order, scaled_hypervolumes, undominated
from twin.planners.dates.search.trial import Genes, SearchModel, Trial
from twin.planners.objectives import ADDITIVE
from twin.planners.protocol import Effort


def crowded(seed):
    """Four lots with three days each, which cannot all be cut in time."""
    sizes = np.random.default_rng(seed).uniform(8, 16, 4)
    case = plants(lots([0, 0, 1, 1], 200, sizes, window=2), varied(seed=seed), a=5, b=3)
    case = case.with_changes({"costs.harvest_week": 25})
    weather, plans = twin.replay(case, "2001-2006"), all_plans(case)
    results = twin.simulate(case, plans, weather, engine="compiled", workers=1).sum("site")
    changed = [
        (p["planting_date"] != original(case)["planting_date"]).sum() for p in plans.values()
    ]
    return case, weather, results, np.array(changed)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_robust_finds_the_best_plan_by_the_user_s_weights(seed):
    case, weather, every, _ = crowded(seed)
    sums = (every["profit"] - 40 * every["abandoned"] + 30 * every["harvest_weeks"]).mean("member")
    weights = {"profit": 1, "abandoned": -40, "harvest_weeks": 30}
    plan = twin.plan(case, twin.Policy("robust", {"objective": weights}), weather)
    assert plan.objective == approx(float(sums.max()))
    assert plan.promised == approx(float(every["profit"].mean("member")[sums.argmax("plan")]))


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("weeks", [-30, 30])
def test_two_stage_bounds_the_user_s_weights_or_says_that_it_cannot(seed, weeks):
    case, weather, every, _ = crowded(seed)
    weights = {"profit": 1, "abandoned": -40, "harvest_weeks": weeks}
    best = float(sum(w * every[name] for name, w in weights.items()).mean("member").max())
    plan = twin.plan(case, twin.Policy("two-stage", {"objective": weights}), weather)
    assert plan.objective == approx(best)
    if weeks > 25:  # a week is then worth more than it costs
        assert plan.bound is None
        assert any("sign of the weight on harvest_weeks" in note for note in plan.notes)
    else:
        assert plan.bound >= best - 1e-6


@pytest.mark.parametrize("seed", seeds(3, 30))
def test_the_search_prices_every_figure_that_can_be_weighed(seed):
    (case, policy), rng = random_operation(seed), np.random.default_rng(seed)
    weather = twin.replay(case, "2001-2003")
    plan = twin.load_plan(case, original(case))
    results = twin.simulate(case, plan, weather, policy=policy, engine="compiled").sum("site")
    weights = {name: rng.normal() for name in ADDITIVE if name in results and name != "fixed_cost"}
    model = SearchModel.of(
        case, weather, decisions(case, plan), Effort(0, policy=policy, objective=weights)
    )
    model.op.prices[ACCOUNTS.index("hard_shortage")] = 0
    costs = Trial(model, Genes.of(model.calendar, decisions(case, plan))).costs
    assert -costs == approx(sum(w * results[name].values[0] for name, w in weights.items()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("other", ["changes", "abandoned", "cvar:profit", "idle_days"])
def test_the_front_is_that_of_all_plans(seed, other):
    case, weather, every, changed = crowded(seed)
    profit = every["profit"].values
    if other == "changes":
        second = changed
    elif other == "cvar:profit":
        second = np.array([cvar(-row, 0.5) for row in profit])
    else:
        second = every[other].mean("member").values
    points = np.column_stack([-profit.mean(axis=1), second]).round(6)
    settings = {"objectives": ["profit", other], "cvar_level": 0.5}
    plan = twin.plan(case, twin.Policy("nsga2", settings), weather)
    front = plan.front.sort_values("profit", ascending=False)
    found = front[["profit", other]].values * [-1, -1 if other == "cvar:profit" else 1]
    near = 1e-3 if other == "idle_days" else 0  # it is no sum, and so steers no move
    assert found[[0, -1]] == approx(points[undominated(points)[[0, -1]]], abs=1e-5, rel=near)
    assert all(np.isclose(points, point, atol=1e-5).all(axis=1).any() for point in found)
    bred, best = scaled_hypervolumes([found, points[undominated(points)]])
    assert bred > 0.98 * best
    again = twin.simulate(case, plan.alternatives, weather, engine="compiled")["profit"].sum("site")
    assert again.mean("member").values == approx(plan.front["profit"].values)


def test_an_operation_gets_a_front_of_changes_that_keeps_its_limits():
    case = plants(lots([0, 0, 0, 1, 1, 1], 200, window=9), varied(), a=5, b=3)
    case = case.with_changes({"field.lots_per_day": 2, "field.closed": ["wednesday"]})
    policy = twin.Policy("nsga2", {"generations": 4, "max_changes": 4})
    plan = twin.plan(case, policy, members=40)
    assert {"profit", "changes", "in_sample:profit"} < set(plan.front)
    assert (plan.front["changes"].min(), plan.front["changes"].max()) == (2, 4)
    assert not any(len(list_breaches(case, decisions(case, p))) for p in plan.alternatives.values())
    volumes = plan.details["hypervolume_by_generation"]
    assert volumes[0] < volumes[-1] == max(volumes)


def test_thinning_keeps_the_ends_and_an_even_spread():
    x = np.array([0, 1, 1.1, 1.3, 5, 5.2, 10, 5])
    points = np.column_stack([x, 10 - x + (np.arange(8) == 7)])
    assert crowded_order(points)[-1] == 7
    assert sorted(x[crowded_order(points, 4)].round()) == [0, 1, 5, 10]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("robust", {"objective": {"tonnes": 1}}, "no figure 'tonnes'; choose from .*harvested"),
        ("two-stage", {"objective": {"tonnes": 1}}, "no figure 'tonnes'; choose from .*harvested"),
        ("robust", {"objective": {"idle_days": -1}}, "idle_days is no sum"),
        ("robust", {"objective": {"profit": 0}}, "no weight but 0"),
        ("nsga2", {"objectives": ["profit", "cvar:rain"]}, "no figure 'rain'; .*abandoned"),
        ("nsga2", {"objectives": ["profit"]}, "objectives"),
        ("nsga2", {"objectives": ["profit", "profit"]}, "a name twice"),
        ("nsga2", {"objectives": ["profit", "changes"], "on": "season"}, "remove on"),
    ],
)
def test_a_faulty_objective_is_named(name, settings, message):
    with pytest.raises(twin.InputError, match=message):
        twin.plan(plants(lots([0]), a=5), twin.Policy(name, settings), members=2)
