"""What commands share: reading their options, showing progress, and printing."""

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

    from twin.reporting.folder import WrittenAnswer


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"{option} {text!r} cannot be read", fix="write KEY=VALUE")
        found[key.strip()] = value
    return found


def values_of(text: str) -> list[Any]:
    """A,B,C as values."""
    from twin.case.settings import parse_value

    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [parse_value(part) for part in text.split(",")]


def changes_of(texts: list[str] | None) -> dict[str, Any]:
    from twin.case.settings import parse_value

    return {key: parse_value(text) for key, text in pairs(texts, "--set").items()}


def load(
    path: Path, changes: list[str] | None, *policies: str | None
) -> tuple["twin.Case", list["twin.Policy"]]:
    """The case and the policies, each with the changes that belong to it."""
    from twin.case.policy import split_changes

    of_case, of_policy = split_changes(changes_of(changes))
    if of_policy and not policies:
        key = next(iter(of_policy))
        raise InputError(f"--set {key} changes a policy, and this command takes none")
    case = twin.load_case(path, of_case)
    # The libraries that are now loaded will stay, so Python need not search them for cycles.
    gc.freeze()
    return case, [twin.load_policy(policy).with_changes(of_policy) for policy in policies]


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
        """The arguments `seed`, `seconds` and `workers`, for a public function."""
        with working(self.workers, self.scheduler, out, **checks) as pool:
            yield {"seed": self.seed, "seconds": self.seconds, "workers": pool}


def run_command(function: Callable[..., None]) -> Callable[..., None]:
    """Add a command that first takes `RunOptions`, whose fields Typer sees as its options."""
    shared = signature(RunOptions).parameters

    @wraps(function)
    def command(**given: Any) -> None:
        function(RunOptions(**{name: given.pop(name) for name in shared}), **given)

    (case, *options), (_, *own) = shared.values(), signature(function).parameters.values()
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (case, *own, *options)]
    vars(command)["__signature__"] = Signature(parameters)
    command.__annotations__ = {p.name: p.annotation for p in parameters}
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
    """Workers that show progress, and keep finished chunks beside `out` until all is done."""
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
    home = next(parent for parent in (*out.resolve().parents, out) if parent.is_dir())
    if not os.access(home, os.W_OK):
        home = out
    return home / f".{out.resolve().name}.unfinished"


def print_json(content: Any) -> None:
    from twin.reporting.jsonfile import to_json

    print(to_json(content))


def print_table(table: "pd.DataFrame") -> None:
    from twin.reporting.page import table_of

    shown = table_of(table)
    rows = [shown.headers, *([cell.text for cell in row] for row in shown.rows)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def finish_report(
    results: "xr.Dataset", answer: "WrittenAnswer", *, as_json: bool, skip_limit_costs: bool
) -> None:
    """Print the answer, and only then look for the costs of limits.

    JSON is printed last, as it is for scripts, and lists every file of the report.
    """
    out = answer.places["Report"].parent
    if not as_json:
        _print_results(results, out)
    if not skip_limit_costs:
        add_limit_costs(answer)
    if as_json:
        print_json(_summary_in(out))


def add_limit_costs(answer: "WrittenAnswer") -> None:
    sys.stdout.flush()  # so that a pipe has the answer meanwhile
    answer.add_limit_costs()


def _summary_in(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def _print_results(results: "xr.Dataset", out: Path) -> None:
    """Print a report's answer, its table of plans, its notes and the path of its page."""
    from twin.reporting.sections import warnings_of

    summary = _summary_in(out)
    print(summary["answer"], end="\n\n")
    table = twin.robustness(results).dropna(axis=1, how="all").reset_index()
    shown = ("plan", "mean", "p10", "p50", "p90", "cvar", "worst", "promised", "weather")
    print_table(table[[column for column in shown if column in table]])
    already_warned = warnings_of(results.attrs)
    notes = [note for note in summary["notes"] if note not in already_warned]
    print("", *notes, f"Report: {out / 'report.html'}", sep="\n")


def print_study(study: Any, as_json: bool, table: Any, last_line: object) -> None:
    if as_json:
        return print_json(study.summary())
    print(study, *(n for n in getattr(study, "notes", ()) if n not in str(study)), sep="\n")
    if table is not None and len(table):
        print()
        print_table(table)
    if last_line:
        print(f"\n{last_line}")
