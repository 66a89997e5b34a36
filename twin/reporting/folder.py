"""Writing a report's folder, and reopening results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.errors import InputError, warn
from twin.fitting.result import Fit
from twin.reporting.change_sections import change_files, change_sections, gain_over_original
from twin.reporting.contents import Contents, contents_of
from twin.reporting.handover import outlook, plan_bytes, with_expected
from twin.reporting.manifest import Files, plan_files, write_run
from twin.reporting.page import render
from twin.reporting.sheets import sheet_files
from twin.runs.wording import sample_labels
from twin.storage.files import PathLike, check_whole
from twin.storage.outputs import check_writable, write_files
from twin.studies.explaining.explanation import EXPLANATION, explained, with_limit_costs
from twin.version import FORMAT_VERSION, __version__
from twin.weather.ensemble import inputs_of, load_dataset

if TYPE_CHECKING:
    from twin.season.result import Update
    from twin.season.review.result import Review
    from twin.studies.stability import Stability
    from twin.studies.what_ifs.exploration import Exploration
    from twin.studies.what_ifs.options import Options
    from twin.studies.what_ifs.sweeping import Sweep

    Subject = xr.Dataset | Stability | Sweep | Options | Exploration | Update | Fit | Review | Plan

CHANGES_PAGE = "changes.html"
_VERSIONS = {"format_version": FORMAT_VERSION, "version": __version__}


@dataclass(frozen=True)
class Answer:
    """The files that answer the user's question, which are written before any slower extra."""

    places: dict[str, Path]  # by their titles
    results: xr.Dataset | None = None  # explained
    write_again: Callable[[xr.Dataset], object] | None = None

    def add_limit_costs(self) -> None:
        """Search for what each limit costs, and put that into the files."""
        if self.results is None or self.write_again is None:
            return
        results = with_limit_costs(self.results)
        if results is not None:
            self.write_again(results)


def report(results: "Subject | list[Subject]", out: PathLike, *, limit_costs: bool = True) -> Path:
    """Write `report.html`, with its tables and `summary.json`, and give the page's path.

    It takes results, a study, an update, a fit, a review, or a plan with a front. A list of
    those makes one page, which opens with the first one's answer.
    The folder then holds this run alone, or, if a file cannot be written, is left as it was.

    limit_costs: once the page is written, also search for what a changed plan's limits cost.
    """
    answer = write_answer(results, out)
    if limit_costs:
        answer.add_limit_costs()
    return answer.places["Report"]


def write_answer(subjects: Any, out: PathLike, *, plans: bool = False) -> Answer:
    """Write a report, with the changes of its plans explained, but not the costs of its limits."""
    check_writable(out, folder=True)
    first, *others = _listed(subjects)
    if not isinstance(first, xr.Dataset):
        return Answer({"Report": write_report(subjects, out)})

    def write(results: xr.Dataset) -> Path:
        return write_report([results, *others], out, plans=plans)

    results = explained(first)
    return Answer({"Report": write(results)}, results, write)


def _listed(subjects: Any) -> list[Any]:
    if isinstance(subjects, list) and subjects:
        return subjects
    return [subjects]


def write_report(
    subject: Any,
    out: PathLike,
    *,
    plans: bool = False,
    beside: Mapping[Path, bytes] | None = None,
    force: bool = False,
) -> Path:
    """plans: also write each plan of the results. beside: files that belong to the same run."""
    check_writable(out, folder=True)
    subject, *others = _listed(subject)
    is_a_case = Path(out, "varieties.csv").exists() and not Path(out, "fitted.toml").exists()
    if isinstance(subject, Fit) and is_a_case:
        raise InputError(f"{out} holds a varieties.csv that is not a fit's; name a new folder")
    own = reduce(Contents.followed_by, map(contents_of, [subject, *others]))
    page = render(own.title, own.summary["answer"], own.notes, own.sections, own.attrs, own.plans)
    files, summary = own.files() | {"report.html": page.encode()}, _VERSIONS | own.summary
    inputs = tuple(path for each in (subject, *others) for path in _inputs(each))
    if isinstance(subject, xr.Dataset):
        files |= plan_files(subject) if plans else {}
        if subject.encoding.get("folder") == Path(out).resolve():  # the same run, written again
            inputs += tuple(Path(out) / name for name in plan_files(subject))
    check_writable(out, folder=True, inputs=inputs)
    write_run(Path(out), files, summary, inputs, beside or {}, force)
    return Path(out) / "report.html"


def _inputs(subject: Any) -> tuple[Path, ...]:
    if isinstance(subject, xr.Dataset):
        return inputs_of(subject)
    return subject.made_from if isinstance(subject, Plan) else subject.inputs


def plan_folder(case: Case, out: Path) -> Path | None:
    """Where the files go that come with the plan `out`. Only a table of dates has any."""
    if not kind_of(case).plans_planting or out.suffix.lower() == ".ics":
        return None
    check_writable(folder := out.with_name(f"{out.stem}-report"), folder=True)
    return folder


def write_plan(plan: Plan, out: Path, *, force: bool = False) -> Answer:
    """Save a plan with all that comes with it, but for the costs of its limits."""
    assert plan.context is not None
    check_writable(out, folder=False, inputs=plan.made_from, force=force)
    folder = plan_folder(plan.context.case, out)
    results = None
    if folder:
        try:
            results = explained(outlook(plan, plan.context))
            plan = with_expected(plan, results)
        except InputError as error:  # a record too short to sample is no reason to lose the plan
            warn(f"the sheets give no expected harvests, as no seasons can be sampled: {error}")

    places = {}
    beside = {out: plan_bytes(plan, out)}
    if plan.front is not None:
        front = out.with_name(f"{out.stem}-front")
        places["Front"] = write_report(plan, front, beside=beside, force=force)
        beside = {}
    if folder is None:
        write_files(beside, plan.made_from, force=force)
        return Answer(places)

    sheets = sheet_files(plan)
    explanation = {} if results is None else _explanation_files(results)
    write_run(folder, explanation | sheets, dict(_VERSIONS), plan.made_from, beside, force)
    if explanation:
        places["What changed, and why"] = folder / CHANGES_PAGE
    places["Sheets to print"] = folder

    def write_again(results: xr.Dataset) -> None:
        files = _explanation_files(results) | sheets
        write_run(folder, files, dict(_VERSIONS), plan.made_from, {}, force)

    return Answer(places, results, write_again)


def _explanation_files(results: xr.Dataset) -> Files:
    if not (sections := change_sections(results)):
        return {}
    title, notes = f"{results.attrs['case']}: the plan's changes", [results.attrs["note"]]
    notes = [note for note in (*notes, *sample_labels(results)) if note]
    page = render(title, gain_over_original(results), notes, sections, results.attrs)
    return change_files(results) | {CHANGES_PAGE: page.encode()}


def load_results(path: PathLike) -> xr.Dataset:
    """Reopen results from their folder, or from its `results.nc`."""
    file = Path(path) / "results.nc" if Path(path).is_dir() else Path(path)
    if file.name == "results.nc":
        check_whole(file.parent)
    results = load_dataset(file)
    results.encoding["folder"] = file.parent.resolve()
    results.encoding[EXPLANATION] = results.attrs.pop(EXPLANATION, "{}")
    return results
