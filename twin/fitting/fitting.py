"""`twin.fit`: heat needs from a grower's own records, tested on years that they did not see."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from twin.case.case import Case
from twin.case.crops import ONLY_CROP, HeatRule, traits_of
from twin.case.loading import load_settings
from twin.common.days import DAY, NO_DATE
from twin.common.years import Years, parse_years, spans
from twin.errors import InputError, counted, some, warn
from twin.fitting.estimates import Estimates, stage_shares
from twin.fitting.heat_rules import Heats, candidates, station_heat
from twin.fitting.mixed_model import Design, MixedModel
from twin.fitting.records import ONE_STATION, Given, Records, read_records
from twin.fitting.result import Fit
from twin.storage.files import PathLike

USUAL_HEAT_SPREAD, USUAL_YIELD_SPREAD = 0.05, 0.15
SUSPECT_BANDS = 3  # half-widths of the 80% band


@dataclass(frozen=True)
class Trained:
    rules: dict[str, HeatRule]
    model: MixedModel


@threadpool_limits.wrap(limits=1)  # many small matrices: threads would only wait for each other
def fit(
    records: Given,
    weather: Given | Mapping[str, Given] | None = None,
    *,
    case: Case | PathLike | None = None,
    test: Years | None = None,
) -> Fit:
    """Estimate heat needs, stations' factors, yields, stages and errors. `twin.report` saves them.

    weather: a file, a folder with a file for each station, or a mapping; by default the case's.
    case: gives the crops' base, cap and method, and the stations' keys. Its lots are not read.
    test: the years of harvest to predict, with all fitted on the others. By default each in turn.
    """
    settings = load_settings(case)
    if weather is None and not settings.weather:
        raise InputError("no weather was given; give --weather, or a --case that has some")
    past = read_records(records, weather, settings)
    lots, design = past.lots, Design.of(past.lots)
    by_light = all(days.latitude is not None for days in past.weather.values())
    own = {crop: traits_of(settings.spec, crop).heat for crop in lots["crop"].unique()}
    if not by_light and any(rule.day_length_power for rule in own.values()):
        raise InputError(
            "the case has a day_length_power, so every station needs a latitude; add it"
        )
    heats = Heats.of(past, {crop: candidates(rule, by_light) for crop, rule in own.items()})
    years = lots["year"].to_numpy()
    held_out = _test_years(years, test)
    final = _train(past, design, heats, np.flatnonzero(~np.isin(years, held_out)))
    predicted = []
    for year in held_out or np.unique(years):
        rows, others = np.flatnonzero(years == year), np.flatnonzero(years != year)
        trained = final if held_out else None
        if not held_out and len(others):
            trained = _train(past, design, heats, others)
        predicted.append(_predict(past, trained, rows))
    predictions = pd.concat(predicted).sort_index()
    varieties, keys = _for_a_case(past, design, final)
    seen = lots[~np.isin(years, held_out)]
    grown = zip(seen["planting_date"].dt.year, seen["year"])
    keys["years"] = spans(
        sorted({year for first, last in grown for year in range(first, last + 1)})
    )
    left_out = ~np.isin(np.arange(len(lots)), final.model.rows) & ~np.isin(years, held_out)
    suspects = _suspects(lots, predictions, left_out)
    notes = [*past.notes, *_notes(lots, own, final, held_out, left_out, predictions)]
    if varieties.empty:
        needs = some(
            f"{own['required_gdus']:,.0f} GDU" + ("" if name == ONLY_CROP else f" for {name}")
            for name, own in keys["new_varieties"].items()
        )
        notes.append(f"No variety is named, so all lots of a crop share one need: {needs}.")
    inputs = (*past.inputs, *settings.inputs)
    return Fit(varieties, keys, predictions.reset_index(drop=True), suspects, tuple(notes), inputs)


def _test_years(years: np.ndarray, test: Years | None) -> list[int]:
    if test is None:
        return []
    known = np.unique(years).tolist()
    held_out = [year for year in parse_years(test) if year in known]
    if not held_out or held_out == known:
        raise InputError(
            f"the records have harvests in {spans(known)}; name some of those years, but not "
            "all, with --test"
        )
    if absent := sorted(set(parse_years(test)) - set(known)):
        warn(f"the records have no harvest in {spans(absent)}")
    return held_out


def _train(past: Records, design: Design, heats: Heats, rows: np.ndarray) -> Trained:
    # The logarithm of no heat would swamp every other lot.
    if not len(rows := rows[heats.logs[rows, 0] > 0]):
        raise InputError(
            "in some years no lot received any heat between planting and harvest; check the dates "
            "and the weather, or give a --case with the crop's base"
        )
    model = MixedModel.fit_without_slips(design, rows, heats.logs[:, 0], USUAL_HEAT_SPREAD)
    chosen = heats.choose(past, design, model.rows, model.variances)
    if any(chosen.values()):
        logs = heats.logs[np.arange(len(past.lots)), past.lots["crop"].map(chosen)]
        model = MixedModel.fit_without_slips(design, rows, logs, USUAL_HEAT_SPREAD)
    return Trained({crop: heats.rules[crop][number] for crop, number in chosen.items()}, model)


def _predict(past: Records, trained: Trained | None, rows: np.ndarray) -> pd.DataFrame:
    """With each lot's real weather. A crop that no other year has gets empty dates."""
    lots = past.lots.iloc[rows]
    planted, dates = lots["planting_date"].to_numpy("M8[D]"), np.full((4, len(rows)), NO_DATE)
    if trained is not None:
        seen = past.lots.iloc[trained.model.rows]
        mean, half = trained.model.predict(rows)
        known = set(seen["crop"].unique())
        for (station, crop), own in lots.groupby(["station", "crop"]).indices.items():
            if crop in known:
                days = past.weather[station]
                heat = station_heat(days, trained.rules[crop])
                needs = np.exp(mean[own] + np.outer([0, -1, 1], half[own]))
                wanted = heat[(planted[own] - days.start) // DAY] + needs
                steps = np.arange(len(heat))
                middle, low, high = np.interp(wanted, heat + 1e-9 * steps, steps)
                # A band holds the days that lie more than half within it.
                day = middle // 1
                found = day, np.minimum(low.round(), day), np.maximum(high.round() - 1, day)
                dates[:3, own] = days.start + np.array(found, int) * DAY
        lengths = (seen["harvest_date"] - seen["planting_date"]).dt.days
        of_variety = lengths.groupby([seen["crop"], seen["variety"]]).mean()
        usual = of_variety.reindex(pd.MultiIndex.from_frame(lots[["crop", "variety"]])).to_numpy()
        of_crop = lots["crop"].map(lengths.groupby(seen["crop"]).mean())
        usual = np.where(np.isnan(usual), of_crop, usual)
        length = np.nan_to_num(usual).round().astype(int) * DAY
        dates[3] = np.where(np.isnan(usual), NO_DATE, planted + length)
    names = ("predicted_date", "p10", "p90", "calendar_date")
    return lots[["lot", "harvest_date"]].assign(**dict(zip(names, dates)))


def _for_a_case(
    past: Records, design: Design, final: Trained
) -> tuple[pd.DataFrame, dict[str, Any]]:
    lots, heat = past.lots, Estimates.of(past.lots, design, final.model)
    varieties = heat.varieties.assign(
        required_gdus=lambda t: t["mean"].round(1),
        required_gdus_error=lambda t: t["error"].round(4).clip(1e-4, 1),
    )
    columns = ["variety", "crop", "required_gdus", "required_gdus_error"]
    field = heat.error_keys("heat_need_error", "")
    weighed = final.model.rows[lots["yield"].to_numpy()[final.model.rows] > 0]
    if len(weighed):
        logs = np.log(lots["yield"].where(lots["yield"] > 0)).to_numpy()
        model = MixedModel.fit_without_slips(design, weighed, logs, USUAL_YIELD_SPREAD)
        given = final.model.rows[lots["yield"].notna().to_numpy()[final.model.rows]]
        if len(odd := np.setdiff1d(given, model.rows)):
            warn(
                f"the yields of lot {some(lots['label'][odd])} are zero or far off, "
                "and are left out"
            )
        yields = Estimates.of(lots, design, model)
        # A case has no factor on a station's yields, so what is known of those counts as error.
        yields.parts[1] += np.log(yields.stations["mean"]).var(ddof=0)
        means = yields.varieties.set_index(["crop", "variety"])["mean"].rename("yield").round(3)
        varieties, columns = varieties.join(means, on=["crop", "variety"]), [*columns, "yield"]
        field |= yields.error_keys("yield_error", "yield_")
    crops: dict[str, Any] = {}
    for crop in heat.crops["crop"]:
        crops[crop] = asdict(final.rules[crop])
        del crops[crop]["scale"]
        if stages := stage_shares(past, final.model.rows, crop, final.rules[crop]):
            crops[crop]["stages"] = stages
    keys: dict[str, Any] = {
        "crop": {"scale": next(iter(final.rules.values())).scale} | crops.pop(ONLY_CROP, {}),
        "field": field,
    }
    keys |= {"crops": crops} if crops else {}
    stations = {}
    for row in heat.stations[heat.stations["station"] != ONE_STATION].itertuples():
        days = past.weather[row.station]
        stations[row.station] = {
            "heat_factor": round(row.mean * days.heat_factor, 4),
            "heat_factor_error": round(row.error, 4),
        } | ({} if days.latitude is None else {"latitude": days.latitude})
    if stations:
        keys |= {"stations": stations, "new_station_error": round(heat.new_station_error, 4)}
    keys["new_varieties"] = {
        row.crop: {
            "required_gdus": round(row.mean, 1),
            "required_gdus_error": round(min(row.error, 1), 4),
        }
        for row in heat.crops.itertuples()
    }
    for row in varieties[varieties["variety"] == ""].itertuples():  # lots that name none
        if (varieties["crop"] == row.crop).sum() == 1:
            keys["new_varieties"][row.crop] = (
                varieties.loc[row.Index, columns[2:]].dropna().astype(float).to_dict()
            )
    table = varieties.loc[varieties["variety"] != "", [*columns, "records"]].reset_index(drop=True)
    return table if crops else table.drop(columns="crop"), keys


def _suspects(lots: pd.DataFrame, predictions: pd.DataFrame, left_out: np.ndarray) -> pd.DataFrame:
    """Lots far from their prediction, beyond what the others of their station and year were."""
    off = (predictions["harvest_date"] - predictions["predicted_date"]).dt.days.reindex(lots.index)
    half = ((predictions["p90"] - predictions["p10"]).dt.days.reindex(lots.index) + 1) / 2
    peers = off.groupby([lots["station"], lots["year"]])
    beyond = (off - peers.transform("median").where(peers.transform("size") > 2, 0)).abs()
    table = lots[["row", "lot", "planting_date", "harvest_date"]].assign(
        predicted_date=predictions["predicted_date"],
        days_off=off,
        used=np.where(left_out, "no", "yes"),
    )
    return table[left_out | (beyond > np.maximum(SUSPECT_BANDS * half, 7))].reset_index(drop=True)


def _notes(
    lots: pd.DataFrame,
    own: dict[str, HeatRule],
    final: Trained,
    held_out: list[int],
    left_out: np.ndarray,
    predictions: pd.DataFrame,
) -> list[str]:
    years, notes = np.unique(lots["year"].to_numpy()[final.model.rows]), []
    for crop, rule in final.rules.items():
        if rule != own[crop]:
            name = "" if crop == ONLY_CROP else f" for {crop}"
            notes.append(
                f"Heat with {rule} predicts clearly better{name} than with {own[crop]}. The needs "
                "are for the new rule, so a case must use it or leave those keys out."
            )
    if held_out:
        notes.append(f"Fitted on {spans(years)}, and tested on {spans(held_out)}.")
    if len(years) < 4:
        notes.append(
            f"With {counted(len(years), 'season')}, the error that a whole season "
            "shares is mostly assumed, from the scatter within a season."
        )
    if left_out.any():
        notes.append(
            f"Left out of the fit as likely typing errors: {some(lots['label'][left_out])}."
        )
    if 0 < (unpredicted := predictions["predicted_date"].isna().sum()) < len(predictions):
        notes.append(
            f"{unpredicted:,} of the lots have no prediction, as no other year has their crop."
        )
    return notes
