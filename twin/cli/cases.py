"""The everyday commands: demo, init, check, plan, stress and compare."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import twin
from twin.cli import console
from twin.cli import options as o
from twin.cli.options import app


@app.command()
def demo(
    out: o.OutFolder = Path("out"),
    seed: o.Seed = 0,
    workers: o.Cores = None,
    as_json: o.Json = False,
) -> None:
    """Compare three plans for a made-up processor."""
    with console.working(workers, None, out) as pool:
        results = twin.demo(out, seed=seed, workers=pool)
    console.print_results(results, out, as_json)


@app.command()
def init(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="[EXAMPLE] DIR",
            help="A new folder, after one of grower, processor, programme, cannery, challenge, "
            "full-chain, nursery, sprouts, farmer or sugarcane.",
        ),
    ],
    fields: Annotated[
        Path | None, o.option("--from", "FILE", "Your own field list, in place of an example.")
    ] = None,
    weather: Annotated[
        list[Path] | None, o.option("--weather", "FILE", "Your weather record, with --from.")
    ] = None,
    units: o.Units = None,
    rain_units: o.RainUnits = None,
    station: o.Station = None,
    sheet: o.Sheet = None,
    use_daily_mean: o.UseDailyMean = False,
    date_order: o.DateOrder = None,
    columns: o.Columns = None,
    changes: o.Changes = None,
) -> None:
    """Start a case from your own files, or copy a shipped one."""
    from twin.case.settings import parse_value

    folder = names[-1]
    keys = {key: parse_value(text) for key, text in console.pairs(changes, "--set").items()}
    keys |= {"tables.date_order": date_order} if date_order else {}
    reading: dict[str, Any] = {
        "units": units,
        "rain_units": rain_units,
        "station": station,
        "sheet": sheet,
    }
    reading |= {"use_daily_mean": use_daily_mean, "columns": console.pairs(columns, "--column")}
    if fields and weather and len(names) == 1:
        twin.init_from(fields, weather, folder, changes=keys, **reading)
        print(
            f"Wrote {Path(folder, 'case.toml')}. Go through its lines marked GUESSED and FILL IN, "
            f"then run: twin check {folder}"
        )
    elif len(names) == 2 and not any((fields, weather, keys, *reading.values())):
        twin.init(names[0], folder)
        print(f"Copied {names[0]} to {folder}. Edit case.toml there, then run: twin check {folder}")
    else:
        raise twin.InputError(
            "write `twin init EXAMPLE DIR`, or `twin init --from FIELDS --weather FILE DIR`"
        )


@app.command()
def check(case: o.CaseArgument, changes: o.Changes = None, as_json: o.Json = False) -> None:
    """Say what was understood, and what looks wrong."""
    found = twin.check(console.load(case, changes)[0])
    if as_json:
        console.print_json(vars(found))
    else:
        print(found)


@app.command()
def plan(
    case: o.CaseArgument,
    policy: o.PolicyArgument,
    out: o.OutFile,
    train: o.Train = None,
    members: o.Members = None,
    ensemble: o.Ensemble = None,
    changes: o.Changes = None,
    seed: o.Seed = 0,
    seconds: o.Seconds = None,
    workers: o.Cores = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Make a plan: as CSV, a workbook for the crew (.xlsx) or a calendar (.ics).

    Given a plan's file in place of POLICY, it writes that plan in another of these forms.
    """
    from twin.analysis.wording import number
    from twin.case.tables.writer import check_fits
    from twin.chain.metrics import figure_name

    if Path(policy).suffix.lower() in (".csv", ".xlsx"):
        if train or members or ensemble or seconds or as_json:
            raise twin.InputError(f"{policy} is a finished plan, so give only --out and --set")
        given = twin.load_plan(console.load(case, changes)[0], policy)
        replace(given, made_from=(*given.made_from, Path(policy))).save(out, force=force)
        return print(f"Wrote {out}: the plan of {policy}.")
    loaded, (rules,) = console.load(case, changes, policy)
    check_fits(out, len(loaded.lots))
    if not loaded.has_lots:
        raise twin.InputError(
            f"{case} is a nursery alone, so no planner fits it; search its rules with `twin tune`"
        )
    weather = None if ensemble is None else twin.load_ensemble(ensemble)
    inputs = (*loaded.inputs, *rules.inputs, ensemble)
    with console.working(workers, scheduler, out, folder=False, inputs=inputs, force=force) as pool:
        made = twin.plan(
            loaded,
            rules,
            weather,
            train=train,
            members=members,
            seed=seed,
            seconds=seconds,
            workers=pool,
        )
        front = None
        if made.front is None:
            made.save(out, force=force)
        else:
            from twin.reporting.folder import write_report
            from twin.reporting.handover import plan_bytes

            beside = {out: plan_bytes(made, out)}
            front = write_report(
                made, out.with_name(f"{out.stem}-front"), beside=beside, force=force
            )
    if as_json:
        facts = {
            key: getattr(made, key)
            for key in ("status", "objective", "bound", "gap", "promised", "notes")
        }
        return console.print_json(
            facts | {"figure": loaded.judged_by, "out": str(out), **made.details}
        )
    figures = {
        "objective": made.objective,
        "bound": made.bound,
        f"promised {figure_name(loaded.judged_by)}": made.promised,
    }
    said = "".join(
        f", {name} {number(value)}" for name, value in figures.items() if value is not None
    )
    status = "the plan as it was given" if made.status == "given" else made.status
    print(
        f"Wrote {out}: {status}{said}.",
        *made.notes,
        *[f"Front: {front}"] * bool(front),
        sep="\n",
    )
    return None


@app.command()
def stress(
    case: o.CaseArgument,
    out: o.OutFolder,
    plans: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PLAN.csv ...]", help="By default the policy's plan, or the original dates."
        ),
    ] = None,
    policy: o.PolicyOption = None,
    test: o.Test = None,
    members: o.Members = None,
    train: o.Train = None,
    ensemble: o.Ensemble = None,
    changes: o.Changes = None,
    seed: o.Seed = 0,
    seconds: o.Seconds = None,
    workers: o.Cores = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Run plans through real years or sampled seasons."""
    loaded, (rules,) = console.load(case, changes, policy)
    weather = None if ensemble is None else twin.load_ensemble(ensemble)
    with console.working(workers, scheduler, out) as pool:
        results = twin.stress(
            loaded,
            plans,
            policy=rules,
            test=test,
            members=members,
            train=train,
            weather=weather,
            seed=seed,
            seconds=seconds,
            workers=pool,
        )
        twin.report(results, out)
    console.print_results(results, out, as_json)


@app.command()
def compare(
    case: o.CaseArgument,
    policies: Annotated[
        list[str], typer.Argument(metavar="POLICY...", help="Planners' names, or policy files.")
    ],
    out: o.OutFolder,
    train: o.Train = None,
    test: o.Test = None,
    members: o.Members = None,
    changes: o.Changes = None,
    seed: o.Seed = 0,
    seconds: o.Seconds = None,
    workers: o.Cores = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Plan with each policy, and judge on unseen years.

    Without --train and --test, blocks of years are held out in turn.
    """
    from twin.reporting.folder import write_report

    loaded, rules = console.load(case, changes, *policies)
    with console.working(workers, scheduler, out) as pool:
        results = twin.compare(
            loaded,
            rules,
            train=train,
            test=test,
            members=members,
            seed=seed,
            seconds=seconds,
            workers=pool,
        )
        write_report(results, out, plans=True)
    console.print_results(results, out, as_json)
