"""The columns that a table can gain, and the keys that must follow a header when it changes."""

from collections.abc import Mapping, Sequence
from typing import Any

from twin.app.workspace import Key
from twin.case.lots import LOT_COLUMNS, OPERATION_COLUMNS
from twin.tables.vocabulary import header_key, meanings

_MORE = {
    "lots": {
        "fixed": "yes, if the field must not move",
        "together": "one label for fields that are planted together",
        "after": "the field that this second crop follows",
        "optional": "yes, if the field may be left out",
        "early_planting_date": "its earliest planting",
        "late_planting_date": "its latest planting",
        "varieties": "those allowed, with ; between them",
        "farm": "the grower",
        "site": "the plant that it goes to",
        "area": "its size",
        "yield": "for each unit of area",
        "planting_cost": "for the whole field",
    },
    "varieties": {
        "max_area": "the area that the seed in stock can sow",
        "min_area": "the area promised",
        "yield": "for each unit of area",
        "cost_per_area": "of planting it",
    },
    "hauls": {"cost": "for each unit hauled"},
    "quality": {"reading": "what your instrument shows there"},
    "contracts": {
        "customer": "who buys it",
        "grades": "the crops that count",
        "price": "for each unit",
        "penalty": "for each unit short",
    },
    "limits": {
        "min": "the least",
        "max": "the most",
        **{name: f"only fields of this {name}" for name in ("farm", "station", "crop", "variety")},
        "from": "only plantings from this day",
        "to": "only plantings up to this day",
    },
}


def lacking(table: str, headers: Sequence[str], keys: Mapping[str, Any]) -> dict[str, str]:
    """What each would hold, by its header. `keys` are the case's [tables]."""
    there = {name for header in headers for name in (header, *meanings(header))}
    there |= {ours for ours, header in keys.get("columns", {}).items() if header in headers}
    taken = set(map(header_key, there))
    return {name: words for name, words in _MORE[table].items() if header_key(name) not in taken}


def keys_after(renamed: Mapping[str, str], keys: Mapping[str, Any]) -> dict[Key, Any]:
    """A column keeps its meaning, unless its new header is empty or says another."""
    changes: dict[Key, Any] = {}
    for ours, header in keys.get("columns", {}).items():
        if (new := renamed.get(header)) is not None:
            speaks = new in ("", *LOT_COLUMNS, *OPERATION_COLUMNS)
            changes["tables", "columns", ours] = None if speaks else new
    if renamed.keys() & (ignored := keys.get("ignore", [])):
        changes["tables", "ignore"] = [header for header in ignored if header not in renamed]
    return changes
