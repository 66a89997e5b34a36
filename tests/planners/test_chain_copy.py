"""The compiled copy gives the chain's costs, member by member, on the same draws."""

import numpy as np
import pytest

import twin
from tests.helpers import random_operation
from twin.case.decisions import Decisions, HeatClock
from twin.case.plan import plan_table
from twin.chain.calendar import Calendar
from twin.chain.known import Known
from twin.chain.lot_errors import prior
from twin.chain.results import hard_shortage
from twin.chain.run import Entry, run_chain
from twin.days import DAY, NO_DATE
from twin.planners.dates.chain_copy.building import Course, Genes, build, hard_penalty


def random_plan(case, rng, clock):
    first, last = case.windows
    dates = first + rng.integers((last - first) // DAY + 1) * DAY
    dates[case.optional & (rng.random(len(dates)) < 0.3)] = NO_DATE
    options = [rng.choice(rows) for rows in case.options.groupby("lot").indices.values()]
    return Decisions(dates, np.array(options), clock)


def in_the_chain(case, policy, decided, weather, known):
    entries = {"": Entry(twin.Plan(plan_table(case, decided)), policy)}
    results = run_chain(case, entries, weather, 7, twin.Workers(1), known)
    costs = (results["cost"] - results.get("revenue", 0)).sum("site")
    return (costs + hard_penalty(case) * hard_shortage(results)).values[0]


def some_facts(case, decided, rng):
    as_of = case.start + rng.integers(5, 45) * DAY
    planted = np.where(decided.values <= as_of, decided.values, NO_DATE)
    cut = planted + rng.integers(25, 50, len(planted)) * DAY
    none, harvested = np.zeros(len(cut), bool), np.where(cut <= as_of, cut, NO_DATE)
    seen = np.where(
        np.isnat(harvested),
        np.maximum(as_of - rng.integers(3, size=len(cut)) * DAY, planted),
        NO_DATE,
    )
    cuts = tuple((lot, harvested[lot], 1.0) for lot in np.flatnonzero(~np.isnat(harvested)))
    beliefs = prior(case, "heat"), prior(case, "yield")
    return Known(as_of, planted, none, harvested, none, none, seen, cuts, *beliefs)


@pytest.mark.parametrize("seed", range(120))
def test_the_copy_equals_the_chain_from_scratch_and_after_changes(seed):
    (case, policy), rng = random_operation(seed), np.random.default_rng(seed)
    if len(case.sites) > 1:  # which site sells first on one day is only approximated
        market = case.spec.market and {"spot_price": {"pea": 3, "corn": 1}}
        case = case.with_changes({"market": market})
    weather = twin.replay(case)
    clock = HeatClock(0.6, (2001, 2002), np.zeros(len(case.lots))) if seed % 3 == 0 else None
    decided, calendar = random_plan(case, rng, clock), Calendar.of(case, weather)
    known = some_facts(case, decided, rng) if seed % 2 == 0 else None
    course = Course(
        build(case, policy, weather, 7, clock=clock, known=known), Genes.of(calendar, decided)
    )
    assert course.costs == pytest.approx(in_the_chain(case, policy, decided, weather, known))
    for _ in range(30):
        other, moves = random_plan(case, rng, clock), rng.random(len(case.lots)) < 0.12
        moves &= known is None or (~known.is_planted & (other.values > known.as_of))
        decided = Decisions(
            np.where(moves, other.values, decided.values),
            np.where(moves, other.options, decided.options),
            clock,
        )
        course.change_to(Genes.of(calendar, decided))
    assert course.costs == pytest.approx(in_the_chain(case, policy, decided, weather, known))
