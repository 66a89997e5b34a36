"""What some providers leave unsaid. It counts only where the file and its values leave a doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from twin.tables import header_key


@dataclass(frozen=True)
class ProviderHabits:
    """The habits of one provider's files."""

    name: str
    headers: str = ""  # the keys of headers that all its files have, separated by spaces
    units: str | None = None  # of temperature
    rain_units: str | None = None
    legend: dict[str, str] = field(default_factory=dict)  # the meanings of misleading headers


NOAA = ProviderHabits("NOAA CSV")
LOGGER = ProviderHabits("Campbell logger", "timestamp record")
_CUSTOMS = (
    LOGGER,
    ProviderHabits("KNMI", "stn yyyymmdd", "tenths-C", "tenths-mm", {"RH": "precipitation"}),
    ProviderHabits("NASA POWER", "t2mmax", "C", "mm"),
    ProviderHabits("NASA POWER", "t2m", "C", "mm"),
    ProviderHabits("Open-Meteo", "temperature2mmax", "C"),
    ProviderHabits("Daymet", "year yday", "C", "mm"),
    ProviderHabits("Meteostat CSV", "tavg prcp wdir wspd", "C"),
    ProviderHabits("APSIM", "maxt mint", "C", "mm"),
    ProviderHabits("DWD", "messdatum", "C", "mm"),
    ProviderHabits("Météo-France", "numposte", "C", "mm"),
    ProviderHabits("Météo-France SIM2", "tinfhq tsuphq", "C", "mm"),
    ProviderHabits("Météo-France SIM2", "tinfh tsuph", "C", "mm"),
    ProviderHabits("MIDAS", "srcid idtype", "C", "mm"),
)


def custom_of(titles: Sequence[str]) -> ProviderHabits:
    """Recognise a table's provider by its headers."""
    if {"STATION", "DATE"} <= set(titles) and {"TMAX", "TMIN", "TAVG", "PRCP"} & set(titles):
        return NOAA
    keys = set(map(header_key, titles))
    for custom in _CUSTOMS:
        if set(custom.headers.split()) <= keys:
            return custom
    return ProviderHabits("table")
