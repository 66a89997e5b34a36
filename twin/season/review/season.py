"""A season as its last update left it, once that is known to be of this case."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.common.days import DAY
from twin.errors import InputError, format_names, warn
from twin.season.actuals import stored_facts
from twin.season.corrections import corrected
from twin.season.facts import Facts
from twin.season.result import Previous, Update
from twin.storage.files import SUMMARY, PathLike
from twin.weather.ensemble import load_ensemble

HALF_A_YEAR = 183 * DAY


@dataclass(frozen=True)
class ReviewedSeason:
    """Arrays and `latest` have a row for each of the case's lots."""

    case: Case  # with the varieties that were really grown
    as_of: np.datetime64
    facts: Facts
    latest: pd.DataFrame  # what the last update made of each lot
    history: pd.DataFrame
    intake_history: pd.DataFrame
    planted: np.ndarray  # as reported, or else as the update assumed
    options: np.ndarray
    expected: np.ndarray  # each lot's quantity, for that date and variety
    weather: xr.Dataset | None  # (site, date), as observed
    inputs: tuple[Path, ...]

    @cached_property
    def grown(self) -> pd.DataFrame:
        rows = self.case.as_planted(self.options).reset_index(drop=True)
        names = np.array([crop.name for crop in self.case.crops], object)
        return rows.assign(lot=self.case.lot_index, crop=names[rows["crop"]])

    @property
    def has_ended(self) -> bool:
        return self.case.season_end is not None and bool(self.as_of >= self.case.season_end)


def dates_in(table: pd.DataFrame, column: str) -> np.ndarray:
    """NaT where it is empty or absent."""
    return pd.to_datetime(table.reindex(columns=[column])[column]).to_numpy("M8[D]")


def names_in(table: pd.DataFrame, column: str) -> np.ndarray:
    """An empty text where it is empty or absent."""
    return table.reindex(columns=[column])[column].to_numpy(object, na_value="")


def read_season(case: Case, update: Update | PathLike) -> ReviewedSeason:
    last = Previous.of(update)
    as_of, inputs = np.datetime64(last.as_of, "D"), case.inputs
    if case.settings_file is not None:  # so that no review is written among the user's files
        inputs += (case.settings_file.parent,)
    ensemble: xr.Dataset | None
    if isinstance(update, Update):
        name, ensemble, attrs = "the update", update.weather, update.results.attrs
        made_for, hashes = attrs["case"], json.loads(attrs["inputs"])
    else:
        name, summary = str(update), json.loads(Path(update, SUMMARY).read_bytes())
        made_for, hashes = summary.get("case"), summary.get("inputs", {})
        ensemble = _stored_weather(case, Path(update, "ensemble.nc"))
        inputs += (Path(update).absolute(),)
    _check_case(case, name, last.lots, made_for, hashes)
    facts = Facts.none(len(case.lots))
    if last.facts is None:
        warn(f"{name} is too old to hold your reports; run `twin update` again, with --actuals")
    else:
        facts = stored_facts(case, last.facts, as_of)
    latest = last.lots.set_index("lot").reindex(case.lot_index).reset_index()
    latest["status"] = latest["status"].fillna("left out")
    planted = np.where(
        np.isnat(facts.planting_date), dates_in(latest, "planting_date"), facts.planting_date
    )
    varieties = names_in(latest, "variety")
    sown = replace(Facts.none(len(latest)), planting_date=facts.planting_date, variety=varieties)
    real = corrected(case, Decisions(planted), sown, as_of)
    return ReviewedSeason(
        real.case,
        as_of,
        facts,
        latest,
        last.history,
        last.intake_history,
        planted,
        real.decided.chosen,
        real.expected,
        _observed(case, ensemble, as_of),
        inputs,
    )


def _check_case(
    case: Case, name: str, lots: pd.DataFrame, made_for: str | None, hashes: dict[str, str]
) -> None:
    """A case may be edited in season, or its folder renamed, and still be the same."""
    now = case.input_hashes()  # that of its settings also changes from release to release
    changed = [file for file in case.sources if hashes.get(file) != now[file]]
    known = {
        "lot": case.lot_index,
        "site": case.sites,
        "variety": [*case.catalogue.names, *case.options["variety"]],
    }
    faults = [
        f"the case has no {column} {format_names(unknown, 3)}"
        for column, names in known.items()
        if (unknown := sorted(set(names_in(lots, column)) - {*names, ""}))
    ]
    sown, (first, last) = dates_in(lots, "planting_date"), case.windows
    rows = case.lot_index.get_indexer(lots["lot"])
    if ((sown < first[rows] - HALF_A_YEAR) | (sown > last[rows] + HALF_A_YEAR)).mean() > 0.5:
        faults.append("its planting dates are of another year")
    if made_for != case.name and case.spec.lots in changed:
        faults.append("it was made from another table of lots")
    if faults:
        raise InputError(
            f"{name} is not an update of {case.origin}: {faults[0]}; name the case that it was "
            f"made for, {made_for}, or run `twin update` again with this one"
        )
    if changed:
        warn(
            f"the case's {format_names(changed)} changed after the update; "
            "the review takes it as it is"
        )


def _stored_weather(case: Case, file: Path) -> xr.Dataset | None:
    if case.has_weather and not file.exists():
        warn(f"{file} is gone, so the review lacks this season's weather; run the update again")
    return load_ensemble(file) if case.has_weather and file.exists() else None


def _observed(case: Case, ensemble: xr.Dataset | None, as_of: np.datetime64) -> xr.Dataset | None:
    """An ensemble's members are all alike on the days that were observed."""
    if ensemble is None or "gdu" not in ensemble:
        return None
    if lacking := set(case.stations) - set(ensemble["site"].values):
        warn(f"the update has no weather for {format_names(sorted(lacking))}; run it again")
        return None
    past = ensemble[[name for name in ensemble if "date" in ensemble[name].dims]]
    past = past.sel(site=case.stations, date=slice(None, as_of))
    if not past.sizes["date"]:
        return None
    return past.isel(member=0, drop=True).where(past.max("member") == past.min("member"))
