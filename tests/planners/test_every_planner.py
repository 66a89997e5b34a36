"""One quick test of each planner, on a case whose best plan is known, and in either engine."""

import pandas as pd
import pytest
import simpy

import twin
from tests.helpers import SCENARIOS, farm, lots, steady, varied
from twin.compiling.kernels import plain_python
from twin.planners.registry import PLANNERS

QUICK_SETTINGS = {
    "robust": {"sweeps": 10},
    "nsga2": {"population": 12, "generations": 12},
    "goal-ga": {"population": 8, "generations": 4},
}


def quick(name):
    return twin.Policy(name, QUICK_SETTINGS.get(name, {}))


def three_lots(record=None, **keys):
    """Three lots of 80 all ripen in one week, which can take 100."""
    return farm(lots([0, 0, 0], quantity=80, window=14), record, **keys)


@pytest.mark.parametrize("name", PLANNERS["dates"])
def test_three_lots_get_a_week_each(name):
    """A week costs 5. Left in one week, they also waste 140."""
    case = three_lots()
    plan = twin.plan(case, quick(name), members=3, workers=1)
    cost = twin.stress(case, plan, stories=False)["cost"].mean()
    assert cost == (145 if name == "original" else 15)


@pytest.mark.parametrize("name", PLANNERS["areas"])
def test_the_textbook_farmer_gets_the_published_profit(name):
    """Birge and Louveaux give 108,390, and 107,240 for the plan that expects mean yields."""
    case = twin.load_case(SCENARIOS / "farmer")
    plan = twin.plan(case, quick(name), workers=1)
    profit = float(twin.stress(case, plan)["profit"].mean())
    published = 107_240 if name == "deterministic" else 108_390
    assert profit == pytest.approx(published, rel=0.02 if name == "alns" else 1e-9)


@pytest.mark.parametrize("name", PLANNERS["harvests"])
def test_one_plot_waits_a_month_for_the_mill(name):
    """Both are ripe in April. The mill needs 100 then and 150 in May, which only B can give."""
    plots = pd.DataFrame({"lot": ["A", "B"], "farm": "x", "area": [10, 15], "yield": 10})
    plots = plots.assign(planting_date="2026-04-01", months_to_ripen=12)
    demand = pd.DataFrame(
        [("2027-04-01", "2027-04-30", 100), ("2027-05-01", "2027-05-31", 150)],
        columns=["from", "to", "quantity"],
    )
    case = twin.make_case(lots=plots, market={"contracts": demand})
    plan = twin.plan(case, quick(name), workers=1)
    assert plan.table["harvest_date"].dt.month.tolist() == [4, 5]


def test_the_search_on_the_engine_gives_the_same_plan_in_plain_python():
    case = three_lots(varied(2001, 2005), field={"lots_per_day": 1})
    weather = twin.sample(case, members=2)
    policy = twin.Policy("robust", {"sweeps": 1})
    compiled = twin.plan(case, policy, weather, workers=1)
    with plain_python():
        plain = twin.plan(case, policy, weather, workers=1)
    assert plain.table.equals(compiled.table)
    assert plain.promised == compiled.promised


@pytest.fixture
def simpy_seasons(monkeypatch):
    """A list that grows by one for each season that SimPy runs."""
    seasons = []
    start = simpy.Environment.__init__
    monkeypatch.setattr(simpy.Environment, "__init__", lambda *given: seasons.append(start(*given)))
    return seasons


@pytest.mark.parametrize("name", ["deterministic", "robust", "two-stage", "nsga2"])
def test_the_compiled_engine_gives_the_same_plan_without_simpy(name, simpy_seasons):
    case = three_lots(varied(2001, 2005), field={"lots_per_day": 1})
    compiled = twin.plan(case, quick(name), members=3, workers=1, engine="compiled")
    assert not simpy_seasons

    judged_by_simpy = twin.plan(case, quick(name), members=3, workers=1)
    assert simpy_seasons
    assert compiled.table.equals(judged_by_simpy.table)
    assert compiled.promised == pytest.approx(judged_by_simpy.promised)


def test_compare_and_stress_hand_their_engine_to_all_their_work(simpy_seasons):
    case = three_lots(steady(2001, 2004), field={"lots_per_day": 1})
    replanning = quick("robust").with_changes({"rules.replan_every_days": 5})
    how = {"test": [2004], "train": "2001-2003", "workers": 1}
    compared = twin.compare(case, [replanning], members=3, engine="compiled", **how)
    stressed = twin.stress(case, policy=replanning, engine="compiled", **how)
    assert not simpy_seasons
    assert compared["cost"].mean() == stressed["cost"].mean() == 15


def test_an_engine_that_cannot_run_the_case_is_refused_before_planning():
    case = three_lots(harvest={"crews": 1, "rate": 5, "breakdown_every_days": 3})
    with pytest.raises(twin.InputError, match="cannot run breakdowns; use the engine simpy"):
        twin.plan(case, "robust", engine="compiled")
    with pytest.raises(twin.InputError, match="unknown engine 'compield'; did you mean"):
        twin.plan(case, "robust", engine="compield")
