"""What a little more of each limit would gain, for a plan that has reached it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import decisions
from twin.case.plan_limits import CHANGES
from twin.chain.run import Entry
from twin.common.risk import margin
from twin.common.seeds import derive
from twin.planners.dates.feasible import FeasibleSet
from twin.planners.dates.search.annealing import Leg, Problem, search
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search.trial import Model, Trial
from twin.planners.dates.searching import unmarked
from twin.planners.protocol import Effort
from twin.weather.samplers import sample
from twin.weather.whatif import under_the_case

MORE = 0.1  # of a limit, or one lot's weight if that is more
MOST_LIMITS, SEASONS, LOT_SEASONS = 8, 600, 100_000
WORK_SHARE = 0.02  # of a whole search's, for each limit
LEAST_GAIN = 0.015  # of a lot's worth, for each move; smaller gains are mostly the seasons' luck


def limit_costs(case: Case, entry: Entry, seed: int) -> pd.DataFrame:
    """A short search with the limit eased, less the same with none, both judged on new seasons."""
    plan, feasible = unmarked(decisions(case, entry.plan)), FeasibleSet.of(case, entry.policy)
    eased = list(_eased(feasible, plan))[:MOST_LIMITS] if feasible.keeps(plan) else []
    if not eased:
        return pd.DataFrame()
    effort = Effort(seed, policy=entry.policy.as_planned)
    count = int(np.clip(LOT_SEASONS // len(case.lots), 20, SEASONS))
    seasons = sample(case, entry.plan.train or None, 2 * count, derive(seed, "limit costs"))
    searcher = EngineSearch(case, under_the_case(case, seasons), plan, effort, feasible)
    start, space = searcher.genes(plan), searcher.space
    space = replace(space, kept=np.array(start))
    polish = Leg(1, WORK_SHARE, 1e-6, 1e-6, count, count, 1, 5e-5)

    def best_within(limits: FeasibleSet, model: Model) -> tuple[Decisions, np.ndarray]:
        problem = Problem(
            model[:count].for_feasible_plans(),
            replace(space, low=limits.low, high=limits.high),
            searcher.lot_worth,
            change_cost=LEAST_GAIN * searcher.lot_worth,
        )
        genes = search(problem, start, effort, legs=(polish,))[0]
        return searcher.decisions(genes, plan), Trial(model[count:], genes).costs

    (_, before), rows = best_within(feasible, searcher.model), []
    for name, now, wider, limits in eased:
        op = replace(searcher.model.op, terms=searcher.model.op.terms.copy())
        if name.startswith("field."):  # the planters are also a rule of the chain
            op.terms[name.removeprefix("field.")] = wider
        found, costs = best_within(limits, replace(searcher.model, op=op))
        # A plan that does not use the room owes nothing to it.
        gains = np.zeros(count) if feasible.keeps(found) else before - costs
        gain, within = gains.mean(), margin(gains)
        rows.append((name, now, wider, gain, gain - within, gain + within, count))
    columns = ["limit", "now", "eased_to", "gain", "gain_low", "gain_high", "seasons"]
    return pd.DataFrame(rows, columns=columns).sort_values("gain", ascending=False, kind="stable")


def _eased(
    feasible: FeasibleSet, plan: Decisions
) -> Iterator[tuple[str, float, float, FeasibleSet]]:
    """Each amount with no room for one more lot, the tightest first: its name and both bounds."""
    sums, found = feasible.sums(feasible.taken_by(plan)), []
    for place, limit in enumerate(feasible.limits):
        rows = feasible.limit_of_row == place
        is_amount = limit.physical or limit.low > -np.inf or limit.name == CHANGES
        if not is_amount or not limit.weights.any():
            continue
        scale, lot = feasible.scale[rows], float(np.median(limit.weights))
        for end, bound, way in (("high", limit.high, 1), ("low", limit.low, -1)):
            room = (way * (bound - sums[rows] * scale)).min() / max(lot, 1e-9)
            if room >= 1 - 1e-6 or (end == "low" and bound <= 0):
                continue
            more = max(MORE * bound, lot)
            wider = max(bound + way * (np.ceil(more) if more >= 1 else more), 0)
            bounds = getattr(feasible, end).copy()
            bounds[rows] += (wider - bound) / scale
            found.append((room, (limit.name, bound, wider, replace(feasible, **{end: bounds}))))
    return (each for _, each in sorted(found, key=lambda pair: pair[0]))
