"""The plantings that nobody reported, as the chain would have made them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.policy import Policy
from twin.chain.calendar import Calendar
from twin.chain.chain import Chain
from twin.chain.known import Known
from twin.chain.model.building import Members
from twin.common.days import DAY, NEVER, NO_DATE
from twin.errors import collected_warnings
from twin.season.corrections import Corrected, corrected, planned_plantings
from twin.season.facts import Facts
from twin.season.learning import learn


def inferred(
    case: Case,
    decided: Decisions,
    facts: Facts,
    rough: Corrected,
    policy: Policy,
    weather: xr.Dataset,
    seed: int,
) -> Corrected:
    """With the season so far filled in. A second crop waits for what is known of the first."""
    if case.spec.land is not None:
        return rough
    as_of, planned = rough.known.as_of, planned_plantings(case, decided)
    calendar, past = Calendar.of(case, weather), Members.of(case, weather.isel(member=[0]))
    plantings = replace(
        Known.as_planned(planned, as_of),
        planted=facts.planting_date,
        assumed=np.isnat(facts.planting_date) & ~facts.not_planted,
        missed=facts.not_planted,
    )

    def run(known: Known) -> Corrected:
        days = Chain(rough.case, calendar, rough.decided, policy, seed, known).run(past)[1]
        due, sown = (
            np.where(days[name][0] < NEVER, calendar.start + days[name][0] * DAY, NO_DATE)
            for name in ("due_day", "planting_day")
        )
        return corrected(case, decided, facts, as_of, (due, sown))

    real = run(plantings)
    waiting = (case.first_crops >= 0) & plantings.assumed & (planned <= as_of)
    while waiting.any():  # a third crop is settled only after the second
        with collected_warnings():  # the update gives them once all is inferred
            learnt = learn(real, facts, policy, weather)[0]
        real = run(_with_harvests(plantings, learnt, ~waiting & learnt.is_planted))
        waiting &= waiting[case.first_crops]
    return real


def _with_harvests(plantings: Known, known: Known, lots: np.ndarray) -> Known:
    """With what is known of the growth and cutting of these lots."""
    return replace(
        plantings,
        planted=np.where(lots, known.planted, plantings.planted),
        assumed=plantings.assumed & ~lots,
        harvested=np.where(lots, known.harvested, NO_DATE),
        standing_on=np.where(lots, known.standing_on, NO_DATE),
        cuts=tuple(cut for cut in known.cuts if lots[cut.lot]),
        needs=known.needs,
        is_read=known.is_read,
    )
