"""Downloading from a weather service, with retries after failures that may pass."""

import http.client
import json
import math
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress
from http import HTTPStatus

from twin.common import size_limits
from twin.errors import InputError, RunError, counted, warn
from twin.version import __version__

ATTEMPTS = 4
LONGEST_WAIT_SECONDS = 65  # if a retry would need a longer wait, the download fails
LONGEST_SILENT_WAIT_SECONDS = 10  # the user is warned of a longer wait
# The wait after "too many requests" with no Retry-After header. Open-Meteo sends no such header,
# and resets its quota of calls each minute.
QUOTA_SECONDS = 61
LONGEST_REASON_CHARACTERS = 300  # of a service's explanation, when it is quoted in a message
# Two signs that a service failed after it had begun to send a table
_BROKEN_OFF = b"Unexpected error while streaming data"
_TRAILING_ERROR = rb'\S.*\{\s*"(error|reason)"'  # a JSON error, after other text
_TAIL_BYTES = 2000  # the end of a response, which is searched for a trailing error
_ERROR_BODY_BYTES = 10_000  # the most that is read of an HTTP error's body
_WORTH_RETRYING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def download(
    url: str, provider: str, timeout_seconds: float, advice: str, secret: str = ""
) -> bytes:
    """Fetch a table, and try again after a failure that may pass.

    advice: what to tell the user if all attempts fail.
    secret: an API key, which is kept out of every message.
    """
    request = urllib.request.Request(url, headers={"User-Agent": f"harvest-twin/{__version__}"})
    for attempt in range(ATTEMPTS):
        wait_seconds = 2.0**attempt
        try:
            with urllib.request.urlopen(request, timeout=timeout_seconds) as response:
                body = _read_body(response, time.monotonic() + timeout_seconds)
            is_json = body.lstrip().startswith(b"{")  # tables come as CSV, and errors as JSON
            if is_json:
                raise RunError(f"{provider} sent no table: {_redacted(_reason(body), secret)}")
            return body
        except urllib.error.HTTPError as error:
            reason = _redacted(_reason(error.read(_ERROR_BODY_BYTES)), secret)
            trouble = f"HTTP {error.code}, {reason}"
            if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _WORTH_RETRYING:
                raise InputError(f"{provider} refused the request: {trouble}") from None
            wait_seconds = _seconds_to_wait(error, trouble, wait_seconds)
        except (OSError, http.client.HTTPException) as error:
            trouble = _redacted(str(getattr(error, "reason", error)), secret)

        if wait_seconds > LONGEST_WAIT_SECONDS or attempt == ATTEMPTS - 1:
            break
        if wait_seconds > LONGEST_SILENT_WAIT_SECONDS:
            warn(f"{provider} is busy ({trouble}); waiting {wait_seconds:g} seconds")
        time.sleep(wait_seconds)

    raise RunError(
        f"{provider} gave no data in {counted(attempt + 1, 'attempt')}: {trouble}; {advice}"
    )


def _seconds_to_wait(error: urllib.error.HTTPError, trouble: str, usual_seconds: float) -> float:
    """Give the wait that the service asks for, or that its quota implies, or else the usual."""
    retry_after = error.headers.get("Retry-After", "")
    if retry_after.isdigit():
        return float(retry_after)
    if error.code != HTTPStatus.TOO_MANY_REQUESTS:
        return usual_seconds
    if re.search("hourly|daily", trouble, re.I):
        return math.inf  # an hourly or daily quota is not worth waiting for
    return QUOTA_SECONDS


def _redacted(text: str, secret: str) -> str:
    """Hide the secret, both plain and as written in a URL, and shorten the text for a message."""
    if secret:
        text = text.replace(secret, "***").replace(urllib.parse.quote_plus(secret), "***")
    return text[:LONGEST_REASON_CHARACTERS]


def _read_body(answer: http.client.HTTPResponse, deadline: float) -> bytes:
    """Read a whole HTTP response. Raise an OSError if it is endless, empty or incomplete.

    deadline: the `time.monotonic()` by which the response must have ended.
    """
    body = bytearray()
    while chunk := answer.read1(2**16):
        body += chunk
        if time.monotonic() > deadline or len(body) > size_limits.FILE_BYTES:
            raise TimeoutError("the answer did not end")

    if answer.length:  # the bytes that were promised and never came
        raise ConnectionError("the answer was cut short")
    if not body.strip():
        raise ConnectionError("the answer was empty")
    if _BROKEN_OFF in body or re.search(_TRAILING_ERROR, body[-_TAIL_BYTES:], re.S):
        raise ConnectionError("the service failed part of the way through its answer")
    return bytes(body)


def _reason(body: bytes) -> str:
    """Find the explanation in a service's JSON error."""
    with suppress(ValueError, TypeError):
        content = json.loads(body)
        for key in ("reason", "messages", "detail"):
            if key in content:
                return str(content[key])
    return "no reason given"
