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
from twin.weather.record import WeatherRecord, clean_record

FIRST_YEARS = {"power": 1981, "open-meteo": 1940}  # of each archive; "power" is NASA POWER
# By service: the two archives, and Open-Meteo's two kinds of forecast
ADDRESSES = {
    "power": "https://power.larc.nasa.gov/api/temporal/daily/point",
    "open-meteo": "https://archive-api.open-meteo.com/v1/archive",
    "forecast": "https://api.open-meteo.com/v1/forecast",
    "ensemble": "https://ensemble-api.open-meteo.com/v1/ensemble",
}
KEY_VARIABLE = "OPEN_METEO_API_KEY"  # the environment variable that may hold an API key
USUAL_DELAY_DAYS = 10  # the most by which an archive usually lags behind today
FORECAST_DAYS = 15  # how far ahead a forecast is asked for
DEFAULT_YEARS = 30  # past years that are fetched, besides this one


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
) -> WeatherRecord:
    """Fetch the last 30 years and this one so far, and save them as a clean record.

    years: fetch these years instead, up to yesterday at the latest.
    since: fetch the days from this date to yesterday instead.
    forecast: fetch the coming days instead, from Open-Meteo.
    ensemble: as `forecast`, but with every run of an ensemble forecast.
    url: another address for the same service, such as a self-hosted Open-Meteo.
    force: overwrite a workbook even if someone has changed it.
    """
    forecast_service = None
    if ensemble:
        forecast_service = "ensemble"
    elif forecast:
        forecast_service = "forecast"
    if not provider:
        provider = "open-meteo" if forecast_service else "power"

    _check_request(latitude, longitude, provider, forecast_service)
    periods_given = [bool(forecast_service), years is not None, bool(since)]
    if periods_given.count(True) > 1:
        raise InputError(
            "give one of --years, --since and --forecast", fix="fetch each to a file of its own"
        )
    first, last = _days_to_fetch(provider, years, since)
    check_writable(out, folder=False, force=force)

    query = {"latitude": latitude, "longitude": longitude}
    query |= _query_parameters(provider, forecast_service, first, last)
    address, secret = _address(url, forecast_service or provider, query)
    advice = "try later"
    if not forecast_service:
        other_provider = next(name for name in FIRST_YEARS if name != provider)
        advice += f", or use --provider {other_provider}"
    body = download(address, provider, timeout_seconds, advice, secret)

    records = _read_answer(body, provider, secret)
    if not forecast_service:
        _warn_if_short(records[0], provider, first, last)
    write_table(_side_by_side(records), out, force=force)
    return records[0]


def _check_request(
    latitude: float, longitude: float, provider: str, forecast_service: str | None
) -> None:
    """Refuse an unknown provider, an impossible place, or a forecast from NASA POWER."""
    if provider not in FIRST_YEARS:
        raise InputError(f"unknown provider {provider!r}", fix=choose_from(provider, FIRST_YEARS))
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
        raise InputError(
            f"there is no place at {latitude}, {longitude}",
            fix="give latitude from -90 to 90 and longitude from -180 to 180",
        )
    if forecast_service and provider == "power":
        raise InputError("NASA POWER has no forecasts", fix="use --provider open-meteo")


def _days_to_fetch(
    provider: str, years: Years | None, since: dt.date | str | None
) -> tuple[dt.date, dt.date]:
    """Give the first and last day to ask an archive for."""
    today = dt.datetime.now(dt.UTC).date()
    earliest_year = FIRST_YEARS[provider]
    if years is None:
        years = range(today.year - DEFAULT_YEARS, today.year + 1)
    wanted = parse_years(years)
    first = pd.Timestamp(as_date(since, "--since")).date() if since else dt.date(wanted[0], 1, 1)
    if first.year < earliest_year or wanted[-1] > today.year or first >= today:
        raise InputError(
            f"{provider} has the years {earliest_year}-{today.year}, up to yesterday",
            fix="choose among them",
        )
    # Today is not over, and an archive would fill it from a forecast.
    return first, min(dt.date(wanted[-1], 12, 31), today - dt.timedelta(1))


def _query_parameters(
    provider: str, forecast_service: str | None, first: dt.date, last: dt.date
) -> dict[str, Any]:
    """Give the query for daily temperatures and rain, in the provider's own terms."""
    if provider == "power":
        return {
            "parameters": "T2M_MIN,T2M_MAX,PRECTOTCORR",
            "community": "AG",  # agriculture
            "start": f"{first:%Y%m%d}",
            "end": f"{last:%Y%m%d}",
            "time-standard": "LST",  # days by local solar time
            "format": "CSV",
        }
    common = {
        "daily": "temperature_2m_min,temperature_2m_max,precipitation_sum",
        "timezone": "auto",
        "format": "csv",
    }
    if forecast_service == "ensemble":
        return common | {"forecast_days": FORECAST_DAYS, "models": "ecmwf_ifs025"}
    if forecast_service:
        return common | {"forecast_days": FORECAST_DAYS}
    # The default archive changes its model in 2017, and the step would pass for real weather.
    return common | {"start_date": first, "end_date": last, "models": "era5"}


def _address(url: str | None, service: str, query: dict[str, Any]) -> tuple[str, str]:
    """Give the whole address of a request, and the API key in it, if any."""
    parts = urllib.parse.urlsplit(url or ADDRESSES[service])
    if parts.scheme not in ("http", "https"):
        raise InputError("--url must start with http:// or https://")
    query = query | dict(urllib.parse.parse_qsl(parts.query))

    api_key = os.environ.get(KEY_VARIABLE, "").strip()
    if service != "power" and api_key:
        query.setdefault("apikey", api_key)
        if not url:  # Open-Meteo's customers have hosts of their own
            parts = parts._replace(netloc=f"customer-{parts.netloc}")
    address = parts._replace(query=urllib.parse.urlencode(query)).geturl()
    return address, query.get("apikey", "")


def _read_answer(body: bytes, provider: str, secret: str) -> list[WeatherRecord]:
    """Read a response as a list of one record, or of one for each run of an ensemble forecast.

    secret: an API key, which is kept out of every error.
    """
    source = Source(f"the answer of {provider}", body)
    try:
        runs = read_runs(source, WeatherFile(), Tables())
        # Each run is a list with one item for each file, and the response is a single file.
        runs = [run for run in runs if "tmax" in run[0].days]
        if not runs:
            raise InputError(
                f"{provider} has no values yet for those days", fix="ask for earlier ones"
            )
        return [clean_record(run, WeatherFile(), source.name) for run in runs]
    except InputError as error:
        if not secret:
            raise
        raise InputError(error.message.with_name_replaced(secret, "***")) from None


def _warn_if_short(record: WeatherRecord, provider: str, first: dt.date, last: dt.date) -> None:
    """Warn if an archive sent fewer days than were asked for, beyond its usual delay."""
    start, end = record.days.index[[0, -1]].date
    is_recent = (dt.date.today() - last).days < USUAL_DELAY_DAYS
    slack_days = USUAL_DELAY_DAYS if is_recent else 0
    if start > first or (last - end).days > slack_days:
        warn(f"{provider} sent only {start} to {end}, where {first} to {last} was asked for")


def _side_by_side(records: list[WeatherRecord]) -> pd.DataFrame:
    """Join records into one table. Columns of all but the first get a suffix such as _member01."""
    tables = [record.table.set_index("date") for record in records]
    for member in range(1, len(tables)):
        tables[member] = tables[member].add_suffix(f"_member{member:02}")
    return pd.concat(tables, axis=1, sort=True).copy().reset_index()
