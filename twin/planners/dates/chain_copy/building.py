"""Laying a case out as the copy's arrays, and following one plan's course in them."""

import typing
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions, HeatClock
from twin.case.policy import Policy, RuleSettings
from twin.chain.calendar import Calendar
from twin.chain.intake_diary import open_days
from twin.chain.known import Known
from twin.chain.ledger import member_draws
from twin.chain.lot_errors import need_errors, yield_errors
from twin.chain.outlets import Outlets
from twin.chain.rules import hold_days
from twin.chain.schedule import ByHeat
from twin.days import DAY, NEVER, NO_DATE
from twin.planners.dates.chain_copy import layout
from twin.planners.dates.chain_copy.layout import NO_DAY, Model, Scratch, State
from twin.planners.dates.chain_copy.planting import DRY, plant_all
from twin.planners.dates.chain_copy.scoring import adopt
from twin.weather.ensemble import fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import Growth, crop_heat, next_frosts

HARD_PENALTY = 100  # times the most that a unit is otherwise worth
BY_MEMBER = ("draws", "needs", "heat", "frost", "wet", "uptime")


class Genes(NamedTuple):
    """A plan, by lot."""

    days: np.ndarray  # NO_DAY leaves a lot unplanted
    options: np.ndarray

    @classmethod
    def of(cls, calendar: Calendar, decided: Decisions) -> "Genes":
        days = np.where(np.isnat(decided.values), NO_DAY, calendar.day(decided.values))
        return cls(
            days, np.arange(len(days)) if decided.options is None else decided.options.copy()
        )

    def decisions(self, calendar: Calendar) -> Decisions:
        dates = np.where(self.days == NO_DAY, NO_DATE, calendar.start + self.days * DAY)
        return Decisions(dates, self.options)


def unit_worth(case: Case, crop: int) -> float:
    """The most that losing a unit of a crop can cost."""
    market, book, name = case.spec.market, case.contracts, case.crops[crop].name
    prices = (market and market.spot_price) or 0
    worth = [prices.get(name, 0) if isinstance(prices, dict) else prices]
    if book is not None:
        worth += list((book["price"] + book["penalty"])[[name in own for own in book["grades"]]])
    return case.spec.costs.waste + max(worth)


def hard_penalty(case: Case) -> float:
    """For each unit short of a hard minimum."""
    costs = case.spec.costs.harvest_week + case.options["planting_cost"].max()
    return HARD_PENALTY * (
        max(unit_worth(case, crop) for crop in range(len(case.crops)))
        + costs / max(case.options["harvest_quantity"].mean(), 1e-9)
    )


def build(
    case: Case,
    policy: Policy,
    weather: xr.Dataset,
    seed: int,
    *,
    clock: HeatClock | None = None,
    known: Known | None = None,
    late_days: np.ndarray | None = None,
) -> Model:
    """`late_days` are a sample of the days by which transplants miss their date."""
    spec, rules, fields = case.spec, policy.built_in, fields_of(weather)
    calendar, names = Calendar.of(case, weather), weather["member"].values.tolist()
    growth, by_heat = Growth.of_all(case), ByHeat.of(case, calendar, clock, known)
    outlets = Outlets.of(case, calendar) if spec.market else None
    prices = [
        -1.0 if outlets is None else outlets.spot_prices.get(c, -1) for c in range(len(case.crops))
    ]
    draws, wet = (
        _draws(case, names, seed, late_days, known),
        np.zeros(fields["gdu"].shape, np.uint8),
    )
    for flag, limit in (
        (layout.WET_FOR_PLANTING, spec.field.max_rain_mm),
        (layout.WET_FOR_HARVEST, spec.harvest.max_rain_mm),
    ):
        if limit is not None:
            wet[fields["rain"] > limit + 1e-9] |= flag
    holds = hold_days(case, rules)
    waits = spec.harvest.crews or spec.harvest.max_rain_mm is not None or any(holds)
    first_due, last_due = by_heat.windows if by_heat else (0, 0)
    no_planting = closed_days(spec.field.closed, calendar.start, calendar.days)
    return Model(
        terms=_records(
            layout.TERMS,
            1,
            waste=spec.costs.waste,
            week=spec.costs.harvest_week,
            rent_limit=spec.store.overflow_limit,
            rent_price=spec.store.overflow_price,
            rate=spec.harvest.rate or np.inf,
            move_days=spec.harvest.move_days,
            area_per_day=spec.field.area_per_day or np.inf,
            follow=by_heat.follow if by_heat else 0,
            days=calendar.days,
            offset=calendar.offset,
            first_day=calendar.day(case.start),
            crews=spec.harvest.crews or 1,
            lots_per_day=spec.field.lots_per_day or NEVER,
            next_lot=_number_of(rules, "next_lot"),
            rent=_number_of(rules, "rent"),
            shelf_life_days=spec.store.shelf_life_days,
            queues=case.limits_planting,
            varies=bool(by_heat or spec.field.max_rain_mm is not None or draws["late_days"].any()),
            trades=bool(
                outlets
                and (outlets.contracts or min(prices) < 0 or min(outlets.spot_caps) < np.inf)
            ),
        ),
        sites=_records(
            layout.SITE,
            len(case.sites),
            capacity=case.capacities,
            daily=case.daily_sites,
            at_once=~case.daily_sites & (not (waits or spec.store.overflow_limit)),
        ),
        crops=_records(
            layout.CROP,
            len(case.crops),
            keeps=[1 - crop.value_loss_per_day for crop in case.crops],
            value=np.maximum(prices, 0) + spec.costs.waste,
            spot_price=prices,
            max_hold_days=[
                NEVER if c.max_hold_days is None else c.max_hold_days for c in case.crops
            ],
            hold_days=holds,
        ),
        options=_records(
            layout.OPTION,
            len(case.options),
            need=growth.need,
            quantity=case.options["harvest_quantity"],
            planting_cost=case.options["planting_cost"],
            area=case.options["area"].fillna(0),
            series=growth.series,
            crop=case.options["crop"],
            variety=case.options["variety"].factorize()[0],
            max_days=growth.max_days,
        ),
        lots=_records(
            layout.LOT,
            len(case.lots),
            site=case.lot_sites,
            station=case.lot_stations,
            # With one farm, a crew that has not yet begun is as good as there.
            farm=(farms := case.lots["farm"].factorize()[0]) + farms.any(),
            first_due=first_due,
            last_due=last_due,
            **_reported(calendar, known),
        ),
        draws=draws,
        needs=np.array([growth.need * need_errors(case, seed, name, known) for name in names]),
        heat=accumulate(crop_heat(case, fields, calendar.start)),
        frost=next_frosts(case, fields) if case.has_frost else np.zeros((0, 0, 0), np.int32),
        wet=wet,
        uptime=_uptime(case, names, seed, calendar.days),
        clock=by_heat.usual if by_heat else np.zeros((0, 0)),
        closed=np.vstack([~open_days(case, calendar), no_planting]),
        daily_capacity=case.daily_capacities,
        **_market(case, calendar, outlets),
    )


def members_of(model: Model, members: slice | np.ndarray) -> Model:
    arrays = {name: getattr(model, name) for name in BY_MEMBER}
    return model._replace(
        **{n: np.ascontiguousarray(v[members]) for n, v in arrays.items() if len(v)}
    )


class Course:
    """One plan in all of a model's members. `costs` are cost less revenue, by member."""

    def __init__(self, model: Model, genes: Genes) -> None:
        self.model, self.state, self.work = model, _empty_state(model), _scratch(model)
        self.genes = Genes(genes.days.copy(), genes.options.copy())
        adopt(model, self.state, self.work, *self.genes, np.arange(len(genes.days)))

    @property
    def costs(self) -> np.ndarray:
        return self.state.costs

    def change_to(self, genes: Genes) -> np.ndarray:
        moved = np.flatnonzero(
            (genes.days != self.genes.days) | (genes.options != self.genes.options)
        )
        self.genes.days[:], self.genes.options[:] = genes
        adopt(self.model, self.state, self.work, *self.genes, moved)
        return self.costs.copy()


def dry_planting_days(model: Model, genes: Genes) -> np.ndarray:
    """The days on which lots would be planted if only the planters and closed days held them up."""
    work = _scratch(model)
    plant_all(model, work, DRY, *genes)
    return work.planted


def _records(kind: np.dtype, shape: Any, **fields: Any) -> np.ndarray:
    records = np.zeros(shape, kind)
    for name, values in fields.items():
        records[name] = values
    return records


def _number_of(rules: RuleSettings, key: str) -> int:
    return typing.get_args(RuleSettings.model_fields[key].annotation).index(getattr(rules, key))


def _reported(calendar: Calendar, known: Known | None) -> dict[str, Any]:
    facts: dict[str, Any] = {"harvested": NO_DAY, "standing_on": NO_DAY}
    if known is not None:
        facts["in_ground"] = known.is_planted
        facts["standing_on"] = np.where(known.is_standing, calendar.day(known.standing_on), NO_DAY)
        facts["harvested"] = np.where(known.is_harvested, calendar.day(known.harvested), NO_DAY)
    return facts


def _draws(
    case: Case, names: list[Any], seed: int, late_days: np.ndarray | None, known: Known | None
) -> np.ndarray:
    draws = np.zeros((len(names), len(case.lots)), layout.DRAW)
    transplanted = np.asarray(case.lots.get("beds", 0)) > 0
    for row, name in zip(draws, names):
        row["size"] = yield_errors(case, seed, name, known)
        if late_days is not None and late_days.any():
            row["late_days"] = (
                member_draws(seed, name, "late").choice(late_days, len(row)) * transplanted
            )
    return draws


def _uptime(case: Case, names: list[Any], seed: int, days: int) -> np.ndarray:
    """Crews break down by the calendar here, and share what is left of each day evenly."""
    spec = case.spec.harvest
    if spec.breakdown_every_days is None or spec.crews is None:
        return np.zeros((0, 0, 0))
    means = [spec.breakdown_every_days, spec.repair_days]
    spells = min(int(2 * days / sum(means)) + 10, 20 * days)
    uptime = np.zeros((len(names), len(case.sites), days))
    for member, name in enumerate(names):
        rng = member_draws(seed, name, "uptime")
        for site, _ in np.ndindex(len(case.sites), spec.crews):
            lengths = rng.exponential(np.tile(means, spells))
            down = np.interp(
                range(days + 1), lengths.cumsum(), (lengths * np.tile([0, 1], spells)).cumsum()
            )
            uptime[member, site] += (1 - np.diff(down)) / spec.crews
    return np.maximum(uptime, 1e-3)


def _market(case: Case, calendar: Calendar, outlets: Outlets | None) -> dict[str, np.ndarray]:
    ranked = [] if outlets is None else [outlets.contracts[c] for c in outlets.ranked]
    keys = ("quantity", "price", "penalty", "first", "last", "minimum")
    contracts = _records(
        layout.CONTRACT, len(ranked), **{k: [getattr(c, k) for c in ranked] for k in keys}
    )
    contracts["penalty"] += hard_penalty(case) * contracts["minimum"]
    days = np.arange(calendar.days)[:, None]
    near = (contracts["first"] <= days + case.spec.store.shelf_life_days) & (
        days <= contracts["last"]
    )
    live = np.full((calendar.days, near.sum(axis=1).max() + 1), -1)
    for row, own in zip(live, near):
        row[: own.sum()] = np.flatnonzero(own)
    takes = [[crop in c.grades for crop in range(len(case.crops))] for c in ranked]
    return {
        "contracts": contracts,
        "takes": np.array(takes, bool).reshape(-1, len(case.crops)),
        "live": live,
        "spot_caps": np.array([] if outlets is None else outlets.spot_caps, float),
    }


def _empty_state(model: Model) -> State:
    """That of a plan that plants nothing."""
    terms, (members, lots), sites = model.terms[0], model.draws.shape, len(model.sites)
    market = np.full(members, model.contracts["quantity"] @ model.contracts["penalty"])
    return State(
        fates=_records(layout.FATE, (members, lots), called=NO_DAY, planted=NO_DAY, due=NO_DAY),
        days=_records(layout.SITE_DAY, (members, sites, terms["days"]), first=-1),
        farms=np.zeros((members, sites, terms["days"], terms["crews"]), np.int32),
        intake=np.zeros(
            (members, terms["days"] * terms["trades"], sites, len(model.crops)), layout.BATCH
        ),
        market=market,
        costs=market.copy(),
    )


def _scratch(model: Model) -> Scratch:
    terms, lots, crops = model.terms[0], len(model.lots), len(model.crops)
    site_days = len(model.sites) * terms["days"]
    return Scratch(
        called=np.zeros(lots, int),
        planted=np.zeros(lots, int),
        changed=np.zeros(lots, int),
        old_fates=np.zeros(lots, layout.FATE),
        touched=np.zeros((2 * lots, 2), int),
        links=np.full(lots + terms["days"], -1),
        planters=np.zeros((5, len(model.sites))),
        standing=np.zeros(lots, layout.STANDING),
        queue=np.zeros(2 * lots, int),
        held=np.zeros(lots, int),
        crews=np.zeros(terms["crews"], layout.CREW),
        idle=np.zeros(terms["crews"], int),
        shift=np.zeros(1, layout.SHIFT),
        old_days=np.zeros((site_days, 2), int),
        old_intake=np.zeros((site_days, crops), layout.BATCH),
        stock=np.zeros(site_days * crops, layout.BATCH),
        owed=np.zeros((2, len(model.contracts))),
    )
