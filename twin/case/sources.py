"""Finding the files and DataFrames that a case's keys name.

A `Source` is a file's name and bytes, not yet parsed. A `TableLike` is a `Source` or a DataFrame.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from twin.case.schema import Spec, WeatherFile
from twin.storage.files import Source
from twin.tables import TableLike


@dataclass(frozen=True)
class SourceFinder:
    """Reads each file that a case names, once, and records it under that name."""

    folder: Path  # against which file names are resolved
    origin: str  # how messages name the case, such as "farm/case.toml"
    at_hand: Mapping[str, TableLike]  # by name: DataFrames, and files that were read before
    sources: dict[str, TableLike] = field(default_factory=dict)  # by name: all found so far

    def find(self, file_name: str, key: str) -> TableLike:
        """Give the file or DataFrame of that name.

        key: the case's key that names it, for the error if the file is missing.
        """
        if file_name not in self.sources:
            if file_name in self.at_hand:
                self.sources[file_name] = self.at_hand[file_name]
            else:
                fix = f"check {key} in {self.origin}"
                self.sources[file_name] = Source.read(path_in(self.folder, file_name), fix)
        return self.sources[file_name]

    def gather_weather(self, spec: Spec) -> None:
        """Read each station's weather into `sources`, as one source even if it is many files."""
        for station, weather_file in spec.weather_files.items():
            name = str(weather_file.weather)
            if name in self.sources:
                continue
            if name in self.at_hand:
                self.sources[name] = self.at_hand[name]
            else:
                # A site with its own weather counts as a station, but its keys are under [sites].
                section = "stations" if station in spec.stations else "sites"
                fix = f"check {section}.{station}.weather in {self.origin}"
                self.sources[name] = Source.gather(weather_paths(self.folder, weather_file), fix)


def path_in(folder: Path, file_name: str) -> Path:
    """Join a folder and a name that may have been written on Windows."""
    return folder / file_name.replace("\\", "/")


def weather_paths(folder: Path, weather_file: WeatherFile) -> list[Path]:
    """List the files, folders or patterns that a station's `weather` key names."""
    if isinstance(weather_file.weather, str):
        return [path_in(folder, weather_file.weather)]
    return [path_in(folder, name) for name in weather_file.weather or ()]


def extract_frames(
    keys: Mapping[Any, Any], prefix: str = ""
) -> tuple[dict[str, Any], dict[str, TableLike]]:
    """Swap each DataFrame for a name, so that from here on it is treated as a file is.

    Return the keys as a TOML file could hold them, and the DataFrames by their new names.
    A name is its key in angle brackets, such as "<market.contracts>".

    prefix: the dotted path of the section that holds these keys, such as "market.".
    """
    content: dict[str, Any] = {}
    frames: dict[str, TableLike] = {}
    for key, value in keys.items():
        plain_value = value
        if isinstance(value, pd.DataFrame):
            plain_value = f"<{prefix}{key}>"
            frames[plain_value] = value.copy()
        elif isinstance(value, Path):
            plain_value = str(value)
        elif isinstance(value, list | tuple):
            plain_value = [str(item) if isinstance(item, Path) else item for item in value]
        elif isinstance(value, Mapping):
            plain_value, inner_frames = extract_frames(value, f"{prefix}{key}.")
            frames |= inner_frames
        content[str(key)] = plain_value
    return content, frames
