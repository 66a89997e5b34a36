"""Which files of a report's folder belong to its run, so that the next run can clear them."""

import csv
import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import xarray as xr

from twin.case.kinds.dates import CLOCK_COLUMNS
from twin.errors import InputError, some, warn
from twin.reporting.jsonfile import to_json
from twin.runs.entries import unique_names
from twin.storage.files import SUMMARY
from twin.storage.outputs import check_writable, is_among, write_files
from twin.tables import table_bytes
from twin.version import FORMAT_VERSION
from twin.weather.ensemble import load_dataset

_EDITED = (".csv", ".toml")  # the kinds of file that people edit
SECONDS_TO_WRITE_A_RUN = 5
Files = dict[str, bytes]
Manifest = dict[str, str | None]  # each file, with its hash if it is one that people edit
# The first release listed no files. A key of its summary tells which it wrote.
_UNLISTED = {
    "plans": ["members.csv", "results.nc"],
    "points": ["sweep.csv"],
    "sizes": ["runs.csv", "sizes.csv"],
    "as_of": ["changes.csv", "lots.csv", "weeks.csv", "ensemble.nc"],
}


def file_stems(names: Iterable[str]) -> list[str]:
    """Safe for files, and different even on a disk that ignores case and forms of accents."""
    stems = (re.sub(r"[^\w.-]", "_", name) for name in names)
    return unique_names(stems, lambda stem: unicodedata.normalize("NFKC", stem).casefold())


def plan_files(results: xr.Dataset) -> Files:
    """Each plan in the results, as plan-NAME.csv."""
    names = ("planting_date", "planted_area", "harvest_date", "variety", *CLOCK_COLUMNS)
    columns = [name for name in names if name in results]
    plans, files = results["plan"].values.tolist() if columns else [], {}
    for plan, stem in zip(plans, file_stems(plans)):
        table = results[columns].sel(plan=plan, drop=True).to_dataframe().reset_index()
        if "follow_heat" in table and table["follow_heat"].isna().all():
            table = table.drop(columns=list(CLOCK_COLUMNS))
        files[f"plan-{stem}.csv"] = table_bytes(table.rename(columns={"planted_area": "area"}))
    return files


def write_run(
    folder: Path,
    files: Files,
    summary: dict[str, Any],
    inputs: tuple[Path, ...],
    beside: Mapping[Path, bytes],
    force: bool,
) -> None:
    """Replace the folder's run. Until the last file is in place, its summary says so."""
    for name in (*files, SUMMARY):
        check_writable(folder / name, folder=False, inputs=inputs)
    earlier, manifest = _earlier_run(folder), _manifest(files)
    stale, edited = [], []
    for name, digest in earlier.items():
        path = folder / name
        if name in files or path.name != name or not path.is_file():
            continue
        if is_among(path, inputs):
            manifest[name] = digest  # a later run that does not read it may remove it
        elif _is_as_written(path, digest):
            stale.append(path)
        else:
            edited.append(name)
    copies = {
        path: _spare_name(path)
        for name in files
        if (path := folder / name).is_file()
        and not (name in earlier and _is_as_written(path, earlier[name]))
        and path.read_bytes() != files[name]
    }
    contents = {copy: path.read_bytes() for path, copy in copies.items()}
    contents |= {folder / name: content for name, content in files.items()} | dict(beside)
    contents[folder / SUMMARY] = _json(summary | {"files": manifest})
    unfinished = {"format_version": FORMAT_VERSION, "files": earlier, "unfinished": manifest}
    write_files(
        contents, remove=stale, force=force, meanwhile={folder / SUMMARY: _json(unfinished)}
    )
    if edited:
        warn(f"{folder}: {some(edited)} is from an earlier run, but was edited, and so is kept")
    for path, copy in copies.items():
        warn(f"{path} held your own writing, which is kept as {copy.name}")


def _json(content: dict[str, Any]) -> bytes:
    return (to_json(content) + "\n").encode()


def _spare_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-yours{f'-{n}' if n > 1 else ''}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _is_as_written(path: Path, digest: str | None) -> bool:
    if digest is not None:
        return digest == _digest(path.read_bytes())
    page = path.with_name("report.html")  # the first release kept no hashes
    if path.suffix not in _EDITED or not page.is_file():
        return True
    return path.stat().st_mtime <= page.stat().st_mtime + SECONDS_TO_WRITE_A_RUN


def _manifest(files: Files) -> Manifest:
    return {
        name: _digest(files[name]) if name.endswith(_EDITED) else None for name in sorted(files)
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _earlier_run(folder: Path) -> Manifest:
    try:
        if not (folder / SUMMARY).exists():  # the first release's fronts have none
            rows = csv.DictReader((folder / "front.csv").read_text("utf-8-sig").splitlines())
            names = [f"{row['plan']}.csv" for row in rows if row["closeness"]]
            return dict.fromkeys(["front.csv", "report.html", *names])
        summary = json.loads((folder / SUMMARY).read_bytes())
        if "format_version" not in summary:
            return {}
        if "files" in summary:
            # A killed run has put some of its own files in place.
            return dict(summary["files"]) | {
                name: digest
                for name, digest in summary.get("unfinished", {}).items()
                if (folder / name).is_file() and _is_as_written(folder / name, digest)
            }
        found: Manifest = {n: None for key in _UNLISTED if key in summary for n in _UNLISTED[key]}
        if "plans" in summary:
            found |= _manifest(plan_files(load_dataset(folder / "results.nc")))
        return found | {"report.html": None}
    except (OSError, ValueError, TypeError, KeyError, AttributeError, InputError):
        return {}  # no run of ours is there
