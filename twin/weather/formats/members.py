"""Splitting the table of an ensemble forecast into its runs, which such files call *members*.

A table has either columns such as `tmax_member01`, or one column that names each row's member.
A *place* is a column's index. A *title* is its cell in the header's main row.
"""

import re
from dataclasses import replace

from twin.tables import header_key
from twin.weather.formats.layout import Layout

_MEMBER_SUFFIX = re.compile(r"[_ ]?member[_ ]?(\d+)", re.I)  # "_member01" or " Member 7"
_MEMBER_HEADERS = ("member", "ensemblemember", "realization")


def split(layout: Layout) -> list[Layout]:
    """Make a table for each member. A table without members is listed by itself."""
    for place, title in enumerate(layout.titles):
        if header_key(title) in _MEMBER_HEADERS:
            return _split_rows(layout, place)
    return _split_columns(layout)


def _split_rows(layout: Layout, member_place: int) -> list[Layout]:
    """Split a table that names each row's member.

    Other members' rows are kept as empty rows, so that messages give the file's row numbers.
    """
    row_members = layout.column(member_place)
    members = [member for member in dict.fromkeys(row_members) if member not in (None, "")]
    if not members:
        return [layout]

    tables = []
    for member in members:
        rows = [row if owner == member else [] for row, owner in zip(layout.rows, row_members)]
        tables.append(replace(layout, rows=rows))
    return tables


def _split_columns(layout: Layout) -> list[Layout]:
    """Split a table whose headers name the members. Each member also gets the common columns."""
    common_places: dict[str, int] = {}  # by title
    member_places: dict[str, dict[str, int]] = {}  # by member, then by title without the suffix
    for place, title in enumerate(layout.titles):
        if suffix := _MEMBER_SUFFIX.search(title):
            member_places.setdefault(suffix[1], {})[_MEMBER_SUFFIX.sub("", title)] = place
        else:
            common_places[title] = place
    if not member_places:
        return [layout]

    runs = list(member_places.values())
    has_control_run = runs[0].keys() <= common_places.keys()  # its columns have no suffix
    if has_control_run:
        runs.insert(0, common_places)
    return [_select_columns(layout, common_places | places) for places in runs]


def _select_columns(layout: Layout, places: dict[str, int]) -> Layout:
    """Make a table of the columns at `places`, whose keys become the titles."""
    headers = [_MEMBER_SUFFIX.sub("", layout.headers[place]) for place in places.values()]
    columns = [layout.column(place) for place in places.values()]
    rows = [list(row) for row in zip(*columns)]
    return replace(layout, titles=list(places), headers=headers, rows=rows)
