"""The Typer application, and the arguments and options that its commands share.

Each is a type, so a command takes one by annotating a parameter, as in `seed: Seed = 0`.
"""

from pathlib import Path
from typing import Annotated

import typer

from twin.version import __version__

# Plain help keeps rich, and its import time, out of `twin --help`.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"harvest-twin {__version__}")
        raise typer.Exit


@app.callback()
def twin(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Will this planting plan hold in weather you have not seen? Start with `twin demo`."""


def option(name: str, metavar: str, help_text: str) -> typer.models.OptionInfo:
    """Declare an option that takes a value. `metavar` stands for that value in the help."""
    return typer.Option(name, metavar=metavar, help=help_text)


def flag(name: str, help_text: str) -> typer.models.OptionInfo:
    """Declare an option that takes no value."""
    return typer.Option(name, help=help_text)


# The case and the policy.
_POLICY_HELP = "A planner's name, such as robust, or a policy file."
CaseArgument = Annotated[
    Path, typer.Argument(metavar="CASE", help="A case's folder, or its case.toml.")
]
PolicyArgument = Annotated[str, typer.Argument(metavar="POLICY", help=_POLICY_HELP)]
PolicyOption = Annotated[str | None, option("--policy", "POLICY", _POLICY_HELP)]
Changes = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Change a key of the case, or planner.KEY or rules.KEY."),
]

# What is written and printed.
OutFile = Annotated[Path, option("--out", "FILE", "The file to write.")]
OutFolder = Annotated[Path, option("--out", "DIR", "The folder to write to.")]
Force = Annotated[bool, flag("--force", "Overwrite a workbook that someone has changed.")]
Json = Annotated[bool, flag("--json", "Print JSON.")]
NoLimitCosts = Annotated[
    bool, flag("--no-limit-costs", "Skip the search for what each limit costs.")
]

# The seasons to plan on and to judge on.
Train = Annotated[str | None, option("--train", "YEARS", "Years to learn from, such as 1989-2012.")]
Test = Annotated[str | None, option("--test", "YEARS", "Years to replay, such as 2013-2022.")]
Members = Annotated[int | None, option("--members", "N", "How many seasons to sample.")]
Ensemble = Annotated[Path | None, option("--ensemble", "FILE", "Use this saved ensemble.")]

# How the work is run.
Seed = Annotated[int, option("--seed", "N", "The same seed gives the same results.")]
Seconds = Annotated[float | None, option("--seconds", "S", "Search by the clock, not by steps.")]
Cores = Annotated[int | None, option("--workers", "N", "Local processes; by default all cores.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")]
Engine = Annotated[
    str, option("--engine", "NAME", "simpy, or compiled: the same figures sooner, with no replay.")
]

# How a weather file is read.
Units = Annotated[str | None, option("--units", "UNITS", "Temperature units: C, F, tenths-C or K.")]
Columns = Annotated[
    list[str] | None,
    option("--column", "NAME=HEADER", "Such as tmin=Low. Also tmax, rain, date and more."),
]
Station = Annotated[
    str | None,
    option("--station", "NAME", "One of several places in the file, or LAT,LON in a grid."),
]
RainUnits = Annotated[
    str | None, option("--rain-units", "UNITS", "mm, cm, m, in, tenths-mm or hundredths-in.")
]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The weather's sheet in a workbook.")]
UseDailyMean = Annotated[bool, flag("--use-daily-mean", "Accept a record of means alone.")]
DateOrder = Annotated[str | None, option("--date-order", "ORDER", "dmy, mdy or ymd.")]
