"""The commands that vary a case: sweep and explore."""

from pathlib import Path
from typing import Annotated, Any

import typer

import twin
from twin.cli import console
from twin.cli import options as o
from twin.cli.console import RunOptions, run_command
from twin.cli.options import flag, option

MOST_PRINTED_ROWS = 1000

Plans = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[PLAN.csv...]", help="By default the policy's plan, or the original dates."
    ),
]


@run_command
def sweep(
    run: RunOptions,
    out: o.OutFolder,
    plans: Plans = None,
    vary: Annotated[
        list[str] | None,
        option("--vary", "KEY=A,B,C", "Such as weather.warmer=0,1,2. Repeat for a grid."),
    ] = None,
    options: Annotated[
        Path | None, option("--options", "FILE", "Compare the named options in this TOML file.")
    ] = None,
    limit: Annotated[
        str | None, option("--limit", "LIMIT", "Find where this is crossed, such as 'waste>5%'.")
    ] = None,
    policy: o.PolicyOption = None,
    replan: Annotated[bool, flag("--replan", "Plan again at each point, with --policy.")] = False,
    test: o.Test = None,
    members: o.Members = None,
    train: o.Train = None,
) -> None:
    """Vary the case or the weather, and see what breaks or what pays."""
    case, (loaded_policy,) = run.load(policy)
    grid = {
        key: console.parse_list(text) for key, text in console.parse_pairs(vary, "--vary").items()
    }

    with run.working(out) as run_arguments:
        study = twin.sweep(
            case,
            plans,
            grid,
            options=options,
            policy=loaded_policy,
            replan=replan,
            limit=limit,
            test=test,
            members=members,
            train=train,
            **run_arguments,
        )
        page = twin.report(study, out)

    console.print_study(study, run.as_json, study.headlines[:MOST_PRINTED_ROWS], f"Report: {page}")


@run_command
def explore(
    run: RunOptions,
    vary: Annotated[
        list[str], option("--vary", "KEY=LOW:HIGH", "Such as weather.warmer=0:3. Repeat for each.")
    ],
    out: o.OutFolder,
    plans: Plans = None,
    limit: Annotated[
        str | None, option("--limit", "LIMIT", "What counts as failing, such as 'profit<0'.")
    ] = None,
    points: Annotated[
        int | None, option("--points", "N", "About so many; by default 256 × (keys + 2).")
    ] = None,
    policy: o.PolicyOption = None,
    ensemble: o.Ensemble = None,
    test: o.Test = None,
    members: o.Members = None,
    train: o.Train = None,
) -> None:
    """Find which inputs matter, where a plan fails, and which plan holds best."""
    case, (loaded_policy,) = run.load(policy)
    ranges = {key: _parse_range(text) for key, text in console.parse_pairs(vary, "--vary").items()}
    weather = None if ensemble is None else twin.load_ensemble(ensemble)

    with run.working(out) as run_arguments:
        study = twin.explore(
            case,
            plans,
            ranges,
            limit=limit,
            points=points,
            policy=loaded_policy,
            weather=weather,
            test=test,
            members=members,
            train=train,
            **run_arguments,
        )
        page = twin.report(study, out)

    console.print_study(study, run.as_json, study.headlines, f"Report: {page}")


def _parse_range(text: str) -> Any:
    """Read LOW:HIGH as a tuple. Leave other text as it is, for `twin.explore` to judge."""
    from twin.case.settings import parse_value

    if ":" not in text:
        return text
    return tuple(parse_value(end) for end in text.split(":"))
