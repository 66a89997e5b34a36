"""A first case for a user's own field list and weather, with its guesses marked."""

import datetime as dt
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from twin.case.coherence import STAND_IN_NOTE
from twin.case.examples import check_new_folder
from twin.case.loading import load_case
from twin.case.schema import Tables, WeatherFile
from twin.case.settings import flatten_keys, validate, with_changed_keys
from twin.case.varieties import NEED_COLUMNS
from twin.errors import InputError, collected_warnings, warn
from twin.messages import Message, MessageKind
from twin.setup.draft_crops import QUALITY, DraftCrops
from twin.setup.field_list import FieldList, guess_season_end, read_field_list
from twin.storage.files import PathLike, Source
from twin.storage.outputs import write_files
from twin.tables import Table, same_names, table_bytes
from twin.tables.header_units import heat_units, unit_in
from twin.tables.writer import workbook_bytes
from twin.weather.record import WeatherRecord, read_record

STAND_IN_DAYS = 75  # to maturity, for a list that gives no heat needs
LONGEST_SHEET_NAME = 31  # characters
_METHODS = 'or "average" or "sine", whichever your heat needs were counted by'
_DATE_ORDER_FIX = (
    "add --set tables.date_order=dmy or --set tables.date_order=mdy, or write dates as 2027-05-31"
)
_OF_SITES = {
    "daily_capacity": "FILL IN what it takes a day; until then there is no limit",
    "closed": 'such as ["sunday"]',
}
_OF_EVERY_CASE = {
    "field.heat_need_error": (0.06, "GUESSED: real needs vary by 5 to 7%; `twin fit` measures it"),
    "field.shared_error": (0.5, "GUESSED: the part of that variance which a season's lots share"),
    "field.lots_per_day": (None, "how many lots can be planted in a day"),
    "harvest.max_hold_days": (None, "FILL IN the days that a ripe lot can wait before it is lost"),
    "costs.waste": (1, "FILL IN the cost of losing one unit; until then, cost is the crop lost"),
}


def init_from(
    fields: PathLike,
    weather: PathLike | Sequence[PathLike],
    folder: PathLike,
    *,
    changes: Mapping[str, Any] | None = None,
    crop: str | None = None,
    curves: bool = False,
    **reading: Any,
) -> Path:
    """Write a working case for a field list and a weather record, into a new or empty folder.

    changes: keys that the list needs in order to be read, such as {"tables.date_order": "dmy"}.
    crop: the preset for a list of one crop. Otherwise, crops get presets by their names.
    curves: switch on the presets' made-up quality curves.
    reading: a station's keys, such as units="F".
    """
    target = check_new_folder(folder)
    field_list = Source.read(fields)
    weather_source = Source.gather(weather)
    given = with_changed_keys({}, changes or {})
    reading = {key: value for key, value in reading.items() if value}

    record = _read_weather(weather_source, reading, given)
    with collected_warnings() as messages:  # they are given only if the case loads
        keys = {key: value for key, value in given.items() if key != "stations"}
        fields_read = read_field_list(field_list, {"crops": {}} | keys)

    weather_parts = weather_source.parts or [weather_source]
    files = {Path(part.name).name: part.data for part in weather_parts}
    weather_names = list(files) if len(files) > 1 else next(iter(files))
    draft = _Draft(fields_read, record, given)
    files |= draft.tables(field_list)

    on_presets = draft.crops.choose_presets(crop, draft.titles.get("required_gdus"))
    messages += map(Message, on_presets)
    if curves and not draft.crops.presets:
        reason = "; ".join(on_presets)
        if not reason:
            reason = f"no crop of {field_list.name} has one, so name it with --crop"
        raise InputError(f"--curves needs a preset, but {reason}")
    if draft.crops.presets and QUALITY in map(str.lower, files):
        raise InputError(f"the presets' curves need the name {QUALITY}", fix="rename your file")
    files |= draft.curves(curves)
    files["case.toml"] = draft.text({"weather": weather_names, **reading}).encode()

    fewest_files = len(weather_parts) + 2  # with the field list and case.toml
    if len(set(map(str.lower, files))) < max(len(files), fewest_files):
        raise InputError(
            "the field list and the weather files need names of their own", fix="rename one"
        )
    lots_name, _ = draft.keys["lots"]
    messages += _trial_load(files, field_list.name, lots_name)
    write_files({target / name: data for name, data in files.items()})
    for message in dict.fromkeys(messages):
        warn(message)
    return target


def _read_weather(source: Source, reading: dict[str, Any], given: dict[str, Any]) -> WeatherRecord:
    """Read the record with the user's options, and any keys that they set for its station."""
    dialect = validate(Tables, given.get("tables", {}), "--set", "tables")
    home = given.get("stations", {}).get("home", {})
    file_keys = {key: value for key, value in home.items() if key in WeatherFile.model_fields}
    with collected_warnings():  # `twin check` gives them
        try:
            site = validate(WeatherFile, reading | file_keys, "the options")
            return read_record(source, site, dialect)
        except InputError as error:
            if error.message.kind is not MessageKind.NO_TEMPERATURES:
                raise
            option_fix = (
                f"{error.message.option_fix}. "
                "If it holds daily heat, add --set stations.home.gdu_column=HEADER"
            )
            raise InputError(error.message, option_fix=option_fix) from None


class _Draft:
    """The case's keys, each with its comment. A value of None leaves the key to be filled in.

    A key without a name is a comment alone.
    """

    def __init__(self, fields: FieldList, record: WeatherRecord, given: dict[str, Any]) -> None:
        self.fields = fields
        self.table = fields.table
        self.record = record
        self.given = given  # the keys that the user set
        self.keys: dict[str, tuple[Any, str]] = {}
        self.stand_ins: list[str] = []  # the made-up figures, and where each is
        variety_titles = fields.varieties.titles if fields.varieties else {}
        self.titles = variety_titles | fields.table.titles

        header_scale, base = heat_units(self.titles.get("required_gdus", ""))
        record_scale = "F" if record.was_in_fahrenheit else "C"
        self.scale = given.get("crop", {}).get("scale") or header_scale or record_scale
        if base is not None and header_scale not in ("", self.scale):
            base = round(base * 1.8 + 32 if header_scale == "C" else (base - 32) / 1.8, 1)
        names = _distinct_names(self.table, "crop", fields.varieties)
        self.crops = DraftCrops(names, self.scale, base, "tmax" in record.days, given)

    def tables(self, source: Source) -> dict[str, bytes]:
        """Give the list's files, and set their keys. If it lacks anything, a copy is completed."""
        name = Path(source.name).name
        guessed = dict(self.fields.guessed)
        lacking = self._stand_ins_needed()
        files = {name: source.data} | self._varieties(name, lacking)
        added = lacking | self._derived_columns(guessed)

        remark = ""
        if added or self.fields.undated.any():
            name = f"{Path(name).stem}-completed.xlsx"
            files[name] = self._completed_list(name, added)
            remark = "your list, with no row that lacks a date"
            if added:
                remark = f"your list, with {' and '.join(added)} added"
            if lacking:
                remark = f"FILL IN: {remark}"
            self.stand_ins += [f"{column} in {name}" for column in lacking]

        self.keys["lots"] = name, remark
        if self.fields.varieties:
            self.keys["tables.sheets.lots"] = self.table.sheet, ""
        if self.fields.replaced:
            self.keys["tables.ignore"] = self.fields.replaced, ""
        for column, header in guessed.items():
            self.keys[f"tables.columns.{column}"] = header, "GUESSED"
        return files

    def _stand_ins_needed(self) -> dict[str, Any]:
        """Give a made-up value for each column that a case needs and the list lacks."""
        table = self.table
        lacking: dict[str, Any] = {}
        if not set(NEED_COLUMNS) & set(self.titles):
            lacking["days_to_maturity"] = STAND_IN_DAYS
        if "harvest_quantity" not in table and not ("area" in table and "yield" in self.titles):
            lacking["yield" if "area" in table else "harvest_quantity"] = 1
        return lacking

    def _derived_columns(self, guessed: dict[str, str]) -> dict[str, Any]:
        """Make any columns of distinct names or merged dates, and point `guessed` to them."""
        table = self.table
        columns: dict[str, Any] = {}
        names = pd.Series(table.text("lot", "") if "lot" in table else [""] * len(table))
        kept_names = names[~self.fields.undated]
        if kept_names.duplicated().any() or (kept_names == "").any():  # two plantings of a field
            numbers = (names.groupby(names).cumcount() + 1).astype(str)
            columns["lot_id"] = (names + " " + numbers).str.strip().to_numpy()
            guessed["lot"] = "lot_id"
            predecessors = _renamed_predecessors(table, names, columns["lot_id"])
            if any(predecessors):
                columns["after_id"] = predecessors
                guessed["after"] = "after_id"
        if self.fields.planted:
            columns["field_date"] = self.fields.planted
            guessed["planting_date"] = "field_date"
        return columns

    def _completed_list(self, name: str, added: dict[str, Any]) -> bytes:
        """Make a workbook of the list, with the added columns and without the undated rows."""
        table = self.table
        rows = _cells_as_written(table).assign(**added).set_axis(table.rows)[~self.fields.undated]
        # Each row keeps its number, so that messages hold for both files.
        rows = rows.astype(object).reindex(range(2, table.rows[-1] + 1))
        return workbook_bytes({table.sheet[:LONGEST_SHEET_NAME] or "Sheet": rows}, name)

    def _varieties(self, workbook: str, lacking: dict[str, Any]) -> dict[str, bytes]:
        """Name the user's sheet, or make a table that takes the stand-ins out of `lacking`."""
        table = self.table
        sheet = self.fields.varieties
        by_variety = {name: value for name, value in lacking.items() if name != "harvest_quantity"}
        sheet_has_needs = sheet and set(NEED_COLUMNS) & set(sheet.titles)
        if sheet and sheet_has_needs and not by_variety:
            self.keys["varieties"] = workbook, ""
            self.keys["tables.sheets.varieties"] = sheet.sheet, "GUESSED"
            return {}
        if not (sheet or (by_variety and table.is_full("variety"))):
            return {}

        if sheet:
            rows = _cells_as_written(sheet)
            varieties = sheet.text("variety", "")
            variety_of_lot = table.names("variety", varieties, "")
        else:
            variety_of_lot = table.names("variety", (), "")
            varieties = pd.unique(variety_of_lot)
            rows = pd.DataFrame({"variety": varieties})
        need = next((name for name in NEED_COLUMNS if name in table), None)
        if need and not sheet_has_needs:
            with collected_warnings():  # loading the case gives them
                needs = pd.Series(table.number(need, np.nan, days=need == NEED_COLUMNS[1]))
            medians = needs.groupby(variety_of_lot).median().reindex(varieties)
            rows[need] = medians.fillna(needs.median()).values

        remark = f"FILL IN: {' and '.join(by_variety)} there are stand-ins" if by_variety else ""
        self.keys["varieties"] = "varieties.csv", remark
        self.stand_ins += [f"{column} in varieties.csv" for column in by_variety]
        for column in by_variety:
            del lacking[column]
        self.given.get("tables", {}).get("sheets", {}).pop("varieties", None)
        return {"varieties.csv": table_bytes(rows.assign(**by_variety))}

    def curves(self, switched_on: bool) -> dict[str, bytes]:
        """Give the file of the presets' quality curves, if there are any.

        They are made up and change every answer, so they count only if they are asked for.
        """
        if not self.crops.presets:
            return {}
        if switched_on or self.given.get("quality") == QUALITY:
            self.keys["quality"] = QUALITY, "FILL IN: these curves are MADE UP; put yours there"
            self.stand_ins.append(f"the made-up curves in {QUALITY}")
        else:
            remark = f'"{QUALITY}" has MADE UP curves: put yours there, and then name it here'
            self.keys["quality"] = None, remark
        return {QUALITY: table_bytes(self.crops.curves)}

    def text(self, station_keys: dict[str, Any]) -> str:
        """Complete the keys, and give the text of case.toml. The user's own keys outrank all."""
        self._add_general_keys()
        self._add_crop_keys()
        self._add_place_keys(station_keys)
        self.keys |= _OF_EVERY_CASE
        quality_file, _ = self.keys.get("quality", (None, ""))
        if quality_file and self.crops.all_have_presets:
            del self.keys["harvest.max_hold_days"]  # the curves say how long a lot can wait
        self.keys |= {
            key: (value, "") for key, value in flatten_keys(self.given, _toml_key).items()
        }
        return _toml(self.keys)

    def _add_general_keys(self) -> None:
        table = self.table
        keys = self.keys
        if self.stand_ins:
            note = f"{STAND_IN_NOTE}: {', '.join(self.stand_ins)}."
            keys["note"] = note, "remove this once they are real"
        title = self.titles.get("harvest_quantity") or self.titles.get("yield", "")
        unit = unit_in(title, ("t", "tonne", "ton", "kg", "lb", "cwt", "bu"))
        keys["unit"] = (unit, "GUESSED from the list") if unit else (None, 'FILL IN, such as "t"')

        season_end = guess_season_end(table, _is_southern(self.record), dt.date.today())
        if season_end:
            keys["season_end"] = season_end, "GUESSED: it gives the list's dates their year"
        else:
            keys["season_end"] = None, "FILL IN the last day of harvest, such as 2027-10-15"
        if not (table.is_full("early_planting_date") and table.is_full("late_planting_date")):
            keys["window_days"] = 7, "GUESSED: how far a planner may move each date, either way"

    def _add_crop_keys(self) -> None:
        self.keys["crop.scale"] = self.scale, "GUESSED: the degrees of base, cap and any heat needs"
        sections = {f"crops.{_toml_key(name)}": name for name in self.crops.names}
        if not sections:
            sections = {"crop": ""}
        for section, name in sections.items():
            for key, line in self.crops.heat_keys(name).items():
                self.keys[f"{section}.{key}"] = line
        if not self.crops.all_have_presets:
            self.keys["crop.method"] = "clamped", _METHODS

    def _add_place_keys(self, station_keys: dict[str, Any]) -> None:
        """Give every station the one weather record, and every site its keys to fill in."""
        for name in _distinct_names(self.table, "station") or ["home"]:
            remark = "" if name == "home" else "FILL IN this station's own"
            for key, value in station_keys.items():
                self.keys[f"stations.{_toml_key(name)}.{key}"] = value, remark
        for name in _distinct_names(self.table, "site") or ["plant"]:
            for key, remark in _OF_SITES.items():
                self.keys[f"sites.{_toml_key(name)}.{key}"] = None, remark


def _is_southern(record: WeatherRecord) -> bool:
    """Tell whether January is warmer than July."""
    days = record.days
    warmth = days.get("tmax", days.get("gdu")).groupby(days.index.month).mean()
    return warmth.get(1, np.nan) > warmth.get(7, np.nan)


def _renamed_predecessors(table: Table, fields: pd.Series, lots: np.ndarray) -> list[str]:
    """Give the column `after` in the lots' new names, or [] if that changes nothing.

    A field's name means its nearest row above, or else its first.
    """
    lot_of_field = dict(zip(fields[::-1], lots[::-1]))
    cells = table.names("after", fields, "")
    renamed = []
    for field, lot, cell in zip(fields, lots, cells):
        renamed.append(lot_of_field.get(cell, cell) if cell else cell)
        lot_of_field[field] = lot
    return renamed if renamed != list(cells) else []


def _distinct_names(table: Table, column: str, other: Table | None = None) -> list[str]:
    words = list(table.text(column, ""))
    if other:
        words.extend(other.text(column, ""))
    return [name for name in pd.unique(same_names(words)) if name]


def _cells_as_written(table: Table) -> pd.DataFrame:
    """Copy a table's cells. A copy cannot show merged or broken ones, so they are checked first."""
    with collected_warnings():
        for column in table.titles:
            if column in ("area", "harvest_quantity"):
                table.number(column, np.nan)
            elif column in ("lot", "crop", "variety", "site", "station", "farm"):
                table.text(column, "")
    table.finish()
    return pd.DataFrame({title: table.under(title) for title in table.headers}, dtype=object)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_toml_key(key)} = {_toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return str(value) if isinstance(value, dt.date) else json.dumps(value, ensure_ascii=False)


def _toml(keys: Mapping[str, tuple[Any, str]]) -> str:
    """Write dotted keys, each with its value and comment, in sections."""
    sections = {
        "": ["# Check each line marked GUESSED or PRESET, and complete each marked FILL IN."]
    }
    for path, (value, remark) in keys.items():
        section, _, key = path.rpartition(".")
        line = f"# {key} =" if value is None else f"{key} = {_toml_value(value)}"
        if not key:
            line = f"# {remark}"
        elif remark:
            line += f"  # {remark}"
        sections.setdefault(section, [f"[{section}]"]).append(line)
    return "\n\n".join(map("\n".join, sections.values())) + "\n"


def _trial_load(files: Mapping[str, bytes], list_name: str, lots_name: str) -> list[Message]:
    """Load the case in a scratch folder, so that none is written which does not load.

    Return its warnings. They and any faults are reworded to name the user's own list.
    """

    def reworded(message: Message) -> Message:
        message = message.with_name_replaced(str(Path(scratch, lots_name)), list_name)
        message = message.with_name_replaced(scratch + os.sep, "")
        if message.kind is MessageKind.UNCLEAR_DATE_ORDER:  # there is no case to set it in yet
            message = message.with_parts(fix=_DATE_ORDER_FIX)
        return message

    with TemporaryDirectory() as scratch, collected_warnings() as warnings:
        for name, data in files.items():
            Path(scratch, name).write_bytes(data)
        try:
            load_case(scratch)
        except InputError as error:
            raise InputError(reworded(error.message)) from None
    return list(map(reworded, warnings))
