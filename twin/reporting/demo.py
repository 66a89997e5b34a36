"""`twin demo`: plan the example case "freezer", judge the plans in real years, and report."""

from dataclasses import replace

import xarray as xr

from twin.case.examples import example_folder
from twin.case.loading import load_case
from twin.case.plan import Plan
from twin.case.policy import Policy, load_policy
from twin.chain.engines import CheckedEngine
from twin.compiling.kernels import compile_at_once
from twin.parallel.workers import Workers, WorkersLike
from twin.reporting.folder import WrittenAnswer, write_answer
from twin.runs.planning import plan
from twin.runs.simulating import simulate
from twin.storage.files import PathLike
from twin.storage.outputs import check_writable
from twin.weather.seasons import replay

TRAIN_YEARS = "1989-2012"
TEST_YEARS = "2013-2022"
SEARCH_PASSES = 60  # over all lots; a third of the planner's default, to stay within a minute


def demo(
    out: PathLike = "out", *, seed: int = 0, workers: WorkersLike = None, limit_costs: bool = True
) -> xr.Dataset:
    """Judge a made-up freezer's plan, with and without 15 changes and look-ahead cutting.

    The plans are run through ten real years that the planner never saw.

    limit_costs: once the report is written, also search for what easing each limit would gain.
    """
    results, answer = answer_the_demo(out, seed, workers)
    if limit_costs:
        answer.add_limit_costs()
    return results


# Kernels are compiled at their first call, as the search needs most of the machine code anyway.
@compile_at_once()
def answer_the_demo(
    out: PathLike, seed: int, workers: WorkersLike
) -> tuple[xr.Dataset, WrittenAnswer]:
    """Make the demo's plans, run them, and write their report."""
    check_writable(out, folder=True)
    folder = example_folder("freezer")
    processes = Workers.of(workers)
    case = load_case(folder)
    plans: dict[str, Plan] = {}
    policies: dict[str, Policy] = {}
    for name, source in (("original", "original"), ("robust", folder / "15-changes.toml")):
        policy = load_policy(source)
        # The planner "original" has no settings, and no search to shorten.
        shorter_search = {"planner.sweeps": SEARCH_PASSES} if policy.settings else {}
        quick_policy = policy.with_changes(shorter_search)
        engine = CheckedEngine()  # the compiled engine, checked against SimPy
        plans[name] = plan(
            case, quick_policy, train=TRAIN_YEARS, seed=seed, workers=processes, engine=engine
        )
        policies[name] = policy

        # The same plan is also cut by the look-ahead, for which the planner promised nothing.
        look_ahead_name = f"{name}-look-ahead"
        plans[look_ahead_name] = replace(plans[name], promised=None, notes=())
        policies[look_ahead_name] = policy.with_changes({"rules.dispatch": "look-ahead"})

    real_years = replay(case, TEST_YEARS)
    results = simulate(
        case, plans, real_years, policy=policies, train=TRAIN_YEARS, seed=seed, workers=processes
    )
    return results, write_answer(results, out, plans=True)
