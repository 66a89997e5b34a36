"""Five ways to plan the freezer, with default and tuned rules, on ten years that none of them saw.

It needs only the installed package, and writes one page: python study.py --out study
"""

import argparse
import tempfile
import time
from dataclasses import replace

import twin

TRAIN = "1989-2012"
TEST = "2013-2022"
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
args = parser.parse_args()
began = time.monotonic()


def print_progress(text):
    print(f"{time.monotonic() - began:4.0f} s  {text}", flush=True)


def make_plan(case, planner, **settings):
    policy = twin.Policy(planner, settings)
    plan = twin.plan(
        case, policy, train=TRAIN, members=args.members, seed=args.seed, seconds=args.seconds
    )
    print_progress(f"Planned by {planner} {settings or ''}")
    return plan


def best_deterministic_plan(case):
    """Return the best margin of capacity, and the deterministic plan that keeps it free.

    The margin is chosen as a manager could choose it: on seasons like the training years.
    """
    plans = {str(margin): make_plan(case, "deterministic", margin=margin) for margin in MARGINS}
    weather = twin.sample(case, TRAIN, args.fresh_members or 1000, seed=args.seed + 1)
    results = twin.simulate(case, plans, weather, engine="compiled")
    best_name = twin.robustness(results)["mean"].idxmax()
    return float(best_name), plans[best_name]


def make_plans(case):
    """Plan in each of the five ways, and return the plans by name."""
    margin, deterministic_plan = best_deterministic_plan(case)
    return {
        "original": make_plan(case, "original"),
        f"deterministic, {margin:.0%} margin": deterministic_plan,
        "robust": make_plan(case, "robust"),
        # With start="none", the solver does not start from the plan of `robust`.
        "two-stage": make_plan(case, "two-stage", start="none", members=40),
        "nsga2": make_plan(case, "nsga2", generations=12),
    }


def tune_rules(case, plans):
    """Tune the rules for each plan. Return the plans and their tuned policies, under new names."""
    tuned_plans = {}
    tuned_policies = {}
    for name, plan in plans.items():
        tuning = twin.tune(
            case,
            plan=plan,
            train=TRAIN,
            seed=args.seed,
            iterations=10,
            members=args.fresh_members or 500,
            seconds=args.seconds,
        )
        print_progress(f"Tuned for {name}: {tuning}")
        tuned_name = f"{name}, tuned"
        tuned_plans[tuned_name] = replace(plan, promised=tuning.summary()["mean"], notes=())
        tuned_policies[tuned_name] = tuning.policy
    return tuned_plans, tuned_policies


with tempfile.TemporaryDirectory() as folder:
    case = twin.load_case(args.case or twin.init("freezer", f"{folder}/freezer"))
    plans = make_plans(case)
    tuned_plans, tuned_policies = tune_rules(case, plans)

    policies = dict.fromkeys(plans) | tuned_policies  # None stands for the default rules
    held_out = twin.replay(case, TEST)
    results = twin.simulate(case, plans | tuned_plans, held_out, policy=policies, train=TRAIN)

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
    print_progress(stability)
    page = twin.report([results, stability], args.out)

print(twin.robustness(results).round().to_string())
print(twin.differences(results).round().to_string())
print_progress(f"Wrote {page}")
