"""A first case for a user's own field list and weather, with its guesses marked."""

import datetime as dt
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from twin.case.coherence import STAND_INS
from twin.case.examples import new_folder
from twin.case.loading import load_case
from twin.case.lots import open_lots
from twin.case.schema import Spec, Tables, WeatherFile
from twin.case.settings import changed, validate
from twin.case.tables import Table, table_bytes
from twin.case.tables.dates import with_year
from twin.case.tables.header_units import unit_in
from twin.case.tables.vocabulary import header_words, holds
from twin.errors import InputError, collected_warnings, some
from twin.files import PathLike, Source
from twin.outputs import write_files
from twin.weather.record import read_record

STAND_IN_DAYS = 75
# Common bases and caps in °C, by a word of the crop's name.
_CROPS = {
    "pea": (4.4, 29.4),
    "wheat": (0, 30),
    "barley": (0, 30),
    "spinach": (2, 24),
    "lettuce": (4, 25),
    "broccoli": (4.4, 27),
    "potato": (7, 30),
    "carrot": (4, 30),
}


def init_from(
    fields: PathLike,
    weather: PathLike | Sequence[PathLike],
    folder: PathLike,
    *,
    changes: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Path:
    """Write a working case for a field list and a weather record, into a new or empty folder.

    changes: keys that the list needs in order to be read, such as {"tables.date_order": "dmy"}.
    reading: a station's keys, such as units="F".
    """
    target = new_folder(folder)
    source, records = Source.read(fields), Source.gather(weather)
    given, reading = changed({}, changes or {}), {k: v for k, v in reading.items() if v}
    dialect = validate(Tables, given.get("tables", {}), "--set", "tables")
    with collected_warnings():  # `twin check` gives them
        record = read_record(records, validate(WeatherFile, reading, "the options"), dialect)
    keys = changed({"crops": {}}, changes or {})
    table = open_lots(source, validate(Spec, keys, "--set"), guess=True)[0]
    guessed = table.guessed | _guess_columns(table)
    keys = changed(keys, {f"tables.columns.{ours}": theirs for ours, theirs in guessed.items()})
    table = open_lots(source, validate(Spec, keys, "--set"))[0]
    files = {Path(part.name).name: part.data for part in records.parts or [records]}
    place: dict[str, Any] = {"weather": list(files) if len(files) > 1 else next(iter(files))}
    place |= reading
    draft = _Draft(table, "F" if "temperature in F" in record.units else "C", given)
    files |= draft.tables(source, guessed)
    files["case.toml"] = draft.text(place).encode()
    if len(files) < len(records.parts or [records]) + 2 or len(set(map(str.lower, files))) < len(
        files
    ):
        raise InputError("the field list and the weather files need names of their own; rename one")
    _prove(files, source.name, draft.keys["lots"][0])
    write_files({target / name: data for name, data in files.items()})
    return target


def _guess_columns(table: Table) -> dict[str, str]:
    """What only a first draft may assume: any column of dates, and any of distinct names."""
    found = {}
    free = [title for title in table.headers if title not in table.titles.values()]
    if not any(name.endswith("planting_date") for name in table.titles):
        dated = [
            title
            for title in free
            if re.search("plant|sow|seed|drill|date", title, re.I)
            and not re.search("harv|pick|cut|previous|last|prior|order|deliver", title, re.I)
            and holds("dates", table.under(title))
        ]
        if not dated:
            raise InputError(
                f"{table.name} has no column of planting dates among {some(table.headers, 12)}; "
                "name it with --set tables.columns.planting_date=HEADER"
            )
        found["planting_date"] = dated[0]
    named = [
        title
        for title in free
        if re.search(r"\b(field|block|lot|plot|bed|name|id|parcel)\b", header_words(title))
        and not re.search("previous|last|prior|order|seed", title, re.I)
        and len(set(table.under(title)) - {None, ""}) == len(table)
    ]
    return found | ({"lot": named[0]} if named and "lot" not in table else {})


class _Draft:
    """The case's keys, each with its comment. A value of None leaves the key to be filled in."""

    def __init__(self, table: Table, scale: str, given: dict[str, Any]) -> None:
        self.table, self.given = table, given
        stated = re.search(r"[\W_\d]([cf])\b", table.titles.get("required_gdus", "").lower())
        self.scale = given.get("crop", {}).get("scale") or (stated[1].upper() if stated else scale)
        self.keys: dict[str, tuple[Any, str]] = {}
        self.stand_ins: list[str] = []

    def tables(self, source: Source, guessed: Mapping[str, str]) -> dict[str, bytes]:
        """The list as it is, if it has all that is needed. Otherwise stand-ins are added."""
        table, name = self.table, Path(source.name).name
        lacking: dict[str, Any] = {}
        if "required_gdus" not in table and "days_to_maturity" not in table:
            lacking["days_to_maturity"] = STAND_IN_DAYS
        if "harvest_quantity" not in table and not ("area" in table and "yield" in table):
            lacking["yield" if "area" in table else "harvest_quantity"] = 1
        files = {name: source.data}
        by_variety = {k: v for k, v in lacking.items() if k != "harvest_quantity"}
        if by_variety and table.is_full("variety"):
            need = "required_gdus" if "required_gdus" in table else "days_to_maturity"
            with collected_warnings():  # loading the case gives them
                needs = pd.Series(table.number(need, np.nan), name=need)
            rows = needs.groupby(table.text("variety"), sort=False).median().rename_axis("variety")
            rows = rows.fillna(needs.median()).reset_index().assign(**by_variety)
            files["varieties.csv"] = table_bytes(rows)
            self.keys["varieties"] = (
                "varieties.csv",
                f"FILL IN: {' and '.join(by_variety)} there are stand-ins",
            )
            self.stand_ins += [f"{column} in varieties.csv" for column in by_variety]
            lacking = {k: v for k, v in lacking.items() if k not in by_variety}
        names = pd.Series(table.text("lot", "") if "lot" in table else [""] * len(table))
        added, remark = dict(lacking), ""
        if names.duplicated().any() or (names == "").any():  # such as two plantings of one field
            added["lot_id"] = (
                (names + " " + (names.groupby(names).cumcount() + 1).astype(str))
                .str.strip()
                .to_numpy()
            )
            guessed = {**guessed, "lot": "lot_id"}
        if added:
            own = pd.DataFrame({title: table.under(title) for title in table.headers})
            name = f"{Path(name).stem}-completed.xlsx"
            files[name] = table_bytes(own.assign(**added), name)
            remark = f"{'FILL IN: ' * bool(lacking)}your list, with {' and '.join(added)} added"
            self.stand_ins += [f"{column} in {name}" for column in lacking]
        self.keys["lots"] = name, remark
        for ours, theirs in guessed.items():
            self.keys[f"tables.columns.{ours}"] = theirs, "GUESSED"
        return files

    def text(self, place: dict[str, Any]) -> str:
        table, keys = self.table, self.keys
        if self.stand_ins:
            keys["note"] = (
                f"{STAND_INS}: {', '.join(self.stand_ins)}.",
                "remove this once they are real",
            )
        title = table.titles.get("harvest_quantity") or table.titles.get("yield", "")
        unit = unit_in(title, ("t", "tonne", "ton", "kg", "lb", "cwt", "bu"))
        keys["unit"] = (unit, "GUESSED from the list") if unit else (None, 'FILL IN, such as "t"')
        dated = [name for name in table.titles if name.endswith("planting_date")]
        keys["season_end"] = None, "FILL IN the last day of harvest, such as 2027-10-15"
        if any(with_year(cell) for name in dated for cell in table.cells(name)):
            today = dt.date.today()
            keys["season_end"] = (
                dt.date(today.year + (today.month > 8), 12, 31),
                "GUESSED: it gives the list's dates their year",
            )
        if "early_planting_date" not in table:
            keys["window_days"] = 7, "GUESSED: how far a planner may move each date, either way"
        keys["crop.scale"] = self.scale, "GUESSED: the degrees of base, cap and any heat needs"
        crops = [name for name in pd.unique(table.text("crop", "")) if name]
        for section, name in [(f"crops.{_key(c)}", c) for c in crops] or [("crop", "")]:
            usual = next(
                (v for word, v in _CROPS.items() if re.search(rf"\b{word}(e?s)?\b", name.lower())),
                (10, 30),
            )
            for key, celsius in zip(("base", "cap"), usual):
                keys[f"{section}.{key}"] = (
                    round(celsius * 1.8 + 32) if self.scale == "F" else celsius,
                    "GUESSED",
                )
        if base := re.search(
            r"base\W*(\d+)|gd[du]_?(\d\d?)\b", table.titles.get("required_gdus", "").lower()
        ):
            for key in [key for key in keys if key.endswith(".base")]:
                keys[key] = int(base[1] or base[2]), "GUESSED from the list's header"
        keys["crop.method"] = (
            "clamped",
            'or "average" or "sine", whichever your heat needs were counted by',
        )
        for name in [n for n in pd.unique(table.text("station", "")) if n] or ["home"]:
            for key, value in place.items():
                keys[f"stations.{_key(name)}.{key}"] = (
                    value,
                    "FILL IN this station's own" * (name != "home"),
                )
        for name in [n for n in pd.unique(table.text("site", "")) if n] or ["plant"]:
            keys[f"sites.{_key(name)}.daily_capacity"] = (
                None,
                "FILL IN what it takes a day; until then there is no limit",
            )
            keys[f"sites.{_key(name)}.closed"] = None, 'such as ["sunday"]'
        keys["field.heat_need_error"] = (
            0.06,
            "GUESSED: real needs vary by 5 to 7%; `twin fit` measures it",
        )
        keys["field.shared_error"] = (
            0.5,
            "GUESSED: the part of that variance which a season's lots share",
        )
        keys["field.lots_per_day"] = None, "how many lots can be planted in a day"
        keys["harvest.max_hold_days"] = (
            None,
            "FILL IN the days that a ripe lot can wait before it is lost",
        )
        keys["costs.waste"] = (
            1,
            "FILL IN the cost of losing one unit; until then, cost is the crop lost",
        )
        keys |= {key: (value, "") for key, value in _dotted(self.given)}
        return _toml(keys)


def _dotted(keys: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{path}{_key(key)}.")
        else:
            yield f"{path}{_key(key)}", value


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return str(value) if isinstance(value, dt.date) else json.dumps(value, ensure_ascii=False)


def _toml(keys: Mapping[str, tuple[Any, str]]) -> str:
    sections: dict[str, list[str]] = {"": []}
    for path, (value, remark) in keys.items():
        section, _, key = path.rpartition(".")
        line = f"# {key} =" if value is None else f"{key} = {_value(value)}"
        sections.setdefault(section, []).append(f"{line}  # {remark}" if remark else line)
    parts = ["\n".join([f"[{name}]"] * bool(name) + lines) for name, lines in sections.items()]
    return (
        "# Check each line marked GUESSED, and complete each marked FILL IN.\n"
        + "\n\n".join(parts)
        + "\n"
    )


def _prove(files: Mapping[str, bytes], list_name: str, lots_name: str) -> None:
    """Nothing is written unless the case loads. Its faults are those of the user's list."""
    with TemporaryDirectory() as scratch, collected_warnings():
        for name, data in files.items():
            Path(scratch, name).write_bytes(data)
        try:
            load_case(scratch)
        except InputError as error:
            said = (
                str(error)
                .replace(str(Path(scratch, lots_name)), list_name)
                .replace(scratch + os.sep, "")
            )
            raise InputError(
                said.replace(
                    'set tables.date_order to "dmy" or "mdy"',
                    "add --set tables.date_order=dmy or --set tables.date_order=mdy",
                )
            ) from None
