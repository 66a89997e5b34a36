"""Measure speed and memory. --parts is one string of names from PARTS, at the end of this file.

CASE is a case's folder; by default the shipped challenge.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter, namedtuple
from contextlib import ExitStack
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import simpy
import tomli_w

import twin

KB_PER_GB = 2**20
FIELDS_PER_PLANTER = 40
FIELDS_PER_GROWER = 10
CORN_BASE_F = 50
CORN_CAP_F = 86

Timed = namedtuple("Timed", ["result", "seconds"])
Usage = namedtuple("Usage", ["seconds", "peak_gb"])  # of a command: wall time, and peak memory
# `first_date` and `last_date` bound the planting window, and `mean_area` is that of a field.
Crop = namedtuple("Crop", ["name", "share_of_fields", "first_date", "last_date", "mean_area"])

PROCESSOR_CROPS = [
    Crop("pea", 0.4, np.datetime64("2027-04-08"), np.datetime64("2027-05-22"), 30),
    Crop("corn", 0.6, np.datetime64("2027-05-01"), np.datetime64("2027-06-22"), 34),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="2009-2015")
parser.add_argument("--test", default="2016-2018")
parser.add_argument("--plan", help="a changed plan of CASE, for the part `waits`")
parser.add_argument(
    "--parts",
    default=(
        "start waits member engines what-ifs app chain operation fit stress workers growth race"
    ),
)
args = parser.parse_args()
scratch = tempfile.TemporaryDirectory()


@cache
def shipped_folder(name):
    """Copy a shipped case to the scratch folder, once, and return the copy's path."""
    return twin.init(name, f"{scratch.name}/{name}")


case_folder = args.case or shipped_folder("challenge")
case = twin.load_case(case_folder)


def operation_case():
    """Return CASE, or the example `processor` if CASE has only the plain rules."""
    if case.is_plain:
        return twin.load_case(shipped_folder("processor"))
    return case


# Ways to measure


def timed(function, *arguments, **keywords):
    """Call a function, and return its result with the seconds that it took."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return Timed(result, time.perf_counter() - began)


def fastest_of(repeats, function, *arguments, **keywords):
    """Call a function several times, and return the seconds of the fastest call."""
    return min(timed(function, *arguments, **keywords).seconds for _ in range(repeats))


def run_twin(*words):
    """Run a whole `twin` command, and return its time and its peak memory."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "twin", *map(str, words)], stdout=subprocess.DEVNULL
    )
    _, status, resources = os.wait4(process.pid, 0)
    assert status == 0, words
    return Usage(time.perf_counter() - began, resources.ru_maxrss / KB_PER_GB)


def run_stress(members, workers, options=()):
    """Run `twin stress` on CASE, and return its time and its peak memory."""
    sizes = ["--members", members, "--workers", workers]
    return run_twin("stress", case_folder, *sizes, "--out", f"{scratch.name}/stress", *options)


def cpu_seconds(*words, code_cache):
    """Run Python with a folder of machine code, and give the CPU time of all its processes."""
    process = subprocess.Popen(
        [sys.executable, *map(str, words)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(code_cache)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, resources = os.wait4(process.pid, 0)
    assert status == 0, words
    return resources.ru_utime + resources.ru_stime


def bare_simpy_seconds(lot_count, repeats):
    """Time a SimPy season in which lots do nothing but wait to be planted and to ripen."""

    def lot(env, planting_day, days_to_ripen):
        yield env.timeout(planting_day)
        yield env.timeout(days_to_ripen)

    # Days to planting and to ripeness.
    delays = np.random.default_rng(0).integers(1, (400, 130), (lot_count, 2)).tolist()
    began = time.perf_counter()
    for _ in range(repeats):
        env = simpy.Environment()
        for planting_day, days_to_ripen in delays:
            env.process(lot(env, planting_day, days_to_ripen))
        env.run()
    return (time.perf_counter() - began) / repeats


# Made-up inputs


def nearby_record(record, warmer_c, rng):
    """Make up the weather of a nearby station: the record, `warmer_c` warmer, with daily noise."""
    shift_c = warmer_c + rng.normal(0, 0.6, len(record))
    rain_factor = rng.lognormal(-0.08, 0.4, len(record))  # with a mean of 1
    return record.assign(
        tmin_c=(record["tmin_c"] + shift_c).round(1),
        tmax_c=(record["tmax_c"] + shift_c).round(1),
        rain_mm=(record["rain_mm"] * rain_factor).round(1),
    )


def fields_of_crop(crop, count, stations, rng):
    """Make up one crop's fields, sown evenly from its early variety to its late one."""
    varieties = [f"{crop.name}-{maturity}" for maturity in ("early", "mid", "late")]
    share_sown = np.arange(count) / count  # from 0 for the first field sown, towards 1
    window = crop.last_date - crop.first_date
    delays = (0.75 * share_sown * window).astype("m8[D]")  # within three quarters of the window
    return pd.DataFrame(
        {
            "lot": [f"{crop.name[0].upper()}{number:02d}" for number in range(1, count + 1)],
            "station": rng.choice(stations, count),
            "area": rng.uniform(0.6 * crop.mean_area, 1.4 * crop.mean_area, count).round(1),
            "variety": np.array(varieties)[(len(varieties) * share_sown).astype(int)],
            "varieties": ";".join(varieties),
            "early_planting_date": crop.first_date,
            "late_planting_date": crop.last_date,
            "original_planting_date": crop.first_date + delays,
        }
    )


def processor_fields(count, stations, rng):
    """Make up fields of peas and corn for the processor's varieties."""
    tables = [
        fields_of_crop(crop, round(crop.share_of_fields * count), stations, rng)
        for crop in PROCESSOR_CROPS
    ]
    fields = pd.concat(tables, ignore_index=True)

    # A planting machine sows one field a day, so a field waits for the first day with one free.
    planters = count / FIELDS_PER_PLANTER
    sown_on = Counter()
    for row, date in fields["original_planting_date"].sort_values(kind="stable").items():
        while sown_on[date] >= planters:
            date += pd.Timedelta(days=1)
        sown_on[date] += 1
        fields.loc[row, "original_planting_date"] = date

    # Each station's fields are dealt out to its growers in turn.
    lots_by_station = fields.groupby("station")["lot"]
    grower_count = np.ceil(lots_by_station.transform("size") / FIELDS_PER_GROWER).astype(int)
    grower = lots_by_station.cumcount() % grower_count + 1
    fields.insert(1, "farm", fields["station"].str.capitalize() + " Farm " + grower.astype(str))
    return fields


def past_plantings(record, heat_needs, years, lots_per_year, rng):
    """Make up records of sweet corn, whose heat needs in °F days vary by season and by lot.

    heat_needs: each variety's mean need.
    """
    low_f = np.clip(record["tmin_c"] * 1.8 + 32, CORN_BASE_F, CORN_CAP_F)
    high_f = np.clip(record["tmax_c"] * 1.8 + 32, CORN_BASE_F, CORN_CAP_F)
    daily_heat = (low_f + high_f) / 2 - CORN_BASE_F
    heat_before_day = np.append(0, daily_heat.cumsum())

    rows = []
    for year in years:
        season_error = rng.normal(0, 0.035)
        first_day = record["date"].searchsorted(f"{year}-04-25")
        for number in range(1, lots_per_year + 1):
            variety = rng.choice(list(heat_needs))
            planting_day = first_day + rng.integers(50)
            lot_error = rng.normal(0, 0.03)
            heat_need = heat_needs[variety] * np.exp(season_error + lot_error)
            heat_when_ripe = heat_before_day[planting_day] + heat_need
            ripe_day = np.searchsorted(heat_before_day, heat_when_ripe) - 1
            dates = record["date"][[planting_day, ripe_day]]
            rows.append((f"{year}-F{number:02d}", variety, *dates))
    return pd.DataFrame(rows, columns=["lot", "variety", "planting_date", "harvest_date"])


# The parts


def measure_start():
    """Time the command's start, and the sampling of an ensemble."""
    help_seconds = min(run_twin("--help").seconds for _ in range(5))
    print(f"twin --help: {help_seconds:.2f} s")
    sampling_seconds = fastest_of(2, twin.sample, case, members=1000)
    print(f"1,000 members sampled: {sampling_seconds:.2f} s")


def measure_waits():
    """Print the CPU time of whole commands, as multiples of importing their libraries.

    CASE is used unless it has only the plain rules, in which case the shipped freezer is.
    """
    folder = shipped_folder("freezer") if case.is_plain else case_folder
    out = f"{scratch.name}/waits"
    full_cache = tempfile.mkdtemp(dir=scratch.name)
    cpu_seconds("-m", "twin", "compile", code_cache=full_cache)
    changed_plan = args.plan
    if changed_plan is None:
        changed_plan = f"{scratch.name}/changed.csv"
        plan_command = ["plan", folder, "robust", "--out", changed_plan]
        cpu_seconds("-m", "twin", *plan_command, code_cache=full_cache)

    def print_median(title, words, is_compiled, repeats=3):
        measurements = []
        for _ in range(repeats):
            code_cache = full_cache if is_compiled else tempfile.mkdtemp(dir=scratch.name)
            imports = cpu_seconds("-c", "import numba, scipy.stats, xarray", code_cache=code_cache)
            seconds = cpu_seconds("-m", "twin", *words, code_cache=code_cache)
            measurements.append((seconds / imports, seconds))
        multiple, seconds = sorted(measurements)[repeats // 2]
        print(f"{title}: {multiple:.1f} times the imports, {seconds:.1f} s")

    stress_command = ["stress", folder, "--out", out]
    print_median("check", ["check", folder], is_compiled=True)
    print_median("stress", stress_command, is_compiled=True)
    print_median("stress, nothing compiled", stress_command, is_compiled=False)
    print_median("stress of a changed plan", [*stress_command, changed_plan], is_compiled=True)
    print_median(
        "stress of a changed plan, no limit costs",
        [*stress_command, changed_plan, "--no-limit-costs"],
        is_compiled=True,
    )
    print_median("compile", ["compile"], is_compiled=False, repeats=1)
    print_median("the first demo", ["demo", "--out", out], is_compiled=False, repeats=1)


def measure_member():
    """Time one more member of a stress test. Subtracting a short run removes the fixed costs."""
    long_run = run_stress(members=1100, workers=1)
    short_run = run_stress(members=100, workers=1)
    member_seconds = (long_run.seconds - short_run.seconds) / 1000
    bare_seconds = bare_simpy_seconds(len(case.lots), repeats=100)
    print(
        f"each further member: {1000 * member_seconds:.1f} ms, "
        f"{member_seconds / bare_seconds:.2f} times bare SimPy's {1000 * bare_seconds:.1f} ms"
    )


def measure_engines():
    """Time SimPy and the compiled engine on a whole operation, with one worker."""
    operation = operation_case()
    plan = twin.plan(operation, "original")
    weather = twin.sample(operation, members=1000)

    def simulate(engine):
        return twin.simulate(operation, plan, weather, workers=1, stories=False, engine=engine)

    simpy_seconds = fastest_of(3, simulate, "simpy")
    compiled_seconds = fastest_of(3, simulate, "compiled")
    print(
        f"1,000 members: SimPy {simpy_seconds:.2f} s, compiled {compiled_seconds:.3f} s: "
        f"{simpy_seconds / compiled_seconds:.0f} times"
    )


def measure_what_ifs():
    """Time `evaluate` on a whole operation, and `explore` on the shipped freezer."""
    ranges = {
        "weather.warmer": (0, 3),
        "costs.waste": (20, 80),
        "market.spot_price.peas": (350, 480),
    }
    measure_evaluate(ranges)
    ranges |= {"sites.north.daily_capacity.corn": (550, 850), "harvest.crews": (3, 5)}
    measure_explore(ranges)


def measure_evaluate(ranges):
    """Time `evaluate` at random points within the ranges, against a loop over `simulate`."""
    operation = operation_case()
    rng = np.random.default_rng(0)
    design = pd.DataFrame({key: rng.uniform(low, high, 500) for key, (low, high) in ranges.items()})
    plan = twin.plan(operation, "original")
    weather = twin.sample(operation, members=10)

    run_twin("compile")  # so that compiling is not timed
    twin.evaluate(operation, plan, design[:2], weather)
    evaluate_seconds = timed(twin.evaluate, operation, plan, design, weather, workers=1).seconds
    print(f"evaluate, 10 members on one core: {len(design) / evaluate_seconds:.0f} points a second")

    looped_points = 50
    began = time.perf_counter()
    for point in design[:looped_points].to_dict("records"):
        twin.simulate(operation.with_changes(point), plan, weather, workers=1)
    seconds_per_point = (time.perf_counter() - began) / looped_points
    speedup = seconds_per_point * len(design) / evaluate_seconds
    print(f"evaluate: {speedup:.0f} times a loop over simulate")


def measure_explore(ranges):
    """Time `twin explore` over the ranges, with its default number of points and two others."""
    command = ["explore", shipped_folder("freezer"), "--out", f"{scratch.name}/explored"]
    command += [f"--vary={key}={low}:{high}" for key, (low, high) in ranges.items()]
    for options in ([], ["--points", 500], ["--points", 5000]):
        usage = run_twin(*command, *options)
        print("explore", *options, f"{usage.seconds:.0f} s, {usage.peak_gb:.2f} GB")


def measure_app():
    """Time the app in Chromium, from a key press or a request until the page shows the result."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, ExitStack() as servers:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()

        open_app(page, twin.init("freezer", f"{scratch.name}/app"), servers)
        for date in ("2027-04-09", "2027-04-12", "2027-04-14"):
            print(f"app, a moved field's figures: {move_field(page, date):.2f} s")

        folder = twin.init("processor", f"{scratch.name}/board")
        fields = processor_fields(2000, ["river", "hill"], np.random.default_rng(0))
        fields.to_csv(folder / "fields.csv", index=False)
        board_seconds, figures_seconds = open_app(page, folder, servers)
        print(
            f"app, 2,000 fields: the board in {board_seconds:.1f} s, "
            f"its figures in {figures_seconds:.1f} s"
        )


def open_app(page, folder, servers):
    """Serve a case and open it. Return the seconds until its board shows, and its figures.

    The server runs until the ExitStack `servers` closes.
    """
    command = [sys.executable, "-m", "twin", "app", str(folder), "--no-browser"]
    server = servers.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    servers.callback(server.terminate)
    address = server.stdout.readline().strip()

    began = time.perf_counter()
    page.goto(address)
    page.locator(".field").last.wait_for()
    board_seconds = time.perf_counter() - began
    page.wait_for_selector("#figure", timeout=120_000)
    return board_seconds, time.perf_counter() - began


def move_field(page, date):
    """Give a field a new date in the app, and return the seconds until the figure changes."""
    page.wait_for_timeout(1500)  # milliseconds, to let the page settle
    page.click("[data-lot=P01]")
    page.fill("#editor [name=date]", date)
    old_value = page.get_attribute("#figure", "data-value")

    began = time.perf_counter()
    page.keyboard.press("Enter")
    page.wait_for_selector(f"#figure:not([data-value='{old_value}'])")
    return time.perf_counter() - began


def measure_chain():
    """Time a member of the example `full-chain`, against bare SimPy with as many events."""
    members = 400
    full_chain = twin.load_case(shipped_folder("full-chain"))
    weather = twin.sample(full_chain, members=members)
    plan = twin.plan(full_chain, "original")

    event_counter = itertools.count()
    simpy_step = simpy.Environment.step

    def counted_step(env):
        next(event_counter)
        simpy_step(env)

    with mock.patch.object(simpy.Environment, "step", counted_step):
        twin.simulate(full_chain, plan, weather, workers=1)
    events_per_member = next(event_counter) // members

    member_seconds = fastest_of(5, twin.simulate, full_chain, plan, weather, workers=1) / members
    bare_lots = events_per_member // 4  # a bare lot has a start, two waits and an end
    bare_seconds = min(bare_simpy_seconds(bare_lots, repeats=100) for _ in range(5))
    print(
        f"full-chain: {1000 * member_seconds:.2f} ms a member, "
        f"{member_seconds / bare_seconds:.1f} times bare SimPy's "
        f"{1000 * bare_seconds:.2f} ms for {events_per_member} events"
    )


def measure_operation():
    """Time a stress test of the processor, grown to 50 stations and 2,000 fields."""
    folder = twin.init("processor", f"{scratch.name}/large")
    rng = np.random.default_rng(0)

    record = pd.read_csv(folder / "river.csv")
    stations = [f"s{number}" for number in range(50)]
    for station in stations:
        nearby_record(record, rng.normal(0, 1), rng).to_csv(folder / f"{station}.csv", index=False)
    processor_fields(2000, stations, rng).to_csv(folder / "fields.csv", index=False)

    # Each variety's area, the site's capacity and the lots planted a day grow with the fields.
    varieties = pd.read_csv(folder / "varieties.csv")
    varieties["max_area"] *= 17
    varieties.to_csv(folder / "varieties.csv", index=False)
    keys = tomllib.loads((folder / "case.toml").read_text())
    keys["stations"] = {station: {"weather": f"{station}.csv"} for station in stations}
    keys["sites"]["plant"]["daily_capacity"] = {"peas": 5000, "corn": 16000}
    keys["field"]["lots_per_day"] = 50
    (folder / "case.toml").write_text(tomli_w.dumps(keys))

    usage = run_twin("stress", folder, "--members", 1000, "--out", folder / "out")
    print(
        f"50 stations, 2,000 fields, 1,000 members: {usage.seconds:.0f} s, {usage.peak_gb:.2f} GB"
    )


def measure_fit():
    """Time a fit to 10,000 made-up records: 20 years, 100 varieties and 50 stations."""
    rng = np.random.default_rng(0)
    record = pd.read_csv(shipped_folder("cannery") / "weather.csv", parse_dates=["date"])
    heat_needs = {f"v{number}": need for number, need in enumerate(rng.uniform(1300, 1800, 100))}
    weather = {f"s{number}": nearby_record(record, rng.normal(), rng) for number in range(50)}

    tables = []
    for station, station_record in weather.items():
        plantings = past_plantings(station_record, heat_needs, range(2004, 2024), 10, rng)
        tables.append(plantings.assign(station=station))
    records = pd.concat(tables).assign(lot=np.arange(10_000))
    print(f"fit, 10,000 records: {timed(twin.fit, records, weather).seconds:.0f} s")


def measure_stress():
    """Print the time and peak memory of a whole stress test."""
    usage = run_stress(members=1000, workers=2)
    print(
        f"stress, 1,000 members: {usage.seconds:.1f} s, "
        f"{usage.peak_gb:.2f} GB in the largest process"
    )


def measure_workers():
    """Compare one worker with two, in `simulate` and in a whole command."""

    def print_speedup(title, one_worker, two_workers, decimals):
        print(
            f"{title}: {one_worker:.{decimals}f} s on one worker, "
            f"{two_workers:.{decimals}f} s on two: {one_worker / two_workers:.2f} times"
        )

    weather = twin.sample(case, members=6000)
    plan = twin.plan(case, "original")
    seconds = [timed(twin.simulate, case, plan, weather, workers=count).seconds for count in (1, 2)]
    print_speedup("simulate, 6,000 members", *seconds, decimals=1)

    seconds = [run_stress(members=20_000, workers=count).seconds for count in (1, 2)]
    print_speedup("twin stress, 20,000 members", *seconds, decimals=0)


def measure_growth():
    """Time a stress test and a plan with ten times the lots, and with ten times the members."""
    lots = pd.concat([case.lots.assign(lot=case.lots["lot"] + f"-{copy}") for copy in range(10)])
    lots.to_csv(f"{scratch.name}/lots.csv", index=False)
    more_lots = [f"--set=lots={scratch.name}/lots.csv"]
    for name, site in case.spec.sites.items():
        more_lots.append(f"--set=sites.{name}.capacity={10 * site.capacity}")

    plan_file = f"{scratch.name}/plan.csv"
    plan_command = ["plan", case_folder, "robust", "--train", args.train, "--out", plan_file]
    run_twin(*plan_command, "--members", 10)  # so that compiling is not timed
    usages = {
        "stress": {
            "usual": run_stress(members=500, workers=2),
            "lots": run_stress(members=500, workers=2, options=more_lots),
            "members": run_stress(members=5000, workers=2),
        },
        "robust": {
            "usual": run_twin(*plan_command),
            "lots": run_twin(*plan_command, *more_lots),
            "members": run_twin(*plan_command, "--members", 9000),
        },
    }
    for name, usage_by_size in usages.items():
        usual = usage_by_size["usual"]
        for dimension in ("lots", "members"):
            grown = usage_by_size[dimension]
            print(
                f"{name}, ten times the {dimension}: {grown.seconds / usual.seconds:.1f} times "
                f"{usual.seconds:.1f} s, {grown.peak_gb:.2f} GB"
            )

    bare_grown = bare_simpy_seconds(len(lots), repeats=10)
    bare_usual = bare_simpy_seconds(len(case.lots), repeats=50)
    print(f"bare SimPy, ten times the lots: {bare_grown / bare_usual:.1f} times")


def measure_race():
    """Give three planners the same time limits, and compare their plans on unseen seasons."""
    held_out = twin.replay(case, args.test)
    fresh = twin.sample(case, args.train, 300, seed=1)
    policies = {
        "robust": "robust",
        # A plain nsga2 starts from no other planner's plans, and has no local search.
        "nsga2, plain": twin.Policy("nsga2", {"plain": True}),
        "two-stage": "two-stage",
    }
    for policy in policies.values():
        twin.plan(case, policy, members=5, seconds=1)  # so that compiling is not timed

    for time_limit in (5, 15, 60):
        runs = {
            name: timed(twin.plan, case, policy, train=args.train, seconds=time_limit)
            for name, policy in policies.items()
        }
        plans = {name: run.result for name, run in runs.items()}
        held_out_means = twin.robustness(twin.simulate(case, plans, held_out))["mean"]
        fresh_means = twin.robustness(twin.simulate(case, plans, fresh))["mean"]
        for name, run in runs.items():
            print(
                f"{time_limit} s, {name}: held-out {held_out_means[name]:,.0f}, "
                f"fresh members {fresh_means[name]:,.0f}, took {run.seconds:.1f} s"
            )


PARTS = {
    "start": measure_start,
    "waits": measure_waits,
    "member": measure_member,
    "engines": measure_engines,
    "what-ifs": measure_what_ifs,
    "app": measure_app,
    "chain": measure_chain,
    "fit": measure_fit,
    "operation": measure_operation,
    "stress": measure_stress,
    "workers": measure_workers,
    "growth": measure_growth,
    "race": measure_race,
}
sys.stdout.reconfigure(line_buffering=True)
for part in args.parts.split():
    PARTS[part]()
