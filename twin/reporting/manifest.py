"""Which files of a report's folder belong to its run, so that the next run can clear them.

A run is the set of files that one command wrote. Its manifest, in the folder's summary.json, lists
them, with a hash of each that people may edit. A later run removes the listed files that it does
not write itself. It never destroys a user's writing: an edited file is kept, or copied aside if the
new run needs its name.
"""

import csv
import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from twin.case.kinds.dates import CLOCK_COLUMNS
from twin.errors import InputError, format_names, warn
from twin.reporting.jsonfile import to_json
from twin.runs.entries import unique_names
from twin.storage.files import SUMMARY
from twin.storage.outputs import check_writable, is_among, write_files
from twin.tables import table_bytes
from twin.version import FORMAT_VERSION
from twin.weather.ensemble import load_dataset

Files = dict[str, bytes]  # contents, by name within the folder
Manifest = dict[str, str | None]  # each file, with its hash if it is one that people edit

SECONDS_TO_WRITE_A_RUN = 5  # files of one run are taken to differ in age by no more than this
_EDITABLE_SUFFIXES = (".csv", ".toml")
# Release 0.1 kept no manifest. If its summary has one of these keys, it wrote these files.
_UNLISTED_FILES = {
    "plans": ["members.csv", "results.nc"],
    "points": ["sweep.csv"],
    "sizes": ["runs.csv", "sizes.csv"],
    "as_of": ["changes.csv", "lots.csv", "weeks.csv", "ensemble.nc"],
}


class _Leftovers(NamedTuple):
    """The files of an earlier run that the new run does not write."""

    stale: list[Path]  # to be removed
    edited: list[str]  # to be kept, with a warning
    inputs: Manifest  # to be kept, because the new run reads them


def csv_files(tables: Mapping[str, pd.DataFrame]) -> Files:
    """Turn tables into CSV files. The table "lots" becomes "lots.csv"."""
    return {f"{stem}.csv": table_bytes(table) for stem, table in tables.items()}


def file_stems(names: Iterable[str]) -> list[str]:
    """Make names safe for files, and distinct even on a disk that ignores case and accent forms."""
    stems = (re.sub(r"[^\w.-]", "_", name) for name in names)
    return unique_names(stems, lambda stem: unicodedata.normalize("NFKC", stem).casefold())


def plan_files(results: xr.Dataset) -> Files:
    """Give each plan in the results as plan-NAME.csv."""
    decisions = ("planting_date", "planted_area", "harvest_date", "variety", *CLOCK_COLUMNS)
    columns = [name for name in decisions if name in results]
    if not columns:
        return {}

    plans = results["plan"].values.tolist()
    files = {}
    for plan, stem in zip(plans, file_stems(plans)):
        table = results[columns].sel(plan=plan, drop=True).to_dataframe().reset_index()
        # The heat clock's columns are empty for a plan that is planted by date.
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
    """Replace the folder's run. Until the last file is in place, summary.json marks it unfinished.

    summary: the content of summary.json, to which the manifest is added.
    inputs: files that the run has read, which are neither overwritten nor removed.
    beside: files outside the folder, which are written together with those in it.
    force: overwrite a workbook even if someone has changed it.
    """
    for name in (*files, SUMMARY):
        check_writable(folder / name, folder=False, inputs=inputs)

    earlier_run = _earlier_run(folder)
    leftovers = _leftovers(folder, earlier_run, files, inputs)
    # An input stays listed, so that a later run that does not read it may remove it.
    manifest = _manifest(files) | leftovers.inputs
    spare_copies = _spare_copies(folder, earlier_run, files)

    contents = {copy: path.read_bytes() for path, copy in spare_copies.items()}
    contents |= {folder / name: content for name, content in files.items()}
    contents.update(beside)
    contents[folder / SUMMARY] = _json_bytes(summary | {"files": manifest})
    # summary.json holds this while the files are being replaced, in case the command is killed.
    unfinished = {"format_version": FORMAT_VERSION, "files": earlier_run, "unfinished": manifest}
    write_files(
        contents,
        remove=leftovers.stale,
        force=force,
        meanwhile={folder / SUMMARY: _json_bytes(unfinished)},
    )

    if leftovers.edited:
        names = format_names(leftovers.edited)
        warn(f"{names} is from an earlier run, but was edited, and so is kept", file=folder)
    _warn_of_spare_copies(spare_copies)


def stamp_of_run(folder: Path) -> tuple[int, int] | None:
    """Give a value that changes whenever a run is written to the folder, if it holds one."""
    try:
        status = (folder / SUMMARY).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def amend_run(folder: Path, files: Files) -> None:
    """Add a few files to the folder's run, or replace them, and leave its other files alone."""
    summary = json.loads((folder / SUMMARY).read_bytes())
    spare_copies = _spare_copies(folder, summary["files"], files)
    summary["files"] = dict(sorted((summary["files"] | _manifest(files)).items()))

    contents = {copy: path.read_bytes() for path, copy in spare_copies.items()}
    # The summary goes first, so that a killed run leaves no file that it does not list.
    contents[folder / SUMMARY] = _json_bytes(summary)
    contents |= {folder / name: content for name, content in files.items()}
    write_files(contents)
    _warn_of_spare_copies(spare_copies)


def _warn_of_spare_copies(spare_copies: Mapping[Path, Path]) -> None:
    for path, copy in spare_copies.items():
        warn(f"{path} held your own writing, which is kept as {copy.name}", file=path)


def _leftovers(
    folder: Path, earlier_run: Manifest, files: Files, inputs: tuple[Path, ...]
) -> _Leftovers:
    leftovers = _Leftovers(stale=[], edited=[], inputs={})
    for name, digest in earlier_run.items():
        path = folder / name
        is_directly_in_folder = path.name == name
        if name in files or not is_directly_in_folder or not path.is_file():
            continue
        if is_among(path, inputs):
            leftovers.inputs[name] = digest
        elif _is_as_written(path, digest):
            leftovers.stale.append(path)
        else:
            leftovers.edited.append(name)
    return leftovers


def _spare_copies(folder: Path, earlier_run: Manifest, files: Files) -> dict[Path, Path]:
    """Map each file of the user's that the new run would overwrite to a path for its copy."""
    copies = {}
    for name, content in files.items():
        path = folder / name
        if not path.is_file():
            continue
        is_ours = name in earlier_run and _is_as_written(path, earlier_run[name])
        if not is_ours and path.read_bytes() != content:
            copies[path] = _spare_name(path)
    return copies


def _spare_name(path: Path) -> Path:
    """Find the first free name among NAME-yours, NAME-yours-2 and so on."""
    spare = path.with_stem(f"{path.stem}-yours")
    number = 1
    while os.path.lexists(spare):
        number += 1
        spare = path.with_stem(f"{path.stem}-yours-{number}")
    return spare


def _is_as_written(path: Path, digest: str | None) -> bool:
    """Tell whether a run's file is unedited. `digest` is its hash in the manifest, if any."""
    if digest is not None:
        return digest == _digest(path.read_bytes())

    # Release 0.1 kept no hashes, so its files count as edited if they are newer than its page.
    page = path.with_name("report.html")
    if path.suffix not in _EDITABLE_SUFFIXES or not page.is_file():
        return True
    return path.stat().st_mtime <= page.stat().st_mtime + SECONDS_TO_WRITE_A_RUN


def _manifest(files: Files) -> Manifest:
    return {
        name: _digest(files[name]) if name.endswith(_EDITABLE_SUFFIXES) else None
        for name in sorted(files)
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _json_bytes(content: dict[str, Any]) -> bytes:
    return (to_json(content) + "\n").encode()


def _earlier_run(folder: Path) -> Manifest:
    """List the files of the run that a folder holds now, whichever release wrote it."""
    try:
        if not (folder / SUMMARY).exists():
            return _unlisted_front(folder)
        summary = json.loads((folder / SUMMARY).read_bytes())
        if "format_version" not in summary:  # another program wrote this summary.json
            return {}
        if "files" in summary:
            return _listed_run(folder, summary)
        return _unlisted_run(folder, summary)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, InputError):
        return {}  # no run of ours is there


def _listed_run(folder: Path, summary: dict[str, Any]) -> Manifest:
    """Read the manifest from a summary."""
    manifest = dict(summary["files"])
    # A run that was killed lists its files as "unfinished", and may have put some in place.
    for name, digest in summary.get("unfinished", {}).items():
        if (folder / name).is_file() and _is_as_written(folder / name, digest):
            manifest[name] = digest
    return manifest


def _unlisted_run(folder: Path, summary: dict[str, Any]) -> Manifest:
    """Work out the files of a report of release 0.1, from the keys of its summary."""
    manifest: Manifest = {}
    for key, names in _UNLISTED_FILES.items():
        if key in summary:
            manifest |= dict.fromkeys(names)
    if "plans" in summary:  # a report of results, which may have had a file for each plan
        manifest |= _manifest(plan_files(load_dataset(folder / "results.nc")))
    manifest["report.html"] = None
    return manifest


def _unlisted_front(folder: Path) -> Manifest:
    """Work out the files of a Pareto front of release 0.1, which has no summary."""
    rows = csv.DictReader((folder / "front.csv").read_text("utf-8-sig").splitlines())
    # Only the rows with a closeness, which is their score on the front, were saved as plans.
    plan_names = [f"{row['plan']}.csv" for row in rows if row["closeness"]]
    return dict.fromkeys(["front.csv", "report.html", *plan_names])
