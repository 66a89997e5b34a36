"""What the report of each kind of subject holds: its answer, notes, sections and files."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
import tomli_w
import xarray as xr

from twin.case.plan import IN_SAMPLE, Plan
from twin.errors import InputError, format_names
from twin.fitting.result import Fit
from twin.reporting import charts, sections
from twin.reporting.change_sections import change_files, change_sections, gain_over_original
from twin.reporting.contract_section import shortages_table
from twin.reporting.daily_section import days_table
from twin.reporting.drawing import Chart
from twin.reporting.fit_sections import fit_sections
from twin.reporting.haul_section import hauled_table
from twin.reporting.lot_table import expected_harvests, replay_losses
from twin.reporting.manifest import Files, file_stems
from twin.reporting.page import Section, table_of
from twin.reporting.quality_section import quality_table
from twin.reporting.review_sections import review_contents
from twin.reporting.sheets import sheet_files
from twin.runs import causes
from twin.runs.robustness import check_series, differences, means_by_plan, robustness
from twin.runs.wording import answer
from twin.season.review.result import Review
from twin.studies.explaining.explanation import EXPLANATION
from twin.tables import table_bytes
from twin.version import FORMAT_VERSION
from twin.weather.ensemble import netcdf_bytes


@dataclass(frozen=True)
class Contents:
    title: str
    summary: dict[str, Any]  # with the answer
    notes: list[str]
    sections: list[Section]
    files: Callable[[], Files]  # besides the page and the summary
    attrs: dict[str, Any] = field(default_factory=dict)
    plans: tuple[str, ...] = ()  # that the reader can switch on and off

    def followed_by(self, other: "Contents") -> "Contents":
        """Both on one page. The other's answer heads its sections."""

        def files() -> Files:
            own, more = self.files(), other.files()
            if both := own.keys() & more.keys():
                raise InputError(
                    f"two of these would write {format_names(sorted(both))}",
                    fix="report them apart",
                )
            return own | more

        heading = Section(other.title, [other.summary["answer"]])
        return replace(
            self,
            summary=self.summary | {other.title: other.summary},
            notes=list(dict.fromkeys([*self.notes, *other.notes])),
            sections=[*self.sections, heading, *other.sections],
            files=files,
        )


def contents_of(subject: Any) -> Contents:
    if isinstance(subject, xr.Dataset):
        return _of_results(subject)
    if isinstance(subject, Plan):
        return _of_front(subject)
    if isinstance(subject, Review):
        return Contents(*review_contents(subject))
    return _of_fit(subject) if isinstance(subject, Fit) else _of_study(subject)


def _provenance(attrs: dict[str, Any]) -> dict[str, Any]:
    return {
        "case": attrs["case"],
        "seed": int(attrs["seed"]),
        "inputs": json.loads(attrs["inputs"]),
    }


def _of_results(results: xr.Dataset) -> Contents:
    if "judged_by" not in results.attrs:
        raise InputError(
            "this dataset holds no results", fix="give those of twin.simulate or twin.stress"
        )
    check_series(results)
    names, attrs = results.attrs["figures"].split(), results.attrs

    def files() -> Files:
        members = results[names].to_dataframe(["plan", "member", "site"]).reset_index()
        tables = {
            "members": members,
            "days": days_table(results) if "daily_harvest" in results else None,
            "expected-harvests": expected_harvests(results) if "harvest_p50" in results else None,
            "weekly-shortages": shortages_table(results) if "contract_name" in results else None,
            "harvest-by-quality": quality_table(results) if "quality_heat" in results else None,
            "hauled": hauled_table(results) if "hauled" in results else None,
            "replay-losses": replay_losses(results),
        }
        present = {name: table for name, table in tables.items() if table is not None}
        return _csv_files(present) | change_files(results) | results_file(results)

    plans, each = (
        robustness(results).to_dict("index"),
        means_by_plan(results, names).to_dict("index"),
    )
    rules = {plan: rule for plan in plans if (rule := causes.worst_weather(results, plan))}
    for name, facts in plans.items():
        facts |= {"means": each[name], "worst_weather": str(rules.get(name, "")) or None}
    summary: dict[str, Any] = _provenance(attrs) | {
        "answer": f"{gain_over_original(results)} {answer(results)}".lstrip(),
        "figure": attrs["judged_by"],
        "members": results.sizes["member"],
        "plans": plans,
        "differences": differences(results).to_dict("records"),
        "notes": sections.notes(results),
    }
    title = f"{attrs['case']}: {'comparison of plans' if len(plans) > 1 else 'stress test'}"
    parts = [*change_sections(results), *sections.sections(results, rules)]
    return Contents(title, summary, summary["notes"], parts, files, attrs, tuple(plans))


def results_file(results: xr.Dataset) -> Files:
    """Give results.nc, which holds the results with any explanation of their plans."""
    explanation = {key: text for key, text in results.encoding.items() if key == EXPLANATION}
    return {"results.nc": netcdf_bytes(results.assign_attrs(explanation))}


def _of_front(plan: Plan) -> Contents:
    if (front := plan.front) is None:
        raise InputError(
            "this plan has no front to show", fix="run it with twin.simulate, and give the results"
        )
    columns = [c for c in front if c not in ("plan", "site", "model", "closeness", "chosen")]
    *names, last = [name for name in columns if not name.startswith(IN_SAMPLE)]
    sentence = (
        "Each point is a plan in this folder, ready for `twin stress`. The chosen one is ringed. "
        "Where each site has its own front, a plan differs from the chosen one at that site alone. "
        "Closeness is how near a plan comes to the best value of every objective (its TOPSIS "
        "score)."
    )
    drawn = [
        Chart(f"front/{site}/{name}", f"Site {site}", partial(charts.front, own, name, last))
        for site, own in front.groupby("site", sort=False)
        for name in names
    ]
    tables = {name: other.table for name, other in plan.alternatives.items()} | {"front": front}
    part = Section("The front", [sentence], drawn, [table_of(front, exact=True)])
    part.shows = "the plans of the front, in-sample: each is judged on the weather it was made for"
    if len(columns) > len(names) + 1:
        part.shows = "the plans of the front, on fresh seasons and on those that they were made for"
    summary, files = {"answer": " ".join(plan.notes)}, partial(_csv_files, tables)
    return Contents("Pareto front", summary, list(plan.assumes), [part], files)


def _of_fit(fit: Fit) -> Contents:
    def files() -> Files:
        keys = tomli_w.dumps({"format_version": FORMAT_VERSION} | fit.keys).encode()
        tables = {"varieties": fit.varieties, "predictions": fit.predictions}
        return _csv_files(tables) | {"fitted.toml": keys}

    summary = {"answer": str(fit)} | fit.summary()
    return Contents("Fitted heat needs", summary, list(fit.notes), fit_sections(fit), files)


def _of_study(study: Any) -> Contents:
    from twin.reporting import study_sections as studies
    from twin.reporting import sweep_sections as sweeps
    from twin.reporting import update_sections as updates
    from twin.reporting.explore_sections import Exploration, explore_sections

    if isinstance(study, studies.Stability):
        kind, parts, attrs = "stability", studies.stability_sections(study), study.attrs
        tables, said = {"runs": study.runs, "sizes": study.sizes.reset_index()}, study.advice
        tables, said = (tables if len(study.runs) else {}), said or str(study)
    elif isinstance(study, sweeps.Sweep):
        kind, parts, attrs = "sweep", sweeps.sweep_sections(study), study.attrs
        tables, said = {"sweep": study.table}, str(study)
    elif isinstance(study, sweeps.Options):
        kind, parts, attrs = "options", sweeps.option_sections(study), study.attrs
        plans = zip(file_stems(study.plans), study.plans.values())
        tables = {"sweep": study.table} | {f"plan-{stem}": plan.table for stem, plan in plans}
        said = str(study)
    elif isinstance(study, Exploration):
        kind, parts, attrs = "exploration", explore_sections(study), study.attrs
        tables = {name: getattr(study, name) for name in ("points", "sensitivity", "boxes")}
        tables, said = tables | {"plans": study.plans.reset_index()}, str(study)
    elif isinstance(study, updates.Update):
        kind, parts, attrs = "update", updates.update_sections(study), study.results.attrs
        names = ("cuts", "changes", "lots", "days", "weeks", "facts", "history", "intake_history")
        tables = {name: getattr(study, name) for name in names}
        tables |= {"offers": study.offers} if len(study.offers) else {}
        said = str(study)
    else:
        raise InputError(
            f"cannot report a {type(study).__name__}", fix="give results from twin.simulate"
        )

    def files() -> Files:
        if kind != "update":
            return _csv_files(tables)
        ensemble = {"ensemble.nc": netcdf_bytes(study.weather)}
        return _csv_files(tables) | ensemble | sheet_files(study.plan, study.cuts)

    summary = _provenance(attrs) | study.summary() | {"answer": said}
    notes = [attrs["note"], attrs.get("assumes", ""), *summary.get("notes", ())]
    notes = [note for note in (*notes, *sections.warnings_of(attrs)) if note and note not in said]
    return Contents(f"{attrs['case']}: {kind}", summary, notes, parts, files, attrs)


def _csv_files(tables: dict[str, pd.DataFrame]) -> Files:
    return {f"{name}.csv": table_bytes(table) for name, table in tables.items()}
