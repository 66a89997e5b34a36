"""What is known in season: the weather so far, and what was really planted and harvested."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.lots import read_lot_names
from twin.case.tables import read_table
from twin.chain.known import Known
from twin.days import DAY
from twin.errors import InputError, choose_from, warn
from twin.files import PathLike, Source
from twin.weather.ensemble import VARIABLES
from twin.weather.history import Fields, check_needs, record_fields
from twin.weather.record import read_record

Given: TypeAlias = PathLike | pd.DataFrame


def read_observed(
    case: Case,
    observed: Given | Mapping[str, Given],
    dates: np.ndarray,
    needed_from: np.datetime64,
    as_of: np.datetime64,
    units: str | None,
) -> Fields:
    """Weather (site, day) on `dates`, which end at `as_of`. Later days are never looked at."""
    sites = case.weather_files
    if not isinstance(observed, Mapping):
        if len({(s.gdu_column, s.station) for s in sites.values()}) < len(
            {(s.weather, s.gdu_column, s.station) for s in sites.values()}
        ):
            raise InputError(
                "the case has several weather records; give observations for each, as STATION=FILE"
            )
        observed = dict.fromkeys(sites, observed)
    if unknown := [name for name in observed if name not in sites]:
        raise InputError(
            f"unknown station {unknown[0]!r} observed; {choose_from(unknown[0], sites)}"
        )
    if lacking := [name for name in sites if name not in observed]:
        raise InputError(f"station {lacking[0]} has no observations; add {lacking[0]}=FILE")
    tables, records = [], []
    for name, site in sites.items():
        own = site.model_copy(update={"units": units, "rain_units": None})
        record = read_record(_source(observed[name]), own, case.spec.tables, until=as_of)
        days, last = record_fields(case, record), record.days.index[-1].date()
        if last < as_of:
            raise InputError(
                f"{record.name}: the observations stop on {last}, short of {as_of}; "
                f"add the missing days, or use --as-of {last}"
            )
        days = days.reindex(index=pd.DatetimeIndex(dates), columns=list(VARIABLES))
        if len(absent := dates[days["gdu"].isna().to_numpy() & (dates >= needed_from)]):
            raise InputError(
                f"{record.name} lacks {len(absent)} days from {absent[0]}; it must cover every "
                f"day since the first planting, on {needed_from}"
            )
        tables.append(days)
        records.append(record)
    check_needs(case, records)
    fields = {name: np.array([days[name] for days in tables]) for name in VARIABLES}
    return {name: v for name, v in fields.items() if name == "gdu" or not np.isnan(v).all()}


def read_actuals(case: Case, actuals: Given, as_of: np.datetime64) -> Known:
    aliases = {"lot": ["population"], "planting_date": ["planted"], "harvest_date": ["harvested"]}
    table = read_table(_source(actuals), "actuals", aliases, case.spec.tables, aliases)
    if len(table) or "lot" not in table:
        table.require("lot", "planting_date")
    planted, harvested = np.full((2, len(case.lots)), "NaT", dtype="datetime64[D]")
    places = read_lot_names(case.lot_index, table)
    sown, cut = (table.date(column, required=False) for column in ("planting_date", "harvest_date"))
    table.fault(
        cut < sown,
        lambda i: f"the harvest on {cut[i]} is before its planting on {sown[i]}; mend either",
    )
    table.fault(
        np.isnat(sown) & ~np.isnat(cut), lambda i: "has a harvest but no planting_date; add it"
    )
    table.fault(
        (sown > as_of) | (cut > as_of),
        lambda i: f"is dated after {as_of}; remove it, or move --as-of",
    )
    table.fault(
        sown < case.start - 366 * DAY,
        lambda i: f"planting_date {sown[i]} is far before the season; check the year",
    )
    table.finish()
    for doubt in table.doubts(aliases):
        if doubt.matters:
            warn(doubt.text)
    planted[places], harvested[places] = sown, cut
    unmissed = np.zeros(len(planted), dtype=bool)
    return Known(as_of, planted, harvested if "harvest_date" in table else None, unmissed)


def _source(given: Given) -> Source | pd.DataFrame:
    return given if isinstance(given, pd.DataFrame) else Source.read(given)
