import subprocess
import sys

import numpy as np
import pytest

import twin
from twin.solver import LinearModel, summed


def market_split():
    """Hard for branch and bound. Slack keeps it feasible."""
    rng, model = np.random.default_rng(0), LinearModel()
    picks, slack = [model.integer() for _ in range(40)], []
    for weights in rng.integers(100, size=(5, 40)):
        slack += [model.variable(), model.variable()]
        model.equal([*zip(picks, weights), (slack[-2], 1), (slack[-1], -1)], weights.sum() // 2)
    return model, picks, summed(slack)


def test_a_node_limit_is_not_optimal_and_a_start_is_used():
    model, picks, cost = market_split()
    solution = model.minimise(cost, nodes=1, start=dict.fromkeys(picks, 0))
    assert solution.status == "feasible"
    assert solution.bound < solution.objective


def test_a_stop_without_a_point_gives_no_values():
    model, picks, cost = market_split()
    model.at_most(cost, 0)
    solution = model.minimise(cost, seconds=0.05)
    assert solution.status == "stopped"
    with pytest.raises(ValueError, match="no values"):
        solution.value(picks[0])


def test_duals_and_infeasibility():
    model = LinearModel()
    x = model.variable()
    row = model.at_least([(x, 2)], 6)
    solution = model.minimise([(x, 5)])
    assert (solution.objective, solution.bound, solution.dual(row)) == (15, 15, 2.5)
    model.at_most([(x, 1)], 1)
    assert model.minimise([(x, 5)]).status == "infeasible"


def test_it_solves_after_other_code_has_run_highs_on_two_threads():
    code = """
import highspy
from twin.solver import LinearModel
other = highspy.Highs()
other.silent()
other.setOptionValue("threads", 2)
other.minimize(other.addVariable(1, 2))
model = LinearModel()
print(model.minimise([(model.integer(5, 3), 2)]).objective)
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True).stdout.strip() == b"6.0"
    )


def test_a_model_that_highs_refuses_is_an_error():
    model = LinearModel()
    model.at_least([(x := model.variable(), 1e18)], 1)
    with pytest.raises(twin.RunError, match="extreme numbers"):
        model.minimise([(x, 1)])
