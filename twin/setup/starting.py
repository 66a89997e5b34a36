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

from twin.case.coherence import STAND_INS
from twin.case.examples import new_folder
from twin.case.loading import load_case
from twin.case.schema import Tables, WeatherFile
from twin.case.settings import changed, dotted, validate
from twin.case.varieties import NEEDS
from twin.errors import InputError, collected_warnings, warn
from twin.setup.draft_crops import QUALITY, DraftCrops
from twin.setup.field_list import FieldList, guess_season_end, read_field_list
from twin.storage.files import PathLike, Source
from twin.storage.outputs import write_files
from twin.tables import Table, same_names, table_bytes
from twin.tables.header_units import heat_units, unit_in
from twin.tables.writer import workbook_bytes
from twin.weather.record import Record, read_record

STAND_IN_DAYS = 75
_METHODS = 'or "average" or "sine", whichever your heat needs were counted by'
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
    target = new_folder(folder)
    source, records = Source.read(fields), Source.gather(weather)
    given, reading = changed({}, changes or {}), {k: v for k, v in reading.items() if v}
    dialect = validate(Tables, given.get("tables", {}), "--set", "tables")
    home = given.get("stations", {}).get("home", {})
    with collected_warnings():  # `twin check` gives them
        own = {key: value for key, value in home.items() if key in WeatherFile.model_fields}
        try:
            record = read_record(
                records, validate(WeatherFile, reading | own, "the options"), dialect
            )
        except InputError as error:
            if "--column tmin=HEADER --column tmax" not in str(error):
                raise
            raise InputError(
                f"{error}. If it holds daily heat, add --set stations.home.gdu_column=HEADER"
            ) from None
    with collected_warnings() as said:  # they are given only if the case loads
        keys = {key: value for key, value in given.items() if key != "stations"}
        fields_read = read_field_list(source, {"crops": {}} | keys)
    files = {Path(part.name).name: part.data for part in records.parts or [records]}
    place: dict[str, Any] = {"weather": list(files) if len(files) > 1 else next(iter(files))}
    place |= reading
    draft = _Draft(fields_read, record, given)
    files |= draft.tables(source)
    said += (chosen := draft.crops.choose_presets(crop, draft.titles.get("required_gdus")))
    if curves and not draft.crops.presets:
        why = "; ".join(chosen) or f"no crop of {source.name} has one, so name it with --crop"
        raise InputError(f"--curves needs a preset, but {why}")
    if draft.crops.presets and QUALITY in map(str.lower, files):
        raise InputError(f"the presets' curves need the name {QUALITY}; rename your file")
    files |= draft.curves(curves)
    files["case.toml"] = draft.text(place).encode()
    if len(set(map(str.lower, files))) < max(len(files), len(records.parts or [records]) + 2):
        raise InputError("the field list and the weather files need names of their own; rename one")
    said += _prove(files, source.name, draft.keys["lots"][0])
    write_files({target / name: data for name, data in files.items()})
    for message in dict.fromkeys(said):
        warn(message)
    return target


class _Draft:
    """The case's keys, each with its comment. A value of None leaves the key to be filled in.

    A key without a name is a comment alone.
    """

    def __init__(self, fields: FieldList, record: Record, given: dict[str, Any]) -> None:
        self.fields, self.table, self.record, self.given = fields, fields.table, record, given
        titles = (fields.varieties.titles if fields.varieties else {}) | fields.table.titles
        self.titles, (stated, self.base) = titles, heat_units(titles.get("required_gdus", ""))
        usual = "F" if "temperature in F" in record.units else "C"
        self.scale = given.get("crop", {}).get("scale") or stated or usual
        if self.base is not None and stated not in ("", self.scale):
            self.base = round(self.base * 1.8 + 32 if stated == "C" else (self.base - 32) / 1.8, 1)
        self.keys: dict[str, tuple[Any, str]] = {}
        self.stand_ins: list[str] = []
        names = _distinct(self.table, "crop", fields.varieties)
        self.crops = DraftCrops(names, self.scale, self.base, "tmax" in record.days, given)

    def tables(self, source: Source) -> dict[str, bytes]:
        """The list as it is, if it has all that is needed. Otherwise stand-ins are added."""
        table, name, guessed = self.table, Path(source.name).name, dict(self.fields.guessed)
        lacking: dict[str, Any] = {}
        if not set(NEEDS) & set(self.titles):
            lacking["days_to_maturity"] = STAND_IN_DAYS
        if "harvest_quantity" not in table and not ("area" in table and "yield" in self.titles):
            lacking["yield" if "area" in table else "harvest_quantity"] = 1
        files = {name: source.data} | self._varieties(name, lacking)
        names = pd.Series(table.text("lot", "") if "lot" in table else [""] * len(table))
        added, remark, kept = dict(lacking), "", ~self.fields.undated
        if names[kept].duplicated().any() or (names[kept] == "").any():  # two plantings of a field
            numbers = (names.groupby(names).cumcount() + 1).astype(str)
            added["lot_id"] = (names + " " + numbers).str.strip().to_numpy()
            guessed["lot"] = "lot_id"
            if any(firsts := _first_crops(table, names, added["lot_id"])):
                added["after_id"], guessed["after"] = firsts, "after_id"
        if self.fields.planted:
            added["field_date"], guessed["planting_date"] = self.fields.planted, "field_date"
        if added or not kept.all():
            name = f"{Path(name).stem}-completed.xlsx"
            own = _copy(table).assign(**added).set_axis(table.rows)[kept]
            # Each row keeps its number, so that messages hold for both files.
            own = own.astype(object).reindex(range(2, table.rows[-1] + 1))
            files[name] = workbook_bytes({table.sheet[:31] or "Sheet": own}, name)
            remark = f"your list, with {' and '.join(added) or 'no row that lacks a date'}"
            remark = ("FILL IN: " if lacking else "") + remark + (" added" if added else "")
            self.stand_ins += [f"{column} in {name}" for column in lacking]
        self.keys["lots"] = name, remark
        if self.fields.varieties:
            self.keys["tables.sheets.lots"] = table.sheet, ""
        if self.fields.replaced:
            self.keys["tables.ignore"] = self.fields.replaced, ""
        for ours, theirs in guessed.items():
            self.keys[f"tables.columns.{ours}"] = theirs, "GUESSED"
        return files

    def _varieties(self, workbook: str, lacking: dict[str, Any]) -> dict[str, bytes]:
        """The user's own sheet, or a table that takes the stand-ins out of `lacking`."""
        table, sheet = self.table, self.fields.varieties
        by_variety = {k: v for k, v in lacking.items() if k != "harvest_quantity"}
        if sheet and not by_variety and set(NEEDS) & set(sheet.titles):
            self.keys["varieties"] = workbook, ""
            self.keys["tables.sheets.varieties"] = sheet.sheet, "GUESSED"
            return {}
        if not (sheet or (by_variety and table.is_full("variety"))):
            return {}
        rows = _copy(sheet) if sheet else pd.DataFrame()
        known = sheet.text("variety", "") if sheet else ()
        names = table.names("variety", known, "")
        if not sheet:
            rows["variety"] = known = pd.unique(names)
        need = next((name for name in NEEDS if name in table), None)
        if need and not (sheet and set(NEEDS) & set(sheet.titles)):
            with collected_warnings():  # loading the case gives them
                needs = pd.Series(table.number(need, np.nan, days=need == NEEDS[1]))
            rows[need] = needs.groupby(names).median().reindex(known).fillna(needs.median()).values
        remark = f"FILL IN: {' and '.join(by_variety)} there are stand-ins" if by_variety else ""
        self.keys["varieties"] = "varieties.csv", remark
        self.stand_ins += [f"{column} in varieties.csv" for column in by_variety]
        for column in by_variety:
            del lacking[column]
        self.given.get("tables", {}).get("sheets", {}).pop("varieties", None)
        return {"varieties.csv": table_bytes(rows.assign(**by_variety))}

    def curves(self, on: bool) -> dict[str, bytes]:
        """They are made up and change every answer, so they count only if they are asked for."""
        if not self.crops.presets:
            return {}
        if on or self.given.get("quality") == QUALITY:
            self.keys["quality"] = QUALITY, "FILL IN: these curves are MADE UP; put yours there"
            self.stand_ins.append(f"the made-up curves in {QUALITY}")
        else:
            remark = f'"{QUALITY}" has MADE UP curves: put yours there, and then name it here'
            self.keys["quality"] = None, remark
        return {QUALITY: table_bytes(self.crops.curves)}

    def text(self, place: dict[str, Any]) -> str:
        table, keys, crops = self.table, self.keys, self.crops
        if self.stand_ins:
            note = f"{STAND_INS}: {', '.join(self.stand_ins)}."
            keys["note"] = note, "remove this once they are real"
        title = self.titles.get("harvest_quantity") or self.titles.get("yield", "")
        unit = unit_in(title, ("t", "tonne", "ton", "kg", "lb", "cwt", "bu"))
        keys["unit"] = (unit, "GUESSED from the list") if unit else (None, 'FILL IN, such as "t"')
        keys["season_end"] = None, "FILL IN the last day of harvest, such as 2027-10-15"
        days = self.record.days
        warmth = days.get("tmax", days.get("gdu")).groupby(days.index.month).mean()
        southern = warmth.get(1, np.nan) > warmth.get(7, np.nan)
        if end := guess_season_end(table, southern, dt.date.today()):
            keys["season_end"] = end, "GUESSED: it gives the list's dates their year"
        if not (table.is_full("early_planting_date") and table.is_full("late_planting_date")):
            keys["window_days"] = 7, "GUESSED: how far a planner may move each date, either way"
        keys["crop.scale"] = self.scale, "GUESSED: the degrees of base, cap and any heat needs"
        for section, name in [(f"crops.{_key(c)}", c) for c in crops.names] or [("crop", "")]:
            keys |= {f"{section}.{key}": own for key, own in crops.heat_keys(name).items()}
        if not crops.all_have_presets:
            keys["crop.method"] = "clamped", _METHODS
        for name in _distinct(table, "station") or ["home"]:
            remark = "" if name == "home" else "FILL IN this station's own"
            keys |= {f"stations.{_key(name)}.{k}": (value, remark) for k, value in place.items()}
        for name in _distinct(table, "site") or ["plant"]:
            keys |= {f"sites.{_key(name)}.{k}": (None, remark) for k, remark in _OF_SITES.items()}
        keys |= _OF_EVERY_CASE
        if keys.get("quality", [None])[0] and crops.all_have_presets:
            del keys["harvest.max_hold_days"]  # the curves say how long a lot can wait
        keys |= {key: (value, "") for key, value in dotted(self.given, _key).items()}
        return _toml(keys)


def _first_crops(table: Table, fields: pd.Series, lots: np.ndarray) -> list[str]:
    """`after`, by the lots' new names. A field means its nearest row above, or else its first."""
    latest, found = dict(zip(fields[::-1], lots[::-1])), []
    cells = table.names("after", fields, "")
    for field, lot, cell in zip(fields, lots, cells):
        found.append(cell and latest.get(cell, cell))
        latest[field] = lot
    return found if found != list(cells) else []


def _distinct(table: Table, column: str, other: Table | None = None) -> list[str]:
    words = [*table.text(column, ""), *(other.text(column, "") if other else ())]
    return [name for name in pd.unique(same_names(words)) if name]


def _copy(table: Table) -> pd.DataFrame:
    """The cells as written. A copy cannot show which were merged or broken, so that comes first."""
    with collected_warnings():
        for column in table.titles:
            if column in ("area", "harvest_quantity"):
                table.number(column, np.nan)
            elif column in ("lot", "crop", "variety", "site", "station", "farm"):
                table.text(column, "")
    table.finish()
    return pd.DataFrame({title: table.under(title) for title in table.headers}, dtype=object)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return str(value) if isinstance(value, dt.date) else json.dumps(value, ensure_ascii=False)


def _toml(keys: Mapping[str, tuple[Any, str]]) -> str:
    sections = {
        "": ["# Check each line marked GUESSED or PRESET, and complete each marked FILL IN."]
    }
    for path, (value, remark) in keys.items():
        section, _, key = path.rpartition(".")
        line = f"# {key} =" if value is None else f"{key} = {_value(value)}"
        lines = sections.setdefault(section, [f"[{section}]"])
        lines.append(f"# {remark}" if not key else f"{line}  # {remark}" if remark else line)
    return "\n\n".join(map("\n".join, sections.values())) + "\n"


def _prove(files: Mapping[str, bytes], list_name: str, lots_name: str) -> list[str]:
    """Nothing is written unless the case loads. Its faults and warnings are the user's list's."""

    def reworded(text: str) -> str:
        text = text.replace(str(Path(scratch, lots_name)), list_name).replace(scratch + os.sep, "")
        return text.replace(
            'set tables.date_order to "dmy" or "mdy"',
            "add --set tables.date_order=dmy or --set tables.date_order=mdy",
        )

    with TemporaryDirectory() as scratch, collected_warnings() as said:
        for name, data in files.items():
            Path(scratch, name).write_bytes(data)
        try:
            load_case(scratch)
        except InputError as error:
            error.args = (reworded(str(error)),)
            error.cells = [cell._replace(file=reworded(cell.file)) for cell in error.cells]
            raise error from None
    return list(map(reworded, said))
