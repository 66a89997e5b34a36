"""The speed and memory targets. --parts picks some of them.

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
from collections import Counter
from contextlib import ExitStack
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import simpy
import tomli_w

import twin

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
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()


@cache
def shipped(name):
    return twin.init(name, f"{scratch.name}/{name}")


args.case = args.case or shipped("challenge")
case = twin.load_case(args.case)


def timed(function, *given, **named):
    began = time.perf_counter()
    return function(*given, **named), time.perf_counter() - began


def command(*words):
    """The seconds and peak GB of a whole command."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "twin", *map(str, words)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return time.perf_counter() - began, usage.ru_maxrss / 2**20


def stress(members, workers, *more):
    return command(
        "stress",
        args.case,
        "--members",
        members,
        "--workers",
        workers,
        "--out",
        f"{scratch.name}/stress",
        *more,
    )


def bare_simpy(lots, repeats):
    def lot(env, planted, ripe):
        yield env.timeout(planted)
        yield env.timeout(ripe)

    days = np.random.default_rng(0).integers(1, (400, 130), (lots, 2)).tolist()
    began = time.perf_counter()
    for _ in range(repeats):
        env = simpy.Environment()
        for planted, ripe in days:
            env.process(lot(env, planted, ripe))
        env.run()
    return (time.perf_counter() - began) / repeats


def nearby(record, warmer, rng):
    """A made-up station a short way off: the same spells, with days of its own."""
    shift = warmer + rng.normal(0, 0.6, len(record))
    return record.assign(
        tmin_c=(record["tmin_c"] + shift).round(1),
        tmax_c=(record["tmax_c"] + shift).round(1),
        rain_mm=(record["rain_mm"] * rng.lognormal(-0.08, 0.4, len(record))).round(1),
    )


def peas_and_corn(count, stations, rng):
    """Made-up fields for the processor's varieties, sown evenly from early to late kinds.

    There is a planter for every 40 fields, and a grower for about every ten at a station.
    """
    crops = []
    for crop, share, opens, closes, area in (
        ("pea", 0.4, "2027-04-08", "2027-05-22", 30),
        ("corn", 0.6, "2027-05-01", "2027-06-22", 34),
    ):
        number, first, last = round(share * count), np.datetime64(opens), np.datetime64(closes)
        turn = np.arange(number) / number
        kinds = [f"{crop}-{kind}" for kind in ("early", "mid", "late")]
        columns = {
            "lot": [f"{crop[0].upper()}{n:02d}" for n in range(1, number + 1)],
            "station": rng.choice(stations, number),
            "area": rng.uniform(0.6 * area, 1.4 * area, number).round(1),
            "variety": np.array(kinds)[(3 * turn).astype(int)],
            "varieties": ";".join(kinds),
            "early_planting_date": first,
            "late_planting_date": last,
            "original_planting_date": first + (0.75 * turn * (last - first)).astype("m8[D]"),
        }
        crops.append(pd.DataFrame(columns))
    fields, booked = pd.concat(crops, ignore_index=True), Counter()
    for row, date in fields["original_planting_date"].sort_values(kind="stable").items():
        while booked[date] >= count / 40:
            date += pd.Timedelta(days=1)
        booked[date] += 1
        fields.loc[row, "original_planting_date"] = date
    near = fields.groupby("station")["lot"]
    growers = near.cumcount() % np.ceil(near.transform("size") / 10).astype(int) + 1
    fields.insert(1, "farm", fields["station"].str.capitalize() + " Farm " + growers.astype(str))
    return fields


def past_plantings(record, needs, years, count, rng):
    """Made-up records of sweet corn, whose needs in °F days vary by season and by lot."""
    low, high = (np.clip(record[name] * 1.8 + 32, 50, 86) for name in ("tmin_c", "tmax_c"))
    heat, rows = np.append(0, ((low + high) / 2 - 50).cumsum()), []
    for year in years:
        season, opens = rng.normal(0, 0.035), record["date"].searchsorted(f"{year}-04-25")
        for number in range(1, count + 1):
            variety, day = rng.choice(list(needs)), opens + rng.integers(50)
            need = needs[variety] * np.exp(season + rng.normal(0, 0.03))
            ripe = np.searchsorted(heat, heat[day] + need) - 1
            rows.append((f"{year}-F{number:02d}", variety, *record["date"][[day, ripe]]))
    return pd.DataFrame(rows, columns=["lot", "variety", "planting_date", "harvest_date"])


def start():
    print(f"twin --help: {min(command('--help')[0] for _ in range(5)):.2f} s")
    print(
        "1,000 members sampled: "
        f"{min(timed(twin.sample, case, members=1000)[1] for _ in range(2)):.2f} s"
    )


def cpu_seconds(*words, cache):
    """Run Python with a folder of machine code, and give the CPU time of all its processes."""
    process = subprocess.Popen(
        [sys.executable, *map(str, words)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return usage.ru_utime + usage.ru_stime


def waits():
    """Print the CPU time of whole commands, as multiples of importing their libraries.

    CASE is used if it is an operation, and else the shipped freezer.
    """
    folder = shipped("freezer") if case.is_plain else args.case
    out = f"{scratch.name}/waits"
    full_cache = tempfile.mkdtemp(dir=scratch.name)
    cpu_seconds("-m", "twin", "compile", cache=full_cache)
    changed_plan = args.plan
    if changed_plan is None:
        changed_plan = f"{scratch.name}/changed.csv"
        cpu_seconds("-m", "twin", "plan", folder, "robust", "--out", changed_plan, cache=full_cache)

    def measure(title, words, is_compiled, repeats=3):
        multiples = []
        for _ in range(repeats):
            cache = full_cache if is_compiled else tempfile.mkdtemp(dir=scratch.name)
            imports = cpu_seconds("-c", "import numba, scipy.stats, xarray", cache=cache)
            seconds = cpu_seconds("-m", "twin", *words, cache=cache)
            multiples.append((seconds / imports, seconds))
        multiple, seconds = sorted(multiples)[repeats // 2]
        print(f"{title}: {multiple:.1f} times the imports, {seconds:.1f} s")

    own_plan = ["stress", folder, "--out", out]
    measure("check", ["check", folder], is_compiled=True)
    measure("stress", own_plan, is_compiled=True)
    measure("stress, nothing compiled", own_plan, is_compiled=False)
    measure("stress of a changed plan", [*own_plan, changed_plan], is_compiled=True)
    measure(
        "stress of a changed plan, no limit costs",
        [*own_plan, changed_plan, "--no-limit-costs"],
        is_compiled=True,
    )
    measure("compile", ["compile"], is_compiled=False, repeats=1)
    measure("the first demo", ["demo", "--out", out], is_compiled=False, repeats=1)


def member():
    each, bare = (stress(1100, 1)[0] - stress(100, 1)[0]) / 1000, bare_simpy(len(case.lots), 100)
    print(
        f"each further member: {1000 * each:.1f} ms, "
        f"{each / bare:.2f} times bare SimPy's {1000 * bare:.1f} ms"
    )


def engines():
    """On one worker. CASE is used if it is an operation, and else the shipped processor."""
    own = case if not case.is_plain else twin.load_case(shipped("processor"))
    run = own, twin.plan(own, "original"), twin.sample(own, members=1000)
    event_model, compiled = (
        min(
            timed(twin.simulate, *run, workers=1, stories=False, engine=engine)[1] for _ in range(3)
        )
        for engine in ("simpy", "compiled")
    )
    print(
        f"1,000 members: SimPy {event_model:.2f} s, compiled {compiled:.3f} s: "
        f"{event_model / compiled:.0f} times"
    )


def what_ifs():
    """`evaluate` on CASE if it is an operation, and else the shipped processor; and `explore`."""
    own, rng = (
        case if not case.is_plain else twin.load_case(shipped("processor")),
        np.random.default_rng(0),
    )
    ranges = {
        "weather.warmer": (0, 3),
        "costs.waste": (20, 80),
        "market.spot_price.peas": (350, 480),
    }
    design = pd.DataFrame({key: rng.uniform(*ends, 500) for key, ends in ranges.items()})
    plan, weather = twin.plan(own, "original"), twin.sample(own, members=10)
    command("compile")  # so that compiling is not timed
    twin.evaluate(own, plan, design[:2], weather)
    took = timed(twin.evaluate, own, plan, design, weather, workers=1)[1]
    print(f"evaluate, 10 members on one core: {len(design) / took:.0f} points a second")
    began = time.perf_counter()
    for point in design[:50].to_dict("records"):
        twin.simulate(own.with_changes(point), plan, weather, workers=1)
    each_in_a_loop = (time.perf_counter() - began) / 50
    print(f"evaluate: {each_in_a_loop * len(design) / took:.0f} times a loop over simulate")
    ranges |= {"sites.north.daily_capacity.corn": (550, 850), "harvest.crews": (3, 5)}
    words = ["explore", shipped("freezer"), "--out", f"{scratch.name}/explored"]
    words += [f"--vary={key}={low}:{high}" for key, (low, high) in ranges.items()]
    for more in ([], ["--points", 500], ["--points", 5000]):
        print("explore", *more, "{:.0f} s, {:.2f} GB".format(*command(*words, *more)))


def app():
    """In Chromium, from the key press or the request until the page shows the result."""
    from playwright.sync_api import sync_playwright

    def opened(page, folder):
        words = [sys.executable, "-m", "twin", "app", str(folder), "--no-browser"]
        server = running.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, text=True))
        running.callback(server.terminate)
        address = server.stdout.readline().strip()
        shown = timed(lambda: (page.goto(address), page.locator(".field").last.wait_for()))[1]
        return shown, shown + timed(page.wait_for_selector, "#figure", timeout=120_000)[1]

    with sync_playwright() as driver, ExitStack() as running:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        opened(page, twin.init("freezer", f"{scratch.name}/app"))
        for date in ("2027-04-09", "2027-04-12", "2027-04-14"):
            page.wait_for_timeout(1500)
            page.click("[data-lot=P01]")
            page.fill("#editor [name=date]", date)
            changed = f"#figure:not([data-value='{page.get_attribute('#figure', 'data-value')}'])"
            took = timed(lambda: (page.keyboard.press("Enter"), page.wait_for_selector(changed)))[1]  # noqa: B023
            print(f"app, a moved field's figures: {took:.2f} s")
        folder = twin.init("processor", f"{scratch.name}/board")
        peas_and_corn(2000, ["river", "hill"], np.random.default_rng(0)).to_csv(
            folder / "fields.csv", index=False
        )
        print(
            "app, 2,000 fields: the board in {:.1f} s, its figures in {:.1f} s".format(
                *opened(page, folder)
            )
        )


def chain():
    """A member of full-chain, against bare SimPy with as many events."""
    full = twin.load_case(shipped("full-chain"))
    weather, plan = twin.sample(full, members=400), twin.plan(full, "original")
    step, events = simpy.Environment.step, itertools.count()
    with mock.patch.object(simpy.Environment, "step", lambda env: (next(events), step(env))):
        twin.simulate(full, plan, weather, workers=1)
    count = next(events) // 400
    each = min(timed(twin.simulate, full, plan, weather, workers=1)[1] for _ in range(5)) / 400
    bare = min(bare_simpy(count // 4, 100) for _ in range(5))  # each has a start and an end too
    print(
        f"full-chain: {1000 * each:.2f} ms a member, {each / bare:.1f} times bare SimPy's "
        f"{1000 * bare:.2f} ms for {count} events"
    )


def operation():
    """The processor scenario, grown to 50 stations and 2,000 fields."""
    folder, rng = twin.init("processor", f"{scratch.name}/large"), np.random.default_rng(0)
    keys = tomllib.loads((folder / "case.toml").read_text())
    record, names = pd.read_csv(folder / "river.csv"), [f"s{i}" for i in range(50)]
    for name in names:
        nearby(record, rng.normal(0, 1), rng).to_csv(folder / f"{name}.csv", index=False)
    peas_and_corn(2000, names, rng).to_csv(folder / "fields.csv", index=False)
    pd.read_csv(folder / "varieties.csv").eval("max_area = 17 * max_area").to_csv(
        folder / "varieties.csv", index=False
    )
    keys["stations"] = {name: {"weather": f"{name}.csv"} for name in names}
    keys["sites"]["plant"]["daily_capacity"] = {"peas": 5000, "corn": 16000}
    keys["field"]["lots_per_day"] = 50
    (folder / "case.toml").write_text(tomli_w.dumps(keys))
    words = "stress", folder, "--members", 1000, "--out", folder / "out"
    print("50 stations, 2,000 fields, 1,000 members: {:.0f} s, {:.2f} GB".format(*command(*words)))


def fit():
    """10,000 made-up records: 20 years, 100 varieties and 50 stations."""
    rng, home = np.random.default_rng(0), shipped("cannery")
    record = pd.read_csv(home / "weather.csv", parse_dates=["date"])
    needs = {f"v{i}": need for i, need in enumerate(rng.uniform(1300, 1800, 100))}
    weather = {f"s{i}": nearby(record, rng.normal(), rng) for i in range(50)}
    tables = [
        past_plantings(own, needs, range(2004, 2024), 10, rng).assign(station=name)
        for name, own in weather.items()
    ]
    records = pd.concat(tables).assign(lot=np.arange(10_000))
    print(f"fit, 10,000 records: {timed(twin.fit, records, weather)[1]:.0f} s")


def whole_stress():
    print(
        "stress, 1,000 members: {:.1f} s, {:.2f} GB in the largest process".format(*stress(1000, 2))
    )


def workers():
    weather, plan = twin.sample(case, members=6000), twin.plan(case, "original")
    one, two = (timed(twin.simulate, case, plan, weather, workers=count)[1] for count in (1, 2))
    print(
        f"simulate, 6,000 members: {one:.1f} s on one worker, {two:.1f} s on two: "
        f"{one / two:.2f} times"
    )
    one, two = (stress(20_000, count)[0] for count in (1, 2))
    print(
        f"twin stress, 20,000 members: {one:.0f} s on one worker, {two:.0f} s on two: "
        f"{one / two:.2f} times"
    )


def growth():
    lots = pd.concat([case.lots.assign(lot=case.lots["lot"] + f"-{copy}") for copy in range(10)])
    lots.to_csv(f"{scratch.name}/lots.csv", index=False)
    larger = [f"--set=lots={scratch.name}/lots.csv"]
    larger += [
        f"--set=sites.{name}.capacity={10 * site.capacity}"
        for name, site in case.spec.sites.items()
    ]
    plan = ["plan", args.case, "robust", "--train", args.train, "--out", f"{scratch.name}/plan.csv"]
    command(*plan, "--members", 10)  # so that compiling is not timed
    runs = {
        "stress": (stress(500, 2), stress(500, 2, *larger), stress(5000, 2)),
        "robust": (command(*plan), command(*plan, *larger), command(*plan, "--members", 9000)),
    }
    for name, (usual, *grown) in runs.items():
        for what, (seconds, peak) in zip(("lots", "members"), grown):
            print(
                f"{name}, ten times the {what}: {seconds / usual[0]:.1f} times {usual[0]:.1f} s, "
                f"{peak:.2f} GB"
            )
    print(
        "bare SimPy, ten times the lots: "
        f"{bare_simpy(len(lots), 10) / bare_simpy(len(case.lots), 50):.1f} times"
    )


def race():
    unseen, fresh = twin.replay(case, args.test), twin.sample(case, args.train, 300, seed=1)
    policies = {
        "robust": "robust",
        "nsga2, plain": twin.Policy("nsga2", {"plain": True}),
        "two-stage": "two-stage",
    }
    for policy in policies.values():
        twin.plan(case, policy, members=5, seconds=1)  # so that compiling is not timed
    for seconds in (5, 15, 60):
        made = {
            name: timed(twin.plan, case, policy, train=args.train, seconds=seconds)
            for name, policy in policies.items()
        }
        plans = {name: plan for name, (plan, _) in made.items()}
        real, sampled = (
            twin.robustness(twin.simulate(case, plans, on))["mean"] for on in (unseen, fresh)
        )
        for name, (_, took) in made.items():
            print(
                f"{seconds} s, {name}: held-out {real[name]:,.0f}, "
                f"fresh members {sampled[name]:,.0f}, took {took:.1f} s"
            )


PARTS = {
    "start": start,
    "waits": waits,
    "member": member,
    "engines": engines,
    "what-ifs": what_ifs,
    "app": app,
    "chain": chain,
    "fit": fit,
    "operation": operation,
    "stress": whole_stress,
    "workers": workers,
    "growth": growth,
    "race": race,
}
sys.stdout.reconfigure(line_buffering=True)
for part in args.parts.split():
    PARTS[part]()
