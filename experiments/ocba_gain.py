"""What OCBA gains over equal allocation, in the same swarm with the same number of runs.

Each winner is measured on the same fresh members. Intervals are 95%, over the seeds.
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

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?", default=example_folder("freezer"))
usual = {"train": "1989-2012", "plan": "", "runs": "300,1000", "seeds": 10, "members": 600}
for name, default in usual.items():
    parser.add_argument(f"--{name}", default=default, type=type(default))
parser.add_argument("--particles", type=int, default=20, help="in the swarm")
parser.add_argument("--iterations", type=int, default=20, help="of the swarm")
args = parser.parse_args()
case, policy = twin.load_case(args.case), twin.Policy()
plan = load_plan(case, args.plan) if args.plan else twin.plan(case, "original")
# follow_heat is left out, so that all the points sow on the same days.
space = {key: values for key, values in default_space(case, policy).items() if key != "follow_heat"}


def equally(scores, points, budget, most_each):
    """Each run goes to the point that has had the fewest."""
    had = np.array([len(scores.of.get(point, ())) for point in points])
    counts = had.copy()
    for _ in range(min(budget, (most_each - had).sum())):
        counts[counts.argmin()] += 1
    scores.extend(dict(zip(points, (counts - had).tolist())))


def chain_on(members, seed):
    effort = Effort(seed, workers=twin.Workers(1), engine="compiled")
    weather = twin.sample(case, args.train, members, seed)
    return scoring(case, plan, policy, weather, space, effort)


def winners(runs, seed):
    with chain_on(args.members, seed) as run:
        for share_out in (allocate, equally):
            yield search(
                Scores(run),
                decode=lambda at: point_at(space, at),
                dimensions=len(space),
                incumbent=(),
                particles=args.particles,
                iterations=args.iterations,
                runs_each=runs,
                most_each=args.members,
                effort=Effort(seed),
                share_out=share_out,
            )[0]


def said(values):
    return f"{values.mean():,.0f} ± {t.ppf(0.975, len(values) - 1) * sem(values):,.0f}"


with chain_on(args.members, args.seeds) as judge:

    def mean(point):
        return judge([(point, range(args.members))])[0].mean()

    for runs in map(int, args.runs.split(",")):
        gains = np.array([[*map(mean, winners(runs, s))] for s in range(args.seeds)]) - mean(())
        ocba, equal = gains.T
        print(
            f"{runs:,} runs an iteration, gain over the default rules: OCBA {said(ocba)}, "
            f"equal {said(equal)}; difference {said(ocba - equal)}",
            flush=True,
        )
