"""Which files of a report's folder belong to its run, so that the next run can clear them."""

import csv
import hashlib
import json
import re
from pathlib import Path

import xarray as xr

from twin.analysis.running import unique_names
from twin.case.kinds.dates import CLOCK_COLUMNS
from twin.case.tables import table_bytes
from twin.errors import InputError, some, warn
from twin.outputs import is_among
from twin.weather.ensemble import load_dataset

SUMMARY = "summary.json"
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


def plan_files(results: xr.Dataset) -> Files:
    """Each plan in the results, as plan-NAME.csv."""
    names = ("planting_date", "planted_area", "harvest_date", "variety", *CLOCK_COLUMNS)
    columns = [name for name in names if name in results]
    plans, files = results["plan"].values.tolist() if columns else [], {}
    for plan, stem in zip(plans, unique_names(re.sub(r"[^\w.-]", "_", p) for p in plans)):
        table = results[columns].sel(plan=plan, drop=True).to_dataframe().reset_index()
        if "follow_heat" in table and table["follow_heat"].isna().all():
            table = table.drop(columns=list(CLOCK_COLUMNS))
        files[f"plan-{stem}.csv"] = table_bytes(table.rename(columns={"planted_area": "area"}))
    return files


def leftovers(folder: Path, files: Files, inputs: tuple[Path, ...]) -> tuple[list[Path], Manifest]:
    """The earlier run's files to remove, and the manifest of the folder once `files` are in it."""
    stale, edited, manifest = [], [], _manifest(files)
    for name, digest in _earlier_run(folder).items():
        path = folder / name
        if name in files or path.name != name or not path.is_file():
            continue
        if is_among(path, inputs):
            manifest[name] = digest  # a later run that does not read it may remove it
        elif _is_as_written(path, digest):
            stale.append(path)
        else:
            edited.append(name)
    if edited:
        warn(f"{folder}: {some(edited)} is from an earlier run, but was edited, and so is kept")
    return stale, manifest


def _is_as_written(path: Path, digest: str | None) -> bool:
    if digest is not None:
        return digest == _digest(path.read_bytes())
    page = path.with_name("report.html")  # the first release kept no hashes
    if path.suffix != ".csv" or not page.is_file():
        return True
    return path.stat().st_mtime <= page.stat().st_mtime + SECONDS_TO_WRITE_A_RUN


def _manifest(files: Files) -> Manifest:
    return {name: _digest(files[name]) if name.endswith(".csv") else None for name in sorted(files)}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _earlier_run(folder: Path) -> Manifest:
    try:
        if not (folder / SUMMARY).exists():  # the first release's fronts have none
            rows = csv.DictReader((folder / "front.csv").read_text("utf-8-sig").splitlines())
            names = [f"{row['plan']}.csv" for row in rows if row["closeness"]]
            return dict.fromkeys(["front.csv", *names])
        summary = json.loads((folder / SUMMARY).read_bytes())
        if "format_version" not in summary:
            return {}
        if "files" in summary:
            return dict(summary["files"])
        found: Manifest = {n: None for key in _UNLISTED if key in summary for n in _UNLISTED[key]}
        if "plans" in summary:
            found |= _manifest(plan_files(load_dataset(folder / "results.nc")))
        return found
    except (OSError, ValueError, TypeError, KeyError, InputError):
        return {}  # no run of ours is there
