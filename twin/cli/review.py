"""The command that closes a season."""

from pathlib import Path
from typing import Annotated

import typer

import twin
from twin.cli import console
from twin.cli import options as o


@o.app.command()
def review(
    case: o.CaseArgument,
    update: Annotated[
        Path, typer.Argument(metavar="UPDATE-FOLDER", help="That of the season's last update.")
    ],
    out: o.OutFolder,
    plan: Annotated[
        Path | None,
        o.option("--plan", "FILE", "The plan to compare with; by default the first update's."),
    ] = None,
    policy: o.PolicyOption = None,
    weeks: Annotated[
        int | None, o.option("--weeks", "N", "Move next year's dates by 52 or by 53 weeks.")
    ] = None,
    changes: o.Changes = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Close a season: a scorecard, records for `twin fit`, and next year's case."""
    from twin.reporting.folder import write_report
    from twin.reporting.review_sections import crop_tables, next_steps

    loaded_case, (loaded_policy,) = console.load(case, changes, policy)
    season_review = twin.review(loaded_case, update, plan=plan, policy=loaded_policy, weeks=weeks)
    page = write_report(season_review, out, force=force)

    if as_json:
        console.print_json(season_review.summary())
        return
    print(season_review, *season_review.notes, "", sep="\n")
    _, dates_and_weights = crop_tables(season_review)
    console.print_table(dates_and_weights)
    print("", *next_steps(season_review, out, case), f"Report: {page}", sep="\n")
