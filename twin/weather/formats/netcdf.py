"""Weather in NetCDF files that follow the Climate and Forecast (CF) conventions.

A *run* is one member of a forecast, or the whole of a record. `file_keys` are the user's keys for
reading the file. A *place* here is a grid cell or a station, except in `named_places`, which gives
the indices of the variables that the user has named.
"""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.schema import WeatherFile
from twin.errors import InputError
from twin.storage.files import Source
from twin.weather.formats.choosing import Column, choose_columns, named_columns, named_places
from twin.weather.formats.finishing import finish_reading
from twin.weather.formats.raw import RawWeather, from_day_of_year, from_year_month_day, pick_station

_HDF_SIGNATURE = b"\x89HDF"
SIGNATURES = (_HDF_SIGNATURE, b"CDF\x01", b"CDF\x02", b"CDF\x05")  # a file's first bytes
MEMBER_DIMS = ("member", "number", "realization")  # names for a forecast's dimension of members
_FARTHEST_DEGREES = 2  # of latitude or its equal, from the point asked for to the place read

_BOUNDS_VARIABLE = re.compile("bnds|bounds")  # in "time_bnds"
_POINT = re.compile(r"\s*(?P<lat>-?[\d.]+)\s*,\s*(?P<lon>-?[\d.]+)\s*")  # "42.0, -93.6"


def open_dataset(source: Source, **options: object) -> xr.Dataset:
    """Load a NetCDF file into memory. `options` go to xarray."""
    engine = "h5netcdf" if source.data.startswith(_HDF_SIGNATURE) else "scipy"
    try:
        return xr.load_dataset(io.BytesIO(source.data), engine=engine, **options)
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError(
            f"{source.name} is not a valid NetCDF file", file=source.name, fix="get it again"
        ) from None


def read_runs(source: Source, file_keys: WeatherFile, may_lack_columns: bool) -> list[RawWeather]:
    """Read each member of a forecast, or the one run of a record."""
    data = open_dataset(
        source, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True), decode_timedelta=False
    )
    member_dim = next((dim for dim in MEMBER_DIMS if dim in data.dims), None)
    if member_dim is None:
        runs = [data]
    else:
        runs = [data.isel({member_dim: member}) for member in range(data.sizes[member_dim])]
    return [_read_run(run, source.name, file_keys, may_lack_columns) for run in runs]


def _read_run(
    data: xr.Dataset, file_name: str, file_keys: WeatherFile, may_lack_columns: bool
) -> RawWeather:
    """Read one run at one place, choosing among its variables as among a table's columns.

    may_lack_columns: the file need have only some of the variables that the user has named.
    """
    time_dim = next((d for d in data.dims if isinstance(data.indexes.get(d), xr.CFTimeIndex)), None)
    if time_dim is None:
        raise InputError(
            f"{file_name} has no CF time axis",
            file=file_name,
            fix="give time units of days since a date",
        )
    # The numeric variables that vary in time
    keys = [
        key
        for key, array in data.items()
        if time_dim in array.dims
        and array.dtype.kind in "fiu"
        and not _BOUNDS_VARIABLE.search(str(key))
    ]
    at_place, station = _select_place(data[keys], str(time_dim), file_name, file_keys.station)

    def values_at(index: int, rain: bool = False) -> np.ndarray:
        return at_place[keys[index]].values.ravel().astype(float)

    titles = [str(key) for key in keys]
    columns = [_as_column(title, at_place[key].attrs) for title, key in zip(titles, keys)]
    named = named_columns(file_keys)
    named_indices = named_places(file_name, titles, named, may_lack_columns)
    chosen, notes = choose_columns(file_name, columns, values_at, named, named_indices)
    if "gdu" in named_indices:  # `choose_columns` chooses only temperatures and rain
        chosen["gdu"] = named_indices["gdu"]

    values = {variable: values_at(index) for variable, index in chosen.items()}
    rows = _as_rows(values, at_place.indexes[time_dim])
    if station:
        rows["station"] = station
    raw = RawWeather(
        "CF NetCDF",
        rows.dropna(subset="date"),
        notes=notes,
        titles=tuple(titles),
        unused_columns=tuple(title for i, title in enumerate(titles) if i not in chosen.values()),
    )
    return finish_reading(
        raw, file_name, {variable: columns[index] for variable, index in chosen.items()}, file_keys
    )


def _as_column(title: str, attrs: Mapping[Any, Any]) -> Column:
    """Describe a NetCDF variable as if it were a table's column."""
    unit = f" ({attrs['units']})" if attrs.get("units") else ""
    # To ECMWF, tp is the total precipitation; in a table it is a temperature.
    header = "precipitation" if title == "tp" else title
    description = attrs.get("long_name") or attrs.get("standard_name")
    legend = str(description) + unit if description else ""
    return Column(title, header + unit, legend)


def _as_rows(values: dict[str, np.ndarray], times: Any) -> pd.DataFrame:
    """Put each variable's values beside the dates and minutes of a CF time index."""
    if times.calendar == "360_day":  # spread over the real year; five days are then filled in
        dates = from_day_of_year(times.year, np.round((times.dayofyear - 1) * 364 / 359) + 1)
    else:
        dates = from_year_month_day(times.year, times.month, times.day)
    rows = pd.DataFrame(values | {"date": dates})
    # Single precision leaves noise in the fifth decimal of a temperature in K.
    rows = rows.round({variable: 4 for variable in values if variable != "rain"})
    rows["minutes"] = times.hour * 60.0 + times.minute
    return rows


def _select_place(
    data: xr.Dataset, time_dim: str, file_name: str, station: str | None
) -> tuple[xr.Dataset, str | None]:
    """Reduce a grid or a list of stations to one place, and give its name if there was a choice.

    station: a name, or LAT,LON for the nearest place.
    """
    place_dims = [dim for dim in data.dims if dim != time_dim and data.sizes[dim] > 1]
    if not place_dims:
        return data, None
    places = data.stack(_place=place_dims, create_index=False)
    place_count = places.sizes["_place"]
    coordinates = {
        str(key).lower(): coordinate.values
        for key, coordinate in places.coords.items()
        if coordinate.dims == ("_place",)
    }
    name_coordinates = [values for values in coordinates.values() if values.dtype.kind in "OUS"]

    latitudes = _coordinate_starting("lat", coordinates)
    longitudes = _coordinate_starting("lon", coordinates)
    if latitudes is not None and longitudes is not None:
        if point := _POINT.fullmatch(station or ""):
            return places.isel(
                _place=_nearest_place(file_name, point, latitudes, longitudes)
            ), station
        if not name_coordinates:
            raise InputError(
                f"{file_name} covers {place_count:,} places",
                file=file_name,
                fix="pick the nearest to a latitude and longitude with the station key",
                command_line_fix=f"--station {latitudes[0]:g},{longitudes[0]:g}",
            )

    # Places go by their names, or else by any coordinate, or else by their numbers.
    labels = [*name_coordinates, *coordinates.values(), np.arange(1, place_count + 1)][0]
    stations = [label.decode() if isinstance(label, bytes) else str(label) for label in labels]
    picked = pick_station(pd.DataFrame({"station": stations}), station, file_name)
    return places.isel(_place=picked.index[0]), picked["station"].iloc[0]


def _coordinate_starting(prefix: str, coordinates: Mapping[str, np.ndarray]) -> np.ndarray | None:
    return next((values for key, values in coordinates.items() if key.startswith(prefix)), None)


def _nearest_place(
    file_name: str, point: re.Match[str], latitudes: np.ndarray, longitudes: np.ndarray
) -> int:
    """Give the index of the place nearest to a point, and refuse one that is far from it."""
    degrees_north = latitudes - float(point["lat"])
    degrees_east = (longitudes - float(point["lon"]) + 180) % 360 - 180
    distances = np.hypot(degrees_north, degrees_east * np.cos(np.radians(latitudes)))
    nearest = int(distances.argmin())
    if distances[nearest] > _FARTHEST_DEGREES:
        raise InputError(
            f"{file_name} has no place near {point.string}; the nearest is --station "
            f"{latitudes[nearest]:g},{longitudes[nearest]:g}",
            file=file_name,
        )
    return nearest
