"""How good and how fast the planners are on a whole operation.

CASE is a case's folder; by default the example case named `processor`.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections import namedtuple

import numpy as np
import pandas as pd

import twin

KB_PER_GB = 2**20
USUAL_SWEEPS = 180  # the passes over all lots that the planner `robust` makes by default

TimedPlan = namedtuple("TimedPlan", ["plan", "seconds"])

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="1995-2014")
parser.add_argument("--test", default="2015-2024")
parser.add_argument(
    "--parts",
    default="seeds growth bound",
    help="one string with any of: seeds effort margin growth bound solver heat tail",
)
parser.add_argument("--reference", default="", help="a plan file to compare with")
parser.add_argument(
    "--error", type=float, help="the standard deviation of heat needs, as a share such as 0.06"
)
parser.add_argument("--seeds", type=int, default=3, help="random seeds to try, in the part seeds")
parser.add_argument(
    "--times", type=int, default=30, help="how much longer to search, in the part effort"
)
parser.add_argument("--members", type=int, help="seasons to plan on")
parser.add_argument(
    "--fresh-members", type=int, help="seasons to judge on; 200 to 4,000 by default"
)
parser.add_argument(
    "--tail-members",
    type=int,
    nargs="+",
    default=[900, 3600],
    help="seasons to plan on, in the part tail",
)
parser.add_argument("--copies", type=int, default=10, help="of the lots, in the part growth")
parser.add_argument("--seconds", type=float, help="a time limit for each plan")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("processor", scratch.name))
if args.error:
    case = case.with_changes({"field.heat_need_error": args.error})
held_out = twin.replay(case, args.test)


def fresh_weather(case, default_members):
    """Sample seasons that no planner has seen, from the training years."""
    return twin.sample(case, args.train, args.fresh_members or default_members, seed=99)


def timed_plan(case, policy, **options):
    began = time.perf_counter()
    plan = twin.plan(
        case, policy, train=args.train, members=args.members, seconds=args.seconds, **options
    )
    return TimedPlan(plan, time.perf_counter() - began)


def mean_outcomes(case, plans, weather):
    """Return each plan's mean of the figure that the case is judged by."""
    return twin.robustness(twin.simulate(case, plans, weather, seed=0))["mean"]


def print_comparison(timed_plans):
    """Print each named plan's means on fresh and held-out seasons, and its time to plan."""
    plans = {name: timed.plan for name, timed in timed_plans.items()}
    table = pd.DataFrame(
        {
            "fresh": mean_outcomes(case, plans, fresh_weather(case, default_members=1000)),
            "held out": mean_outcomes(case, plans, held_out),
        }
    )
    table["seconds"] = [timed.seconds for timed in timed_plans.values()]
    print(table.round().to_string())


def enlarged_case():
    """Copy the lots, and multiply the case's limits to match.

    The limits are the lots planted a day, each variety's area and the sites' capacity. The cost of
    a week of harvest is multiplied too.
    """
    lots = pd.read_csv(case.folder / case.spec.lots)
    lot_copies = [lots.assign(lot=lots["lot"] + f"-{copy}") for copy in range(args.copies)]
    varieties = pd.read_csv(case.folder / case.spec.varieties)
    area_limits = args.copies * varieties.filter(["min_area", "max_area"])
    changes = {
        "lots": pd.concat(lot_copies),
        "field.lots_per_day": args.copies * case.spec.field.lots_per_day,
        "varieties": varieties.assign(**area_limits),
        "costs.harvest_week": args.copies * case.spec.costs.harvest_week,
    }
    for name, site in case.spec.sites.items():
        changes[f"sites.{name}.daily_capacity"] = {
            crop: args.copies * capacity for crop, capacity in site.daily_capacity.items()
        }
    return case.with_changes(changes)


def seeds():
    """Compare `robust` under several seeds with the original and deterministic plans."""
    twin.plan(case, twin.Policy("robust", {"sweeps": 1}), members=2)  # so compiling is not timed
    plans = {name: timed_plan(case, name) for name in ("original", "deterministic")}
    if args.reference:
        plans["reference"] = TimedPlan(args.reference, seconds=np.nan)
    for seed in range(args.seeds):
        plans[f"robust, seed {seed}"] = timed_plan(case, "robust", seed=seed)
    print_comparison(plans)


def effort():
    """Compare the usual search with a much longer one."""
    long_search = twin.Policy("robust", {"sweeps": USUAL_SWEEPS * args.times})
    plans = {
        "robust": timed_plan(case, "robust"),
        f"{args.times} times the effort": timed_plan(case, long_search),
    }
    print_comparison(plans)


def margin():
    """Compare `robust` with deterministic plans that keep a share of capacity free."""
    plans = {}
    for share in (0, 0.05, 0.1, 0.15, 0.2, 0.3):
        plans[f"margin {share}"] = timed_plan(case, twin.Policy("deterministic", {"margin": share}))
    plans["robust"] = timed_plan(case, "robust")
    print_comparison(plans)


def growth():
    """Print the time, memory and gain of `robust`, on the case and on an enlarged copy."""
    for sized_case in (case, enlarged_case()):
        plan, seconds = timed_plan(sized_case, "robust")
        original_plan = twin.plan(sized_case, "original")
        weather = fresh_weather(sized_case, default_members=200)
        before, after = mean_outcomes(sized_case, [original_plan, plan], weather)
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / KB_PER_GB
        print(
            f"{len(sized_case.lots)} lots: {seconds:.0f} s, {peak_gb:.1f} GB, "
            f"{after / before - 1:.1%} gained"
        )


def bound(start="robust"):
    """Compare the original plan with that of `two-stage`, the stochastic program.

    The two-stage plan's notes are printed. They give the solver's bound on what any plan achieves.

    start: the planner whose plan the solver starts from, or "none".
    """
    plans = {
        "original": timed_plan(case, "original"),
        "two-stage": timed_plan(case, twin.Policy("two-stage", {"start": start})),
    }
    if args.reference:
        plans["reference"] = TimedPlan(args.reference, seconds=np.nan)
    print_comparison(plans)
    print(*plans["two-stage"].plan.notes)


def solver():
    """Repeat the part `bound`, with no plan for the solver to start from."""
    bound(start="none")


def heat():
    """Compare planting on fixed dates with planting partly by the heat clock.

    With `follow_heat` at 0.5, the clock counts half of the season's departure from the usual heat.
    """
    plans = {}
    for follow_heat in (0, 0.5):
        policy = twin.Policy("robust", rules={"follow_heat": follow_heat})
        plans[f"follow_heat {follow_heat}"] = timed_plan(case, policy)
    print_comparison(plans)


def tail():
    """Print how CVaR changes when `robust` gives it half of the weight, and the mean the rest.

    CVaR is measured on the members that were planned on, and on fresh ones.
    """
    for members in args.tail_members:
        training_weather = twin.sample(case, args.train, members)
        policies = [twin.Policy("robust", {"cvar_weight": weight}) for weight in (0, 0.5)]
        plans = [
            twin.plan(case, policy, training_weather, seconds=args.seconds) for policy in policies
        ]
        ensembles = {
            "planned on": training_weather,
            "fresh": fresh_weather(case, default_members=4000),
        }
        for name, weather in ensembles.items():
            neutral, cautious = twin.robustness(twin.simulate(case, plans, weather))["cvar"]
            print(f"{members} members, {name}: CVaR changes by {cautious / neutral - 1:.1%}")


PARTS = {
    "seeds": seeds,
    "effort": effort,
    "margin": margin,
    "growth": growth,
    "bound": bound,
    "solver": solver,
    "heat": heat,
    "tail": tail,
}
sys.stdout.reconfigure(line_buffering=True)
for part in args.parts.split():
    PARTS[part]()
