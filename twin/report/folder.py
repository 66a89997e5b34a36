"""Writing a report's folder, and reopening results."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from twin.analysis import causes
from twin.analysis.robustness import differences, robustness
from twin.analysis.running import unique_names
from twin.analysis.wording import answer
from twin.case.plan import Plan
from twin.case.tables import write_csv
from twin.errors import InputError
from twin.files import PathLike, staged
from twin.report import figures, sections
from twin.report.jsonfile import to_json
from twin.report.page import Section, render, table_of
from twin.version import FORMAT_VERSION, __version__
from twin.weather.ensemble import load_dataset, save_dataset

if TYPE_CHECKING:
    from twin.analysis.stability import Stability
    from twin.analysis.sweeping import Sweep
    from twin.analysis.updating import Update


def report(results: "xr.Dataset | Stability | Sweep | Update | Plan", out: PathLike) -> Path:
    """Write `report.html`, with its tables and `summary.json`, and give the page's path.

    It takes results, what `stability`, `sweep` or `update` returned, or a plan with a front.
    Files already in the folder are replaced only when all the new ones are whole.
    """
    with staged(out) as folder:
        if isinstance(results, xr.Dataset):
            _write_results(results, folder)
        elif isinstance(results, Plan):
            _write_front(results, folder)
        else:
            _write_study(results, folder)
    return Path(out) / "report.html"


def load_results(path: PathLike) -> xr.Dataset:
    """Reopen results from their folder, or from its `results.nc`."""
    return load_dataset(Path(path) / "results.nc" if Path(path).is_dir() else path)


def _summary(results: xr.Dataset, rules: dict[str, causes.WeatherRule]) -> dict[str, Any]:
    plans = robustness(results).to_dict("index")
    means = sections.means(results, results.attrs["figures"].split()).to_dict("index")
    for name, facts in plans.items():
        facts |= {"means": means[name], "worst_weather": str(rules.get(name, "")) or None}
    return {
        "answer": answer(results),
        "figure": results.attrs["judged_by"],
        "members": results.sizes["member"],
        "plans": plans,
        "differences": differences(results).to_dict("records"),
        "notes": sections.notes(results),
    }


def _write_page(
    folder: Path,
    kind: str,
    summary: dict[str, Any],
    notes: list[str],
    parts: list[Section],
    attrs: dict[str, Any],
) -> None:
    page = render(f"{attrs['case']}: {kind}", summary["answer"], notes, parts, attrs)
    (folder / "report.html").write_text(page, encoding="utf-8")
    provenance = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "case": attrs["case"],
        "seed": int(attrs["seed"]),
        "inputs": json.loads(attrs["inputs"]),
    }
    (folder / "summary.json").write_text(to_json(provenance | summary) + "\n", encoding="utf-8")


def _write_results(results: xr.Dataset, folder: Path) -> None:
    names = results.attrs["figures"].split()
    members = results[names].to_dataframe(["plan", "member", "site"]).reset_index()
    write_csv(members, folder / "members.csv")
    save_dataset(results, folder / "results.nc")
    kind = "comparison of plans" if results.sizes["plan"] > 1 else "stress test"
    plans = results["plan"].values.tolist()
    rules = {plan: rule for plan in plans if (rule := causes.worst_weather(results, plan))}
    summary, parts = _summary(results, rules), sections.sections(results, rules)
    _write_page(folder, kind, summary, summary["notes"], parts, results.attrs)


def write_plans(results: xr.Dataset, out: PathLike) -> None:
    """Each plan in the results, as plan-NAME.csv."""
    columns = [
        name for name in ("planting_date", "planted_area", "harvest_date") if name in results
    ]
    plans = results["plan"].values.tolist() if columns else []
    with staged(out) as folder:
        for plan, stem in zip(plans, unique_names(re.sub(r"[^\w.-]", "_", p) for p in plans)):
            table = results[columns].sel(plan=plan, drop=True).to_dataframe().reset_index()
            write_csv(table.rename(columns={"planted_area": "area"}), folder / f"plan-{stem}.csv")


def _write_front(plan: Plan, folder: Path) -> None:
    if plan.front is None:
        raise InputError(
            "this plan has no front to report; run it with twin.simulate, and report that"
        )
    write_csv(plan.front, folder / "front.csv")
    for name, other in plan.alternatives.items():
        other.save(folder / f"{name}.csv")
    names = [c for c in plan.front if c not in ("plan", "site", "model", "closeness", "chosen")]
    sentence = (
        "Each point is a plan in this folder, ready for `twin stress`. It differs from the chosen "
        "plan, which is ringed, at its own site alone. Closeness is the TOPSIS score."
    )
    part = Section(
        "The front", [sentence], [figures.front(plan.front, names)], [table_of(plan.front)]
    )
    page = render("Pareto front", " ".join(plan.notes), [], [part], {})
    (folder / "report.html").write_text(page, encoding="utf-8")


def _write_study(study: Any, folder: Path) -> None:
    from twin.report import studies

    if isinstance(study, studies.Stability):
        kind, parts, attrs = "stability", studies.stability_sections(study), study.attrs
        tables, said = {"runs": study.runs, "sizes": study.sizes.reset_index()}, study.advice
    elif isinstance(study, studies.Sweep):
        kind, parts, attrs = "sweep", studies.sweep_sections(study), study.attrs
        tables, said = {"sweep": study.table}, str(study)
    elif isinstance(study, studies.Update):
        kind, parts, attrs = "update", studies.update_sections(study), study.results.attrs
        tables, said = (
            {"changes": study.changes, "lots": study.lots, "weeks": study.weeks},
            str(study),
        )
        save_dataset(study.weather, folder / "ensemble.nc")
    else:
        raise InputError(f"cannot report a {type(study).__name__}; give results from twin.simulate")
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    _write_page(
        folder,
        kind,
        study.summary() | {"answer": said},
        [attrs["note"]] * bool(attrs["note"]),
        parts,
        attrs,
    )
