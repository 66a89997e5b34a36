"""Laying out a case as an `Operation`, and its members as `Seasons`."""

import typing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions, HeatClock, Reach
from twin.case.kinds import can_look_ahead
from twin.case.policy import Policy, RuleSettings
from twin.case.schema import OneCrop
from twin.chain.areas.yields import outcomes_of
from twin.chain.calendar import Calendar, open_days, ripe_by_months
from twin.chain.known import Known
from twin.chain.lot_errors import need_errors, yield_errors
from twin.chain.metrics import cost_prices, mean_price
from twin.chain.model import layout, records
from twin.chain.model.accounts import ACCOUNTS
from twin.chain.model.layout import (
    Ledger,
    Operation,
    Seasons,
    SeasonWeather,
    State,
    WorkingSpace,
)
from twin.chain.outlets import Outlets
from twin.common.days import DAY, NEVER
from twin.errors import InputError, choose_from
from twin.weather.ensemble import fields_of, seen_years
from twin.weather.heat import accumulate
from twin.weather.heat_clock import due_by_heat
from twin.weather.history import Fields, needed_fields
from twin.weather.ripening import Growth, crop_heat, next_frosts

USUAL_FULLNESS = 0.8  # of the coming days, in a season that is well planned


@dataclass(frozen=True)
class Members:
    names: list[Any]
    weather: Fields  # each (member, station, day)
    outcomes: np.ndarray | None = None  # their places in the yields table
    years: tuple[int, ...] | None = None  # that they were made from

    @classmethod
    def of(cls, case: Case, weather: xr.Dataset) -> "Members":
        fields = fields_of(weather) if case.has_weather else {}
        return cls(
            weather["member"].values.tolist(),
            {name: values for name, values in fields.items() if name in needed_fields(case)},
            None if case.yields is None else outcomes_of(case, weather),
            seen_years(weather),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, rows: slice | list[int]) -> "Members":
        return Members(
            self.names[rows] if isinstance(rows, slice) else [self.names[row] for row in rows],
            {name: values[rows] for name, values in self.weather.items()},
            None if self.outcomes is None else self.outcomes[rows],
            self.years,
        )


def grows_lots(case: Case) -> bool:
    """Whether whole lots are sown and cut. Plans of areas use only the store and the market."""
    return case.has_lots and case.spec.land is None


def build_operation(
    case: Case, calendar: Calendar, policy: Policy, known: Known | None = None
) -> Operation:
    spec, rules, prices = case.spec, policy.built_in, cost_prices(case)
    market, holds = _market(case, calendar), case.hold_days(policy)
    unlimited = not len(market["contracts"]) and np.isinf(market["spot_caps"]).all()
    sold_at_once = unlimited and (market["spot_prices"] >= 0).all() and grows_lots(case)
    waits = spec.harvest.crews or spec.harvest.max_rain_mm is not None or any(holds)
    queues = waits or policy.own_rules or spec.store.overflow_limit or "planting_date" in case.lots
    cuts = sorted(known.cuts if known else (), key=lambda cut: (cut.date, cut.lot, cut.share))
    reported = {
        name: [getattr(c, name) for c in cuts] for name in records.ReportedCut.field_names()
    }
    capacity, dates = case.daily_capacities, calendar.start + np.arange(calendar.days) * DAY
    daily, wholly = (
        np.array([own.any()]) if case.shares_crews else own
        for own in (case.daily_sites, case.wholly_daily_sites)
    )
    if not grows_lots(case):
        capacity = np.full((len(case.sites), len(case.grades)), np.inf)
    crops = crops_under(case, policy)
    open_for_days = rules.open_for_days * can_look_ahead(case)
    return Operation(
        terms=records.Terms.table(
            1,
            rent_limit=spec.store.overflow_limit,
            rate=case.crew_rates.max(),
            move_days=spec.harvest.move_days,
            area_per_day=spec.field.area_per_day or np.inf,
            offset=calendar.offset,
            today=calendar.day(known.as_of) if known else NEVER,
            lots_per_day=spec.field.lots_per_day or len(case.lots),
            crews=spec.harvest.crews or 1,  # without any, one that takes no time keeps the order
            turnaround_days=spec.field.turnaround_days,
            second_crops=(case.first_crops >= 0).any(),
            next_lot=_number_of(rules, "next_lot"),
            rent=_number_of(rules, "rent"),
            shelf_life_days=spec.store.shelf_life_days,
            ripens_by_month="required_gdus" not in case.lots,
            limits_planting=case.limits_planting,
            has_market=spec.market is not None,
            trades=spec.market is not None and not sold_at_once,
            keeps_books=True,
            looks_ahead_from=0 if policy.looks_ahead and can_look_ahead(case) else NEVER,
            open_for_days=open_for_days,
            divert_after_days=min(rules.divert_after_days, calendar.days),
            paces=open_for_days > 0 or crops["crops"]["cut_earlier"].any(),
        ),
        prices=np.array([prices.get(name, 0.0) for name in ACCOUNTS]),
        pools=records.Pool.table(
            len(daily), daily=daily, wholly_daily=wholly, at_once=~daily & (not queues)
        ),
        **crops,
        options=_options(case, known) if grows_lots(case) else records.LotOption.table(0),
        lots=_lots(case, calendar, known) if grows_lots(case) else records.LotFacts.table(0),
        routes=_routes(case),
        yield_shares=np.array(
            [spec.crops.get(c.name, OneCrop()).yield_shares(dates) for c in case.crops]
        ),
        no_planting=closed_days(spec.field.closed, calendar.start, calendar.days),
        closed=~open_days(case, calendar),
        weekly_capacity=case.capacities.astype(float),
        daily_capacity=capacity,
        largest_first=np.argsort(
            -np.minimum(capacity, case.capacities[:, None] / 7).sum(axis=1), kind="stable"
        ),
        reported_cuts=records.ReportedCut.table(len(cuts), **reported),
        first_reported_cut=np.searchsorted(
            [calendar.day(cut.date) for cut in cuts], np.arange(calendar.days + 1)
        ),
        **market,
    )


def blind_to_coming_lots(op: Operation) -> Operation:
    """With a fixed `cut_from` standing in for the rules that weigh lots not yet offered."""
    terms, crops = op.terms.copy(), op.crops.copy()
    if terms["looks_ahead_from"][0] < NEVER:  # it mostly cuts early
        crops["cut_from"], terms["divert_after_days"] = crops["first_heat"] / 2, 0
    else:
        earlier = crops["cut_from"] - USUAL_FULLNESS * crops["cut_earlier"]
        crops["cut_from"] = np.maximum(earlier, crops["first_heat"])
    terms["looks_ahead_from"], terms["paces"], crops["cut_earlier"] = NEVER, False, 0
    return replace(op, terms=terms, crops=crops)


def _number_of(rules: RuleSettings, key: str) -> int:
    return typing.get_args(RuleSettings.model_fields[key].annotation).index(getattr(rules, key))


def crops_under(case: Case, policy: Policy) -> dict[str, np.ndarray]:
    crops, cut_from = case.crops, _by_crop(case, policy, "cut_from")
    rows = [len(crop.curve.heat) if crop.curve else 0 for crop in crops]
    curves = records.CurvePoint.table((len(crops), max(rows)))
    for own, crop, count in zip(curves, crops, rows):
        for name in records.CurvePoint.field_names() if count else ():
            own[name][:count] = getattr(crop.curve, name)
    first, last = np.array([c.curve.heat[[0, -1]] if c.curve else (0, 0) for c in crops]).T
    for number in np.flatnonzero((cut_from > last) & (np.array(rows) > 0)):
        raise InputError(
            f"{policy.origin}: rules.cut_from is {cut_from[number]:g}, but the curve of "
            f"{crops[number].name} ends at {last[number]:g}, so none would be cut; lower it"
        )
    traits = records.CropTraits.table(
        len(crops),
        keeps=[1 - crop.value_loss_per_day for crop in crops],
        max_hold_days=[NEVER if c.max_hold_days is None else c.max_hold_days for c in crops],
        rate=case.crew_rates,
        hold_days=case.hold_days(policy),
        price=[_worth_cutting(case, number) for number in range(len(crops))],
        curve_rows=rows,
        first_heat=first,
        last_heat=last,
        cut_from=np.maximum(cut_from, first),
        cut_earlier=_by_crop(case, policy, "cut_earlier") * np.sign(rows) * can_look_ahead(case),
    )
    return {"crops": traits, "curves": curves}


def _worth_cutting(case: Case, crop: int) -> float:
    """What the look-ahead takes a unit to be worth.

    Crop that fetches nothing is still meant to be cut, however far its haul. So is crop for a
    hard minimum, whatever it costs to open a site.
    """
    price, costs, book = mean_price(case, crop), case.spec.costs, case.contracts
    outlay = max(_routes(case)["cost"].max(initial=0), 0.1)
    owed = [] if book is None else book["grades"][book["minimum"]]
    if grows_lots(case) and any(case.crops[crop].name in grades for grades in owed):
        a_lot = max(case.options["harvest_quantity"].mean(), 1e-9)
        return max(price, 10 * (outlay + (costs.open_day + costs.harvest_week) / a_lot))
    return price or 10 * outlay


def _by_crop(case: Case, policy: Policy, key: str) -> np.ndarray:
    given, names = getattr(policy.built_in, key), [crop.name for crop in case.crops]
    if not isinstance(given, dict):
        return np.full(len(names), float(given))
    for name in sorted(given.keys() - {*names, *case.spec.crops}):
        raise InputError(
            f"{policy.origin}: rules.{key} names unknown crop {name!r}; " + choose_from(name, names)
        )
    return np.array([given.get(name, 0.0) for name in names])


def _options(case: Case, known: Known | None) -> np.ndarray:
    def lay_out() -> np.ndarray:
        options, growth = case.options, Growth.of_all(case)
        return records.LotOption.table(
            len(options),
            need=growth.need,
            quantity=options["harvest_quantity"],
            planting_cost=options["planting_cost"],
            area=options["area"].fillna(0),
            series=growth.series,
            crop=options["crop"],
            variety=options["variety"].factorize()[0],
            max_days=growth.max_days,
        )

    options = case.shared.get("option records", lay_out, case.heat_keys, case.spec.area_factor)
    if known is not None and known.is_read.any():
        options = options.copy()
        options["max_days"][np.asarray(known.is_read)[case.options["lot"]]] = NEVER
    return options


def _routes(case: Case) -> np.ndarray:
    def lay_out() -> np.ndarray:
        return records.Route.table(len(case.routes), **case.routes[["site", "cost"]])

    return case.shared.get("route records", lay_out)


def _lots(case: Case, calendar: Calendar, known: Known | None) -> np.ndarray:
    if known is not None:
        return _lay_out_lots(case, calendar, known)
    keys = calendar.start, case.spec.field.late_days, case.spec.field.shared, case.shares_crews
    return case.shared.get("lot records", lambda: _lay_out_lots(case, calendar, None), keys).copy()


def _lay_out_lots(case: Case, calendar: Calendar, known: Known | None) -> np.ndarray:
    first, last = case.windows
    facts = known or Known.as_planned(np.full(len(first), "NaT", "M8[D]"), calendar.start - DAY)
    late_days = case.spec.field.late_days
    # A field is free once its crop is cut to the end, or if it has none.
    cleared = np.where(facts.lost, -NEVER, NEVER)
    for cut in facts.cuts:
        cleared[cut.lot] = calendar.day(cut.date)
    routes = np.searchsorted(case.routes["lot"], np.arange(len(first) + 1))
    return records.LotFacts.table(
        len(case.lots),
        site=case.lot_sites,
        pool=case.lot_crews,
        planters=case.lot_planters,
        station=case.lot_stations,
        farm=case.shared.get("farms", lambda: case.lots["farm"].factorize()[0]),
        first_route=routes[:-1],
        end_route=routes[1:],
        after=case.first_crops,
        window_opens=calendar.day(first),
        window_closes=calendar.day(last),
        last_chance=NEVER if late_days is None else calendar.day(last) + late_days,
        fixed=case.fixed,
        not_before=np.where(facts.assumed, 0, calendar.day(facts.as_of) + 1),
        cleared_on=np.where(facts.lost | (facts.uncut_share == 0), cleared, NEVER),
        ripe_on=calendar.day(ripe_by_months(case)) if "required_gdus" not in case.lots else NEVER,
        cut_on=NEVER,
        sown_on=calendar.day_or_never(facts.planted),
        harvested_on=calendar.day_or_never(facts.harvested),
        standing_on=np.where(facts.is_standing, calendar.day(facts.standing_on), -1),
        uncut_share=facts.uncut_share,
        lost=facts.lost,
        missed=facts.missed,
    )


def _market(case: Case, calendar: Calendar) -> dict[str, np.ndarray]:
    outlets = Outlets.of(case, calendar) if case.spec.market else Outlets((), {}, (), 0)
    book, grades, ranked = outlets.contracts, range(len(case.grades)), np.array(outlets.ranked, int)
    columns = {
        name: [getattr(c, name) for c in book] for name in records.ContractTerms.field_names()
    }
    contracts, days = (
        records.ContractTerms.table(len(book), **columns),
        np.arange(calendar.days + 1),
    )
    opens, closes = contracts["first"][ranked] - outlets.shelf_life_days, contracts["last"][ranked]
    near = (opens <= days[:, None]) & (days[:, None] <= closes)
    listed = np.full((len(days), near.sum(axis=1).max() + 1), -1)
    listed[near.nonzero()[0], near.cumsum(axis=1)[near] - 1] = ranked[near.nonzero()[1]]
    takes = [[grade in contract.grades for grade in grades] for contract in book]
    return {
        "contracts": contracts,
        "takes": np.array(takes, bool).reshape(-1, len(grades)),
        "near_contracts": listed,
        "spot_prices": np.array([outlets.spot_prices.get(grade, -1) for grade in grades], float),
        "spot_caps": np.array(outlets.spot_caps, float),
    }


def build_seasons(
    case: Case,
    calendar: Calendar,
    op: Operation,
    members: Members,
    seed: int,
    *,
    reach: Reach | None = None,
    clock: HeatClock | None = None,
    known: Known | None = None,
    ledger_rows: int | None = None,
) -> Seasons:
    """Lay out the members, with no plan yet. By default each has its own row of the ledger."""
    return Seasons(
        weather=_weather(case, calendar, op, members, seed, clock, known),
        state=_blank_state(op, calendar, len(members)),
        ledger=_blank_ledger(case, calendar, op, ledger_rows or len(members)),
        work=_working_space(op, looks_ahead=False),
        days=calendar.days_by_member(case, members.weather, len(members), reach),
    )


def _weather(
    case: Case,
    calendar: Calendar,
    op: Operation,
    members: Members,
    seed: int,
    clock: HeatClock | None,
    known: Known | None,
) -> SeasonWeather:
    count = len(members)
    has_lots = len(op.lots) > 0
    unused = np.zeros((count, 0, 0))

    heat = due = frost = unused
    if has_lots and not op.terms["ripens_by_month"][0]:
        heat = accumulate(crop_heat(case, members.weather, calendar.start))
        if clock is not None and clock.follow:
            due = due_by_heat(case, clock, heat, calendar.start)
    if has_lots and case.has_frost:
        frost = next_frosts(case, members.weather)

    wet = np.zeros((count, len(case.stations), calendar.days), np.uint8)
    for flag, work in (
        (layout.WET_FOR_PLANTING, case.spec.field),
        (layout.WET_FOR_HARVEST, case.spec.harvest),
    ):
        if has_lots and work.max_rain_mm is not None:
            wet[members.weather["rain"] > work.max_rain_mm + 1e-9] |= flag

    needs = np.tile(op.options["need"], (count, 1))
    draws = records.LotDraw.table((count, len(op.lots)))
    if has_lots:
        for row, name in enumerate(members.names):
            needs[row] *= need_errors(case, seed, name, known)
            draws["yield_factor"][row] = yield_errors(case, seed, name, known)

    return SeasonWeather(
        heat=np.ascontiguousarray(heat),
        frost=np.ascontiguousarray(frost, np.int32),
        wet=wet,
        due_by_heat=np.ascontiguousarray(due, np.int16),
        needs=needs,
        draws=draws,
        uptime=unused,
        usual=np.zeros((0, 0)),
    )


def _blank_state(op: Operation, calendar: Calendar, member_count: int) -> State:
    lot_count = len(op.lots)
    site_count = len(op.closed)
    return State(
        planned=np.full(lot_count, NEVER),
        chosen=np.arange(lot_count),
        called=np.full(lot_count, NEVER),
        fates=records.Fate.table((member_count, lot_count), planted=NEVER, due=NEVER),
        arrivals=np.full((member_count, calendar.days), layout.NO_LOT, np.int32),
        standing=records.Standing.table(lot_count),
        intake=records.Intake.table(site_count),
        crews=records.CrewState.table(len(op.pools) * op.terms["crews"][0]),
        planters=records.PlanterState.table(site_count),
        stock=records.Batch.table((calendar.days + 1) * op.daily_capacity.size),
        spot_room=op.spot_caps.copy(),
        counters=records.Counters.table(1),
    )


def _blank_ledger(case: Case, calendar: Calendar, op: Operation, rows: int) -> Ledger:
    site_count = len(case.sites)
    route_count = len(op.routes) if case.spec.hauls else 0
    crop_count = len(op.crops) if case.has_curves else 0
    return Ledger(
        totals=np.zeros((rows, site_count, len(ACCOUNTS))),
        coming=np.zeros((rows, len(ACCOUNTS))),
        weekly=records.WeekTotals.table((rows, site_count, calendar.weeks)),
        daily=records.DayTotals.table((rows, site_count, calendar.days)),
        tally=records.LotTally.table((rows, len(op.lots))),
        owed=np.zeros((rows, len(op.contracts))),
        hauled=np.zeros((rows, route_count)),
        graded=np.zeros((rows, crop_count, layout.QUALITY_BANDS)),
        log=records.LoggedEvent.table(0),
        cuts=records.CutMade.table(0),
    )


def _working_space(op: Operation, *, looks_ahead: bool) -> WorkingSpace:
    lot_count = route_count = resource_count = 0
    if looks_ahead:
        lot_count = len(op.lots)
        route_count = len(op.routes)
        site_count = len(op.closed)
        # There is a resource for each day of each site, of the crews, and of each lot's one crew.
        resource_count = (site_count + 1 + lot_count) * layout.HORIZON
        resource_count += site_count * layout.WEEKS_IN_VIEW
    return WorkingSpace(
        kept_back=np.zeros(len(op.contracts)),
        quotas=np.zeros(route_count),
        candidates=records.Candidate.table(lot_count),
        choices=records.CutChoice.table(route_count * layout.HORIZON),
        today=np.zeros(route_count, int),
        resources=records.Resource.table(resource_count),
        in_view=records.InView.table(1),
    )


def with_look_ahead(op: Operation, seasons: Seasons, usual_heat: np.ndarray) -> Seasons:
    """Give the look-ahead its working space, and the daily heat that it expects (series, day)."""
    weather = replace(seasons.weather, usual=np.ascontiguousarray(accumulate(usual_heat)))
    return replace(seasons, weather=weather, work=_working_space(op, looks_ahead=True))


def with_plan(
    case: Case, calendar: Calendar, op: Operation, seasons: Seasons, decided: Decisions
) -> tuple[Operation, Seasons]:
    if not len(op.lots):
        return op, seasons
    days = calendar.day_or_never(decided.values)
    if "planting_date" in case.lots:  # a plan of harvests
        op = replace(op, lots=op.lots.copy())
        op.lots["cut_on"], days = days, calendar.day(case.dates("planting_date"))
    chosen = seasons.state.chosen if decided.options is None else np.array(decided.options, int)
    return op, replace(seasons, state=replace(seasons.state, planned=days, chosen=chosen))
