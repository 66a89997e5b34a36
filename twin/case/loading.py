"""Reading a case from a folder, or building it from DataFrames."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from twin.case import legacy
from twin.case.case import Case, crops_by_lot, crops_of, grades_of
from twin.case.coherence import check_sections, check_tables, find_traps, fit_remarks
from twin.case.contracts import read_contracts
from twin.case.crops import ONLY_CROP
from twin.case.fitted import Fitted
from twin.case.hauls import read_hauls
from twin.case.kinds import KINDS, kind_of
from twin.case.limit_table import read_limits
from twin.case.lot_links import remark_on_unused_links
from twin.case.lots import (
    LOT_COLUMNS,
    OPERATION_COLUMNS,
    SCENARIO_COLUMNS,
    LotsFile,
    check_heat_is_not_days,
    check_own_headers,
    finish_lots,
    name_lots,
)
from twin.case.orders import read_orders
from twin.case.quality import read_quality
from twin.case.schema import Spec, WeatherFile
from twin.case.settings import changed, read_toml, validate
from twin.case.table_keys import as_tables_see_it
from twin.case.varieties import Catalogue, open_varieties, read_plantings, read_varieties
from twin.case.yield_table import read_yields
from twin.common import size_limits
from twin.errors import InputError, choose_from, collected_warnings, warn
from twin.storage.files import PathLike, Source, check_whole, paths_of
from twin.tables import Table, TableLike
from twin.tables.remarks import Remark

T = TypeVar("T")


def load_case(path: PathLike, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case from its folder or its `case.toml`, with any keys changed first."""
    file = Path(path) / "case.toml" if Path(path).is_dir() else Path(path)
    fix = "name a case's folder or its case.toml; `twin init` copies an example"
    content = read_toml(Source.read(file, fix))
    _check_names(content, changes or {})
    origin = f"{file} (with {', '.join(changes)} changed)" if changes else str(file)
    content, frames = _lift_frames(changed(content, changes or {}))
    folder = file.parent
    return _build(folder.resolve().name, origin, folder, content, frames, file.absolute())


def make_case(name: str = "case", **keys: Any) -> Case:
    """Build a case from the keys of `case.toml`. Any file name may be a DataFrame instead."""
    content, frames = _lift_frames(keys)
    return _build(name, f"case {name!r}", Path(), content, frames, None)


def _changed_case(old: Case, changes: Mapping[str, Any]) -> Case:
    _check_names(old.content, changes)
    content, frames = _lift_frames(changed(old.content, changes))
    origin = f"{old.origin} (with {', '.join(changes)} changed)"
    if not frames and (case := _with_same_tables(old, content, origin)):
        return case
    case = _build(old.name, origin, old.folder, content, old.sources | frames, old.settings_file)
    if not frames:  # weather that was read already need not be read again
        case.memo.update(old.lasting_memo)
    return case


def _with_same_tables(old: Case, content: dict[str, Any], origin: str) -> Case | None:
    """None if the tables may now read differently."""
    spec = unfitted = validate(Spec, content, origin)
    if (fitted := old.catalogue.fitted) and spec.fit == old.spec.fit:
        spec = validate(Spec, fitted.under(content, spec, origin), origin)
    if as_tables_see_it(spec) != old.shared.get("keys", lambda: as_tables_see_it(old.spec)):
        return None
    check_sections(spec, origin)
    case = replace(
        old, origin=origin, content=content, spec=spec, memo=old.lasting_memo, sure_needs=False
    )
    return _checked(replace(case, lots=old.lots.copy(deep=False)), unfitted)


def _checked(case: Case, unfitted: Spec) -> Case:
    with collected_warnings(pass_on=True) as doubts:
        check_tables(case)
    fitted, remarks = case.catalogue.fitted, list(case.table_remarks)
    remarks += fit_remarks(case, unfitted, fitted) if fitted else ()
    remarks += map(Remark, (*doubts, *find_traps(case)))
    return replace(case, remarks=tuple(remarks), judged_by=kind_of(case).judged_by(case))


def _check_names(content: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """A mistyped site, station or crop would otherwise become a new one, and change nothing."""
    for key, value in changes.items():
        section, _, rest = key.partition(".")
        names = content.get(section)
        if section not in ("sites", "stations", "crops") or not isinstance(names, dict):
            continue
        known = any(f"{rest}.".startswith(f"{name}.") for name in names)
        if rest and names and not known and not isinstance(value, dict):
            name = rest.rpartition(".")[0] or rest
            raise InputError(
                f"cannot set {key}: unknown {section[:-1]} {name!r}; {choose_from(name, names)}"
            )


def _lift_frames(
    keys: Mapping[Any, Any], path: str = ""
) -> tuple[dict[str, Any], dict[str, TableLike]]:
    """Swap each DataFrame for a name, so that from here on it is treated as a file is."""
    content: dict[str, Any] = {}
    frames: dict[str, TableLike] = {}
    for key, value in keys.items():
        if isinstance(value, pd.DataFrame):
            frames[f"<{path}{key}>"], value = value.copy(), f"<{path}{key}>"
        elif isinstance(value, Path):
            value = str(value)
        elif isinstance(value, list | tuple):
            value = [str(item) if isinstance(item, Path) else item for item in value]
        elif isinstance(value, Mapping):
            value, inner = _lift_frames(value, f"{path}{key}.")
            frames |= inner
        content[str(key)] = value
    return content, frames


def open_lots(source: TableLike, spec: Spec, *, guess: bool = False) -> tuple[Table, bool]:
    """The lots table, and whether it is of version 0.1.0. For `guess`, see `LotsFile`."""
    file = LotsFile(source, spec, guess)
    table = old = legacy.open_table(file)
    if table is None:
        table = file.read([*LOT_COLUMNS, *OPERATION_COLUMNS], {}, enough=file.enough)
    check_own_headers(table, spec)
    check_heat_is_not_days(table)
    size_limits.check_lots(table.name, len(table))
    return table, old is not None


def _build(
    name: str,
    origin: str,
    folder: Path,
    content: dict[str, Any],
    at_hand: Mapping[str, TableLike],
    settings_file: Path | None,
) -> Case:
    spec = unfitted = validate(Spec, content, origin)
    sources: dict[str, TableLike] = {}

    def source(file: str, key: str) -> TableLike:
        if file not in sources:
            fix = f"check {key} in {origin}"
            path = folder / file.replace("\\", "/")
            sources[file] = at_hand[file] if file in at_hand else Source.read(path, fix)
        return sources[file]

    fitted = None
    if spec.fit and spec.land is None:
        check_whole(folder / spec.fit.replace("\\", "/"))
        files: Any = [
            source(f"{spec.fit}/{name}", "fit") for name in ("fitted.toml", "varieties.csv")
        ]
        fitted = Fitted.read(*files)
        spec = validate(Spec, fitted.under(content, spec, origin), origin)
    check_sections(spec, origin)
    lots = pd.DataFrame({"lot": [], "site": []}, dtype=str)
    contracts = yields = orders = varieties = alternatives = table = hauls = None
    old = True
    remarks: list[Remark] = []

    def noted(read: tuple[T, list[Remark]]) -> T:
        remarks.extend(read[1])
        return read[0]

    with collected_warnings() as guesses:
        if spec.lots:
            table, old = open_lots(source(spec.lots, "lots"), spec)
        kind = next(kind for kind in KINDS.values() if kind.fits(spec, table))
        for key in ("quality", "hauls"):
            if getattr(spec, key) and not kind.plans_planting:
                raise InputError(f"{origin}: {key} is for plans of planting dates; remove it")
        if table is not None and spec.varieties:
            varieties = noted(read_varieties(source(spec.varieties, "varieties"), spec, table))
        catalogue = Catalogue(varieties, fitted)
        if table is not None:
            read = legacy.read_plantings if old else partial(read_plantings, catalogue=catalogue)
            own, alternatives = kind.read_lots(table, spec, read)
            if not kind.plans_planting:
                remark_on_unused_links(table)
            named = name_lots(table, spec)
            if spec.hauls:
                table.finish()
                grown = crops_by_lot(pd.DataFrame(named | own), alternatives)
                hauls = noted(
                    read_hauls(source(spec.hauls, "hauls"), spec, pd.DataFrame(named), grown)
                )
                cheapest = hauls.groupby("lot")["site"].first()
                named["site"] = np.array(list(spec.sites), object)[cheapest]
            lots = finish_lots(table, spec, named, own)
            later = [] if old else [*OPERATION_COLUMNS, "variety", "area", "yield"]
            hints = legacy.hints(table) if old and spec.land is None else {}
            spare = ["harvest_quantity", *SCENARIO_COLUMNS]
            remarks += table.remarks([*kind.lot_columns, *later], spare, hints)
        crops, curves = crops_of(lots, alternatives), {}
        if spec.quality:
            curves = noted(read_quality(source(spec.quality, "quality"), spec, crops))
        if spec.yields:
            yields = noted(read_yields(source(spec.yields, "yields"), spec, lots))
        if spec.market and spec.market.contracts:
            book = source(spec.market.contracts, "market.contracts")
            grades = grades_of(spec, yields, crops)
            contracts = noted(read_contracts(book, spec, grades, crops != [ONLY_CROP]))
        if spec.nursery and spec.nursery.orders:
            orders = noted(read_orders(source(spec.nursery.orders, "nursery.orders"), spec))
        for station, file in spec.weather_files.items():
            section = "stations" if station in spec.stations else "sites"
            key, fix = str(file.weather), f"check {section}.{station}.weather in {origin}"
            if key not in sources:
                sources[key] = (
                    at_hand[key] if key in at_hand else Source.gather(_paths(folder, file), fix)
                )
        case = Case(
            name=name,
            origin=origin,
            folder=folder,
            settings_file=settings_file,
            content=content,
            spec=spec,
            sources=sources,
            decides=kind.name,
            lots=lots,
            alternatives=alternatives,
            lot_aliases=legacy.LOT_ALIASES if old else {},
            late_transplants_keep_their_turn=not old,
            columns={} if table is None else table.filled,
            lot_headers=() if table is None else tuple(table.headers),
            contracts=contracts,
            yields=yields,
            orders=orders,
            rebuild=_changed_case,
            catalogue=catalogue,
            curves=curves,
            hauls=hauls,
        )
        if spec.limits and kind.plans_planting:
            case = replace(case, limits=noted(read_limits(source(spec.limits, "limits"), case)))
    # A near miss in a header is worth knowing at once, as is a guess.
    for message in (*guesses, *(remark.text for remark in remarks if remark.text.endswith("?"))):
        warn(message)
    return _checked(replace(case, table_remarks=(*remarks, *map(Remark, guesses))), unfitted)


def _paths(folder: Path, file: WeatherFile) -> list[Path]:
    names = [file.weather] if isinstance(file.weather, str) else file.weather or ()
    return [folder / name.replace("\\", "/") for name in names]


@dataclass(frozen=True)
class CaseSettings:
    """What a fit needs of a case, whose lots may not load until there is a fit."""

    spec: Spec
    weather: dict[str, Any]  # by station
    crops: dict[str, str]  # by variety; empty where it names none
    inputs: tuple[Path, ...]


def load_settings(case: Case | PathLike | None) -> CaseSettings:
    if case is None:
        return CaseSettings(Spec(), {}, {}, ())
    if isinstance(case, Case):
        content, origin, file, at_hand = case.content, case.origin, case.settings_file, case.sources
    else:
        file = Path(case) / "case.toml" if Path(case).is_dir() else Path(case)
        content, origin, at_hand = read_toml(Source.read(file)), str(file), {}
    spec, folder = validate(Spec, content, origin), file.parent if file else Path()
    weather = {
        n: at_hand.get(str(p.weather), _paths(folder, p)) for n, p in spec.weather_files.items()
    }
    crops, inputs = {}, [file.absolute()] if file else []
    if spec.varieties:
        source = (
            at_hand[spec.varieties]
            if spec.varieties in at_hand
            else Source.read(folder / spec.varieties)
        )
        table = open_varieties(source, spec)
        crops = dict(zip(table.text("variety", ""), table.text("crop", "")))
        inputs += paths_of([source])
    return CaseSettings(spec, weather, crops, tuple(inputs))
