"""Downloading a daily record or a forecast for a latitude and longitude."""

import datetime as dt
import os
import urllib.parse
from typing import Any

import pandas as pd

from twin.case.schema import Tables, WeatherFile
from twin.case.settings import as_date
from twin.common.years import Years, parse_years
from twin.errors import InputError, choose_from, warn
from twin.storage.files import PathLike, Source
from twin.storage.outputs import check_writable
from twin.tables import write_table
from twin.weather.download import download
from twin.weather.formats import read_runs
from twin.weather.record import Record, clean_record

FIRST_YEARS = {"power": 1981, "open-meteo": 1940}
ADDRESSES = {
    "power": "https://power.larc.nasa.gov/api/temporal/daily/point",
    "open-meteo": "https://archive-api.open-meteo.com/v1/archive",
    "forecast": "https://api.open-meteo.com/v1/forecast",
    "ensemble": "https://ensemble-api.open-meteo.com/v1/ensemble",
}
KEY_VARIABLE = "OPEN_METEO_API_KEY"
USUAL_DELAY_DAYS = 10  # at most, by which an archive runs behind
FORECAST_DAYS = 15


def fetch_weather(
    latitude: float,
    longitude: float,
    out: PathLike,
    *,
    provider: str | None = None,
    years: Years | None = None,
    since: dt.date | str | None = None,
    forecast: bool = False,
    ensemble: bool = False,
    url: str | None = None,
    timeout_seconds: float = 120,
    force: bool = False,
) -> Record:
    """Fetch the last 30 years and this one so far, and save them as a clean record.

    years, since: other years, or the days from a date on. Both end at the latest day there is.
    forecast: the coming days instead, from Open-Meteo. ensemble: the same, with every member.
    url: another address for the same service, such as a self-hosted Open-Meteo.
    force: overwrite a workbook even if someone has changed it.
    """
    coming = "ensemble" if ensemble else "forecast" if forecast else None
    provider = provider or ("open-meteo" if coming else "power")
    if provider not in FIRST_YEARS:
        raise InputError(f"unknown provider {provider!r}; {choose_from(provider, FIRST_YEARS)}")
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
        raise InputError(
            f"there is no place at {latitude}, {longitude}; "
            "give latitude from -90 to 90 and longitude from -180 to 180"
        )
    if coming and provider == "power":
        raise InputError("NASA POWER has no forecasts; use --provider open-meteo")
    if sum(map(bool, (coming, years is not None, since))) > 1:
        raise InputError(
            "give one of --years, --since and --forecast; fetch each to a file of its own"
        )
    first, last = _span(provider, years, since)
    check_writable(out, folder=False, force=force)
    query = {"latitude": latitude, "longitude": longitude}
    query |= _parameters(provider, coming, first, last)
    address, secret = _address(url, coming or provider, query)
    other = next(name for name in FIRST_YEARS if name != provider)
    advice = "try later" if coming else f"try later, or use --provider {other}"
    body = download(address, provider, timeout_seconds, advice, secret)
    source = Source(f"the answer of {provider}", body)
    try:
        runs = read_runs(source, WeatherFile(), Tables())
        runs = [run for run in runs if "tmax" in run[0].days]
        if not runs:
            raise InputError(f"{provider} has no values yet for those days; ask for earlier ones")
        records = [clean_record(run, WeatherFile(), source.name) for run in runs]
    except InputError as error:
        raise InputError(str(error).replace(secret, "***") if secret else str(error)) from None
    start, end = records[0].days.index[[0, -1]].date
    slack = USUAL_DELAY_DAYS if (dt.date.today() - last).days < USUAL_DELAY_DAYS else 0
    if not coming and (start > first or (last - end).days > slack):
        warn(f"{provider} sent only {start} to {end}, where {first} to {last} was asked for")
    tables = [record.table.set_index("date") for record in records]
    members = [t.add_suffix(f"_member{i:02}") if i else t for i, t in enumerate(tables)]
    write_table(pd.concat(members, axis=1, sort=True).copy().reset_index(), out, force=force)
    return records[0]


def _span(
    provider: str, years: Years | None, since: dt.date | str | None
) -> tuple[dt.date, dt.date]:
    today, earliest = dt.datetime.now(dt.UTC).date(), FIRST_YEARS[provider]
    wanted = parse_years(range(today.year - 30, today.year + 1) if years is None else years)
    first = pd.Timestamp(as_date(since, "--since")).date() if since else dt.date(wanted[0], 1, 1)
    if first.year < earliest or wanted[-1] > today.year or first >= today:
        raise InputError(
            f"{provider} has the years {earliest}-{today.year}, up to yesterday; choose among them"
        )
    # Today is not over, and an archive would fill it from a forecast.
    return first, min(dt.date(wanted[-1], 12, 31), today - dt.timedelta(1))


def _parameters(provider: str, coming: str | None, first: dt.date, last: dt.date) -> dict[str, Any]:
    if provider == "power":
        return {
            "parameters": "T2M_MIN,T2M_MAX,PRECTOTCORR",
            "community": "AG",
            "start": f"{first:%Y%m%d}",
            "end": f"{last:%Y%m%d}",
            "time-standard": "LST",
            "format": "CSV",
        }
    common = {
        "daily": "temperature_2m_min,temperature_2m_max,precipitation_sum",
        "timezone": "auto",
        "format": "csv",
    }
    if coming:
        model = {"models": "ecmwf_ifs025"} if coming == "ensemble" else {}
        return common | {"forecast_days": FORECAST_DAYS} | model
    # The default archive changes its model in 2017, and the step would pass for real weather.
    return common | {"start_date": first, "end_date": last, "models": "era5"}


def _address(url: str | None, service: str, query: dict[str, Any]) -> tuple[str, str]:
    """The whole address, and the API key in it. Open-Meteo's customers have hosts of their own."""
    parts = urllib.parse.urlsplit(url or ADDRESSES[service])
    if parts.scheme not in ("http", "https"):
        raise InputError("--url must start with http:// or https://")
    query = query | dict(urllib.parse.parse_qsl(parts.query))
    if service != "power" and (key := os.environ.get(KEY_VARIABLE, "").strip()):
        query.setdefault("apikey", key)
        parts = parts if url else parts._replace(netloc=f"customer-{parts.netloc}")
    return parts._replace(query=urllib.parse.urlencode(query)).geturl(), query.get("apikey", "")
