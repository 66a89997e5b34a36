"""Planning and cutting with quality curves and hauls. --parts picks some of the functions below.

CASE is a case's folder; by default the shipped freezer. If the folder has `reference.csv` and
`reference-15-changes.csv`, gains are given as shares of theirs.
"""

import argparse
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from pymoo.indicators.hv import HV

import twin
from twin.case.plan import plan_table
from twin.planners.protocol import Effort
from twin.planners.registry import planner_for

TRAIN, TEST = "1989-2012", "2013-2022"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--parts", default="seeds cutting growth front")
parser.add_argument("--members", type=int, help="seasons to plan on")
parser.add_argument("--fresh-members", type=int, default=1000, help="seasons to judge on")
parser.add_argument(
    "--tuning-members", type=int, default=500, help="seasons to measure a tuning on"
)
parser.add_argument("--seeds", type=int, default=3, help="in the part seeds")
parser.add_argument("--copies", type=int, default=10, help="of the case, in the part growth")
parser.add_argument("--generations", type=int, help="of nsga2")
parser.add_argument("--population", type=int, help="of nsga2")
parser.add_argument("--seconds", type=float, help="a time limit for each plan or tuning")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("freezer", f"{scratch.name}/freezer"))
fresh = twin.sample(case, TRAIN, args.fresh_members, seed=99)
original = twin.plan(case, "original")


def timed(function, *given, **named):
    began = time.perf_counter()
    return function(*given, **named), time.perf_counter() - began


def planned(policy, seed=0, seconds=args.seconds):
    """Make a plan on seasons that are sampled from the training years."""
    return twin.plan(case, policy, train=TRAIN, members=args.members, seed=seed, seconds=seconds)


def nsga2_policy():
    """Return the policy of nsga2, with any sizes that the command line gives."""
    settings = {}
    if args.generations:
        settings["generations"] = args.generations
    if args.population:
        settings["population"] = args.population
    return twin.Policy("nsga2", settings)


def profits(plans, weather=fresh, rules=None):
    policy = twin.Policy(rules=rules or {})
    results = twin.simulate(case, plans, weather, policy=policy, train=TRAIN, engine="compiled")
    return twin.robustness(results)["mean"].to_numpy()


def gains(plans, reference="reference.csv"):
    """Over the original plan on fresh members: as shares of the reference's, if there is one."""
    found, file = profits(plans) - profits(original), case.folder / reference
    return found / (profits(file) - profits(original)) if file.exists() else found


def seeds():
    twin.plan(case, twin.Policy("robust", {"sweeps": 1}), members=2)  # so compiling is not timed
    for settings, reference in (({}, "reference"), ({"max_changes": 15}, "reference-15-changes")):
        for seed in range(args.seeds):
            plan, took = timed(planned, twin.Policy("robust", settings), seed)
            gain = gains(plan, f"{reference}.csv")[0]
            print(f"{settings}, seed {seed}: {gain:,.3f} in {took:.0f} s")


def cutting():
    plans, years = [original, *case.folder.glob("reference.csv")], twin.replay(case, TEST)
    for rules in ({}, {"cut_from": -30}, {"dispatch": "look-ahead"}):
        print(rules, profits(plans, years, rules).round())


def tuning():
    plan = next(case.folder.glob("reference.csv"), original)
    tuned, took = timed(
        twin.tune, case, plan=plan, train=TRAIN, members=args.tuning_members, seconds=args.seconds
    )
    rules = dict(tuned.policy.rules)
    print(f"Tuned in {took:.0f} s: {rules}", profits(plan, twin.replay(case, TEST), rules).round())


def enlarged():
    """Copy the fields, farms and sites, and multiply the planters and the seed to match."""

    def copies(file, *named):
        # A column with no names in it would otherwise be read as numbers.
        table = pd.read_csv(case.folder / file, dtype=dict.fromkeys(named, str))
        return pd.concat(
            [table.assign(**{n: table[n] + f"-{i}" for n in named}) for i in range(args.copies)]
        )

    varieties, sites = pd.read_csv(case.folder / case.spec.varieties), case.content["sites"]
    changes = {
        "lots": copies(case.spec.lots, "lot", "farm", "together", "after"),
        "hauls": copies(case.spec.hauls, "farm", "site"),
        "varieties": varieties.assign(max_area=args.copies * varieties["max_area"]),
        "sites": {f"{name}-{i}": keys for name, keys in sites.items() for i in range(args.copies)},
        "field.lots_per_day": args.copies * case.spec.field.lots_per_day,
    }
    return case.with_changes(changes)


def growth():
    cases = [(own, twin.plan(own, "original")) for own in (case, enlarged())]
    for rules, members in (({}, 200), ({"dispatch": "look-ahead"}, 20)):
        for engine in ("simpy", "compiled"):
            how = {"policy": twin.Policy(rules=rules), "engine": engine, "stories": False}
            weather, took = fresh.isel(member=slice(members)), []
            for own, plan in cases:
                twin.simulate(own, plan, weather.isel(member=[0]), workers=1, **how)
                took.append(timed(twin.simulate, own, plan, weather, workers=1, **how)[1])
            small, large = took
            print(f"{engine} {rules}: {small:.2f} s and {large:.2f} s, {large / small:.1f} times")


def hypervolume(plans):
    """On fresh members: the mean gain of the best plan within 0, 1, ... all changes."""
    kept = original.table.set_index("lot")
    changes = [
        (plan.table.set_index("lot")[list(kept)] != kept).any(axis=1).sum() for plan in plans
    ]
    points = np.column_stack([-gains(plans), np.array(changes) / len(case.lots)])
    return HV(ref_point=np.array([0, 1]))(points)


def front():
    plan, took = timed(planned, nsga2_policy())
    found = plan.front.assign(gain=gains(plan.alternatives)).sort_values("changes")
    within = found[found["changes"] <= 15]["gain"].max()
    print(
        f"{len(found)} plans in {took:.0f} s: {within:,.3f} within 15 changes, and at most", end=" "
    )
    print(
        f"{found['gain'].max():,.3f}. Hypervolume {hypervolume([*plan.alternatives.values()]):,.3f}"
    )
    limits = (5, 15, 30, 60, len(case.lots))
    rivals = [
        planned(twin.Policy("robust", {"max_changes": most}), seconds=took / 5) for most in limits
    ]
    print(f"robust within {limits} changes, in that time: {gains(rivals).round(3)}.", end=" ")
    print(f"Hypervolume {hypervolume(rivals):,.3f}")


def generations():
    policy = nsga2_policy()
    weather = twin.sample(case, TRAIN, args.members)
    effort = Effort(policy=policy)
    _, decode, bred = planner_for(case, policy).breed(case, weather, effort)
    for number, best in enumerate(bred):
        if number in (0, 1, 2, 4, 8, 12, 16, 20):
            plans = [twin.Plan(plan_table(case, decode(genes))) for genes in best.plans]
            print(f"Generation {number}: hypervolume {hypervolume(plans):,.3f}")


sys.stdout.reconfigure(line_buffering=True)
for part in args.parts.split():
    globals()[part]()
