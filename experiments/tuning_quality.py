"""How near `tune` comes to an exhaustive grid, and how often OCBA picks the best.

A *point* is one setting of the nursery's rules. OCBA, or optimal computing budget allocation, gives
more simulation runs to the points that may be best.
"""

import argparse
import itertools
import tempfile
import time

import numpy as np

import twin
from twin.planners.pso_ocba import Scores, allocate

RULE_NAMES = ("accept_up_to", "high_rate_from", "backlog")  # a point has a value for each
TRIAL_RUNS = 300  # that one trial may spend on picking the best point

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=10, help="tunings to make")
parser.add_argument("--screen", type=int, default=6, help="runs of each point of the grid")
parser.add_argument("--members", type=int, default=600, help="runs of each final point")
parser.add_argument("--stride", type=int, default=1, help="take every so many points of the grid")
parser.add_argument("--rescreen", type=int, default=40, help="runs of each of the best 300 points")
parser.add_argument("--iterations", type=int, default=20, help="of each tuning")
parser.add_argument("--runs", type=int, help="in each iteration of a tuning")
parser.add_argument("--trials", type=int, default=2000, help="of picking the best of 20")
parser.add_argument("--days", type=int, help="the length of a run")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(twin.init("nursery", scratch.name))
if args.days:
    case = case.with_changes({"nursery.days": args.days})


def simulate_profits(points, members, seed):
    """Return the profit a day, with a row for each point and a column for each member."""
    policies = {str(point): twin.Policy(rules=dict(zip(RULE_NAMES, point))) for point in points}
    weather = twin.sample(case, members=members)
    results = twin.simulate(case, plans=None, weather=weather, policy=policies, seed=seed)
    return results["profit_per_day"].values[:, :, 0]  # of the only site


def best_points(points, count, members, seed):
    """Return the `count` points with the highest mean profit, the best first."""
    mean_profits = simulate_profits(points, members, seed).mean(axis=1)
    return [points[index] for index in np.argsort(-mean_profits)[:count]]


def tune_point(seed):
    """Tune the rules, and return the winning point with the seconds that the tuning took."""
    began = time.perf_counter()
    tuning = twin.tune(case, iterations=args.iterations, runs=args.runs, seed=seed)
    seconds = time.perf_counter() - began
    return tuple(tuning.searched[rule] for rule in RULE_NAMES), seconds


def compare_with_grid():
    """Print how much of the profit of the grid's best point each tuning reaches."""
    # Every point of the grid is run; the best of each round go on to more runs.
    grid = list(itertools.product(range(1, 41), range(0, 61, 2), ("muo", "mws", "fcfs", "spt")))
    shortlist = best_points(grid[:: args.stride], count=300, members=args.screen, seed=100)
    finalists = best_points(shortlist, count=20, members=args.rescreen, seed=101)

    tunings = [tune_point(seed) for seed in range(args.seeds)]
    tuned_points = [point for point, _ in tunings]

    distinct_points = list(dict.fromkeys(finalists + tuned_points))
    profits = simulate_profits(distinct_points, args.members, seed=200)
    mean_profit = dict(zip(distinct_points, profits.mean(axis=1)))
    best_point = max(distinct_points, key=mean_profit.get)
    print(f"grid: {best_point} earns {mean_profit[best_point]:.1f} a day")
    for point, seconds in tunings:
        share = mean_profit[point] / mean_profit[best_point]
        print(f"tune: {point} earns {share:.1%} of that, in {seconds:.1f} s")


def pick_by_ocba(profits):
    """Return the row that looks best after OCBA has chosen which of the stored runs to read."""
    rows = range(len(profits))
    scores = Scores(lambda requests: [profits[row, runs] for row, runs in requests])
    allocate(scores, list(rows), budget=TRIAL_RUNS, most_runs_a_point=TRIAL_RUNS)
    estimated_means = scores.estimates(rows)[0]  # the other item is the standard deviations
    return estimated_means.argmax()


def pick_by_equal_runs(profits):
    """Return the row that looks best after reading the same number of runs from each."""
    runs_each = TRIAL_RUNS // len(profits)
    return profits[:, :runs_each].mean(axis=1).argmax()


def compare_allocations():
    """Print how often OCBA and equal allocation pick the best of twenty points."""
    # Some points are good and some poor, as in a swarm. Each trial resamples their stored runs.
    points = list(itertools.product((8, 12, 16, 20, 28), (4, 11, 15, 22), ["muo"]))
    profits = simulate_profits(points, args.members, seed=300)
    best_row = profits.mean(axis=1).argmax()

    rng = np.random.default_rng(0)
    hits = {"OCBA": 0, "equal": 0}
    for _ in range(args.trials):
        resampled = profits[:, rng.integers(args.members, size=TRIAL_RUNS)]
        if pick_by_ocba(resampled) == best_row:
            hits["OCBA"] += 1
        if pick_by_equal_runs(resampled) == best_row:
            hits["equal"] += 1

    chances = {method: f"{count / args.trials:.1%}" for method, count in hits.items()}
    print(f"chance of picking the best of {len(points)} with {TRIAL_RUNS} runs:", chances)


compare_with_grid()
compare_allocations()
