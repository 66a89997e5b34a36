"""The `twin weather` commands."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import twin
from twin.cli import console
from twin.cli import options as o
from twin.cli.options import app, flag, option

weather = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Read, fetch, sample and backtest weather."
)
app.add_typer(weather, name="weather")


@weather.command()
def read(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Files, a folder or a pattern, of one record."),
    ],
    out: o.OutFile,
    columns: o.Columns = None,
    sheet: o.Sheet = None,
    units: o.Units = None,
    rain_units: o.RainUnits = None,
    station: o.Station = None,
    use_daily_mean: o.UseDailyMean = False,
    date_order: o.DateOrder = None,
    decimal: Annotated[str | None, option("--decimal", "MARK", "A point or a comma.")] = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Clean a record into date,tmin_c,tmax_c,rain_mm."""
    record = twin.read_weather(
        files,
        columns=console.parse_pairs(columns, "--column"),
        sheet=sheet,
        units=units,
        rain_units=rain_units,
        station=station,
        use_daily_mean=use_daily_mean,
        date_order=date_order,
        decimal=decimal,
    )
    record.save(out, force=force)
    _print_record_summary(record, out, as_json)


@weather.command()
def fetch(
    lat: Annotated[float, option("--lat", "DEGREES", "Latitude, north of the equator.")],
    lon: Annotated[float, option("--lon", "DEGREES", "Longitude, east of Greenwich.")],
    out: o.OutFile,
    provider: Annotated[
        str | None, option("--provider", "NAME", "power (NASA, the default) or open-meteo.")
    ] = None,
    years: Annotated[
        str | None, option("--years", "YEARS", "By default the last 30, and this one so far.")
    ] = None,
    since: Annotated[str | None, option("--since", "DATE", "From this day to the latest.")] = None,
    forecast: Annotated[bool, flag("--forecast", "The coming days, from Open-Meteo.")] = False,
    ensemble: Annotated[bool, flag("--ensemble", "The forecast, with all its members.")] = False,
    url: Annotated[
        str | None, option("--url", "URL", "Another address for the same service.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Download a record or a forecast for a place.

    A key for Open-Meteo's paid service is read from OPEN_METEO_API_KEY.
    """
    record = twin.fetch_weather(
        lat,
        lon,
        out,
        provider=provider,
        years=years,
        since=since,
        forecast=forecast,
        ensemble=ensemble,
        url=url,
        force=force,
    )
    _print_record_summary(record, out, as_json)


@weather.command()
def sample(
    case: o.CaseArgument,
    out: o.OutFile,
    train: o.Train = None,
    members: o.Members = None,
    sampler: Annotated[
        str | None, option("--sampler", "NAME", "generator, bootstrap or years.")
    ] = None,
    changes: o.Changes = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Save an ensemble of possible seasons."""
    loaded_case, _ = console.load(case, changes)
    ensemble = twin.sample(loaded_case, train, members, seed, sampler)
    # `save_ensemble` refuses to overwrite any file that is listed under this key.
    ensemble.encoding["records"] = loaded_case.inputs
    twin.save_ensemble(ensemble, out)

    if as_json:
        console.print_json({"out": str(out), "sizes": dict(ensemble.sizes), **ensemble.attrs})
        return
    contents = f"{ensemble.sizes['member']:,} members"
    if "train" in ensemble.attrs:
        contents += f", from the years {ensemble.attrs['train']}"
    print(f"Wrote {out}: {contents}.")


@weather.command()
def backtest(
    case: o.CaseArgument,
    methods: Annotated[
        str | None,
        option(
            "--methods",
            "A,B,C",
            "Of generator, bootstrap, years, mean, lstm, cnn, tbats; or all. "
            "The last three are slow, and left out by default.",
        ),
    ] = None,
    train_years: Annotated[
        int | None,
        option("--train-years", "N", "Years in the rolling window; 10 if the record allows."),
    ] = None,
    last: Annotated[int | None, option("--last", "N", "Score only the last N seasons.")] = None,
    members: Annotated[int, option("--members", "N", "How many seasons to sample.")] = 600,
    changes: o.Changes = None,
    seed: o.Seed = 0,
    workers: o.Cores = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Score samplers and forecasters on unseen years."""
    loaded_case, _ = console.load(case, changes)
    method_names = _parse_methods(methods)

    with console.working(workers, scheduler, out=None) as processes:
        scores = twin.backtest(
            loaded_case,
            method_names,
            train_years=train_years,
            last=last,
            members=members,
            seed=seed,
            workers=processes,
        )

    if as_json:
        console.print_json(scores.to_dict("index"))
        return
    console.print_table(scores.reset_index())
    if methods is None:
        print("\nFor lstm, cnn and tbats too, which take minutes a season: --methods all --last 3")


def _parse_methods(text: str | None) -> Sequence[str] | None:
    """Read the value of --methods. None leaves the choice to `twin.backtest`."""
    from twin.weather.backtest import METHODS

    if text is None:
        return None
    if text == "all":
        return METHODS
    return console.parse_list(text)


def _print_record_summary(record: Any, out: Path, as_json: bool) -> None:
    """Say where a weather record was saved, how its source was read, and what it lacks."""
    summary = record.describe()
    if as_json:
        console.print_json(summary | {"problems": record.problems, "out": str(out)})
        return

    print(f"Wrote {out}: {summary['format']}, {summary['first']} to {summary['last']}.")
    if record.columns:
        sources = [f"{variable} from {header}" for variable, header in record.columns.items()]
        print(f"Columns: {'; '.join(sources)}.")
    print(f"Units: {summary['units']}.")
    print(f"Missing: {record.missing_days:,} days, of which {record.filled_days:,} were filled.")
    if record.days_without_rain_value:
        print(f"Days with temperatures but no rain value: {record.days_without_rain_value:,}.")
