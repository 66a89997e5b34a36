"""All planners of dates side by side: promised cost, held-out cost and time.

CASE is a case's folder; by default the shipped cannery.
"""

import argparse
import tempfile
import time

import twin

PLANNERS = [
    "original",
    "deterministic",
    "robust",
    "two-stage",
    "nsga2",
    "min-weeks",
    "min-capacity",
]
POLICIES = {name: twin.Policy(name) for name in PLANNERS} | {
    "cautious": twin.Policy("robust", {"cvar_weight": 0.5}),
    # A plain nsga2 starts from no other planner's plans, and has no local search.
    "nsga2-plain": twin.Policy("nsga2", {"plain": True}),
    "nsga2-ensemble": twin.Policy("nsga2", {"on": "ensemble"}),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="1995-2014")
parser.add_argument("--test", default="2015-2024")
parser.add_argument("--policies", default=" ".join(POLICIES), help="one string of names")
parser.add_argument("--members", type=int, help="seasons to plan on")
parser.add_argument("--seconds", type=float, help="a time limit for each plan")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("cannery", scratch.name))
training_weather = twin.sample(case, args.train, args.members)
held_out = twin.replay(case, args.test)

for name in args.policies.split():
    began = time.perf_counter()
    plan = twin.plan(case, POLICIES[name], training_weather, seconds=args.seconds)
    seconds = time.perf_counter() - began

    results = twin.simulate(case, plan, held_out)
    held_out_cost = twin.robustness(results)["mean"].iloc[0]
    promised = "–" if plan.promised is None else f"{plan.promised:,.0f}"
    # How far the plan may be from the best, by its solver's bound.
    gap = "–" if plan.gap is None else f"{plan.gap:.2%}"
    print(
        f"{name:15} promised {promised:>10}  held-out {held_out_cost:>10,.0f}  gap {gap:>7}  "
        f"{seconds:5.1f} s"
    )
    for note in plan.notes:
        print(f"    {note:.150}", flush=True)
