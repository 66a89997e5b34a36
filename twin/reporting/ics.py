"""A plan's tasks as an iCalendar file.

An event keeps its UID from plan to plan, and a later file has a higher SEQUENCE, so that an
import updates it.
"""

import datetime as dt
import hashlib
from collections.abc import Mapping
from typing import Any

import pandas as pd

from twin.errors import warn
from twin.version import __version__

GOOGLE_BYTES = 1_000_000
_FIRST_SEQUENCE = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
_STATUSES = {"expected": "TENTATIVE", "cancelled": "CANCELLED"}


def planting_note(task: Mapping[Any, Any]) -> str:
    """Why a planting may not fall on its date."""
    mark = task.get("heat_mark")
    by_heat = "" if pd.isna(mark) else f"Heat decides the day: its mark is {mark:.0f} GDU."
    return f"{task.get('date_means', '')} {by_heat}".strip()


def calendar_bytes(tasks: pd.DataFrame, name: str) -> bytes:
    import icalendar

    calendar, now = icalendar.Calendar(), dt.datetime.now(dt.UTC).replace(microsecond=0)
    calendar.add("version", "2.0")
    calendar.add("prodid", f"-//harvest-twin//{__version__}//EN")
    calendar.add("x-wr-calname", name)
    for row in tasks.to_dict("records"):
        variety, day = row.get("variety"), row["date"].date()
        identity = hashlib.sha256(f"{name}\n{row['lot']}\n{row['task']}".encode()).hexdigest()
        title = f"{row['task'].capitalize()} {row['lot']}"
        title += f" ({variety})" if variety and not pd.isna(variety) else ""
        title += ", not before this day" if row.get("date_means") else ""
        keys = {
            "uid": f"{identity[:32]}@harvest-twin",
            "dtstamp": now,
            "sequence": int((now - _FIRST_SEQUENCE).total_seconds()),
            "dtstart": day,
            "dtend": day + dt.timedelta(1),
            # Outlook ignores the status on import.
            "summary": f"Cancelled: {title}" if row["state"] == "cancelled" else title,
            "transp": "TRANSPARENT",
            "status": _STATUSES.get(row["state"], "CONFIRMED"),
        }
        if row["state"] == "expected" and (note := planting_note(row)):
            keys["description"] = note
        elif row["state"] == "expected" and not pd.isna(row.get("earliest")):
            latest = "never" if pd.isna(row["latest"]) else f"{row['latest']:%Y-%m-%d}"
            keys["description"] = f"Probably from {row['earliest']:%Y-%m-%d} to {latest} (80%)."
        calendar.add_component(event := icalendar.Event())
        for key, value in keys.items():
            event.add(key, value)
    content = calendar.to_ical()
    if len(content) > GOOGLE_BYTES:
        warn(
            f"the calendar's {len(tasks):,} events take {len(content) / 1e6:.1f} MB, and Google "
            "Calendar imports at most 1 MB; use another calendar program, or the workbook"
        )
    return content
