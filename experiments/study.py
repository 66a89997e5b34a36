"""Five ways to plan the freezer, with default and tuned rules, on ten years that none of them saw.

It needs only the installed package, and writes one page: python study.py --out study
"""

import argparse
import tempfile
import time
from dataclasses import replace

import twin

TRAIN, TEST = "1989-2012", "2013-2022"
MARGINS = (0, 0.1, 0.2, 0.3)  # of capacity, kept free by the deterministic plan

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?", help="a case's folder; by default the shipped freezer")
parser.add_argument("--out", default="study")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--members", type=int, help="seasons to plan on")
parser.add_argument("--fresh-members", type=int, help="seasons to judge on; 500 or more by default")
parser.add_argument(
    "--sizes", type=int, nargs="+", default=[10, 100, 900], help="of the ensembles for stability"
)
parser.add_argument("--replicates", type=int, default=3, help="ensembles of each size")
parser.add_argument("--seconds", type=float, help="a time limit for each plan or tuning")
args, began = parser.parse_args(), time.monotonic()


def say(text):
    print(f"{time.monotonic() - began:4.0f} s  {text}", flush=True)


def planned(name, **settings):
    policy = twin.Policy(name, settings)
    made = twin.plan(
        case, policy, train=TRAIN, members=args.members, seed=args.seed, seconds=args.seconds
    )
    say(f"Planned by {name} {settings or ''}")
    return made


with tempfile.TemporaryDirectory() as folder:
    case = twin.load_case(args.case or twin.init("freezer", f"{folder}/freezer"))

    # The margin is chosen as a manager could choose it: on seasons like the training years.
    hedged = {str(margin): planned("deterministic", margin=margin) for margin in MARGINS}
    trial = twin.sample(case, TRAIN, args.fresh_members or 1000, seed=args.seed + 1)
    margin = twin.robustness(twin.simulate(case, hedged, trial, engine="compiled"))["mean"].idxmax()
    plans = {
        "original": planned("original"),
        f"deterministic, {float(margin):.0%} margin": hedged[margin],
        "robust": planned("robust"),
        "two-stage": planned("two-stage", start="none", members=40),
        "nsga2": planned("nsga2", generations=12),
    }

    policies = dict.fromkeys(plans)
    for name, plan in list(plans.items()):
        tuned = twin.tune(
            case,
            plan=plan,
            train=TRAIN,
            seed=args.seed,
            iterations=10,
            members=args.fresh_members or 500,
            seconds=args.seconds,
        )
        say(f"Tuned for {name}: {tuned}")
        plans[f"{name}, tuned"] = replace(plan, promised=tuned.summary()["mean"], notes=())
        policies[f"{name}, tuned"] = tuned.policy

    results = twin.simulate(case, plans, twin.replay(case, TEST), policy=policies, train=TRAIN)
    stability = twin.stability(
        case,
        "robust",
        train=TRAIN,
        test=TEST,
        sizes=args.sizes,
        replicates=args.replicates,
        members=args.fresh_members,
        parts="sizes,vss",
        seed=args.seed,
        seconds=args.seconds,
    )
    say(stability)
    page = twin.report([results, stability], args.out)

print(twin.robustness(results).round().to_string())
print(twin.differences(results).round().to_string())
say(f"Wrote {page}")
