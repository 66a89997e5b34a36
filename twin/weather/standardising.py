"""From what a record's files hold to one table in °C and mm.

In this module, `file_keys` are the user's keys for reading a file, and `raws` has one item for each
of the record's files. `file_keys.record_keys` is None for a station's own record. For a further
file, such as a forecast, it holds the keys of that record.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.case.schema import WeatherFile
from twin.errors import InputError, counted, format_names
from twin.messages import Message, MessageKind
from twin.weather import units
from twin.weather.formats.raw import TEMPERATURES, RawWeather, pick_station


class _Temperatures(Enum):
    """Which of a record's temperatures are read."""

    EXTREMES = auto()
    MEANS = auto()  # the daily mean stands in for both tmin and tmax
    NONE = auto()  # heat comes from a column


class StandardDays(NamedTuple):
    """The days of a record in °C and mm, and the units that its files had."""

    days: pd.DataFrame  # indexed by date
    units_description: str  # such as "temperature in F, as given"
    was_in_fahrenheit: bool


def in_standard_units(
    raws: list[RawWeather], file_keys: WeatherFile, file_name: str, problems: list[str]
) -> StandardDays:
    """Give the days of all files, with any date as often as it came, and say what the units were.

    Anything that the user should hear of is added to `problems`.
    """
    raws = _of_one_station(raws, file_keys, file_name, problems)
    raws = [replace(raw, days=raw.days.dropna(axis=1, how="all")) for raw in raws if len(raw.days)]
    if not raws:
        raise InputError(f"{file_name} has a header but no days", fix="get it again")
    temperatures = _temperatures_to_read(raws, file_keys, file_name)
    if len(raws) > 1:
        unused = [raw.name for raw in raws if not raw.has_weather]
        if unused:
            problems.append(f"{format_names(unused)} has no temperature or rain, and is not used")

    # Files with temperatures come first, as their scale hints at the units of rain.
    in_order = sorted(raws, key=lambda raw: not raw.days.columns.isin(TEMPERATURES).any())
    converter = _Converter(raws, file_keys, file_name, temperatures, problems)
    tables = [converter.convert(raw) for raw in in_order]
    descriptions = converter.descriptions
    if file_keys.gdu_column:
        descriptions.append(f"heat as it stands in column {file_keys.gdu_column}")
    return StandardDays(
        days=pd.concat(tables).sort_index(kind="stable"),
        units_description="; ".join(dict.fromkeys(descriptions)),
        was_in_fahrenheit=converter.has_fahrenheit,
    )


def _of_one_station(
    raws: list[RawWeather], file_keys: WeatherFile, file_name: str, problems: list[str]
) -> list[RawWeather]:
    """Keep only the chosen station's rows, in the files that name stations."""
    with_stations = [raw.days for raw in raws if "station" in raw.days]
    if not with_stations:
        if file_keys.station is not None and not file_keys.record_keys:
            problems.append(
                f"station = {file_keys.station!r} has no effect, as the file names no stations"
            )
        return raws

    chosen = pick_station(pd.concat(with_stations), file_keys.station, file_name)[
        "station"
    ].unique()
    kept = []
    for raw in raws:
        if "station" in raw.days:
            kept.append(replace(raw, days=raw.days[raw.days["station"].isin(chosen)]))
        else:
            kept.append(raw)
    return kept


@dataclass
class _Converter:
    """The conversion of a record's files, one by one, with what it learns of their units."""

    raws: list[RawWeather]
    file_keys: WeatherFile
    name: str  # of the whole record, for messages
    temperatures: _Temperatures
    problems: list[str]  # gains a sentence for each thing that the user should be warned of
    descriptions: list[str] = field(default_factory=list)  # of units, and how they are known
    scale: str | None = None  # the temperature units of the latest file that had temperatures
    has_fahrenheit: bool = False  # whether any file so far was in °F

    @property
    def station_keys(self) -> WeatherFile:
        """The keys of the station's own record, if this is another file for that station."""
        return self.file_keys.record_keys or WeatherFile()

    def convert(self, raw: RawWeather) -> pd.DataFrame:
        """Give one file's days in °C and mm, by date."""
        days = raw.days.set_index("date")
        if self.temperatures is _Temperatures.MEANS and "tmean" in days:
            days["tmin"] = days["tmean"]
            days["tmax"] = days["tmean"]

        columns = [column for column in ("tmin", "tmax") if column in days]
        if columns and self.temperatures is not _Temperatures.NONE:
            self._convert_temperatures(raw, days, columns)
        else:
            days = days.drop(columns=["tmin", "tmax"], errors="ignore")
        if "rain" in days:
            self._convert_rain(raw, days)
        return days

    def _convert_temperatures(
        self, raw: RawWeather, days: pd.DataFrame, columns: list[str]
    ) -> None:
        """Put these columns of `days` in °C, in place, and blank the codes for missing values."""
        scale, how_known, is_judged = self._temperature_scale(raw)
        self.scale = scale
        self.has_fahrenheit |= scale == "F"
        self.descriptions.append(f"temperature in {scale}, {how_known}")
        station_units = self.station_keys.units
        # `is_judged` means that the scale was inferred from the values, and not stated.
        if station_units and scale != units.named_units(station_units) and is_judged:
            self.problems.append(
                f"its temperatures do not fit the station's units, and were read as {scale}"
            )

        if len(columns) == 2 and self.temperatures is _Temperatures.EXTREMES:
            # Some tools pad a missing day with zeros, in whatever units the file has.
            zeros = (days["tmin"] == 0) & (days["tmax"] == 0)
            note_missing(
                self.problems, days.index[zeros], "that may be zero-filled (tmin = tmax = 0)"
            )
            days.loc[zeros, columns] = np.nan

        # In tenths of a degree, codes such as -99 are real values.
        missing_codes = () if scale == "tenths-C" else units.MISSING_CODES
        readings = days[columns].mask(days[columns].isin(missing_codes))
        days[columns] = units.to_celsius(readings, scale)

    def _temperature_scale(self, raw: RawWeather) -> units.TemperatureUnits:
        """Give a file's temperature units, and how they are known.

        A file that cannot show its units alone is judged with the others that state none.
        """
        try:
            return units.temperature_units(
                raw, self.file_keys.units, raw.name or self.name, self.station_keys.units
            )
        except InputError:
            without_units = [other.days for other in self.raws if other.units is None]
            if raw.units or self.file_keys.units or len(without_units) < 2:
                raise
        together = pd.concat(without_units).groupby("date", as_index=False).first()
        return units.temperature_units(
            replace(raw, days=together), given_units=None, file_name=self.name
        )

    def _convert_rain(self, raw: RawWeather, days: pd.DataFrame) -> None:
        """Put a file's rain in mm, or drop it if its units cannot be settled."""
        settled = units.rain_units(
            raw, self.file_keys.rain_units, self.scale, self.station_keys.rain_units
        )
        if settled is None:
            del days["rain"]
            self.problems.append(
                "its rain was not read, as its units are in doubt; say which with the station's "
                "rain_units key, or --rain-units mm"
            )
            return

        rain_units, how_known = settled
        days["rain"] = (days["rain"] * units.MM_PER_UNIT[rain_units]).round(4)
        units_name = "inches" if rain_units == "in" else rain_units
        description = f"rain in {units_name}, {how_known}"
        self.descriptions.append(description)
        if (
            self.file_keys.record_keys
            and days["rain"].any()
            and _rain_units_in_doubt(rain_units, how_known, self.scale)
        ):
            self.problems.append(
                f"it states no units for rain; read {description}. "
                "If that is wrong, put them in its header, as in rain_mm or rain_in"
            )


def _rain_units_in_doubt(rain_units: str, origin: str, scale: str | None) -> bool:
    """Tell whether the rain units of a short file may well be wrong.

    A few wet days cannot tell inches from mm, and inches seldom go with °C.

    origin: how the units of rain were decided, in words.
    scale: the units of the file's temperatures.
    """
    if origin == units.BY_AMOUNTS:
        return scale == "F"
    return origin == units.AS_THE_STATION and (scale == "F") != rain_units.endswith("in")


def _temperatures_to_read(
    raws: list[RawWeather], file_keys: WeatherFile, file_name: str
) -> _Temperatures:
    """Choose the temperatures to read, and refuse a record from which no heat can be had."""
    counts = {
        variable: sum(raw.days[variable].count() for raw in raws if variable in raw.days)
        for variable in (*TEMPERATURES, "gdu")
    }
    if file_keys.gdu_column and not counts["gdu"]:
        raise InputError(
            f"column {file_keys.gdu_column} is absent or empty, and the case takes its heat "
            "from there",
            file=file_name,
            fix="add it",
        )

    # Even if the user allows daily means, they are preferred only if twice as many days have them.
    prefers_means = file_keys.use_daily_mean and counts["tmax"] * 2 <= counts["tmean"]
    if counts["tmin"] and counts["tmax"] and not prefers_means:
        return _Temperatures.EXTREMES
    if file_keys.gdu_column:
        return _Temperatures.NONE
    if file_keys.use_daily_mean and counts["tmean"]:
        return _Temperatures.MEANS
    raise InputError(_what_is_lacking(raws, counts, file_name))


def _what_is_lacking(raws: list[RawWeather], counts: dict[str, int], file_name: str) -> Message:
    """Say which temperatures a record lacks, from the count of each variable's values."""
    titles = dict.fromkeys(title for raw in raws for title in raw.titles)
    header = ""
    if titles:
        header = f" (its header has {format_names((title[:30] for title in titles), most=12)})"

    for has, lacks in (("tmin", "tmax"), ("tmax", "tmin")):
        if counts[has]:
            return Message(
                f"{file_name} has {has} only{header}",
                file=file_name,
                fix=f"give the file of {lacks} beside it",
                command_line_fix=f"name its column with --column {lacks}=HEADER",
            )
    if counts["tmean"]:
        return Message(
            f"{file_name} has daily mean temperature only, no tmin and tmax",
            file=file_name,
            fix="to use the mean for both, set the station's use_daily_mean = true",
            command_line_fix="pass --use-daily-mean",
        )
    return Message(
        f"no column was recognised as the air's lowest or highest temperature{header}",
        kind=MessageKind.NO_TEMPERATURES,
        file=file_name,
        fix="name them by header or number, with the station's columns key",
        command_line_fix="--column tmin=HEADER --column tmax=HEADER",
    )


def note_missing(problems: list[str], dates: pd.Index, reason: str) -> None:
    """Add a problem that says why some dates count as missing, if there are any."""
    if len(dates):
        days = counted(len(dates), "day")
        problems.append(f"{days} {reason} counted as missing ({format_names(dates.date, most=3)})")
