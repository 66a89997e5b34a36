"""What OCBA gains over equal allocation, in the same swarm with the same number of runs.

`twin tune` searches for operating rules with a particle swarm, in which a *point* is one setting of
the rules. OCBA, or optimal computing budget allocation, gives more simulation runs to the points
that may be best. Each search's winner is measured on the same fresh members. Intervals are 95%,
over the seeds.
"""

import argparse

import numpy as np
from scipy.stats import sem, t

import twin
from twin.case.examples import example_folder
from twin.case.plan import load_plan
from twin.planners.protocol import Effort
from twin.planners.pso_ocba import Scores, allocate, search
from twin.planners.rule_search import default_space, point_at, scoring

DEFAULT_RULES = ()  # a point lists the (rule, value) pairs that it sets, and this one sets none

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?", default=example_folder("freezer"))
parser.add_argument("--train", default="1989-2012")
parser.add_argument("--plan", default="", help="a plan file; by default the original dates")
parser.add_argument(
    "--runs", default="300,1000", help="the runs in an iteration, for each comparison"
)
parser.add_argument("--seeds", type=int, default=10, help="searches to average over")
parser.add_argument("--members", type=int, default=600, help="seasons to score points on")
parser.add_argument("--particles", type=int, default=20, help="in the swarm")
parser.add_argument("--iterations", type=int, default=20, help="of the swarm")
args = parser.parse_args()

case = twin.load_case(args.case)
policy = twin.Policy()
plan = load_plan(case, args.plan) if args.plan else twin.plan(case, "original")
# The values to try for each rule. The heat clock's rule, follow_heat, is left out so that all the
# points sow on the same days.
space = {key: values for key, values in default_space(case, policy).items() if key != "follow_heat"}


def allocate_equally(scores, points, budget, most_runs_a_point):
    """Spend the budget by giving each run to the point that has had the fewest.

    scores: the runs so far, by point. Its `extend` makes a given number of further runs of each.
    budget: the number of runs to give out.
    most_runs_a_point: the most runs that one point may have in all.
    """
    runs_before = np.array([len(scores.by_point.get(point, ())) for point in points])
    runs_after = runs_before.copy()
    runs_available = (most_runs_a_point - runs_before).sum()
    for _ in range(min(budget, runs_available)):
        runs_after[runs_after.argmin()] += 1
    new_runs = (runs_after - runs_before).tolist()
    scores.extend(dict(zip(points, new_runs)))


def open_scorer(seed):
    """Return a context that gives a function to score points on this seed's members."""
    effort = Effort(seed, workers=twin.Workers(1), engine="compiled")
    weather = twin.sample(case, args.train, args.members, seed)
    return scoring(case, plan, policy, weather, space, effort)


def winners(runs_per_iteration, seed):
    """Yield the swarm's best point under OCBA, and then under equal allocation."""
    with open_scorer(seed) as scorer:
        for allocation in (allocate, allocate_equally):
            best_point, _ = search(
                Scores(scorer),
                decode=lambda position: point_at(space, position),
                dimensions=len(space),
                incumbent=DEFAULT_RULES,
                particles=args.particles,
                iterations=args.iterations,
                runs_per_iteration=runs_per_iteration,
                most_runs_a_point=args.members,
                effort=Effort(seed),
                share_out=allocation,
            )
            yield best_point


def mean_score(scorer, point):
    # A scorer takes a list of (point, members), and gives an array of scores for each.
    (scores,) = scorer([(point, range(args.members))])
    return scores.mean()


def format_interval(values):
    """Format the mean of the values, with the margin of its 95% confidence interval."""
    margin = t.ppf(0.975, len(values) - 1) * sem(values)
    return f"{values.mean():,.0f} ± {margin:,.0f}"


# The searches use the seeds below args.seeds, so none of them sees the judge's members.
with open_scorer(seed=args.seeds) as judge:
    for runs in map(int, args.runs.split(",")):
        winner_scores = []
        for seed in range(args.seeds):
            winner_scores.append([mean_score(judge, point) for point in winners(runs, seed)])
        gains = np.array(winner_scores) - mean_score(judge, DEFAULT_RULES)
        ocba_gains, equal_gains = gains.T
        print(
            f"{runs:,} runs an iteration, gain over the default rules: "
            f"OCBA {format_interval(ocba_gains)}, equal {format_interval(equal_gains)}; "
            f"difference {format_interval(ocba_gains - equal_gains)}",
            flush=True,
        )
