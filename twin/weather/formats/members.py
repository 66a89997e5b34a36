"""A forecast's members: columns such as `tmax_member01`, or a column that names each row's."""

import re

import pandas as pd

from twin.case.schema import WeatherFile
from twin.case.tables import Dialect, TableLike, header_key, read_grid
from twin.errors import InputError
from twin.files import Source
from twin.weather.formats import netcdf, read_raw
from twin.weather.formats.raw import Raw

_SUFFIX = re.compile(r"[_ ]?member[_ ]?(\d+)", re.I)
_COLUMNS = ("member", "ensemblemember", "realization", "number")


def read_runs(source: TableLike, dialect: Dialect, site: WeatherFile) -> list[Raw]:
    runs: list[TableLike] = [source]
    if isinstance(source, pd.DataFrame):
        runs = _split(source.reset_index() if any(source.index.names) else source) or runs
    elif not source.data.startswith(netcdf.SIGNATURES):
        grid = read_grid(source, lambda row: sum(map(_names_members, row)), dialect.encoding)
        header = [str(cell) for cell in grid.rows[grid.header]]
        rows = [(row + [None] * len(header))[: len(header)] for row in grid.rows[grid.header + 1 :]]
        runs = _split(pd.DataFrame(rows, columns=header)) or runs
    try:
        return [read_raw(run, dialect, site.gdu_column) for run in runs]
    except InputError as error:
        name = source.name if isinstance(source, Source) else "the forecast table"
        raise InputError(str(error).replace("the weather table", name)) from None


def _names_members(cell: object) -> bool:
    return bool(_SUFFIX.search(str(cell))) or header_key(cell) in _COLUMNS


def _split(table: pd.DataFrame) -> list[TableLike]:
    if column := next((name for name in table if header_key(name) in _COLUMNS), None):
        return [own.drop(columns=column) for _, own in table.groupby(column, sort=False)]
    members: dict[str, dict[str, pd.Series]] = {}
    common = {}
    for name, values in table.items():
        if found := _SUFFIX.search(str(name)):
            members.setdefault(found[1], {})[_SUFFIX.sub("", str(name))] = values
        else:
            common[str(name)] = values
    runs: list[TableLike] = [pd.DataFrame(common | own) for own in members.values()]
    has_control = members and all(name in common for name in next(iter(members.values())))
    return [pd.DataFrame(common), *runs] if has_control else runs
