"""What this season's stages, readings, harvests and weights say of errors in needs and yields."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.policy import Policy
from twin.chain.belief import Belief
from twin.chain.calendar import Calendar
from twin.chain.known import Known
from twin.chain.lot_errors import prior
from twin.common.days import NEVER
from twin.errors import format_names, warn
from twin.season.corrections import Corrected
from twin.season.curve_evidence import on_their_curves, placed_exactly, read_factors
from twin.season.cutting_pace import with_cuts
from twin.season.facts import Facts
from twin.season.posterior import Bounds, posterior
from twin.season.ripeness import Ripeness
from twin.season.waiting import earliest_ripe_days
from twin.weather.ensemble import fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, crop_heat, next_frosts

STAGE_BLUR_DAYS = 0.5  # a standard deviation: a scout's date is right to within a day
HARVEST_BLUR_DAYS = 0.25
WEIGHT_BLUR = 0.02
OVERDUE_DAYS, UNLIKELY = 3, 0.05
FAR_OUT, FAR_READING = 0.25, 0.15  # of a heat need


def learn(
    real: Corrected, facts: Facts, policy: Policy, weather: xr.Dataset
) -> tuple[Known, list[str]]:
    """The facts with the cuts and beliefs that follow, and sentences on them.

    Oddities are warned of.
    """
    case, known = real.case, real.known
    notes: list[str] = []
    if case.spec.land is not None:
        return known, notes
    if "required_gdus" in case.lots and known.is_planted.any():
        needs = _needs(with_cuts(real, facts, weather), facts, policy, weather)
        real = replace(real, known=replace(known, needs=needs))
        notes += _lessons(case, needs, "heat", "need {} heat")
    real = with_cuts(real, facts, weather)  # on a curve, the pace depends on the needs
    known, ripeness = real.known, _ripeness(real, weather)
    _warn_of_lots_past_their_curves(real, facts, ripeness, Calendar.of(case, weather))
    if case.spec.field.yield_error:
        grown = _mean_yield_shares(known, ripeness, Calendar.of(case, weather))
        if yields := _yields(real, facts, grown):
            known = replace(known, yields=yields)
            notes += _lessons(case, yields, "yield", "yield {}")
    return known, notes


def _ripeness(real: Corrected, weather: xr.Dataset) -> Ripeness:
    return Ripeness.of(real.case, real.decided, real.known, weather)


def _needs(real: Corrected, facts: Facts, policy: Policy, weather: xr.Dataset) -> Belief | None:
    case, known, calendar = real.case, real.known, Calendar.of(real.case, weather)
    chosen = case.as_planted(real.decided.options)
    rows, growth = chosen.index.to_numpy(), HeatNeeds.of(case, real.decided.options)
    past = {name: values[0] for name, values in fields_of(weather).items()}  # alike in all members
    heat = accumulate(crop_heat(case, past, calendar.start))
    today = min(int(calendar.day(known.as_of)), calendar.days - 1)
    sown = np.where(known.is_planted, calendar.day(known.planted), 0)

    def share_before(days: np.ndarray) -> np.ndarray:
        """Of each lot's need."""
        days = np.clip(days, sown, today + 1)
        received = heat[growth.series, days] - heat[growth.series, sown]
        return received / np.maximum(growth.need, 1e-9)

    def bounds(
        lots: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        share: np.ndarray | float,
        blur_days: float,
    ) -> Bounds:
        """These lots reached that share of their need between those days."""
        low, high = (np.log(np.maximum(share_before(d) / share, 0.05)) for d in (first, last + 1))
        reached = np.maximum(share_before(first + 1), 1e-9)
        a_day = (reached - share_before(first - 6)) / np.clip(first + 1 - sown, 1, 7) / reached
        blur = np.clip(blur_days * a_day, 0.001, 0.1)
        open_ended = (last > today) | (last >= sown + growth.max_days)
        whole = [np.full(len(case.options), value) for value in (-np.inf, np.inf, 1.0)]
        own = (
            np.where(first > sown, low, -np.inf),
            np.where(open_ended, np.inf, np.maximum(high, low + 1e-4)),
            blur,
        )
        for values, given in zip(whole, own):
            values[rows[lots]] = given[lots]
        return Bounds(*whole)

    shares = np.array(
        [case.crops[c].stages.get(s, np.nan) for c, s in zip(chosen["crop"], facts.stage)]
    )
    if (foreign := (facts.stage != "") & np.isnan(shares)).any():
        warn(
            f"the stage of {format_names(case.lot_index[foreign])} "
            "is not one of its crop's, and is not "
            f"used"
        )
    ripeness = _ripeness(real, weather)
    curved, factors = ~np.isnan(ripeness.need), read_factors(real, facts, ripeness, calendar)
    read = ~np.isnan(factors)  # a reading overrules all else that is known of its lot
    scouted = ~np.isnan(shares) & ~known.lost & ~read
    seen = np.where(scouted, calendar.day(facts.stage_date), 0)
    evidence = [bounds(scouted, seen, seen, np.nan_to_num(shares, nan=1), STAGE_BLUR_DAYS)]
    first = np.zeros(len(rows), int)
    if kind_of(case).plans_planting:  # a planned harvest date says nothing of ripeness
        first = earliest_ripe_days(case, policy, real.decided, known, calendar, past.get("rain"))
        last = np.where(known.is_harvested, calendar.day(known.harvested), NEVER)
        first = np.where(known.is_harvested & np.isnat(facts.harvest_date), 0, first)
        reported = (known.is_harvested | known.is_standing) & ~curved
        evidence.append(
            bounds(reported, np.minimum(first, sown + growth.max_days), last, 1, HARVEST_BLUR_DAYS)
        )
    before, most = prior(case, "heat"), np.full(len(rows), np.inf)
    if curved.any():
        evidence.append(on_their_curves(real, facts, ripeness, calendar, factors))
        most = evidence[-1].high[rows]
    # The rest of a lot that is being cut is on its curve, though its heat says not yet.
    early = facts.is_partly_cut & ~read & (most < before.centre[rows])
    belief, chances = posterior(
        before, evidence, np.isin(np.arange(len(case.options)), rows[scouted | read | early])
    )
    ripe = growth.ripe_days(heat, sown, np.exp(belief.centre[rows]))
    overdue = known.is_standing & ~curved & (ripe + OVERDUE_DAYS <= first)
    overdue &= (chances[rows] < UNLIKELY) | (first > sown + growth.max_days)
    if overdue.any():
        late = zip(case.lot_index[overdue], ripe[overdue])
        warn(
            "still reported as standing, long after it should have been cut or lost: "
            f"{format_names(f'{lot} (ready about {calendar.date(day)})' for lot, day in late)}. "
            "It stays "
            "in the forecast; if it is gone, give its harvest date, or set its status to lost"
        )
    if case.has_frost:
        frost = next_frosts(case, past)[growth.series, np.minimum(sown, calendar.days - 1)]
        frosted = known.is_standing & (frost <= np.minimum(ripe, calendar.day(known.standing_on)))
        if frosted.any():
            warn(
                f"{format_names(case.lot_index[frosted])} had a killing frost, but is reported as "
                f"standing; if it is gone, set its status to lost"
            )
    off = np.abs(evidence[0].high - belief.centre)[rows]
    if (far := scouted & (off > FAR_OUT) & (chances[rows] < 1e-3)).any():
        warn(
            f"the stage_date of {format_names(case.lot_index[far])} "
            "is far from what its heat gives; it is "
            f"used, but check it"
        )
    if (far := np.abs(factors - belief.centre[rows]) > FAR_READING).any():
        warn(
            f"the reading of {format_names(case.lot_index[far])} "
            "is far from what its heat gives; it is "
            "used, but check it, its date and the planting date"
        )
    placed = read | (early & ((chances[rows] < UNLIKELY) | (not case.has_heat_errors)))
    if placed.any():
        return placed_exactly(belief, rows[placed], np.where(read, factors, most)[placed])
    learnt = scouted.any() or (belief is not before and case.has_heat_errors)
    return belief if learnt else None


def _warn_of_lots_past_their_curves(
    real: Corrected, facts: Facts, ripeness: Ripeness, calendar: Calendar
) -> None:
    known, today = real.known, calendar.day(real.known.as_of)
    stands = (known.standing_on == known.as_of) | (facts.is_partly_cut & (known.uncut_share > 0))
    if (past := stands & (ripeness.last_days < today)).any():
        ended = zip(real.case.lot_index[past], ripeness.last_days[past])
        warn(
            "reported as standing, but by its heat past the end of its curve, and so counted as "
            "bypassed: "
            f"{format_names(f'{lot} (last day {calendar.date(day)})' for lot, day in ended)}. "
            "If it can still be cut, give a new reading; if not, give its harvest, or set its "
            "status to lost"
        )


def _mean_yield_shares(known: Known, ripeness: Ripeness, calendar: Calendar) -> np.ndarray:
    """By lot: over the days on which it was cut."""
    shares = known.uncut_share
    if known.cuts:
        lots, dates, parts = (np.array(column) for column in list(zip(*known.cuts))[:3])
        np.add.at(shares, lots, parts * ripeness.yield_shares(calendar.day(dates), lots))
    return shares


def _yields(real: Corrected, facts: Facts, grown: np.ndarray) -> Belief | None:
    """A weight teaches about the season. A revised estimate may have a cause of its own.

    grown: the yield share at which each lot was delivered.
    """
    given, expected = facts.harvest_quantity, real.expected
    reported = ~np.isnan(given) & ~np.isclose(given, expected)  # a sheet may repeat the plan's
    if not reported.any():
        return None
    weighed = reported & facts.is_weighed & (given > 0) & (expected > 0)
    ratio = np.log(np.where(weighed, given, 1) / np.where(weighed, expected * grown, 1))
    width = np.where(weighed, 1e-3, np.inf)
    evidence = Bounds(ratio - width, ratio + width, np.full(len(ratio), WEIGHT_BLUR))
    before = prior(real.case, "yield")
    belief = posterior(before, [evidence], weighed)[0]
    own = np.where(reported & facts.is_weighed, 0, belief.own)
    centre = np.where(reported, -(own**2) / 2, belief.centre)
    return Belief(centre, belief.loadings * ~reported[:, None], own, belief.lots)


def _lessons(case: Case, belief: Belief | None, purpose: str, words: str) -> list[str]:
    if belief is None:
        return []
    before = prior(case, purpose)
    if not before.loadings.size:
        return [
            f"Facts about one lot's {purpose} correct no other lot, as the case has no shared "
            f"error; set field.shared_error, or estimate it with `twin fit`."
        ]
    others = belief.loadings.any(axis=1)
    shift = float(np.expm1((belief.centre - before.centre)[others].mean())) if others.any() else 0
    if abs(shift) < 0.005:
        return []
    said = words.format(f"{abs(shift):.1%} {'more' if shift > 0 else 'less'}")
    return [
        f"So far, this season's lots {said} than the case expects, and the forecast allows for it."
    ]
