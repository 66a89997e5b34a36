"""Checks across a case's sections and tables, made before anything runs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.crops import ONLY_CROP, CropTraits, default_heat, traits_of
from twin.case.fitted import Fitted
from twin.case.kinds import kind_of
from twin.case.limit_checks import limit_traps, seed_faults
from twin.case.presets import presets
from twin.case.schema import Costs, Spec
from twin.common import size_limits
from twin.common.days import DAY
from twin.errors import InputError, choose_from, counted, refuse, some, warn
from twin.tables.remarks import Remark

STAND_INS = "Stand-in figures"  # how the note of an unfinished case begins


def check_sections(spec: Spec, origin: str) -> None:
    faults = []
    if spec.lots is None and spec.nursery is None:
        faults.append('key lots is missing; add lots = "lots.csv"')
    if spec.lots is None and spec.nursery is not None:
        if spec.nursery.days is None:
            faults.append("key nursery.days is missing; a nursery alone needs a length of run")
        if not (spec.nursery.orders or spec.nursery.orders_per_day):
            faults.append("the nursery has no orders; add nursery.orders_per_day or nursery.orders")
    if spec.hauls and not spec.sites:
        faults.append("hauls needs sites to haul to; add [sites.NAME] for each")
    dry = [name for name, site in spec.sites.items() if not site.weather]
    if 0 < len(dry) < len(spec.sites) and not spec.stations:
        faults += [f"key sites.{name}.weather is missing; add it" for name in dry]
    faults += [
        f"[stations.{name}] and the weather of [sites.{name}] are both station {name}; rename one"
        for name in spec.stations
        if name in spec.sites and name not in dry
    ]
    for name in spec.crops:
        if (heat := traits_of(spec, name).heat).cap <= heat.base:
            faults.append(f"crops.{name}: cap ({heat.cap:g}) must be above base ({heat.base:g})")
    if spec.land is None:
        given = {"yields": spec.yields, "yield_curve": spec.yield_curve, "diseases": spec.diseases}
        faults += [f"{key} is for plans of areas; add [land]" for key in given if given[key]]
    else:
        faults += _area_faults(spec)
    refuse(origin, faults)


def _area_faults(spec: Spec) -> list[str]:
    faults = []
    if (spec.yields is None) == (spec.yield_curve is None):
        faults.append("[land] needs either a yields table or a [yield_curve]; give one")
    if spec.market is None:
        faults.append("[land] needs a [market] to sell to; add one")
    if spec.yield_curve and not (spec.harvest.first_date and spec.season_end):
        faults.append("[yield_curve] needs harvest.first_date and season_end; add them")
    elif spec.harvest.first_date and spec.season_end and spec.harvest.first_date > spec.season_end:
        faults.append("harvest.first_date is after season_end; correct one of them")
    if (
        spec.fit
        or spec.crop.day_length_power
        or any(s.heat_factor != 1 or s.heat_factor_error for s in spec.sites.values())
    ):
        faults.append("plans of areas take no fit, heat_factor or day_length_power; remove it")
    if spec.area_factor != 1:
        faults.append("plans of areas take no area_factor; change land.area")
    if spec.varieties:
        faults.append("plans of areas take no varieties table; give each variety as a lot")
    if len(spec.sites) > 1:
        faults.append("[land] covers a single site; make a case for each site")
    unused = {
        "[crops]": spec.crops,
        "[stations]": spec.stations,
        "[sites]": any(site.works_by_day for site in spec.sites.values()),
        "[costs]": spec.costs != Costs(),
        "[nursery]": spec.nursery,
        "[field]": spec.field.model_fields_set
        - {"yield_error", "shared_error", "yield_shared_error"},
        "[harvest]": spec.harvest.model_fields_set - {"cost_per_area", "first_date"},
        "[store]": spec.store.model_fields_set,
    }
    return faults + [
        f"{section} has keys that plans of areas do not use; remove them (see docs/case.md)"
        for section in unused
        if unused[section]
    ]


def check_tables(case: Case) -> None:
    spec, faults = case.spec, []
    needs = {
        "required_gdus": "required_gdus" in case.lots,
        "field.max_rain_mm": spec.field.max_rain_mm is not None,
        "field.frost_c" if spec.field.frost_c is not None else "frost_c": case.has_frost,
        "harvest.max_rain_mm": spec.harvest.max_rain_mm is not None,
    }
    if not case.has_weather:
        faults += [f"{key} needs weather; set sites.NAME.weather" for key in needs if needs[key]]
    if case.season_end is not None and case.has_lots:
        if not 0 <= (case.season_end - case.start).astype(int) <= size_limits.SEASON_DAYS:
            faults.append(
                f"season_end is {case.season_end}, but the season starts on {case.start}; "
                "end it within five years"
            )
    if case.has_lots:
        faults += [
            *_crop_faults(case),
            *_closed_faults(case),
            *case.shared.get("seed faults", lambda: list(seed_faults(case))),
        ]
    refuse(case.origin, [*faults, *kind_of(case).faults(case)])
    _warn_of_grades(case)


def _crop_faults(case: Case) -> Iterator[str]:
    spec, (by_site, by_station) = case.spec, case.crops_by_place
    names = [crop.name for crop in case.crops]
    known = list(dict.fromkeys([*names, *spec.crops]))
    tables = {f"sites.{name}.daily_capacity": s.daily_capacity for name, s in spec.sites.items()}
    tables["harvest.rate"] = rates = spec.harvest.rate
    if spec.market and names != [ONLY_CROP]:
        tables["market.spot_price"] = spec.market.spot_price
    unknown = [
        f"{key} names unknown crop {crop!r}; {choose_from(crop, known)}"
        for key, table in tables.items()
        if isinstance(table, dict)
        for crop in table
        if crop not in known
    ]
    yield from unknown
    if isinstance(rates, dict) and not unknown:
        for name in (name for name in names if name not in rates):
            yield f"harvest.rate has no figure for {name}, which lots may grow; add {name} = NUMBER"
    for number, (name, site) in enumerate(spec.sites.items()):
        if isinstance(site.daily_capacity, dict) and not (unknown or spec.hauls):
            for crop in (names[c] for c in by_site[number] if names[c] not in site.daily_capacity):
                yield (
                    f"sites.{name}.daily_capacity has no figure for {crop}, which lots there may "
                    f"grow; add {crop} = NUMBER"
                )
    for number, (name, file) in enumerate(case.weather_files.items()):
        grown = by_station[number]
        if file.latitude is None and any(case.crops[c].heat.day_length_power for c in grown):
            yield f"day_length_power needs the latitude of station {name}; add latitude to its keys"
        for own in (case.crops[c] for c in grown):
            if file.gdu_column and own.heat.by_temperature != default_heat(spec):
                yield (
                    f"station {name} gives heat in gdu_column, but crops.{own.name} counts "
                    "heat in its own way; remove gdu_column, and give tmin and tmax"
                )


def _closed_faults(case: Case) -> Iterator[str]:
    last = case.season_end or case.start + 365 * DAY
    days = int(np.clip((last - case.start) // DAY + 1, 1, size_limits.SEASON_DAYS))
    used = case.shared.get("sites used", lambda: {case.sites[n] for n in case.routes["site"]})
    closures = {f"sites.{n}.closed": s.closed for n, s in case.spec.sites.items() if n in used}
    for key, closed in (closures | {"field.closed": case.spec.field.closed}).items():
        if closed and closed_days(closed, case.start, days).all():
            yield (
                f"{key} closes every day from {case.start} to {last}, so it is never open; "
                "remove some days"
            )


def _warn_of_grades(case: Case) -> None:
    grown = set(case.grades)
    if case.yields is not None:
        grown = set(case.yields.loc[case.yields["yield"] > 0, "grade"])
    if case.contracts is not None:
        for row, customer, grades in case.contracts[["row", "customer", "grades"]].to_numpy():
            if absent := [grade for grade in grades if grade not in grown]:
                warn(
                    f"contracts, row {row}: {customer} asks for grade {some(absent)}, which "
                    f"nothing yields; the case has {some(sorted(grown))}"
                )
    if case.spec.market and isinstance(case.spec.market.spot_price, dict):
        if absent := [grade for grade in case.spec.market.spot_price if grade not in grown]:
            warn(f"market.spot_price names grade {some(absent)}, which nothing yields")


def _has_preset_curve(crop: CropTraits, spec: Spec) -> bool:
    if crop.curve is None:
        return False
    own = np.column_stack([crop.curve.heat, crop.curve.yield_share, crop.curve.price_share])
    return any(np.array_equal(own, p.curve.iloc[:, :3]) for p in presets(spec.crop.scale).values())


def find_traps(case: Case) -> list[str]:
    """Settings that are allowed, but whose effect is unlikely to be meant."""
    spec, found = case.spec, []
    nursery, market = spec.nursery, spec.market
    if spec.note.startswith(STAND_INS):
        found.append(
            "the case still has stand-in figures; complete its lines marked FILL IN, and remove "
            "its note"
        )
    elif made_up := case.shared.get(
        "preset curves", lambda: [c.name for c in case.crops if _has_preset_curve(c, spec)]
    ):
        found.append(
            f"the quality curve of {some(made_up)} is still the preset's, which is made up; put "
            f"your own figures in {spec.quality}"
        )
    if nursery and nursery.days is not None and nursery.warm_up_days >= nursery.days:
        found.append(
            f"nursery.warm_up_days ({nursery.warm_up_days}) is not below nursery.days "
            f"({nursery.days}), so no order is counted; shorten the warm-up"
        )
    if nursery and case.orders is not None and not case.has_lots:
        book = case.orders
        days = book["day"] if "day" in book else (book["date"] - case.start).dt.days
        if late := int((days >= nursery.days).sum()):
            found.append(
                f"nursery.days ends before {counted(late, 'order')}, which the run leaves out; "
                f"raise it"
            )
    if market and case.has_lots and case.contracts is None:
        if market.spot_price is None:
            found.append(
                "[market] has no contracts and no spot_price, so the whole crop goes unsold; "
                "add either"
            )
        elif market.spot_cap_share is not None:
            found.append(
                "market.spot_cap_share is a share of the contracts, and there are none, so "
                "nothing can be sold; use market.spot_cap"
            )
    if market and isinstance(market.spot_price, dict) and len(case.crops) > 1:
        asked = [] if case.contracts is None else case.contracts["grades"]
        if bare_crops := set(case.grades) - set(market.spot_price).union(*asked):
            found.append(
                f"{some(sorted(bare_crops))} has no spot price and no contract, so it all goes "
                "unsold; add either"
            )
    if case.season_end is not None and "required_gdus" in case.lots:
        # Planted plots, such as cane, may stand for longer, and so may crops that say they do.
        growing = np.nan_to_num(case.of_options("days_to_maturity")[: len(case.lots)]).max()
        last = case.windows[1].max()
        may_stand = not (kind_of(case).plans_planting or spec.land) or growing > 300
        if not may_stand and case.season_end - last > 365 * DAY:
            found.append(
                f"season_end ({case.season_end}) is over a year after the last planting, on "
                f"{last}; if the season has moved, move the lots' dates too"
            )
    last_day = case.season_end or case.start + 730 * DAY
    closures = {f"sites.{name}.closed": site.closed for name, site in spec.sites.items()}
    for key, closed in (closures | {"field.closed": spec.field.closed}).items():
        for period in (p for p in closed if not isinstance(p, str) and case.has_lots):
            if period.last < case.start or period.first > last_day:
                found.append(f"{key} has {period.first}, outside the season; check the year")
    for (name, site), limits in zip(spec.sites.items(), case.daily_capacities):
        if any(not limit and site.takes(c.name) for c, limit in zip(case.crops, limits)):
            found.append(f"sites.{name}.daily_capacity is 0, so that crop is never taken in")
    if case.contracts is not None and case.has_lots:
        rows = case.contracts["row"]
        if (early := case.contracts["to"] < case.start).any():
            found.append(
                f"the contracts in row {some(rows[early].unique())} end before the season starts "
                f"on {case.start}, so nothing can meet them; check their dates"
            )
        end = case.season_end
        if end and (late_rows := kind_of(case).cut_off_contracts(case.contracts, end)).any():
            found.append(
                f"season_end ({case.season_end}) comes before the contracts in row "
                f"{some(rows[late_rows].unique())} end: nothing is cut or delivered after it; "
                "move it later"
            )
    if case.yields is not None:
        dates = case.yields["date"]
        if outside := int(((dates < case.start) | (dates > (case.season_end or dates))).sum()):
            found.append(
                f"the run leaves out {counted(outside, 'row')} of yields that lie outside the "
                f"season"
            )
        if len(bare := case.lots["lot"][~case.lots["lot"].isin(case.yields["lot"])]):
            found.append(f"the yields table has no row for lot {some(bare)}, which yields nothing")
    keys = spec.area_factor, spec.field.together_days
    return found + case.shared.get("limit traps", lambda: list(limit_traps(case)), keys)


def fit_remarks(case: Case, unfitted: Spec, fitted: Fitted) -> Iterator[Remark]:
    """`unfitted` are the case's keys without the fit's."""
    rows = pd.concat([case.lots, case.alternatives], ignore_index=True)
    yield from fitted.overruled(unfitted, rows)
    own = set(rows["crop"][rows["need_is_own"]]) if "need_is_own" in rows else set()
    for crop in (crop for crop in case.crops if crop.name in own):
        if crop.heat != (assumed := traits_of(unfitted, crop.name).heat):
            raise InputError(
                f"{case.origin}: its own required_gdus are for {assumed}, but the fit counts "
                f"{crop.heat}; empty them, or convert them and write the fit's keys in the case"
            )
    known = fitted.keys.get("stations", {})
    if known and (new := [name for name in case.stations if name not in known]):
        yield Remark(
            f"the fit has no records of station {some(new)}, only of {some(known)}; it gets "
            "a heat_factor of 1 and a wide error"
        )
    for name, place in unfitted.weather_files.items():
        found = known.get(name, {}).get("heat_factor")
        own_factor = "heat_factor" in place.model_fields_set
        if found and own_factor and abs(place.heat_factor / found - 1) > 0.03:
            yield Remark(
                f"station {name} has its own heat_factor of {place.heat_factor:g}, but the "
                f"fitted needs go with {found:g}; remove it to use the fit's"
            )
    if any(file.gdu_column for file in case.weather_files.values()):
        yield Remark(
            "heat comes from gdu_column, and the fit counted it from temperatures; check "
            "that the two agree"
        )
