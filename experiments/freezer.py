"""Planning and cutting with quality curves and hauls.

CASE is a case's folder; by default the example case named `freezer`. If the folder has the plans
`reference.csv` and `reference-15-changes.csv`, gains are given as shares of those plans' gains.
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

# These are benchmarks on a case that has quality curves and hauls. Each part is a function below,
# whose docstring says what it measures. A reference plan is a very good plan from minutes of
# annealing, so a share of 1.0 means a gain as large as that plan's.

TRAIN = "1989-2012"
TEST = "2013-2022"
FEW_CHANGES = 15  # lots changed, as in reference-15-changes.csv
PRINTED_GENERATIONS = (0, 1, 2, 4, 8, 12, 16, 20)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument(
    "--parts",
    default="seeds cutting growth front",
    help="one string with any of: seeds cutting tuning growth front generations",
)
parser.add_argument("--members", type=int, help="seasons to plan on")
parser.add_argument("--fresh-members", type=int, default=1000, help="seasons to judge on")
parser.add_argument(
    "--tuning-members", type=int, default=500, help="seasons to measure a tuning on"
)
parser.add_argument("--seeds", type=int, default=3, help="random seeds to try, in the part seeds")
parser.add_argument("--copies", type=int, default=10, help="of the case, in the part growth")
parser.add_argument("--generations", type=int, help="of nsga2")
parser.add_argument("--population", type=int, help="of nsga2")
parser.add_argument("--seconds", type=float, help="a time limit for each plan or tuning")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("freezer", f"{scratch.name}/freezer"))
# Seasons that no planner has seen.
fresh_weather = twin.sample(case, TRAIN, args.fresh_members, seed=99)
original_plan = twin.plan(case, "original")


def timed(function, *arguments, **keywords):
    """Call a function, and return its result with the seconds that it took."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - began


def make_plan(policy, seed=0, seconds=args.seconds):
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


def mean_profits(plans, weather=fresh_weather, rules=None):
    """Return an array with each plan's mean profit under the given operating rules."""
    policy = twin.Policy(rules=rules or {})
    results = twin.simulate(case, plans, weather, policy=policy, train=TRAIN, engine="compiled")
    return twin.robustness(results)["mean"].to_numpy()


def gains(plans, reference_name="reference.csv"):
    """Return each plan's gain over the original plan, on fresh members.

    If the case's folder holds the reference plan, the gains are shares of that plan's gain.
    """
    plan_gains = mean_profits(plans) - mean_profits(original_plan)
    reference_file = case.folder / reference_name
    if not reference_file.exists():
        return plan_gains
    reference_gain = mean_profits(reference_file) - mean_profits(original_plan)
    return plan_gains / reference_gain


def hypervolume(plans):
    """Score a front of plans on fresh members, by the area that it dominates.

    That is the best gain within a limit on changed lots, averaged over limits from none to all.
    """
    original_lots = original_plan.table.set_index("lot")
    change_counts = []
    for plan in plans:
        planned_lots = plan.table.set_index("lot")[list(original_lots)]
        change_counts.append((planned_lots != original_lots).any(axis=1).sum())

    # pymoo minimises both objectives, so the gain is negated.
    changed_shares = np.array(change_counts) / len(case.lots)
    points = np.column_stack([-gains(plans), changed_shares])
    return HV(ref_point=np.array([0, 1]))(points)


def copied_table(file, name_columns):
    """Repeat one of the case's tables, and add each copy's number to the names in it."""
    # A column with no names in it would otherwise be read as numbers.
    table = pd.read_csv(case.folder / file, dtype=dict.fromkeys(name_columns, str))
    copies = []
    for copy in range(args.copies):
        numbered_names = {column: table[column] + f"-{copy}" for column in name_columns}
        copies.append(table.assign(**numbered_names))
    return pd.concat(copies)


def enlarged_case():
    """Copy the fields, farms and sites, and scale up the limits on daily planting and on area."""
    varieties = pd.read_csv(case.folder / case.spec.varieties)
    sites = {}
    sites_as_written = case.content["sites"]  # in case.toml
    for name, site_settings in sites_as_written.items():
        for copy in range(args.copies):
            sites[f"{name}-{copy}"] = site_settings
    changes = {
        # `together` names a group to plant together, and `after` the lot that a lot follows.
        "lots": copied_table(case.spec.lots, ["lot", "farm", "together", "after"]),
        "hauls": copied_table(case.spec.hauls, ["farm", "site"]),
        "varieties": varieties.assign(max_area=args.copies * varieties["max_area"]),
        "sites": sites,
        "field.lots_per_day": args.copies * case.spec.field.lots_per_day,
    }
    return case.with_changes(changes)


def seeds():
    """Print the gain of `robust` for each seed, without a limit on changes and with one."""
    twin.plan(case, twin.Policy("robust", {"sweeps": 1}), members=2)  # so compiling is not timed
    settings_by_reference = {
        "reference.csv": {},
        "reference-15-changes.csv": {"max_changes": FEW_CHANGES},
    }
    for reference_name, settings in settings_by_reference.items():
        for seed in range(args.seeds):
            plan, seconds = timed(make_plan, twin.Policy("robust", settings), seed)
            gain = gains(plan, reference_name)[0]
            print(f"{settings}, seed {seed}: {gain:,.3f} in {seconds:.0f} s")


def cutting():
    """Print the held-out profits of the original and any reference plan, by cutting rule."""
    plans = [original_plan, *case.folder.glob("reference.csv")]
    held_out = twin.replay(case, TEST)
    cut_when_ripe = {}  # the default rules
    cut_early = {"cut_from": -30}  # from 30 GDU before a lot is ripe
    for rules in (cut_when_ripe, cut_early, {"dispatch": "look-ahead"}):
        print(rules, mean_profits(plans, held_out, rules).round())


def tuning():
    """Tune the rules for the reference plan, or else the original, and print held-out profit."""
    plan = next(case.folder.glob("reference.csv"), original_plan)
    tuned, seconds = timed(
        twin.tune, case, plan=plan, train=TRAIN, members=args.tuning_members, seconds=args.seconds
    )
    rules = dict(tuned.policy.rules)
    profit = mean_profits(plan, twin.replay(case, TEST), rules)
    print(f"Tuned in {seconds:.0f} s: {rules}", profit.round())


def simulation_seconds(timed_case, plan, weather, rules, engine):
    """Time a simulation on one worker, after one member has been run to warm up."""
    options = {"policy": twin.Policy(rules=rules), "engine": engine, "stories": False, "workers": 1}
    twin.simulate(timed_case, plan, weather.isel(member=[0]), **options)
    _, seconds = timed(twin.simulate, timed_case, plan, weather, **options)
    return seconds


def growth():
    """Time each engine on the case and on an enlarged copy, with and without the look-ahead."""
    large_case = enlarged_case()
    large_plan = twin.plan(large_case, "original")
    for rules, members in (({}, 200), ({"dispatch": "look-ahead"}, 20)):
        weather = fresh_weather.isel(member=slice(members))
        for engine in ("simpy", "compiled"):
            small = simulation_seconds(case, original_plan, weather, rules, engine)
            large = simulation_seconds(large_case, large_plan, weather, rules, engine)
            print(f"{engine} {rules}: {small:.2f} s and {large:.2f} s, {large / small:.1f} times")


def front():
    """Compare the front of nsga2 with plans of `robust` that take as long in all."""
    plan, seconds = timed(make_plan, nsga2_policy())
    # The chosen plan carries its whole front: `front` is a table with a row for each plan, and
    # `alternatives` has those plans by name, in the same order.
    table = plan.front.assign(gain=gains(plan.alternatives)).sort_values("changes")
    gain_from_few = table[table["changes"] <= FEW_CHANGES]["gain"].max()
    print(
        f"{len(table)} plans in {seconds:.0f} s: {gain_from_few:,.3f} within {FEW_CHANGES} "
        f"changes, and at most {table['gain'].max():,.3f}.",
        end=" ",
    )
    print(f"Hypervolume {hypervolume(list(plan.alternatives.values())):,.3f}")

    change_limits = (5, 15, 30, 60, len(case.lots))
    seconds_each = seconds / len(change_limits)
    rivals = [
        make_plan(twin.Policy("robust", {"max_changes": limit}), seconds=seconds_each)
        for limit in change_limits
    ]
    print(
        f"robust within {change_limits} changes, in that time: {gains(rivals).round(3)}.", end=" "
    )
    print(f"Hypervolume {hypervolume(rivals):,.3f}")


def generations():
    """Print how the front of nsga2 improves as its generations pass."""
    policy = nsga2_policy()
    weather = twin.sample(case, TRAIN, args.members)
    effort = Effort(policy=policy)
    # `breed` sets up nsga2. `decode` turns genes into decisions, and `fronts` yields the front at
    # the start, which is generation 0, and then after each generation.
    _breeding, decode, fronts = planner_for(case, policy).breed(case, weather, effort)
    for generation, generation_front in enumerate(fronts):
        if generation in PRINTED_GENERATIONS:
            front_genes = generation_front.plans
            plans = [twin.Plan(plan_table(case, decode(genes))) for genes in front_genes]
            print(f"Generation {generation}: hypervolume {hypervolume(plans):,.3f}")


PARTS = {
    "seeds": seeds,
    "cutting": cutting,
    "tuning": tuning,
    "growth": growth,
    "front": front,
    "generations": generations,
}
sys.stdout.reconfigure(line_buffering=True)
for part in args.parts.split():
    PARTS[part]()
