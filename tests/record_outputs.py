"""Record what every shipped case gives through every command, to compare two versions of the code.

    PYTHONPATH=../before python tests/record_outputs.py before
    PYTHONPATH=. python tests/record_outputs.py after
    diff -r before after

Seeds are fixed, and the runs are small. Every file is stored as text, without the time of writing.
Name some cases after the folder to record only those.
"""

import contextlib
import hashlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

from twin.cli import main

POLICIES = Path(__file__).resolve().parents[1] / "policies"
SMALL = "--members 6 --workers 1"
YEARS = "--train 1995-2014 --test 2018-2020"
SHORT_SEARCH = "--set planner.sweeps=2"
SHORT_BREEDING = "--set planner.generations=2 --set planner.population=8"
SHORT_TUNING = "--particles 3 --iterations 2 --runs 30"
TWO_STATIONS = "--observed river=seen-river.csv --observed hill=seen-hill.csv"


def everyday(planner, years=YEARS, settings=""):
    """List the commands that every case with a planner goes through."""
    return [
        "check case",
        "check case --json",
        f"plan case {planner} {settings} {SMALL} --out plan.csv",
        "stress case plan.csv --members 8 --workers 1 --out stress",
        f"compare case {planner} {settings} {years} {SMALL} --out compare",
    ]


def in_season(observed):
    """List a season's updates, with reports from the crew, and its review."""
    update = f"update case {observed} --members 30 --workers 1"
    return [
        "plan case original --out own.csv",
        f"{update} own.csv --as-of 2027-05-10 --out week-1.csv",
        f"{update} week-1.csv --as-of 2027-06-18 --previous week-1-update --actuals crew.csv"
        " --out week-2.xlsx",
        f"{update} week-2.xlsx --as-of 2027-09-25 --previous week-2-update --out last.csv",
        "review case last-update --out review",
    ]


COMMANDS = {
    "cannery": [
        *everyday("robust", settings=SHORT_SEARCH),
        f"plan case deterministic {SMALL} --out deterministic.xlsx",
        f"plan case min-weeks {SMALL} --out min-weeks.ics",
        f"plan case min-capacity {SMALL} --out min-capacity.csv",
        f"plan case two-stage {SMALL} --out two-stage.csv",
        f"plan case nsga2 {SHORT_BREEDING} {SMALL} --out front.csv",
        f"stress case plan.csv --policy {POLICIES}/adaptive.toml --test 2020 --out adaptive",
        "sweep case plan.csv --vary weather.warmer=0,1 --limit waste>5% --workers 1 --out sweep",
        "weather read case/weather.csv --out clean.csv",
        "weather sample case --members 4 --sampler bootstrap --out ensemble.nc",
        "stress case --ensemble ensemble.nc --out given",
        "weather backtest case --last 2 --members 20",
        "init --from case/lots.csv --weather case/weather.csv draft",
        *in_season("--observed seen-weather.csv"),
    ],
    "challenge": everyday("robust", "--train 2009-2015 --test 2016-2018", SHORT_SEARCH),
    "farmer": [
        *everyday("two-stage", years=""),
        "plan case alns --workers 1 --out alns.csv",
        "stability case two-stage --replicates 2 --workers 1 --out stability",
        "sweep case --policy two-stage --replan --vary land.area=300,500 --workers 1 --out sweep",
    ],
    "freezer": [
        *everyday("robust", settings=SHORT_SEARCH),
        f"plan case case/15-changes.toml {SHORT_SEARCH} {SMALL} --out few.xlsx",
        f"plan case case/front.toml {SHORT_BREEDING} {SMALL} --out front.csv",
        "stress case --policy case/look-ahead.toml --test 2018-2020 --workers 1 --out look-ahead",
        f"sweep case --options case/options.toml {SMALL} --out options",
        "explore case --vary weather.warmer=0:3 --vary harvest.crews=3:5 --points 40"
        f" --limit profit<5000000 {SMALL} --out explore",
        f"tune case {SHORT_TUNING} {SMALL} --out tuned.toml",
        *in_season(TWO_STATIONS),
    ],
    "full-chain": everyday("robust", settings=SHORT_SEARCH),
    "grower": [
        *everyday("robust", settings=SHORT_SEARCH),
        "fit case/records.csv --weather case/weather.csv --out fit",
        "init --from case/fields.csv --weather case/weather.csv --crop sweet-corn draft",
    ],
    "nursery": [
        "check case",
        f"stress case --set nursery.days=100 {SMALL} --out stress",
        "tune case --set nursery.days=100 --vary accept_up_to=5:9 --vary rate=low,high"
        f" {SHORT_TUNING} {SMALL} --out tuned.toml",
    ],
    "processor": [
        *everyday("robust", settings=SHORT_SEARCH),
        f"plan case deterministic {SMALL} --out deterministic.csv",
        f"stability case robust {SHORT_SEARCH} --sizes 4,8 --replicates 2 {SMALL} --out stability",
        *in_season(TWO_STATIONS),
    ],
    "programme": [
        *everyday("robust", settings=SHORT_SEARCH),
        f"plan case two-stage {SMALL} --out two-stage.csv",
    ],
    "sprouts": everyday("two-stage"),
    "sugarcane": [
        *everyday("goal"),
        f"plan case goal-ga {SHORT_BREEDING} --workers 1 --out genetic.csv",
    ],
}


def run(command):
    """Run a command in this process, and give all that it printed."""
    printed = io.StringIO()
    sys.argv = ["twin", *shlex.split(command)]
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main()
        except SystemExit as ending:
            print(f"exit {ending.code}")
    return re.sub(r"Compiling the model.*\n", "", printed.getvalue())


def write_this_season():
    """Let the weather of 2020 stand in for the season's, and have the crew report on two lots."""
    for record in Path("case").glob("*.csv"):
        header, *rows = record.read_text("utf-8").splitlines()
        seen = [f"2027{row[4:]}" for row in rows if re.match(r"2020-0[3-9]-", row)]
        if seen:
            Path(f"seen-{record.name}").write_text("\n".join([header, *seen]), "utf-8")
        if "original_planting_date" in header:
            lots = pd.read_csv(record).sort_values("original_planting_date", kind="stable")
            cut, lost = lots.iloc[:2, 0]
            reports = f"lot,status,harvested\n{cut},,2027-06-17\n{lost},lost,\n"
            Path("crew.csv").write_text(reports, "utf-8")


def as_text(file):
    if file.suffix == ".xlsx":
        sheets = pd.read_excel(file, sheet_name=None, header=None, engine="calamine")
        return "".join(f"{name}\n{sheet.to_csv()}" for name, sheet in sheets.items())
    if file.suffix == ".nc":
        dataset = xr.load_dataset(file)
        lines = [f"{name}: {value}" for name, value in dataset.attrs.items()]
        for name, variable in dataset.variables.items():
            digest = hashlib.sha256(repr(variable.values.tolist()).encode()).hexdigest()
            lines.append(f"{name} {variable.sizes} {variable.attrs} {digest}")
        return "\n".join(lines)
    text = file.read_text("utf-8")
    text = re.sub(r"(?s)(<script[^>]*>)(.*?)(?=</script>)", without_a_library, text)
    return re.sub(r"(DTSTAMP|SEQUENCE|LAST-MODIFIED):\w+", r"\1", text)


def without_a_library(script):
    """Leave out the megabytes of Plotly that each page carries."""
    return script[1] if "plotly.js v" in script[2][:200] else script[0]


def record(name, target):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(f"init {name} case")
        write_this_season()
        given = set(Path().rglob("*"))
        texts = {Path("printed.txt"): ""}
        for command in COMMANDS[name]:
            texts[Path("printed.txt")] += f"$ twin {command}\n{run(command)}\n"
        for file in set(Path().rglob("*")) - given:
            if file.is_file():
                texts[file] = as_text(file)

    shutil.rmtree(target, ignore_errors=True)
    for file, text in texts.items():
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        text = text.replace(folder, "").replace(str(POLICIES), "policies")
        (target / file).write_text(text, "utf-8")


if __name__ == "__main__":
    home, *names = sys.argv[1:]
    for case_name in names or COMMANDS:
        record(case_name, Path(home, case_name).resolve())
