"""Against a mock on loopback. No test calls the real services."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

import twin
from twin.errors import collected_warnings
from twin.weather import download, fetch

POWER = b"""-BEGIN HEADER-
-END HEADER-
YEAR,DOY,T2M_MIN,T2M_MAX,PRECTOTCORR
2020,1,1.0,11.0,0.5
2020,2,-999.0,-999.0,-999.0
2020,3,3.0,13.0,0.0
"""
OPEN_METEO = """latitude,longitude
52.1,5.2

time,temperature_2m_min (°C),temperature_2m_max (°C),precipitation_sum (mm)
2020-01-01,1.0,11.0,0.50
2020-01-02,NaN,NaN,NaN
2020-01-03,3.0,13.0,0.00
""".encode()


@pytest.fixture
def service(monkeypatch, tmp_path):
    state = SimpleNamespace(answers=[], queries=[], waits=[], out=tmp_path / "w.csv")
    release = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.queries.append(dict(parse_qsl(urlsplit(self.path).query)))
            code, body, headers = state.answers[min(len(state.queries), len(state.answers)) - 1]
            if code is None:
                release.wait(10)
                return
            self.send_response(code)
            for key, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(fetch.KEY_VARIABLE, raising=False)
    monkeypatch.setattr(
        download,
        "time",
        SimpleNamespace(sleep=state.waits.append, monotonic=download.time.monotonic),
    )
    state.url = url = f"http://127.0.0.1:{server.server_port}/"
    state.fetch = lambda lat=52.1, **more: twin.fetch_weather(
        lat, 5.2, state.out, **({"years": 2020, "url": url} | more)
    )
    yield state
    release.set()
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize(
    ("provider", "body", "asked"),
    [
        ("power", POWER, {"start": "20200101", "end": "20201231", "community": "AG"}),
        ("open-meteo", OPEN_METEO, {"start_date": "2020-01-01", "timezone": "auto"}),
    ],
)
def test_a_record_with_fill_values(service, provider, body, asked):
    service.answers = [(200, body, {})]
    service.fetch(provider=provider)
    assert (asked | {"latitude": "52.1", "longitude": "5.2"}).items() <= service.queries[0].items()
    assert service.out.read_text().split() == [
        "date,tmin_c,tmax_c,rain_mm",
        "2020-01-01,1,11,0.5",
        "2020-01-02,2,12,0",
        "2020-01-03,3,13,0",
    ]


def test_it_waits_as_asked_and_tries_again(service):
    service.answers = [
        (429, b"", {"Retry-After": 7}),
        (200, POWER[:90], {"Content-Length": 999}),
        (200, POWER, {}),
    ]
    assert len(service.fetch().days) == 3
    assert service.waits == [7, 2]


@pytest.mark.parametrize("answer", [(503, b"", {}), (None, b"", {})], ids=["down", "silent"])
def test_tries_are_bounded_and_an_old_file_stays(service, answer):
    service.answers = [answer]
    service.out.write_text("old")
    with pytest.raises(twin.RunError, match="no data in 4 attempt"):
        service.fetch(timeout_seconds=0.2)
    assert (service.waits, service.out.read_text()) == ([1, 2, 4], "old")


def test_a_refusal_gives_its_reason_and_is_not_tried_again(service):
    service.answers = [(400, b'{"error": true, "reason": "out of range"}', {})]
    with pytest.raises(twin.InputError, match="out of range"):
        service.fetch(provider="open-meteo")
    assert len(service.queries) == 1


@pytest.mark.parametrize(
    ("options", "message"), [({"lat": 95}, "no place"), ({"years": 1970}, "1981-")]
)
def test_impossible_requests_are_never_sent(service, options, message):
    with pytest.raises(twin.InputError, match=message):
        service.fetch(**options)
    assert not service.queries


def test_the_season_so_far_ends_at_the_latest_day_that_has_values(service):
    days = pd.date_range(end=pd.Timestamp.now("UTC").date(), periods=21)[:-1]
    rows = [f"{d.year},{d.day_of_year},1.0,11.0,0.5" for d in days[:-3]]
    rows += [f"{d.year},{d.day_of_year},-999,-999,-999" for d in days[-3:]]
    service.answers = [(200, "\n".join([*POWER.decode().split("\n")[:3], *rows]).encode(), {})]
    with collected_warnings() as said:
        record = service.fetch(years=None, since=days[0].date())
    assert (service.queries[0]["start"], service.queries[0]["end"]) == tuple(
        days[[0, -1]].strftime("%Y%m%d")
    )
    assert (record.days.index[-1], said) == (days[-4], [])


def test_a_forecast_keeps_its_members(service):
    body = """latitude,longitude
52.1,5.2

time,temperature_2m_min,temperature_2m_min_member01,temperature_2m_max,temperature_2m_max_member01
2027-06-01,1,2,11,12
2027-06-02,3,4,13,14
"""
    body = re.sub(r"(temperature\w+)", r"\1 (°C)", body)
    service.answers = [(200, body.encode(), {})]
    service.fetch(years=None, ensemble=True)
    assert {"forecast_days", "models"} <= set(service.queries[0])
    saved = pd.read_csv(service.out)
    assert saved[["tmax_c", "tmax_c_member01"]].values.tolist() == [[11, 12], [13, 14]]
    with pytest.raises(twin.InputError, match="no forecasts"):
        service.fetch(years=None, forecast=True, provider="power")


@pytest.mark.parametrize(
    ("answer", "wait"),
    [
        ((429, b'{"reason": "Minutely API request limit exceeded."}', {}), 61),
        ((200, b"", {}), 1),
        ((200, OPEN_METEO + b"Unexpected error while streaming data: timeout", {}), 1),
    ],
)
def test_passing_failures_are_tried_again(service, answer, wait):
    service.answers = [answer, (200, OPEN_METEO, {})]
    with pytest.warns(twin.TwinWarning) as said:
        service.fetch(provider="open-meteo")
    assert service.waits == [wait]
    assert "sent only 2020-01-01 to 2020-01-03" in str(said[-1].message)


def test_decades_come_from_one_weather_model(service):
    service.answers = [(200, OPEN_METEO, {})]
    for years in ("1995-2020", 2020):
        service.fetch(provider="open-meteo", years=years)
    assert [query.get("models") for query in service.queries] == ["era5", "era5"]


def test_a_failed_forecast_does_not_advise_a_provider_without_forecasts(service):
    service.answers = [(503, b"", {})]
    with pytest.raises(twin.RunError, match=r"try later$"):
        service.fetch(years=None, forecast=True)
    with pytest.raises(twin.RunError, match=r"--provider power$"):
        service.fetch(provider="open-meteo")


@pytest.mark.parametrize("in_url", [False, True])
def test_a_key_is_sent_but_never_shown(service, monkeypatch, in_url):
    monkeypatch.setenv(fetch.KEY_VARIABLE, "" if in_url else "made-up-key")
    service.answers = [(400, b'{"reason": "made-up-key is not valid"}', {})]
    with pytest.raises(twin.InputError, match=r"\*\*\* is not valid"):
        service.fetch(provider="open-meteo", url=service.url + "?apikey=made-up-key" * in_url)
    assert (service.queries[0]["apikey"], service.queries[0]["latitude"]) == ("made-up-key", "52.1")


def test_a_key_goes_to_the_customers_host_and_not_to_nasa(monkeypatch):
    monkeypatch.setenv(fetch.KEY_VARIABLE, "k")
    assert (
        fetch._address(None, "forecast", {})[0]
        == "https://customer-api.open-meteo.com/v1/forecast?apikey=k"
    )
    assert fetch._address(None, "power", {}) == (fetch.ADDRESSES["power"], "")
