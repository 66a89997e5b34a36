"""Writing a report's folder, and reopening results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w
import xarray as xr

from twin.analysis import causes
from twin.analysis.fitting.result import Fit
from twin.analysis.robustness import differences, means, robustness
from twin.analysis.wording import answer
from twin.case.plan import Plan
from twin.case.tables import table_bytes
from twin.errors import InputError
from twin.files import PathLike
from twin.outputs import check_writable, write_files
from twin.reporting import charts, sections
from twin.reporting.daily_section import days_table
from twin.reporting.fit_sections import fit_sections
from twin.reporting.jsonfile import to_json
from twin.reporting.manifest import SUMMARY, Files, leftovers, plan_files
from twin.reporting.page import Section, render, table_of
from twin.version import FORMAT_VERSION, __version__
from twin.weather.ensemble import inputs_of, load_dataset, netcdf_bytes

if TYPE_CHECKING:
    from twin.analysis.in_season.result import Update
    from twin.analysis.stability import Stability
    from twin.analysis.sweeping import Sweep

Report = tuple[Files, dict[str, Any]]  # its files, and what goes in its summary
_VERSIONS = {"format_version": FORMAT_VERSION, "version": __version__}


def report(results: "xr.Dataset | Stability | Sweep | Update | Fit | Plan", out: PathLike) -> Path:
    """Write `report.html`, with its tables and `summary.json`, and give the page's path.

    It takes results, what `stability`, `sweep`, `update` or `fit` returned, or a plan with a front.
    The folder then holds this run alone, or, if a file cannot be written, is left as it was.
    """
    return write_report(results, out)


def write_report(
    subject: Any, out: PathLike, *, plans: bool = False, beside: Mapping[Path, bytes] | None = None
) -> Path:
    """plans: also write each plan of the results. beside: files that belong to the same run."""
    check_writable(out, folder=True)
    if isinstance(subject, xr.Dataset):
        (files, summary), inputs = _of_results(subject), inputs_of(subject)
        files |= plan_files(subject) if plans else {}
        if subject.encoding.get("folder") == Path(out).resolve():  # the same run, written again
            inputs += tuple(Path(out) / name for name in plan_files(subject))
    elif isinstance(subject, Plan):
        (files, summary), inputs = _of_front(subject), subject.made_from
    elif isinstance(subject, Fit):
        if (Path(out) / "varieties.csv").exists() and not (Path(out) / "fitted.toml").exists():
            raise InputError(f"{out} holds a varieties.csv that is not a fit's; name a new folder")
        (files, summary), inputs = _of_fit(subject), subject.inputs
    else:
        (files, summary), inputs = _of_study(subject), subject.inputs
    folder = Path(out)
    for name in (*files, SUMMARY):
        check_writable(folder / name, folder=False, inputs=inputs)
    stale, listed = leftovers(folder, files, inputs)
    files[SUMMARY] = (to_json(summary | {"files": listed}) + "\n").encode()
    contents = {folder / name: content for name, content in files.items()}
    write_files(contents | dict(beside or {}), remove=stale)
    return folder / "report.html"


def load_results(path: PathLike) -> xr.Dataset:
    """Reopen results from their folder, or from its `results.nc`."""
    file = Path(path) / "results.nc" if Path(path).is_dir() else Path(path)
    results = load_dataset(file)
    results.encoding["folder"] = file.parent.resolve()
    return results


def _summary(results: xr.Dataset, rules: dict[str, causes.WeatherRule]) -> dict[str, Any]:
    plans = robustness(results).to_dict("index")
    each = means(results, results.attrs["figures"].split()).to_dict("index")
    for name, facts in plans.items():
        facts |= {"means": each[name], "worst_weather": str(rules.get(name, "")) or None}
    return {
        "answer": answer(results),
        "figure": results.attrs["judged_by"],
        "members": results.sizes["member"],
        "plans": plans,
        "differences": differences(results).to_dict("records"),
        "notes": sections.notes(results),
    }


def _with_page(
    files: Files,
    kind: str,
    summary: dict[str, Any],
    notes: list[str],
    parts: list[Section],
    attrs: dict[str, Any],
) -> Report:
    page = render(f"{attrs['case']}: {kind}", summary["answer"], notes, parts, attrs)
    provenance = {
        "case": attrs["case"],
        "seed": int(attrs["seed"]),
        "inputs": json.loads(attrs["inputs"]),
    }
    return files | {"report.html": page.encode()}, _VERSIONS | provenance | summary


def _of_results(results: xr.Dataset) -> Report:
    names = results.attrs["figures"].split()
    members = results[names].to_dataframe(["plan", "member", "site"]).reset_index()
    files = {"members.csv": table_bytes(members), "results.nc": netcdf_bytes(results)}
    if "daily_harvest" in results:
        files["days.csv"] = table_bytes(days_table(results))
    kind = "comparison of plans" if results.sizes["plan"] > 1 else "stress test"
    plans = results["plan"].values.tolist()
    rules = {plan: rule for plan in plans if (rule := causes.worst_weather(results, plan))}
    summary, parts = _summary(results, rules), sections.sections(results, rules)
    return _with_page(files, kind, summary, summary["notes"], parts, results.attrs)


def _of_front(plan: Plan) -> Report:
    if plan.front is None:
        raise InputError(
            "this plan has no front to report; run it with twin.simulate, and report that"
        )
    files = {f"{name}.csv": table_bytes(other.table) for name, other in plan.alternatives.items()}
    names = [c for c in plan.front if c not in ("plan", "site", "model", "closeness", "chosen")]
    sentence = (
        "Each point is a plan in this folder, ready for `twin stress`. The chosen one is ringed. "
        "Where sites have a front each, a plan differs from it at its own site alone. "
        "Closeness is the TOPSIS score."
    )
    part = Section(
        "The front", [sentence], [charts.front(plan.front, names)], [table_of(plan.front)]
    )
    page = render("Pareto front", said := " ".join(plan.notes), list(plan.assumes), [part], {})
    files |= {"front.csv": table_bytes(plan.front), "report.html": page.encode()}
    return files, _VERSIONS | {"answer": said}


def _of_fit(fit: Fit) -> Report:
    page = render("Fitted heat needs", str(fit), list(fit.notes), fit_sections(fit), {})
    files = {
        "varieties.csv": table_bytes(fit.varieties),
        "predictions.csv": table_bytes(fit.predictions),
        "fitted.toml": tomli_w.dumps({"format_version": FORMAT_VERSION} | fit.keys).encode(),
        "report.html": page.encode(),
    }
    return files, _VERSIONS | fit.summary()


def _of_study(study: Any) -> Report:
    from twin.reporting import study_sections as studies
    from twin.reporting import update_sections as updates

    files: Files = {}
    if isinstance(study, studies.Stability):
        kind, parts, attrs = "stability", studies.stability_sections(study), study.attrs
        tables, said = {"runs": study.runs, "sizes": study.sizes.reset_index()}, study.advice
    elif isinstance(study, studies.Sweep):
        kind, parts, attrs = "sweep", studies.sweep_sections(study), study.attrs
        tables, said = {"sweep": study.table}, str(study)
    elif isinstance(study, updates.Update):
        kind, parts, attrs = "update", updates.update_sections(study), study.results.attrs
        tables = {n: getattr(study, n) for n in ("changes", "lots", "days", "weeks", "facts")}
        files, said = {"ensemble.nc": netcdf_bytes(study.weather)}, str(study)
    else:
        raise InputError(f"cannot report a {type(study).__name__}; give results from twin.simulate")
    files |= {f"{name}.csv": table_bytes(table) for name, table in tables.items()}
    summary = study.summary() | {"answer": said}
    notes = [
        attrs["note"],
        attrs.get("assumes"),
        *summary.get("notes", ()),
        *sections.doubts(attrs),
    ]
    return _with_page(files, kind, summary, [n for n in notes if n and n not in said], parts, attrs)
