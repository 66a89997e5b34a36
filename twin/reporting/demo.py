"""The main job, on a shipped case."""

from dataclasses import replace

import xarray as xr

from twin.case.examples import example_folder
from twin.case.loading import load_case
from twin.case.plan import Plan
from twin.case.policy import Policy, load_policy
from twin.chain.engines import Checked
from twin.compiling.kernels import compile_at_once
from twin.parallel.workers import Workers, WorkersLike
from twin.reporting.folder import WrittenAnswer, write_answer
from twin.runs.planning import plan
from twin.runs.simulating import simulate
from twin.storage.files import PathLike
from twin.storage.outputs import check_writable
from twin.weather.seasons import replay

TRAIN, TEST = "1989-2012", "2013-2022"
SWEEPS = 60  # a third of the usual search, to stay within a minute


def demo(
    out: PathLike = "out", *, seed: int = 0, workers: WorkersLike = None, limit_costs: bool = True
) -> xr.Dataset:
    """Judge a made-up freezer's plan, with and without 15 changes and look-ahead cutting.

    They meet ten real years that the planner never saw.
    """
    results, answer = answer_the_demo(out, seed, workers)
    if limit_costs:
        answer.add_limit_costs()
    return results


@compile_at_once()  # the search needs most of the machine code anyway
def answer_the_demo(
    out: PathLike, seed: int, workers: WorkersLike
) -> tuple[xr.Dataset, WrittenAnswer]:
    """Make the demo's plans, run them, and write their report."""
    check_writable(out, folder=True)
    folder, pool = example_folder("freezer"), Workers.of(workers)
    case = load_case(folder)
    plans: dict[str, Plan] = {}
    policies: dict[str, Policy] = {}
    for name, source in (("original", "original"), ("robust", folder / "15-changes.toml")):
        policy, ahead = load_policy(source), f"{name}-look-ahead"
        quick = policy.with_changes({"planner.sweeps": SWEEPS} if policy.settings else {})
        made = plan(case, quick, train=TRAIN, seed=seed, workers=pool, engine=Checked())
        # What the planner promised, it promised of the default rule.
        plans |= {name: made, ahead: replace(made, promised=None, notes=())}
        policies |= {name: policy, ahead: policy.with_changes({"rules.dispatch": "look-ahead"})}
    years = replay(case, TEST)
    results = simulate(case, plans, years, policy=policies, train=TRAIN, seed=seed, workers=pool)
    return results, write_answer(results, out, plans=True)
