"""The keys that the app's forms cover, in a manager's words."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from twin.app.screen import as_day, as_number
from twin.app.workspace import Key
from twin.case.schema import WEEKDAYS
from twin.errors import InputError


@dataclass(frozen=True)
class FormEntry:
    key: Key
    label: str
    kind: Literal["number", "text", "date", "closed", "choice"] = "number"
    hint: str = ""
    choices: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return json.dumps(self.key)

    def value_in(self, content: Mapping[str, Any]) -> Any:
        value: Any = content
        for part in self.key:
            if not isinstance(value, Mapping):
                break  # one figure stands for every crop
            value = value.get(part)
        return None if isinstance(value, Mapping) else value

    def text_in(self, content: Mapping[str, Any]) -> str:
        if (value := self.value_in(content)) is None:
            return ""
        if self.kind != "closed":
            return str(value)
        days = value if isinstance(value, list) else [value]
        return ", ".join(
            f"{d.get('from')} to {d.get('to')}" if isinstance(d, dict) else str(d) for d in days
        )

    def parsed(self, text: str) -> Any:
        """None for an empty box, which removes the key."""
        if not (text := text.strip()):
            return None
        if self.kind == "closed":
            return [
                self._closed(part)
                for part in re.split(r"\s*[,;]\s*", text.lower())
                if part not in ("", "none")
            ]
        read: Any = {"number": as_number, "date": as_day}.get(self.kind)
        return read(text, self.label) if read else text

    def _closed(self, text: str) -> Any:
        if weekdays := [day for day in WEEKDAYS if len(text) > 2 and f"{day}s".startswith(text)]:
            return weekdays[0]
        if not (found := re.fullmatch(r"(\d\S+)(?: to (\S+))?", text)):
            raise InputError(f"{self.label} has {text!r}; write days such as {_CLOSED}")
        first = as_day(found[1], self.label)
        return {"from": first, "to": as_day(found[2], self.label)} if found[2] else first


_CLOSED = "sunday, 2027-07-19 to 2027-07-23"


def entries_for(content: Mapping[str, Any], crops: list[str]) -> dict[str, list[FormEntry]]:
    """By the heading that they stand under. `crops` is empty where the case names none."""
    unit, money = content.get("unit", "units"), content.get("currency") or "money"
    degrees = f"°{content.get('crop', {}).get('scale', 'C')}"

    def by_crop(key: Key, label: str, hint: str) -> Iterator[FormEntry]:
        if not crops or (len(crops) < 2 and FormEntry(key, "").value_in(content) is not None):
            yield FormEntry(key, label, hint=hint)
        else:
            yield from (FormEntry((*key, crop), f"{label}: {crop}", hint=hint) for crop in crops)

    groups = {
        "The season": [
            FormEntry(("unit",), "Unit of weight", "text", "Such as t or tons"),
            FormEntry(("currency",), "Currency", "text", "Such as USD"),
            FormEntry(("season_end",), "Last day of harvest", "date"),
            FormEntry(
                ("window_days",),
                "Days that a planting may move",
                hint="Either way, for a field with no window of its own",
            ),
        ]
    }
    for site in content.get("sites", {}):
        groups[f"Plant: {site}"] = [
            *by_crop(
                ("sites", site, "daily_capacity"), "Intake a day", f"{unit}. Empty for no limit"
            ),
            FormEntry(
                ("sites", site, "capacity"), "Intake a week", hint=f"{unit}. Empty for no limit"
            ),
            FormEntry(("sites", site, "closed"), "Closed on", "closed", f"Such as {_CLOSED}"),
        ]
    for crop in crops or [""]:
        heat, keeping = (("crops", crop),) * 2 if crop else (("crop",), ("harvest",))
        groups[f"Crop: {crop}" if crop else "The crop"] = [
            FormEntry((*heat, "base"), "Grows above", hint=degrees),
            FormEntry((*heat, "cap"), "Grows no faster above", hint=degrees),
            FormEntry(
                (*heat, "method"),
                "Way of counting heat",
                "choice",
                choices=("clamped", "average", "sine"),
            ),
            FormEntry(
                (*keeping, "max_hold_days"),
                "Days that a ripe field can wait",
                hint="Not used if the crop has a quality curve",
            ),
        ]
    return groups | {
        "Planters": [
            FormEntry(("field", "lots_per_day"), "Fields planted a day", hint="Empty for no limit"),
            FormEntry(("field", "area_per_day"), "Area planted a day", hint="Empty for no limit"),
            FormEntry(("field", "closed"), "No planting on", "closed", f"Such as {_CLOSED}"),
            FormEntry(("field", "max_rain_mm"), "Rain that stops planting", hint="mm in a day"),
            FormEntry(
                ("field", "together_days"),
                "Days between fields planted together",
                hint="At most. Empty for 1",
            ),
            FormEntry(
                ("field", "turnaround_days"), "Days from a cut to a second crop", hint="Empty for 1"
            ),
        ],
        "Harvesters": [
            FormEntry(("harvest", "crews"), "Harvesters", hint="Empty if they never hold you up"),
            *by_crop(("harvest", "rate"), "Each cuts a day", unit),
            FormEntry(("costs", "crew"), "Cost of each harvester", hint=f"{money} a season"),
        ],
        "Prices and costs": [
            *by_crop(("market", "spot_price"), "Price", f"{money} for each {unit}"),
            FormEntry(
                ("costs", "waste"),
                "Cost of lost crop",
                hint=f"{money} for each {unit}, on top of the lost sale",
            ),
            FormEntry(
                ("costs", "harvest_week"), "Cost of a week open", hint=f"{money}, at each plant"
            ),
            FormEntry(("costs", "open_day"), "Cost of a day open", hint=f"{money}, at each plant"),
            FormEntry(("costs", "fixed"), "Other costs", hint=f"{money} a season"),
        ],
    }


def with_siblings(
    changes: dict[Key, Any], entries: list[FormEntry], content: Mapping[str, Any]
) -> dict[Key, Any]:
    """A figure by crop is written as a whole table, since one number may have stood for all."""
    whole: dict[Key, Any] = {}
    for key, value in changes.items():
        if key[-2:-1] not in (("daily_capacity",), ("rate",), ("spot_price",)):
            whole[key] = value
            continue
        row = {
            e.key[-1]: changes.get(e.key, e.value_in(content))
            for e in entries
            if e.key[:-1] == key[:-1]
        }
        whole[key[:-1]] = {crop: own for crop, own in row.items() if own is not None} or None
    return whole


def crops_in(content: Mapping[str, Any], grown: list[str]) -> list[str]:
    return list(dict.fromkeys([*content.get("crops", {}), *grown]))
