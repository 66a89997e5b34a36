"""Drawing possible seasons from the training years."""

import json
from functools import partial
from typing import Protocol

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.common import size_limits
from twin.common.seeds import stream
from twin.common.years import Years, spans
from twin.errors import InputError, choose_from, counted, warn
from twin.weather import seasons
from twin.weather.ensemble import (
    DIMS,
    VARIABLES,
    heated_by_temperature,
    make_ensemble,
    weatherless,
    with_heat,
)
from twin.weather.history import Fields, History, calendar_days, year_of
from twin.weather.outlook import draw_to_outlook
from twin.weather.ripening import crop_heat
from twin.weather.whatif import apply_what_if

MEMBERS = 900
SAMPLERS = ("generator", "bootstrap", "years")
FEW_YEARS = 5


class Sampler(Protocol):
    def sample(self, years: xr.Dataset, members: int, rng: np.random.Generator) -> xr.Dataset:
        """`members` seasons on the sites and dates of `years`, the replayed training years."""


def sample(
    case: Case,
    train: Years | None = None,
    members: int | None = None,
    seed: int = 0,
    sampler: str | Sampler | None = None,
) -> xr.Dataset:
    """Possible seasons, drawn from the training years alone.

    The members of a `yields` table are the whole distribution, and come back as they are.
    """
    if members is not None:
        size_limits.check_members(members)
    if case.yields is not None and (train is None or case.spec.weather_files):
        return weatherless(list(case.yields["member"].unique()))
    if not case.has_weather and train is None:
        return weatherless(range(1, (members or (MEMBERS if case.is_random else 1)) + 1))
    record = seasons.training(case, train)
    sampler = sampler or case.spec.weather.sampler
    if len(record.years) < FEW_YEARS:
        warn(f"only {counted(len(record.years), 'training year')}, so the odds are rough")
    longest = seasons.longest_season(case)
    days = int(seasons.days_needed(case, record.mean(longest)).max())
    while True:  # without a season_end, lengthen the season until the coldest member ripens
        days += 0 if case.season_end is not None else days // 2 + size_limits.SLACK_DAYS
        dates = longest[:days]
        size_limits.check_members(members or MEMBERS, len(dates) * len(case.stations))
        drawing = partial(draw, case, record, dates, rng=stream(seed, "weather"), sampler=sampler)
        fields, trend = draw_to_outlook(case, record, dates, drawing, members or MEMBERS)
        changed = apply_what_if(case, fields, dates, case.spec.weather, trend=trend)
        needed = seasons.days_needed(case, changed)
        if seasons.season_days(case, needed) <= len(dates):
            break
    by_station = {n: dict(zip(case.stations, own.ravel().tolist())) for n, own in trend.items()}
    return seasons.finish(
        case,
        {name: v[..., : seasons.season_days(case, needed)] for name, v in fields.items()},
        range(1, len(fields["gdu"]) + 1),
        sampler if isinstance(sampler, str) else type(sampler).__name__,
        trend,
        train=spans(record.years),
        seed=str(seed),
        **({"trend": json.dumps(by_station)} if trend else {}),
        **(
            {"outlook": outlook.model_dump_json(by_alias=True, exclude_none=True)}
            if (outlook := case.spec.weather.outlook)
            else {}
        ),
    )


def draw(
    case: Case,
    record: History,
    dates: np.ndarray,
    members: int,
    rng: np.random.Generator,
    sampler: str | Sampler,
) -> tuple[Fields, Fields]:
    """The members, and what any trend adds to their mean."""
    if sampler == "generator":
        from twin.weather.generator import generate  # it needs SciPy, which is slow to import

        target = case.spec.weather.trend_year or int(record.years[-1]) + 1
        wanted = [n for n in record.fields if n != "gdu" or not heated_by_temperature(case).all()]
        heat = crop_heat(case, record.mean(dates), dates[0])[0].mean(axis=0)
        fields, trend = generate(record, dates, members, rng, target, wanted, heat)
        return with_heat(case, fields), trend
    if sampler == "bootstrap":
        return _bootstrap(record, dates, members, rng, case.spec.weather.block_days), {}
    count = len(record.years)
    if sampler == "years":  # each year in turn, so that all weigh as nearly alike as they can
        return _spliced(record, dates, np.resize(rng.permutation(count), members)[:, None]), {}
    if isinstance(sampler, str):
        raise InputError(f"unknown sampler {sampler!r}; {choose_from(sampler, SAMPLERS)}")
    bare = _spliced(record, dates, np.arange(count)[:, None])
    drawn = sampler.sample(
        make_ensemble(case, bare, list(record.years), dates, "years"), members, rng
    )
    fields = {name: drawn[name].transpose(*DIMS).values for name in VARIABLES if name in drawn}
    fields = fields if "gdu" in fields else with_heat(case, fields)
    if "gdu" not in fields or fields["gdu"].shape != (members, len(case.stations), len(dates)):
        raise InputError(
            f"sampler {type(sampler).__name__} must return gdu, or tmin and tmax, for "
            f"{members} members on the sites and dates that it was given"
        )
    return fields, {}


def _bootstrap(
    record: History, dates: np.ndarray, members: int, rng: np.random.Generator, block_days: int
) -> Fields:
    """Blocks keep their time of year, and all sites take a block from the same year."""
    block = (np.arange(len(dates)) + rng.integers(block_days, size=(members, 1))) // block_days
    choices = rng.integers(len(record.years), size=(members, block.max() + 1))
    return _spliced(record, dates, np.take_along_axis(choices, block, axis=1))


def _spliced(record: History, dates: np.ndarray, starts: np.ndarray) -> Fields:
    """Past New Year a season goes on in the next training year, and after the last in the first."""
    rows = (starts + year_of(dates) - year_of(dates[0])) % len(record.years)
    days = calendar_days(dates)
    return {name: v[rows, :, days].transpose(0, 2, 1) for name, v in record.fields.items()}
