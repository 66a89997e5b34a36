"""How near `tune` comes to an exhaustive grid, and how often OCBA picks the best."""

import argparse
import itertools
import tempfile
import time

import numpy as np

import twin
from twin.planners.pso_ocba import Scores, allocate

parser = argparse.ArgumentParser(description=__doc__)
for name, default in {"seeds": 10, "screen": 6, "members": 600}.items():
    parser.add_argument(f"--{name}", type=int, default=default)
parser.add_argument("--stride", type=int, default=1, help="take every so many points of the grid")
parser.add_argument("--rescreen", type=int, default=40, help="runs of each of the best 300 points")
parser.add_argument("--iterations", type=int, default=20, help="of each tuning")
parser.add_argument("--runs", type=int, help="in each iteration of a tuning")
parser.add_argument("--trials", type=int, default=2000, help="of picking the best of 20")
parser.add_argument("--days", type=int, help="the length of a run")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
case = twin.load_case(twin.init("nursery", scratch.name))
if args.days:
    case = case.with_changes({"nursery.days": args.days})
KEYS = ("accept_up_to", "high_rate_from", "backlog")


def timed_tuning(seed):
    began = time.perf_counter()
    tuning = twin.tune(case, iterations=args.iterations, runs=args.runs, seed=seed)
    return tuning, time.perf_counter() - began


def profits(points, members, seed):
    policies = {str(point): twin.Policy(rules=dict(zip(KEYS, point))) for point in points}
    results = twin.simulate(
        case, None, twin.sample(case, members=members), policy=policies, seed=seed
    )
    return results["profit_per_day"].values[:, :, 0]


# Every point of the grid is run; the best of each stage go on to more runs.
points = list(itertools.product(range(1, 41), range(0, 61, 2), ("muo", "mws", "fcfs", "spt")))
points = points[:: args.stride]
for stage, (members, keep) in enumerate(((args.screen, 300), (args.rescreen, 20))):
    order = np.argsort(-profits(points, members, 100 + stage).mean(axis=1))
    points = [points[i] for i in order[:keep]]
runs = [timed_tuning(seed) for seed in range(args.seeds)]
tuned = [tuple(run.searched[key] for key in KEYS) for run, _ in runs]
pool = list(dict.fromkeys(points + tuned))
table = profits(pool, args.members, 200)
mean = dict(zip(pool, table.mean(axis=1)))
top = max(pool, key=mean.get)
print(f"grid: {top} earns {mean[top]:.1f} a day")
for point, (_, seconds) in zip(tuned, runs):
    print(f"tune: {point} earns {mean[point] / mean[top]:.1%} of that, in {seconds:.1f} s")

# Twenty policies of mixed worth, as a swarm would hold; trials resample their stored runs.
rng = np.random.default_rng(0)
rivals = [(accept, high, "muo") for accept in (8, 12, 16, 20, 28) for high in (4, 11, 15, 22)]
table, hits = profits(rivals, args.members, 300), {"OCBA": 0, "equal": 0}
for _ in range(args.trials):
    drawn = table[:, rng.integers(args.members, size=300)]
    scores = Scores(lambda asked, drawn=drawn: [drawn[point, runs] for point, runs in asked])
    allocate(scores, list(range(20)), budget=300, most_each=300)
    hits["OCBA"] += scores.estimates(range(20))[0].argmax() == table.mean(axis=1).argmax()
    hits["equal"] += drawn[:, :15].mean(axis=1).argmax() == table.mean(axis=1).argmax()
print(
    "chance of picking the best of 20 with 300 runs:",
    {k: f"{n / args.trials:.1%}" for k, n in hits.items()},
)
