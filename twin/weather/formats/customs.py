"""What some providers leave unsaid. It counts only where the file and its values leave a doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from twin.tables import header_key


@dataclass(frozen=True)
class Custom:
    name: str
    headers: str = ""  # that all stand in its files
    units: str | None = None
    rain_units: str | None = None
    legend: dict[str, str] = field(default_factory=dict)


NOAA = Custom("NOAA CSV")
LOGGER = Custom("Campbell logger", "timestamp record")
_CUSTOMS = (
    LOGGER,
    Custom("KNMI", "stn yyyymmdd", "tenths-C", "tenths-mm", {"RH": "precipitation"}),
    Custom("NASA POWER", "t2mmax", "C", "mm"),
    Custom("NASA POWER", "t2m", "C", "mm"),
    Custom("Open-Meteo", "temperature2mmax", "C"),
    Custom("Daymet", "year yday", "C", "mm"),
    Custom("Meteostat CSV", "tavg prcp wdir wspd", "C"),
    Custom("APSIM", "maxt mint", "C", "mm"),
    Custom("DWD", "messdatum", "C", "mm"),
    Custom("Météo-France", "numposte", "C", "mm"),
    Custom("Météo-France SIM2", "tinfhq tsuphq", "C", "mm"),
    Custom("Météo-France SIM2", "tinfh tsuph", "C", "mm"),
    Custom("MIDAS", "srcid idtype", "C", "mm"),
)


def custom_of(titles: Sequence[str]) -> Custom:
    if {"STATION", "DATE"} <= set(titles) and {"TMAX", "TMIN", "TAVG", "PRCP"} & set(titles):
        return NOAA
    keys = set(map(header_key, titles))
    return next((c for c in _CUSTOMS if set(c.headers.split()) <= keys), Custom("table"))
