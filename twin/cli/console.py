"""What commands share: reading their options, starting workers, and printing."""

import gc
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

import twin
from twin.cli import options as o
from twin.cli.events import showing_progress
from twin.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from twin.common.study_result import StudyResult
    from twin.reporting.folder import WrittenAnswer


# The columns of `twin.robustness` that a command prints.
_PRINTED_STATISTICS = ("plan", "mean", "p10", "p50", "p90", "cvar", "worst", "promised", "weather")


def parse_pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    """Read the texts of a repeated KEY=VALUE option. `option` is its name, such as "--set"."""
    value_by_key = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"{option} {text!r} cannot be read", fix="write KEY=VALUE")
        value_by_key[key.strip()] = value
    return value_by_key


def parse_list(text: str) -> list[Any]:
    """Read values that are written A,B,C: as a TOML array if they make one, or else one by one."""
    from twin.case.settings import parse_value

    as_array = parse_value(f"[{text}]")
    if isinstance(as_array, list):
        return as_array
    return [parse_value(part) for part in text.split(",")]


def parse_changes(texts: list[str] | None) -> dict[str, Any]:
    """Read the uses of --set as values by their dotted keys."""
    from twin.case.settings import parse_value

    return {key: parse_value(text) for key, text in parse_pairs(texts, "--set").items()}


def load(
    path: Path, changes: list[str] | None, *policies: str | None
) -> tuple["twin.Case", list["twin.Policy"]]:
    """Load a case and any policies, and apply the --set `changes` to them.

    Each of the `policies` is a planner's name, a policy file, or None for the default policy.
    """
    from twin.case.policy import split_changes

    case_changes, policy_changes = split_changes(parse_changes(changes))
    if policy_changes and not policies:
        key = next(iter(policy_changes))
        raise InputError(f"--set {key} changes a policy, and this command takes none")
    case = twin.load_case(path, case_changes)
    # The libraries are loaded by now and will stay, so the garbage collector can skip them.
    gc.freeze()
    return case, [twin.load_policy(policy).with_changes(policy_changes) for policy in policies]


@dataclass(frozen=True)
class RunOptions:
    """What every command that runs plans is given: a case, and these options."""

    case: o.CaseArgument
    changes: o.Changes = None
    seed: o.Seed = 0
    seconds: o.Seconds = None
    workers: o.Cores = None
    scheduler: o.Scheduler = None
    as_json: o.Json = False

    def load(self, *policies: str | None) -> tuple["twin.Case", list["twin.Policy"]]:
        return load(self.case, self.changes, *policies)

    @contextmanager
    def working(self, out: Path | None, **checks: Any) -> Iterator[dict[str, Any]]:
        """Give the keywords `seed`, `seconds` and `workers` for a run.

        checks: `folder`, `inputs` and `force`, as this module's function `working` takes them.
        """
        with working(self.workers, self.scheduler, out, **checks) as workers:
            yield {"seed": self.seed, "seconds": self.seconds, "workers": workers}


def run_command(function: Callable[..., None]) -> Callable[..., None]:
    """Add a command whose first argument is a `RunOptions`.

    Typer reads a command's options from its signature. So Typer is given a wrapper, whose
    signature has the fields of `RunOptions` as well as the function's other arguments.
    """
    shared_parameters = signature(RunOptions).parameters

    @wraps(function)
    def command(**arguments: Any) -> None:
        run_options = RunOptions(**{name: arguments.pop(name) for name in shared_parameters})
        function(run_options, **arguments)

    case_argument, *shared_options = shared_parameters.values()
    _, *command_parameters = signature(function).parameters.values()
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in (case_argument, *command_parameters, *shared_options)
    ]
    vars(command)["__signature__"] = Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return o.app.command()(command)


@contextmanager
def working(
    count: int | None,
    scheduler: str | None,
    out: Path | None,
    *,
    folder: bool = True,
    inputs: Iterable[Path | None] = (),
    force: bool = False,
) -> Iterator["twin.Workers"]:
    """Give workers that show their progress, and that let a stopped command carry on later.

    Finished chunks are saved in a hidden folder, which is removed if the block ends without error.
    Before any work, `out` is checked: it must be writable, and must not be among the `inputs`.

    count, scheduler: the number of local processes, or the address of a Dask scheduler.
    out: what the command will write. If it is None, nothing is checked or saved.
    folder: whether `out` is a folder, and not a file.
    force: allow a workbook that someone has changed to be overwritten.
    """
    from twin.storage.outputs import check_writable

    checkpoint = None
    if out is not None:
        check_writable(out, folder=folder, inputs=filter(None, inputs), force=force)
        checkpoint = _checkpoint_folder(out)
    with showing_progress() as progress:
        yield twin.Workers(count, scheduler, checkpoint, progress)
    if checkpoint is not None:
        shutil.rmtree(checkpoint, ignore_errors=True)


def _checkpoint_folder(out: Path) -> Path:
    """Name a hidden folder beside `out`, or inside it if nothing can be written beside it."""
    # The nearest folder above `out` that exists already.
    home = next(parent for parent in (*out.resolve().parents, out) if parent.is_dir())
    if not os.access(home, os.W_OK):
        home = out
    return home / f".{out.resolve().name}.unfinished"


def print_json(content: Any) -> None:
    from twin.reporting.jsonfile import to_json

    print(to_json(content))


def print_table(table: "pd.DataFrame") -> None:
    """Print a table without its index, with its cells formatted as in a report."""
    from twin.reporting.page import table_of

    formatted = table_of(table)
    rows = [formatted.headers]
    rows += [[cell.text for cell in row] for row in formatted.rows]
    label_width, *other_widths = [max(map(len, column)) for column in zip(*rows)]
    for label, *cells in rows:
        print(label.ljust(label_width), *map(str.rjust, cells, other_widths), sep="  ")


def finish_report(
    results: "xr.Dataset", answer: "WrittenAnswer", *, as_json: bool, skip_limit_costs: bool
) -> None:
    """Print the answer of a written report, and add the costs of limits to that report.

    Text is printed first, so that a person need not wait. JSON is printed last, so that it lists
    every file of the report.
    """
    page = answer.places["Report"]
    out = page.parent
    if not as_json:
        _print_results(results, out)
    if not skip_limit_costs:
        add_limit_costs(answer)
    if as_json:
        print_json(_summary_in(out))


def add_limit_costs(answer: "WrittenAnswer") -> None:
    """Run the slow search for what easing each limit would gain, and add that to the files."""
    sys.stdout.flush()  # so that a pipe has the answer during the search
    answer.add_limit_costs()


def _summary_in(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def _print_results(results: "xr.Dataset", out: Path) -> None:
    """Print a report's answer, its table of plans, its notes and the path of its page."""
    from twin.reporting.sections import warnings_of

    summary = _summary_in(out)
    print(summary["answer"], end="\n\n")
    table = twin.robustness(results).dropna(axis=1, how="all").reset_index()
    print_table(table[[column for column in _PRINTED_STATISTICS if column in table]])
    already_warned = warnings_of(results.attrs)
    notes = [note for note in summary["notes"] if note not in already_warned]
    print("", *notes, f"Report: {out / 'report.html'}", sep="\n")


def print_study(
    study: "StudyResult", as_json: bool, table: "pd.DataFrame | None", last_line: str | None
) -> None:
    """Print a study's summary as JSON, or else its answer and notes, a table and a last line."""
    if as_json:
        print_json(study.summary())
        return

    answer = str(study)
    notes_not_in_answer = study.notes_beyond(answer)
    print(answer, *notes_not_in_answer, sep="\n")
    if table is not None and len(table):
        print()
        print_table(table)
    if last_line:
        print(f"\n{last_line}")
