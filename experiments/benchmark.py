"""The speed and memory targets, on the challenge scenario. --parts picks some of them."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from unittest import mock

import made_up
import numpy as np
import pandas as pd
import simpy
import tomli_w
from common import SCENARIOS, arguments, timed

import twin

args = arguments(
    __doc__,
    "challenge",
    train="2009-2015",
    test="2016-2018",
    parts="start member engines chain operation fit stress workers growth race",
)
case = twin.load_case(args.case)
scratch = tempfile.TemporaryDirectory()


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
        scratch.name,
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


def start():
    print(f"twin --help: {min(command('--help')[0] for _ in range(5)):.2f} s")
    print(
        "1,000 members sampled: "
        f"{min(timed(twin.sample, case, members=1000)[1] for _ in range(2)):.2f} s"
    )


def member():
    each, bare = (stress(1100, 1)[0] - stress(100, 1)[0]) / 1000, bare_simpy(len(case.lots), 100)
    print(
        f"each further member: {1000 * each:.1f} ms, "
        f"{each / bare:.2f} times bare SimPy's {1000 * bare:.1f} ms"
    )


def engines():
    """On one worker. CASE is used if it is an operation, and else the shipped processor."""
    own = case if not case.is_plain else twin.load_case(SCENARIOS / "processor")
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


def chain():
    """A member of full-chain, against bare SimPy with as many events."""
    full = twin.load_case(SCENARIOS / "full-chain")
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
        made_up.nearby(record, rng.normal(0, 1), rng).to_csv(folder / f"{name}.csv", index=False)
    made_up.peas_and_corn(2000, names, rng).to_csv(folder / "fields.csv", index=False)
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
    rng, home = np.random.default_rng(0), SCENARIOS / "cannery"
    record = pd.read_csv(home / "weather.csv", parse_dates=["date"])
    needs = {f"v{i}": need for i, need in enumerate(rng.uniform(1300, 1800, 100))}
    weather = {f"s{i}": made_up.nearby(record, rng.normal(), rng) for i in range(50)}
    tables = [
        made_up.records(own, needs, range(2004, 2024), 10, rng).assign(station=name)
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
    "member": member,
    "engines": engines,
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
