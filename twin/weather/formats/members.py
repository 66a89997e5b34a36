"""A forecast's members: columns such as `tmax_member01`, or a column that names each row's."""

import re
from dataclasses import replace

from twin.tables import header_key
from twin.weather.formats.layout import Layout

_SUFFIX = re.compile(r"[_ ]?member[_ ]?(\d+)", re.I)
_COLUMNS = ("member", "ensemblemember", "realization")


def split(layout: Layout) -> list[Layout]:
    """A table for each member."""
    keys = [header_key(title) for title in layout.titles]
    if (place := next((i for i, key in enumerate(keys) if key in _COLUMNS), None)) is not None:
        names = layout.column(place)
        return [
            replace(
                layout, rows=[row if own == name else [] for row, own in zip(layout.rows, names)]
            )
            for name in dict.fromkeys(names)
            if name not in (None, "")
        ] or [layout]
    members: dict[str, dict[str, int]] = {}
    for i, title in enumerate(layout.titles):
        found = _SUFFIX.search(title)
        members.setdefault(found[1] if found else "", {})[_SUFFIX.sub("", title)] = i
    common = members.pop("", {})
    if not members:
        return [layout]
    has_control = next(iter(members.values())).keys() <= common.keys()
    runs = [common, *members.values()] if has_control else members.values()
    return [_only(layout, common | own) for own in runs]


def _only(layout: Layout, places: dict[str, int]) -> Layout:
    headers = [_SUFFIX.sub("", layout.headers[i]) for i in places.values()]
    rows = [list(row) for row in zip(*map(layout.column, places.values()))]
    return replace(layout, titles=list(places), headers=headers, rows=rows)
