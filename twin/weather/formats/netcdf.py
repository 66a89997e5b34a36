"""CF NetCDF for one place."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from twin.errors import InputError, some
from twin.files import Source
from twin.weather.formats.raw import Raw, from_day_of_year, from_year_month_day
from twin.weather.formats.tabular import stated_units

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_NAMES = {
    "tmin": ("tasmin", "tmin", "tn"),
    "tmax": ("tasmax", "tmax", "tx"),
    "tmean": ("tas", "tg"),
    "rain": ("pr", "prcp", "precip", "rr", "rain"),
}
_MM_A_DAY = {"kgm-2s-1": 86400, "kg/m2/s": 86400, "mm/s": 86400, "mms-1": 86400, "m": 1000}


def open_dataset(source: Source, **options: object) -> xr.Dataset:
    engine = "h5netcdf" if source.data.startswith(b"\x89HDF") else "scipy"
    try:
        return xr.load_dataset(io.BytesIO(source.data), engine=engine, **options)
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError(f"{source.name} is not a sound NetCDF file; get it again") from None


def read(source: Source) -> Raw:
    data = open_dataset(source, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    found = {
        column: data[name]
        for column, names in _NAMES.items()
        for name in reversed(names)
        if name in data
    }
    if not found.keys() - {"rain"}:
        raise InputError(f"{source.name} has {some(data.data_vars)}; it needs tasmin and tasmax")
    first = next(iter(found.values()))
    time = next((d for d in first.dims if isinstance(data.indexes.get(d), xr.CFTimeIndex)), None)
    if time is None:
        raise InputError(f"{source.name} has no CF time axis; give time units of days since a date")
    if first.size != first.sizes[time]:
        raise InputError(
            f"{source.name} covers {first.size // first.sizes[time]:,} places; "
            "select one first, for example with xarray's sel(lat=, lon=, method='nearest')"
        )
    index = data.indexes[time]
    if index.calendar == "360_day":  # spread over the real year; five days are then filled in
        dates = from_day_of_year(index.year, np.round((index.dayofyear - 1) * 364 / 359) + 1)
    else:
        dates = from_year_month_day(index.year, index.month, index.day)
    days = pd.DataFrame({name: v.values.ravel().astype(float) for name, v in found.items()})
    rain_units = "mm"
    if "rain" in found:
        stated = str(found["rain"].attrs.get("units", "")).lower()
        days["rain"] *= _MM_A_DAY.get("".join(c for c in stated if c not in " *^."), 1)
        rain_units = "in" if stated.startswith("in") else "mm"
    units = stated_units(f" {first.attrs.get('units', '')}")
    # Single precision leaves noise in the fifth decimal of a temperature in K.
    days = days.round(4).assign(date=dates).dropna(subset="date")
    return Raw("CF NetCDF", days, units, rain_units)
