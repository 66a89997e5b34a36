"""The units and meanings that some providers' files leave unstated.

They are used only where neither the file nor its values settle them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from twin.tables import header_key


@dataclass(frozen=True)
class ProviderHabits:
    """The habits of one provider's files."""

    name: str  # shown to the user as the file's format
    # A space-separated list of headers that all its files have. Each is in lower case and without
    # punctuation, as `header_key` writes it: T2M_MAX becomes t2mmax.
    headers: str = ""
    units: str | None = None  # of temperature
    rain_units: str | None = None
    # For each misleading header, exactly as the file writes it: free text on what the column holds,
    # which is then read as a header would be
    legend: dict[str, str] = field(default_factory=dict)


NOAA = ProviderHabits("NOAA CSV")
LOGGER = ProviderHabits("Campbell logger", headers="timestamp record")
_PROVIDERS = (
    LOGGER,
    ProviderHabits(
        "KNMI",
        headers="stn yyyymmdd",
        units="tenths-C",
        rain_units="tenths-mm",
        legend={"RH": "precipitation"},
    ),
    ProviderHabits("NASA POWER", headers="t2mmax", units="C", rain_units="mm"),
    ProviderHabits("NASA POWER", headers="t2m", units="C", rain_units="mm"),
    ProviderHabits("Open-Meteo", headers="temperature2mmax", units="C"),
    ProviderHabits("Daymet", headers="year yday", units="C", rain_units="mm"),
    ProviderHabits("Meteostat CSV", headers="tavg prcp wdir wspd", units="C"),
    ProviderHabits("APSIM", headers="maxt mint", units="C", rain_units="mm"),
    ProviderHabits("DWD", headers="messdatum", units="C", rain_units="mm"),
    ProviderHabits("Météo-France", headers="numposte", units="C", rain_units="mm"),
    ProviderHabits("Météo-France SIM2", headers="tinfhq tsuphq", units="C", rain_units="mm"),
    ProviderHabits("Météo-France SIM2", headers="tinfh tsuph", units="C", rain_units="mm"),
    ProviderHabits("MIDAS", headers="srcid idtype", units="C", rain_units="mm"),
)


def recognise_provider(titles: Sequence[str]) -> ProviderHabits:
    """Recognise a table's provider by its headers."""
    if {"STATION", "DATE"} <= set(titles) and {"TMAX", "TMIN", "TAVG", "PRCP"} & set(titles):
        return NOAA
    keys = set(map(header_key, titles))
    for provider in _PROVIDERS:
        if set(provider.headers.split()) <= keys:
            return provider
    return ProviderHabits("table")
