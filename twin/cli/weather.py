"""The `twin weather` commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

import twin
from twin.cli import console
from twin.cli import options as o
from twin.cli.options import app, option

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
        columns=console.pairs(columns, "--column"),
        sheet=sheet,
        units=units,
        rain_units=rain_units,
        station=station,
        use_daily_mean=use_daily_mean,
        date_order=date_order,
        decimal=decimal,
    )
    record.save(out, force=force)
    _describe(record, out, as_json)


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
    forecast: Annotated[
        bool, option("--forecast", None, "The coming days, from Open-Meteo.")
    ] = False,
    ensemble: Annotated[
        bool, option("--ensemble", None, "The forecast, with all its members.")
    ] = False,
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
    _describe(record, out, as_json)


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
    loaded = console.load(case, changes)[0]
    ensemble = twin.sample(loaded, train, members, seed, sampler)
    ensemble.encoding["records"] = loaded.inputs
    twin.save_ensemble(ensemble, out)
    if as_json:
        console.print_json({"out": str(out), "sizes": dict(ensemble.sizes), **ensemble.attrs})
    else:
        years = f", from the years {ensemble.attrs['train']}" if "train" in ensemble.attrs else ""
        print(f"Wrote {out}: {ensemble.sizes['member']:,} members{years}.")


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
    from twin.weather.backtest import METHODS

    loaded = console.load(case, changes)[0]
    named = None if methods is None else METHODS if methods == "all" else console.values_of(methods)
    with console.working(workers, scheduler, None) as pool:
        table = twin.backtest(
            loaded,
            named,
            train_years=train_years,
            last=last,
            members=members,
            seed=seed,
            workers=pool,
        )
    if as_json:
        console.print_json(table.to_dict("index"))
    else:
        console.print_table(table.reset_index())
        if methods is None:
            print(
                "\nFor lstm, cnn and tbats too, which take minutes a season: --methods all --last 3"
            )


def _describe(record: Any, out: Path, as_json: bool) -> None:
    facts = record.describe()
    if as_json:
        return console.print_json(facts | {"problems": record.problems, "out": str(out)})
    print(f"Wrote {out}: {facts['format']}, {facts['first']} to {facts['last']}.")
    if record.columns:
        print(f"Columns: {'; '.join(f'{v} from {h}' for v, h in record.columns.items())}.")
    print(f"Units: {facts['units']}.")
    print(f"Missing: {record.missing_days:,} days, of which {record.filled_days:,} were filled.")
    if record.days_without_rain_value:
        print(f"Days with temperatures but no rain value: {record.days_without_rain_value:,}.")
