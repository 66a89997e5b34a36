"""CF NetCDF."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.schema import WeatherFile
from twin.errors import InputError
from twin.storage.files import Source
from twin.weather.formats.choosing import Column, choose, named_columns, named_places
from twin.weather.formats.finishing import finish
from twin.weather.formats.raw import Raw, from_day_of_year, from_year_month_day, pick_station

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
MEMBER_DIMS = ("member", "number", "realization")


def open_dataset(source: Source, **options: object) -> xr.Dataset:
    engine = "h5netcdf" if source.data.startswith(b"\x89HDF") else "scipy"
    try:
        return xr.load_dataset(io.BytesIO(source.data), engine=engine, **options)
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError(f"{source.name} is not a valid NetCDF file; get it again") from None


def read_runs(source: Source, site: WeatherFile, several: bool) -> list[Raw]:
    """One for each member of a forecast; a record has but one."""
    data = open_dataset(
        source, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True), decode_timedelta=False
    )
    members = next((dim for dim in MEMBER_DIMS if dim in data.dims), None)
    runs = [data.isel({members: i}) for i in range(data.sizes[members])] if members else [data]
    return [_read(run, source.name, site, several) for run in runs]


def _read(data: xr.Dataset, name: str, site: WeatherFile, several: bool) -> Raw:
    time = next((d for d in data.dims if isinstance(data.indexes.get(d), xr.CFTimeIndex)), None)
    if time is None:
        raise InputError(f"{name} has no CF time axis; give time units of days since a date")
    names = [
        n
        for n, v in data.items()
        if time in v.dims and v.dtype.kind in "fiu" and not re.search("bnds|bounds", str(n))
    ]
    data, station = _one_place(data[names], str(time), name, site.station)
    columns = [_column(str(n), data[n].attrs) for n in names]
    named = named_columns(site)
    places = named_places(name, [column.title for column in columns], named, several)

    def values(place: int, _: bool = False) -> np.ndarray:
        return data[names[place]].values.ravel().astype(float)

    chosen, notes = choose(name, columns, values, named, places)
    chosen |= {"gdu": places["gdu"]} if "gdu" in places else {}
    index = data.indexes[time]
    if index.calendar == "360_day":  # spread over the real year; five days are then filled in
        dates = from_day_of_year(index.year, np.round((index.dayofyear - 1) * 364 / 359) + 1)
    else:
        dates = from_year_month_day(index.year, index.month, index.day)
    # Single precision leaves noise in the fifth decimal of a temperature in K.
    rows = pd.DataFrame({v: values(p) for v, p in chosen.items()} | {"date": dates})
    rows = rows.round(dict.fromkeys(chosen.keys() - {"rain"}, 4))
    rows["minutes"] = index.hour * 60.0 + index.minute
    if station:
        rows["station"] = station
    raw = Raw("CF NetCDF", rows.dropna(subset="date"), notes=notes, titles=tuple(map(str, names)))
    raw.unused_columns = tuple(str(n) for i, n in enumerate(names) if i not in chosen.values())
    return finish(raw, name, {v: columns[p] for v, p in chosen.items()}, site)


def _column(name: str, attrs: dict[Any, Any]) -> Column:
    unit = f" ({attrs['units']})" if attrs.get("units") else ""
    legend = str(attrs.get("long_name") or attrs.get("standard_name") or "")
    # To ECMWF, tp is the total precipitation; in a table it is a temperature.
    return Column(name, {"tp": "precipitation"}.get(name, name) + unit, legend and legend + unit)


def _one_place(
    data: xr.Dataset, time: str, name: str, station: str | None
) -> tuple[xr.Dataset, str | None]:
    """`station` is a name, or LAT,LON for the nearest place. It is given back if it was used."""
    dims = [dim for dim in data.dims if dim != time and data.sizes[dim] > 1]
    if not dims:
        return data, None
    places = data.stack(_place=dims, create_index=False)
    coords = {str(n).lower(): c.values for n, c in places.coords.items() if c.dims == ("_place",)}
    lat, lon = (
        next((v for n, v in coords.items() if n.startswith(axis)), None) for axis in ("lat", "lon")
    )
    point = re.fullmatch(r"\s*(-?[\d.]+)\s*,\s*(-?[\d.]+)\s*", station or "")
    if point and lat is not None and lon is not None:
        north, east = lat - float(point[1]), (lon - float(point[2]) + 180) % 360 - 180
        apart = np.hypot(north, east * np.cos(np.radians(lat)))
        if apart.min() > 2:
            raise InputError(
                f"{name} has no place near {station}; the nearest is --station "
                f"{lat[apart.argmin()]:g},{lon[apart.argmin()]:g}"
            )
        return places.isel(_place=int(apart.argmin())), station
    texts = [v for v in coords.values() if v.dtype.kind in "OUS"]
    if not texts and lat is not None and lon is not None:
        raise InputError(
            f"{name} covers {places.sizes['_place']:,} places; pick the nearest to a latitude and "
            f"longitude with the station key, or --station {lat[0]:g},{lon[0]:g}"
        )
    labels = next(iter(texts or coords.values()), np.arange(1, places.sizes["_place"] + 1))
    listed = pd.DataFrame(
        {"station": [v.decode() if isinstance(v, bytes) else str(v) for v in labels]}
    )
    picked = pick_station(listed, station, name)
    return places.isel(_place=picked.index[0]), picked["station"].iloc[0]
