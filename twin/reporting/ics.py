"""A plan's tasks as an iCalendar file.

An event keeps its UID from plan to plan, and a later file has a higher SEQUENCE, so that an
import updates it.

A task is a row of the table that `reporting/tasks.py` makes: one lot's planting or harvest, with a
`date` and a `state`. The state is "planned" (the date is fixed), "expected" (the date is a
forecast), "done", or "cancelled" (the lot is left out, missed or lost). Some tasks also have:

- `earliest` and `latest`: the P10 and P90 of an expected harvest's date, and otherwise NaT.
  `latest` alone is NaT if the lot is never harvested in over a tenth of the seasons.
- `heat_mark`: the GDU at which the lot is planted, under the heat clock, and otherwise NaN.
- `date_means`: what the date means, for the planting of a second crop: a sentence saying that it
  must wait for the first crop. Other tasks have "", or the table has no such column.
"""

import datetime as dt
import hashlib
from collections.abc import Mapping
from typing import Any

import pandas as pd

from twin.errors import warn
from twin.version import __version__

MOST_GOOGLE_BYTES = 1_000_000  # the largest file that Google Calendar imports
_SEQUENCE_EPOCH = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)  # SEQUENCE is the seconds since this time
_STATUS_OF_STATE = {"expected": "TENTATIVE", "cancelled": "CANCELLED"}


def planting_note(task: Mapping[Any, Any]) -> str:
    """Say why a planting may not fall on its date, or give "" if nothing says so."""
    note = f"{task.get('date_means', '')}"
    heat_mark = task.get("heat_mark")
    if not pd.isna(heat_mark):
        note += f" Heat decides the day: its mark is {heat_mark:.0f} GDU."
    return note.strip()


def calendar_bytes(tasks: pd.DataFrame, name: str) -> bytes:
    """Write a calendar called `name`, with an all-day event for each task."""
    import icalendar

    now = dt.datetime.now(dt.UTC).replace(microsecond=0)
    calendar = icalendar.Calendar()
    calendar.add("version", "2.0")
    calendar.add("prodid", f"-//harvest-twin//{__version__}//EN")
    calendar.add("x-wr-calname", name)
    for task in tasks.to_dict("records"):
        event = icalendar.Event()
        for key, value in _event_properties(task, name, now).items():
            event.add(key, value)
        calendar.add_component(event)

    content = calendar.to_ical()
    if len(content) > MOST_GOOGLE_BYTES:
        warn(
            f"the calendar's {len(tasks):,} events take {len(content) / 1000000.0:.1f} MB, and "
            "Google Calendar imports at most 1 MB",
            fix="use another calendar program, or the workbook",
        )
    return content


def _event_properties(
    task: Mapping[Any, Any], calendar_name: str, now: dt.datetime
) -> dict[str, Any]:
    day = task["date"].date()
    identity = f"{calendar_name}\n{task['lot']}\n{task['task']}"
    digest = hashlib.sha256(identity.encode()).hexdigest()
    properties = {
        "uid": f"{digest[:32]}@harvest-twin",
        "dtstamp": now,
        "sequence": int((now - _SEQUENCE_EPOCH).total_seconds()),
        "dtstart": day,
        "dtend": day + dt.timedelta(days=1),
        "summary": _event_title(task),
        "transp": "TRANSPARENT",  # the event does not mark its day as busy
        "status": _STATUS_OF_STATE.get(task["state"], "CONFIRMED"),
    }
    description = _event_description(task)
    if description:
        properties["description"] = description
    return properties


def _event_title(task: Mapping[Any, Any]) -> str:
    title = f"{task['task'].capitalize()} {task['lot']}"
    variety = task.get("variety")
    if variety and not pd.isna(variety):
        title += f" ({variety})"
    waits_for_first_crop = bool(task.get("date_means"))
    if waits_for_first_crop:
        title += ", not before this day"
    if task["state"] == "cancelled":  # Outlook ignores the status on import
        title = f"Cancelled: {title}"
    return title


def _event_description(task: Mapping[Any, Any]) -> str:
    """Say how uncertain the day of an expected task is. Other tasks have no description."""
    if task["state"] != "expected":
        return ""
    note = planting_note(task)
    if note:
        return note
    if pd.isna(task.get("earliest")):
        return ""
    latest = "never" if pd.isna(task["latest"]) else f"{task['latest']:%Y-%m-%d}"
    return f"Probably from {task['earliest']:%Y-%m-%d} to {latest} (80%)."
