import numpy as np
import pytest

import twin
from tests.helpers import farm, lots, random_farm
from twin.planners.dates.fronts.ranking import (
    scaled_hypervolumes,
    topsis,
    undominated,
    weekly_load_objectives,
)

SMALL = {"generations": 4, "population": 16}


def test_the_three_models_by_hand():
    loads = np.array([[0, 13, 8, 0, 14, 4.0]])  # gaps of +3, −2, +4 and −6 to a capacity of 10
    assert weekly_load_objectives(loads, 10, 1).tolist() == [[3.5, 6, 4, 7]]
    assert weekly_load_objectives(loads, 10, 2, power=2).tolist() == [[3.5, 12.5, 4, 4]]
    spread = np.std([3, -2, 4, -6], ddof=1)
    assert weekly_load_objectives(loads, 10, 3, power=2)[0] == pytest.approx([12.5, 36, spread, 4])


def test_hypervolume_by_hand():
    """Scaled, the fronts are {(0, 1), (1, 0)} and {(½, ½)}: areas 2 + 2 − 1 and 1½ × 1½."""
    fronts = [np.array([[10.0, 5], [30, 1]]), np.array([[20.0, 3]])]
    assert scaled_hypervolumes(fronts) == pytest.approx([3, 2.25])


def test_topsis_by_hand():
    """Both columns have length 5, so weighted 3 to 1 the points are (1.8, 0.8) and (2.4, 0.6)."""
    assert topsis(np.array([[3.0, 4], [4, 3]]), [3, 1]) == pytest.approx([0.75, 0.25])
    assert topsis(np.zeros((1, 2)), [1, 1]) == [1]


def test_undominated():
    assert sorted(undominated(np.array([[1, 5], [2, 5], [3, 1], [1, 5], [4, 4]]))) == [0, 2]


@pytest.mark.parametrize("settings", [{}, {"plain": True}, {"on": "ensemble"}], ids=str)
def test_each_plan_on_the_front_does_what_the_front_says(settings):
    case = random_farm(5, count=40)
    weather = twin.sample(case, members=20)
    plan = twin.plan(case, twin.Policy("nsga2", SMALL | settings), weather)
    assert plan.table.equals(
        plan.alternatives[plan.front[plan.front["chosen"]]["plan"].item()].table
    )
    if "on" in settings:
        found = twin.robustness(twin.simulate(case, plan.alternatives, weather))[["mean", "cvar"]]
        np.testing.assert_allclose(found, plan.front[["mean_cost", "cvar_cost"]])
    else:
        results = twin.simulate(case, plan.alternatives, twin.mean_season(case))
        for figure in ("median_gap", "max_gap", "harvest_weeks", "waste"):
            np.testing.assert_allclose(results[figure].values.ravel(), plan.front[figure])


def test_weights_steer_the_choice_and_capacity_can_be_decided():
    def chosen(weights):
        policy = twin.Policy("nsga2", SMALL | {"scenario": 2, "weights": weights})
        front = twin.plan(random_farm(5, count=40), policy, members=2).front
        return front, front[front["chosen"]].iloc[0]

    front, small = chosen([0, 0, 0, 0, 1])
    assert small["capacity"] == front["capacity"].min() < front["capacity"].max()
    front, short = chosen([0, 0, 1, 0, 0])
    assert short["harvest_weeks"] == front["harvest_weeks"].min()


def test_a_front_where_nothing_ripens():
    policy = twin.Policy("nsga2", SMALL | {"scenario": 2})
    plan = twin.plan(farm(lots([0, 1], 9000, 100, window=3)), policy, members=2)
    assert plan.promised == 200
