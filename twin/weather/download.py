"""Getting a service's answer, with a few patient attempts."""

import functools
import http.client
import json
import math
import re
import time
import urllib.error
import urllib.parse
import urllib.request

from twin.common import size_limits
from twin.errors import InputError, RunError, counted, warn
from twin.version import __version__

ATTEMPTS = 4
LONGEST_WAIT_SECONDS = 65
QUOTA_SECONDS = 61  # Open-Meteo's count of calls starts again each minute, and it does not say so
_BROKEN_OFF = b"Unexpected error while streaming data"


def download(
    url: str, provider: str, timeout_seconds: float, advice: str, secret: str = ""
) -> bytes:
    """`advice` is given if all attempts fail. `secret` is kept out of every message."""

    def hidden(text: str) -> str:
        forms = (secret, urllib.parse.quote_plus(secret)) if secret else ()
        return functools.reduce(lambda left, form: left.replace(form, "***"), forms, text)[:300]

    request = urllib.request.Request(url, headers={"User-Agent": f"harvest-twin/{__version__}"})
    for attempt in range(ATTEMPTS):
        wait = 2.0**attempt
        try:
            with urllib.request.urlopen(request, timeout=timeout_seconds) as answer:
                body = _body(answer, time.monotonic() + timeout_seconds)
            if body.lstrip().startswith(b"{"):
                raise RunError(f"{provider} sent no table: {hidden(_reason(body))}")
            return body
        except urllib.error.HTTPError as error:
            trouble = f"HTTP {error.code}, {hidden(_reason(error.read(10_000)))}"
            if error.code < 500 and error.code not in (408, 429):
                raise InputError(f"{provider} refused the request: {trouble}") from None
            if (asked := error.headers.get("Retry-After", "")).isdigit():
                wait = float(asked)
            elif error.code == 429:
                wait = math.inf if re.search("hourly|daily", trouble, re.I) else QUOTA_SECONDS
        except (OSError, http.client.HTTPException) as error:
            trouble = hidden(str(getattr(error, "reason", error)))
        if wait > LONGEST_WAIT_SECONDS or attempt == ATTEMPTS - 1:
            break
        if wait > 10:
            warn(f"{provider} is busy ({trouble}); waiting {wait:g} seconds")
        time.sleep(wait)
    raise RunError(
        f"{provider} gave no data in {counted(attempt + 1, 'attempt')}: {trouble}; {advice}"
    )


def _body(answer: http.client.HTTPResponse, deadline: float) -> bytes:
    body = bytearray()
    while part := answer.read1(2**16):
        body += part
        if time.monotonic() > deadline or len(body) > size_limits.FILE_BYTES:
            raise TimeoutError("the answer did not end")
    if answer.length:
        raise ConnectionError("the answer was cut short")
    if not body.strip():
        raise ConnectionError("the answer was empty")
    if _BROKEN_OFF in body or re.search(rb'\S.*\{\s*"(error|reason)"', body[-2000:], re.S):
        raise ConnectionError("the service failed part of the way through its answer")
    return bytes(body)


def _reason(body: bytes) -> str:
    try:
        content = json.loads(body)
        return str(next(content[k] for k in ("reason", "messages", "detail") if k in content))
    except (ValueError, StopIteration, TypeError):
        return "no reason given"
