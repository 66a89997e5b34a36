"""The planners on a whole operation. --parts picks some of the functions below.

CASE is a case's folder; by default the shipped processor.
"""

import argparse
import resource
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="1995-2014")
parser.add_argument("--test", default="2015-2024")
parser.add_argument("--parts", default="seeds growth bound")
parser.add_argument("--reference", default="")
parser.add_argument("--error", type=float, help="in heat needs")
parser.add_argument("--seeds", type=int, default=3)
parser.add_argument("--times", type=int, default=30)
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
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("processor", scratch.name))
if args.error:
    case = case.with_changes({"field.heat_need_error": args.error})
unseen = twin.replay(case, args.test)


def fresh(own=case, members=1000):
    return twin.sample(own, args.train, args.fresh_members or members, seed=99)


def made(policy, own=case, **more):
    began = time.perf_counter()
    plan = twin.plan(
        own, policy, train=args.train, members=args.members, seconds=args.seconds, **more
    )
    return plan, time.perf_counter() - began


def means(plans, weather, own=case):
    return twin.robustness(twin.simulate(own, plans, weather, seed=0))["mean"]


def show(plans):
    """`plans` are (plan, seconds) by name."""
    tables = {name: plan for name, (plan, _) in plans.items()}
    table = pd.DataFrame({"fresh": means(tables, fresh()), "held out": means(tables, unseen)})
    print(table.assign(seconds=[took for _, took in plans.values()]).round().to_string())


def seeds():
    twin.plan(case, twin.Policy("robust", {"sweeps": 1}), members=2)  # so compiling is not timed
    plans = {name: made(name) for name in ("original", "deterministic")}
    plans |= {"reference": (args.reference, np.nan)} if args.reference else {}
    show(plans | {f"robust, seed {seed}": made("robust", seed=seed) for seed in range(args.seeds)})


def effort():
    longer = twin.Policy("robust", {"sweeps": 180 * args.times})
    show({"robust": made("robust"), f"{args.times} times the effort": made(longer)})


def margin():
    shares = (0, 0.05, 0.1, 0.15, 0.2, 0.3)
    plans = {f"margin {m}": made(twin.Policy("deterministic", {"margin": m})) for m in shares}
    show(plans | {"robust": made("robust")})


def growth():
    """Plan again with the lots, planters, seed, capacity and cost of a week all multiplied."""
    lots = pd.read_csv(case.folder / case.spec.lots)
    lots = pd.concat([lots.assign(lot=lots["lot"] + f"-{copy}") for copy in range(args.copies)])
    changes = {"lots": lots, "field.lots_per_day": args.copies * case.spec.field.lots_per_day}
    varieties = pd.read_csv(case.folder / case.spec.varieties)
    changes["varieties"] = varieties.assign(
        **args.copies * varieties.filter(["min_area", "max_area"])
    )
    changes["costs.harvest_week"] = args.copies * case.spec.costs.harvest_week
    for name, site in case.spec.sites.items():
        changes[f"sites.{name}.daily_capacity"] = {
            c: args.copies * t for c, t in site.daily_capacity.items()
        }
    for own in (case, case.with_changes(changes)):
        plan, took = made("robust", own)
        before, after = means([twin.plan(own, "original"), plan], fresh(own, 200), own)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{len(own.lots)} lots: {took:.0f} s, {peak:.1f} GB, {after / before - 1:.1%} gained")


def bound(start="robust"):
    plans = {
        "original": made("original"),
        "two-stage": made(twin.Policy("two-stage", {"start": start})),
    }
    show(plans | ({"reference": (args.reference, np.nan)} if args.reference else {}))
    print(*plans["two-stage"][0].notes)


def solver():
    bound(start="none")


def heat():
    show(
        {
            f"follow_heat {f}": made(twin.Policy("robust", rules={"follow_heat": f}))
            for f in (0, 0.5)
        }
    )


def tail():
    """The gain in CVaR from a weight of 0.5, on the members planned on and on fresh ones."""
    for members in args.tail_members:
        own = twin.sample(case, args.train, members)
        policies = [twin.Policy("robust", {"cvar_weight": weight}) for weight in (0, 0.5)]
        plans = [twin.plan(case, policy, own, seconds=args.seconds) for policy in policies]
        for name, weather in (("planned on", own), ("fresh", fresh(members=4000))):
            neutral, cautious = twin.robustness(twin.simulate(case, plans, weather))["cvar"]
            print(f"{members} members, {name}: CVaR changes by {cautious / neutral - 1:.1%}")


sys.stdout.reconfigure(line_buffering=True)
for part in args.parts.split():
    globals()[part]()
