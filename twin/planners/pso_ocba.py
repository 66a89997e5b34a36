"""Particle swarm search with optimal computing budget allocation (Feng, Hu and Kong).

A swarm of particles moves through the unit cube, each pulled towards its own best position and the
swarm's. Scores are noisy, so each iteration has a budget of runs. Optimal computing budget
allocation (OCBA) spends most of it on the points that are hardest to tell from the best.

The search knows nothing of cases: a *point* is any hashable, and `Scores` gets its scores, higher
being better, in numbered replications. Replication r is the same random season for every point.
A *run* is one replication of one point.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.planners.protocol import Effort

# Takes points, each with a range of replications, and gives an array of scores for each point.
RunPoints = Callable[[list[tuple[Hashable, range]]], list[np.ndarray]]

# A new point gets FIRST_RUNS runs, or FIRST_SHARE of an equal share of the budget if that is more.
FIRST_RUNS = 5
FIRST_SHARE = 0.2
ALLOCATION_ROUNDS = 6  # in each iteration

INERTIA = 0.5  # the share of its velocity that a particle keeps
PERSONAL_PULL = 1.2  # the strength of the pull towards the particle's own best position
SWARM_PULL = 1.2  # the strength of the pull towards the swarm's best position
FIRST_SPEED = 0.2  # the greatest starting velocity along each axis of the unit cube
# A gap between means is at least this share of the largest standard deviation, and a standard
# deviation is at least this share of that least gap.
OCBA_FLOOR_SHARE = 1e-3


@dataclass
class Scores:
    """Every score so far, by point. A point that is met again keeps the runs spent on it."""

    run: RunPoints
    # each point's scores, by replication
    by_point: dict[Hashable, np.ndarray] = field(default_factory=dict)

    @property
    def spent(self) -> int:
        """The number of runs made so far."""
        return sum(map(len, self.by_point.values()))

    def extend(self, extra_runs: dict[Hashable, int]) -> None:
        """Run each point in as many further replications as are given for it."""
        requests = []
        for point, count in extra_runs.items():
            if count > 0:
                runs_so_far = len(self.by_point.get(point, ()))
                requests.append((point, range(runs_so_far, runs_so_far + count)))
        for (point, _), new_scores in zip(requests, self.run(requests)):
            self.by_point[point] = np.append(self.by_point.get(point, np.empty(0)), new_scores)

    def estimates(self, points: Sequence[Hashable]) -> tuple[np.ndarray, np.ndarray]:
        """Estimate each point's mean and standard deviation, with the luck of the draws taken out.

        Points have different numbers of runs, so plain means would compare different seasons.
        Each is measured against the most-run point, the anchor, in the seasons that they share.
        The standard deviation is that of the point's difference from the anchor.
        """
        anchor = max(self.by_point.values(), key=len)
        gaps = [self.by_point[point] - anchor[: len(self.by_point[point])] for point in points]
        means = anchor.mean() + np.array([gap.mean() for gap in gaps])
        deviations = np.array([gap.std(ddof=1) if len(gap) > 1 else 0.0 for gap in gaps])

        # The anchor differs from itself by nothing, but each comparison with it is still noisy.
        typical_deviation = np.median(deviations[deviations > 0]) if deviations.any() else 0.0
        is_anchor = [self.by_point[point] is anchor for point in points]
        return means, np.where(is_anchor, typical_deviation, deviations)


def ocba_shares(means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Give each point's share of the budget, by Chen's OCBA formula.

    `means` and standard `deviations` are by point. A point's gap is the best mean less its own.
    Gaps and deviations have floors, so that ties and zero variances get finite shares.
    """
    best = int(np.argmax(means))
    if len(means) == 1 or not deviations.any():
        return np.full(len(means), 1 / len(means))

    least_gap = OCBA_FLOOR_SHARE * deviations.max()
    gaps = np.maximum(means[best] - means, least_gap)
    deviations = np.maximum(deviations, least_gap * OCBA_FLOOR_SHARE)
    shares = (deviations / gaps) ** 2
    shares[best] = 0  # so that the sum below is over the other points
    shares[best] = deviations[best] * np.sqrt(((shares / deviations) ** 2).sum())
    return shares / shares.sum()


def allocate(scores: Scores, points: list[Hashable], budget: int, most_runs_a_point: int) -> None:
    """Spend up to `budget` runs on telling which point is best.

    No point gets more than `most_runs_a_point` runs in all.
    """
    spending_limit = scores.spent + budget
    first_runs = min(max(FIRST_RUNS, int(FIRST_SHARE * budget / len(points))), most_runs_a_point)
    scores.extend({point: first_runs - len(scores.by_point.get(point, ())) for point in points})

    for rounds_left in range(ALLOCATION_ROUNDS, 0, -1):
        round_budget = (spending_limit - scores.spent) // rounds_left
        runs_so_far = np.array([len(scores.by_point[point]) for point in points])
        target_runs = ocba_shares(*scores.estimates(points)) * (runs_so_far.sum() + round_budget)

        # Each run goes to the point that is furthest behind its target, and can still take one.
        extra_runs = np.zeros(len(points), dtype=int)
        for _ in range(round_budget):
            may_run = runs_so_far + extra_runs < most_runs_a_point
            runs_behind = np.where(may_run, target_runs - runs_so_far - extra_runs, -np.inf)
            if np.isfinite(runs_behind.max()):
                extra_runs[runs_behind.argmax()] += 1
        scores.extend(dict(zip(points, extra_runs.tolist())))


def search(
    scores: Scores,
    decode: Callable[[np.ndarray], Hashable],
    dimensions: int,
    incumbent: Hashable,
    particles: int,
    iterations: int,
    runs_per_iteration: int,
    most_runs_a_point: int,
    effort: Effort,
    share_out: Callable[[Scores, list[Hashable], int, int], None] = allocate,
) -> tuple[Hashable, list[float]]:
    """Give the best point found, and the best estimate after each iteration.

    `decode` turns a position in the unit cube into a point, and `incumbent` is the point to beat.
    `runs_per_iteration` is the budget of each iteration.
    `most_runs_a_point` is the most runs of any one point.
    `share_out` spends an iteration's budget, and takes the arguments of `allocate`.
    """
    rng = effort.rng("swarm")
    positions = _latin_hypercube(particles, dimensions, rng)
    velocities = rng.uniform(-FIRST_SPEED, FIRST_SPEED, positions.shape)
    personal_bests = positions.copy()
    best = incumbent
    history = []

    for _ in effort.steps(iterations, "Tuning"):
        current_points = [decode(position) for position in positions]
        remembered_points = [decode(position) for position in personal_bests]
        points = list(dict.fromkeys([best, *current_points, *remembered_points]))
        share_out(scores, points, runs_per_iteration, most_runs_a_point)
        means, _deviations = scores.estimates(points)
        mean_of = dict(zip(points, means))

        has_improved = np.array(
            [mean_of[new] > mean_of[old] for new, old in zip(current_points, remembered_points)]
        )
        personal_bests[has_improved] = positions[has_improved]
        leader = np.argmax([mean_of[decode(position)] for position in personal_bests])
        best = max(points, key=mean_of.__getitem__)
        history.append(float(mean_of[best]))

        personal_draws, swarm_draws = rng.random((2, *positions.shape))
        velocities = (
            INERTIA * velocities
            + PERSONAL_PULL * personal_draws * (personal_bests - positions)
            + SWARM_PULL * swarm_draws * (personal_bests[leader] - positions)
        )
        positions = np.clip(positions + velocities, 0, 1)
    return best, history


def _latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Draw positions of which one lies in each of `count` equal slices of every axis.

    A small swarm that is drawn uniformly can miss a whole range of a setting.
    """
    slices = rng.random((count, dimensions)).argsort(axis=0)
    within_slice = rng.random((count, dimensions))
    return (slices + within_slice) / count
