"""Results: what happened to each plan in each member, as an xarray dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from twin.case.case import Case, assumptions
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.chain import metrics
from twin.chain.calendar import Calendar, open_days
from twin.chain.model.layout import QUALITY_BANDS
from twin.common.days import DAY, NEVER, NO_DATE
from twin.common.fingerprint import fingerprint
from twin.common.years import parse_years, spans
from twin.version import FORMAT_VERSION, __version__
from twin.weather.ensemble import dates_of, inputs_of, what_ifs_of
from twin.weather.outlook import outlook_of

BY_MEMBER = ("plan", "member")
SERIES = {
    "harvest": ("site", "week"),
    "weekly_waste": ("site", "week"),
    "contract_shortage": ("contract",),
    **dict.fromkeys(("due_day", "planting_day", "ready_day", "harvest_day", "end_day"), ("lot",)),
    "coming_loss": ("cause",),
    **dict.fromkeys(
        ("daily_harvest", "daily_use", "daily_abandoned", "daily_loss"), ("site", "date")
    ),
    **dict.fromkeys(("crop_grown", "crop_harvested", "crop_abandoned"), ("crop",)),
    "harvest_by_quality": ("crop", "quality"),
}
# By lot, or by haul. Sums become means.
OVER_MEMBERS: dict[str, np.ufunc] = {
    "lot_loss": np.add,
    "lot_loss_chance": np.add,
    "lot_overflow_chance": np.add,
    "lot_last_day": np.maximum,
    "hauled": np.add,
}
BANDS = (10, 50, 90)
UNSEEN, SEEN, UNKNOWN = 0, 1, -1
Variables = dict[str, Any]  # as xarray.Dataset takes them; a bare array is a coordinate


def gather(
    case: Case,
    calendar: Calendar,
    plans: Mapping[str, Plan],
    policies: Sequence[Policy],
    decided: Sequence[Decisions],
    weather: xr.Dataset,
    parts: list[dict[str, np.ndarray]],
) -> Variables:
    """`parts` are the chunks' outputs, plan after plan. They are emptied as they are used."""
    count = weather.sizes["member"]
    # Gathered first, as xarray aligns the whole dataset for each variable that is added.
    results: Variables = {
        "plan": list(plans),
        "member": weather.variables["member"].values,
        "site": case.sites,
    }
    cut_days = (
        np.concatenate([part.pop("harvest_day") for part in parts])
        if "harvest_day" in parts[0]
        else None
    )
    for name in list(parts[0]):
        values = np.concatenate([part.pop(name) for part in parts])
        if name in OVER_MEMBERS:
            combined = OVER_MEMBERS[name].reduce(values.reshape(len(plans), -1, values.shape[1]), 1)
            results[name] = (
                ("plan", "haul" if name == "hauled" else "lot"),
                combined if name == "lot_last_day" else combined / count,
            )
        elif values.size:
            dims = (*BY_MEMBER, *SERIES.get(name, ("site",)))
            results[name] = dims, values.reshape(len(plans), count, *values.shape[1:])
    dims_used = {dim for name in results for dim in SERIES.get(name, ())}
    if "week" in dims_used:
        results["week"] = calendar.week_starts.astype("datetime64[ns]")
        results["capacity"] = "site", case.capacities
    if "date" in dims_used:
        results["date"] = (calendar.start + np.arange(calendar.days) * DAY).astype("M8[ns]")
        results["open"] = ("site", "date"), open_days(case, calendar).astype("i1")
        results["works_by_day"] = "site", case.daily_sites.astype("i1")
    if "cause" in dims_used:
        results["cause"] = list(metrics.COMING_LOSSES)
    if "date" in dims_used or "crop" in dims_used:
        results["crop"] = [crop.name for crop in case.crops]
        results["daily_capacity"] = ("site", "crop"), case.daily_capacities
    if "contract" in dims_used and case.contracts is not None:
        labels = case.contracts["customer"] + ", " + case.contracts["from"].dt.strftime("%Y-%m-%d")
        if len(case.crops) > 1:
            labels = case.contracts["grades"].map(" or ".join) + " for " + labels
        results["contract_name"] = "contract", labels.to_numpy(dtype=str)
        results["contract_from"] = "contract", case.contracts["from"].to_numpy("M8[ns]")
        results["contract_due"] = "contract", case.contracts["to"].to_numpy("M8[ns]")
        results["contract_quantity"] = "contract", case.contracts["quantity"].to_numpy(float)
        results["contract_minimum"] = "contract", case.contracts["minimum"].to_numpy("i1")
    _add_hauls_and_quality(results, case)
    _add_labels(results, case, plans, policies, weather)
    _add_plans(results, case, decided)
    if cut_days is not None and "lot" in results:
        days = cut_days.reshape(len(plans), -1, len(case.lots))
        if len(results["lot"]) < len(case.lots):
            days = days[..., case.lot_index.get_indexer(results["lot"])]
        for p, dates in date_bands(
            np.where(days < 0, NEVER, days.astype(np.int32)), calendar.start
        ).items():
            results[f"harvest_p{p}"] = ("plan", "lot"), dates.astype("M8[ns]")
        if "coming_loss" in results and days.shape[1] == count:
            results["harvest_day"] = (*BY_MEMBER, "lot"), days.astype(int)
    if (case.first_crops >= 0).any() and "planting_day" in results:
        for p, dates in date_bands(results["planting_day"][1], calendar.start).items():
            results[f"planting_p{p}"] = ("plan", "lot"), dates.astype("M8[ns]")
        if "coming_loss" not in results:
            del results["planting_day"]
    _add_weather(results, weather, case)
    return results


def with_provenance(
    results: Variables,
    case: Case,
    calendar: Calendar,
    names: Sequence[str],
    plans: Mapping[str, Plan],
    policies: Sequence[Policy],
    weather: xr.Dataset,
    seed: int,
) -> xr.Dataset:
    hashes = case.remembered("input hashes", case.input_hashes) | {
        f"plan {n}": fingerprint(p.table) for n, p in plans.items()
    }
    dataset = xr.Dataset(results)
    if fitted := case.catalogue.fitted:
        dataset.attrs["fit_years"] = "unknown" if fitted.years is None else spans(fitted.years)
    dataset.encoding["inputs"] = (
        *case.inputs,
        *inputs_of(weather),
        *(path for policy in policies for path in policy.inputs),
        *(plan.file for plan in plans.values() if plan.file),
    )
    kind = kind_of(case)
    over = {n: broken for n, p in plans.items() if (broken := kind.broken_limits(case, p.table))}
    return dataset.assign_attrs(
        max_farms=case.spec.harvest.max_farms or 0,
        broken_limits=json.dumps(over),
        weather_used=" ".join(_weather_used(case)),
        format_version=FORMAT_VERSION,
        version=__version__,
        case=case.name,
        unit=case.spec.unit,
        currency=case.spec.currency,
        note=case.spec.note,
        assumes=" ".join(assumptions(case)),
        judged_by=case.judged_by,
        figures=" ".join(names),
        exhaustive=int(_exhaustive(case, weather)),
        members_run=weather.sizes["member"],  # over which the figures by lot and by haul are taken
        seed=str(seed),
        start=str(calendar.start),
        weather=str(weather.attrs.get("kind", "given")),
        weather_train=str(weather.attrs.get("train", "")),
        what_ifs=json.dumps(what_ifs_of(weather) + outlook_of(weather)),
        inputs=json.dumps(hashes | {"weather": fingerprint(weather.drop_attrs(deep=False))}),
        notes=json.dumps({name: list(plan.notes) for name, plan in plans.items() if plan.notes}),
    )


def date_bands(days: np.ndarray, start: np.datetime64) -> dict[int, np.ndarray]:
    """From days (..., member, lot): dates by percentile, and NaT where that many never come."""
    bands = np.quantile(days, np.array(BANDS) / 100, axis=-2, method="inverted_cdf").astype(int)
    return dict(zip(BANDS, np.where(bands >= NEVER, NO_DATE, start + bands * DAY)))


def total(results: xr.Dataset, figure: str) -> xr.DataArray:
    """A figure for the whole case, by plan and member."""
    combined: xr.DataArray = getattr(results[figure], metrics.figure_of(figure).over_sites)("site")
    return combined


def planted_quantity(results: xr.Dataset, plan: str) -> np.ndarray:
    """What a plan expects of each lot."""
    own = results.sel(plan=plan)
    return own["planted_quantity" if "planted_quantity" in own else "lot_quantity"].values


def sign_of(figure: str) -> int:
    """Multiplied by this, less is better."""
    return -1 if metrics.figure_of(figure).better == "more" else 1


def hard_shortage(results: xr.Dataset) -> xr.DataArray:
    """What the hard minimums did not get, by plan and member."""
    if "contract_minimum" in results:
        return (results["contract_shortage"] * results["contract_minimum"]).sum("contract")
    if "short_months" in results:  # stored by the first release, for a mill's demand
        return total(results, "shortage")
    return xr.zeros_like(results["in_sample"], float)


def breaches(results: xr.Dataset, plan: str) -> str:
    """The hard limits that a plan breaks, as words to follow its name; empty if it keeps all."""
    place = results.indexes["plan"].get_loc(plan)
    own = results.isel(plan=slice(place, place + 1))  # a slice copies nothing
    attrs = results.attrs
    found: list[str] = json.loads(attrs.get("broken_limits", "{}")).get(plan, [])
    if "broken_limits" in own:  # they differ from point to point of a design
        found = [words for words in own["broken_limits"].values.tolist() if words]
    short, count = hard_shortage(own).values[0], results.sizes["member"]
    if short.any():
        often = f" in {(short > 0).sum():,} of {count:,} seasons, by up to" if count > 1 else " by"
        size = f"{short.max():,.0f}" if short.max() >= 100 else f"{short.max():.3g}"
        found.append(f"misses a hard minimum{often} {size} {attrs['unit']}")
    if "most_farms" in own and (most := own["most_farms"].max()) > attrs.get("max_farms", 0) > 0:
        found.append(f"cuts at {most:.0f} farms in a month, over the limit of {attrs['max_farms']}")
    return " and ".join(found)


def _weather_used(case: Case) -> list[str]:
    spec = case.spec
    uses = {
        "gdu": "required_gdus" in case.lots,
        "tmin": case.has_frost,
        "planting_rain": spec.field.max_rain_mm is not None,
        "harvest_rain": spec.harvest.max_rain_mm is not None,
    }
    return [name for name, used in uses.items() if used]


def _add_hauls_and_quality(results: Variables, case: Case) -> None:
    if "hauled" in results:
        lots, sites = case.routes["lot"].to_numpy(), case.routes["site"].to_numpy()
        results["haul_lot"] = "haul", case.lots["lot"].to_numpy(dtype=str)[lots]
        results["haul_farm"] = "haul", case.lots["farm"].to_numpy(dtype=str)[lots]
        results["haul_site"] = "haul", np.array(case.sites)[sites]
        results["haul_price"] = "haul", case.routes["cost"].to_numpy(float)
    if "harvest_by_quality" in results:
        for column in ("heat", "reading", "price_share"):
            edges = np.full((len(case.crops), QUALITY_BANDS + 1), np.nan)
            for own, curve in zip(edges, (crop.curve for crop in case.crops)):
                if curve:
                    own[:] = curve.at(column, np.linspace(curve.heat[0], curve.heat[-1], len(own)))
            results[f"quality_{column}"] = ("crop", "quality_edge"), edges


def _add_labels(
    results: Variables,
    case: Case,
    plans: Mapping[str, Plan],
    policies: Sequence[Policy],
    weather: xr.Dataset,
) -> None:
    promised = [np.nan if plan.promised is None else plan.promised for plan in plans.values()]
    results["promised"] = BY_MEMBER, np.repeat([promised], weather.sizes["member"], axis=0).T
    fitted = case.catalogue.fitted
    seen = np.array(
        [
            [_seen(plan.train, weather) for plan in plans.values()],
            [_seen(policy.train, weather) for policy in policies],
            [_seen(fitted.years if fitted else (), weather)] * len(plans),
        ],
        "i1",
    )
    labels = np.where(seen.max(axis=0) == SEEN, SEEN, seen.min(axis=0))
    results["in_sample"] = BY_MEMBER, labels
    if case.yields is not None:  # its members are all that there is to plan on
        labels[:] = SEEN
    elif not case.has_weather:
        labels[:] = UNSEEN


def _add_plans(results: Variables, case: Case, decided: Sequence[Decisions]) -> None:
    lots, stored = kind_of(case).stored(case, decided)
    if not stored:
        return
    results["lot"] = lots["lot"].to_numpy(dtype=str)
    results.update(stored)
    results["lot_site"] = "lot", lots["site"].to_numpy(dtype=str)
    if "planting_date" in lots:
        results["planting_date"] = "lot", lots["planting_date"].to_numpy().astype("datetime64[ns]")
    if "variety" in lots and "variety" not in results and (lots["variety"] != "").any():
        results["lot_variety"] = "lot", lots["variety"].to_numpy(dtype=str)
    if "harvest_quantity" in lots:
        results["lot_quantity"] = "lot", lots["harvest_quantity"].to_numpy()


def _seen(train: tuple[int, ...] | None, weather: xr.Dataset) -> list[int]:
    members = weather.variables["member"].values
    if train is None or ("date" in weather.dims and train and not _dated(weather)):
        return [UNKNOWN] * len(members)
    if "years_spanned" in weather.attrs:
        span = int(weather.attrs["years_spanned"])
        return [SEEN if set(train) & set(range(y, y + span)) else UNSEEN for y in members]
    if "train" in weather.attrs:
        shared = train and set(train) & set(parse_years(weather.attrs["train"]))
        return [SEEN if shared else UNSEEN] * len(members)
    return [UNSEEN] * len(members)


def _exhaustive(case: Case, weather: xr.Dataset) -> bool:
    if case.yields is None or case.is_random:
        return not (case.has_weather or case.is_random)
    return "outcome" not in weather and weather.sizes["member"] == case.yields["member"].nunique()


def _dated(weather: xr.Dataset) -> bool:
    return "years_spanned" in weather.attrs or "train" in weather.attrs


def _add_weather(results: Variables, weather: xr.Dataset, case: Case) -> None:
    """Each month's weather, kept so that a report can say what the worst seasons had in common."""
    if not case.has_weather:
        return
    months, starts = np.unique(dates_of(weather).astype("datetime64[M]"), return_index=True)
    place = "site"
    if case.stations != case.sites or (case.lot_stations != case.lot_sites).any():
        results[place := "station"] = case.stations
        results["lot_station"] = "lot", np.array(case.stations)[case.lot_stations]
    results["month"] = months.astype("datetime64[ns]")
    results["month_days"] = "month", np.diff(starts, append=weather.sizes["date"])
    for name, how in (("gdu", np.add), ("rain", np.add), ("tmin", np.minimum)):
        if name in weather:
            monthly = how.reduceat(weather.variables[name].values, starts, axis=2)
            results[f"month_{name}"] = ("member", place, "month"), monthly
