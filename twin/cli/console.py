"""What commands share: reading their options, showing progress, and printing."""

import os
import shutil
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import twin
from twin.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"{option} {text!r} cannot be read; write KEY=VALUE")
        found[key.strip()] = value
    return found


def values_of(text: str) -> list[Any]:
    """A,B,C as values."""
    from twin.case.settings import parse_value

    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [parse_value(part) for part in text.split(",")]


def load(
    path: Path, changes: list[str] | None, *policies: str | None
) -> tuple["twin.Case", list["twin.Policy"]]:
    """The case and the policies, each with the changes that belong to it."""
    from twin.case.policy import split_changes
    from twin.case.settings import parse_value

    of_case, of_policy = split_changes(
        {k: parse_value(v) for k, v in pairs(changes, "--set").items()}
    )
    if of_policy and not policies:
        raise InputError(
            f"--set {next(iter(of_policy))} changes a policy, and this command takes none"
        )
    case = twin.load_case(path, of_case)
    return case, [twin.load_policy(policy).with_changes(of_policy) for policy in policies]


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
    from twin.outputs import check_writable

    checkpoint = None
    if out is not None:
        check_writable(out, folder=folder, inputs=filter(None, inputs), force=force)
        home = next(parent for parent in (*out.resolve().parents, out) if parent.is_dir())
        checkpoint = (
            home if os.access(home, os.W_OK) else out
        ) / f".{out.resolve().name}.unfinished"
    with ExitStack() as stack:
        yield twin.Workers(
            count, scheduler, checkpoint, _bars(stack) if sys.stderr.isatty() else None
        )
    if checkpoint is not None:
        shutil.rmtree(checkpoint, ignore_errors=True)


def _bars(stack: ExitStack) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bars = stack.enter_context(
        Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    )
    tasks, lock = {}, threading.Lock()

    def show(label: str, done: int, total: int) -> None:
        from rich.markup import escape

        with lock:
            if label not in tasks:
                tasks[label] = bars.add_task(escape(label))
            bars.update(tasks[label], completed=done, total=total)
            if done >= total:
                bars.remove_task(tasks.pop(label))

    return show


def print_json(content: Any) -> None:
    from twin.reporting.jsonfile import to_json

    print(to_json(content))


def print_table(table: "pd.DataFrame") -> None:
    from twin.reporting.page import table_of

    shown = table_of(table)
    rows = [shown.headers, *([cell.text for cell in row] for row in shown.rows)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    for first, *rest in rows:
        print(
            first.ljust(widths[0]), *(text.rjust(w) for text, w in zip(rest, widths[1:])), sep="  "
        )


def print_results(results: "xr.Dataset", out: Path, as_json: bool) -> None:
    import json

    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    if as_json:
        return print_json(summary)
    print(summary["answer"], end="\n\n")
    table = twin.robustness(results).dropna(axis=1, how="all").reset_index()
    shown = ("plan", "mean", "p10", "p50", "p90", "cvar", "worst", "promised", "weather")
    print_table(table[[column for column in shown if column in table]])
    notes = [note for note in summary["notes"] if not note.startswith("Check: ")]  # warned of
    print("", *notes, f"Report: {out / 'report.html'}", sep="\n")
    return None
