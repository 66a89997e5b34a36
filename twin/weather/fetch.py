"""Downloading a daily record for a latitude and longitude."""

import datetime as dt
import http.client
import json
import time
import urllib.error
import urllib.parse
import urllib.request

from twin import limits
from twin.case.schema import Tables, WeatherFile
from twin.errors import InputError, RunError, choose_from
from twin.files import PathLike, Source
from twin.outputs import check_writable
from twin.version import __version__
from twin.weather.record import Record, read_record
from twin.years import Years, parse_years

# Each provider's address, and the first year that it has.
PROVIDERS = {
    "power": ("https://power.larc.nasa.gov/api/temporal/daily/point", 1981),
    "open-meteo": ("https://archive-api.open-meteo.com/v1/archive", 1940),
}
ATTEMPTS = 4
LONGEST_WAIT_SECONDS = 60
DELAY_DAYS = 6  # both archives run some days behind


def fetch_weather(
    latitude: float,
    longitude: float,
    out: PathLike,
    *,
    provider: str = "power",
    years: Years | None = None,
    url: str | None = None,
    timeout_seconds: float = 120,
) -> Record:
    """Fetch the last 30 whole years, or those named, and save them as a clean record.

    url: another address for the same service, such as a self-hosted Open-Meteo.
    """
    if provider not in PROVIDERS:
        raise InputError(f"unknown provider {provider!r}; {choose_from(provider, PROVIDERS)}")
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
        raise InputError(
            f"there is no place at {latitude}, {longitude}; "
            "give latitude from -90 to 90 and longitude from -180 to 180"
        )
    address, earliest = PROVIDERS[provider]
    if url and urllib.parse.urlsplit(url).scheme not in ("http", "https"):
        raise InputError(f"url is {url!r}; give an http or https address")
    newest = dt.date.today() - dt.timedelta(DELAY_DAYS)
    wanted = parse_years(range(newest.year - 30, newest.year) if years is None else years)
    if wanted[0] < earliest or wanted[-1] > newest.year:
        raise InputError(f"{provider} has the years {earliest}-{newest.year}; choose among them")
    check_writable(out, folder=False)
    first, last = dt.date(wanted[0], 1, 1), min(dt.date(wanted[-1], 12, 31), newest)
    query = {"latitude": latitude, "longitude": longitude} | _parameters(provider, first, last)
    data = _download(f"{url or address}?{urllib.parse.urlencode(query)}", provider, timeout_seconds)
    if data.lstrip().startswith(b"{"):
        raise RunError(f"{provider} sent no table: {_reason(data)}")
    record = read_record(Source(f"the answer of {provider}", data), WeatherFile(), Tables())
    record.save(out)
    return record


def _parameters(provider: str, first: dt.date, last: dt.date) -> dict[str, str]:
    if provider == "power":
        return {
            "parameters": "T2M_MIN,T2M_MAX,PRECTOTCORR",
            "community": "AG",
            "start": f"{first:%Y%m%d}",
            "end": f"{last:%Y%m%d}",
            "time-standard": "LST",
            "format": "CSV",
        }
    return {
        "daily": "temperature_2m_min,temperature_2m_max,precipitation_sum",
        "start_date": str(first),
        "end_date": str(last),
        "timezone": "auto",
        "format": "csv",
    }


def _download(url: str, provider: str, timeout_seconds: float) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": f"harvest-twin/{__version__}"})
    for attempt in range(ATTEMPTS):
        wait = 2.0**attempt
        try:
            with urllib.request.urlopen(request, timeout=timeout_seconds) as answer:
                return _body(answer, time.monotonic() + timeout_seconds)
        except urllib.error.HTTPError as error:
            trouble = f"HTTP {error.code}, {_reason(error.read(10_000))}"
            if error.code < 500 and error.code not in (408, 429):
                raise InputError(f"{provider} refused the request: {trouble}") from None
            if (asked := error.headers.get("Retry-After", "")).isdigit():
                wait = float(asked)
        except (OSError, http.client.HTTPException) as error:
            trouble = str(getattr(error, "reason", error))
        if wait > LONGEST_WAIT_SECONDS or attempt == ATTEMPTS - 1:
            break
        time.sleep(wait)
    raise RunError(
        f"{provider} gave no data in {attempt + 1} attempt(s): {trouble}; "
        "try later, or the other provider"
    )


def _body(answer: http.client.HTTPResponse, deadline: float) -> bytes:
    body = bytearray()
    while part := answer.read1(2**16):
        body += part
        if time.monotonic() > deadline or len(body) > limits.FILE_BYTES:
            raise TimeoutError("the answer did not end")
    if answer.length:
        raise ConnectionError("the answer was cut short")
    return bytes(body)


def _reason(body: bytes) -> str:
    try:
        content = json.loads(body)
        return str(next(content[k] for k in ("reason", "messages", "detail") if k in content))[:300]
    except (ValueError, StopIteration, TypeError):
        return "no reason given"
