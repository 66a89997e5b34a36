"""Our plans beside the papers', on the data of the 2021 Syngenta Crop Challenge.

FOLDER holds the Challenge's populations as lots.csv, and its daily heat as weather.csv.
The networks need the `forecast` extra. With --keep, their forecasts are kept for the next run.
"""

import argparse
import math
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import twin
from twin.planners.dates.weekly.model import Goal, solve_model
from twin.planners.dates.weekly.options import harvestable
from twin.planners.dates.weekly.packing import Tariff
from twin.planners.protocol import Effort
from twin.weather.forecasters import forecast_season

YEARS, CAPACITY = range(2009, 2020), {"0": 7000, "1": 6000}
FIGURES = ["median_gap", "max_gap", "harvest_weeks", "waste", "capacity"]
# Scenario, site, limit on days, source and figures: Cui et al.'s Tables 4 and 5, and Sajid and
# Hu's Table 4. The latter keep within capacity, so they waste nothing.
PUBLISHED = [
    (1, "0", None, "Cui et al.", (53, 2537, 50, 16514, None)),
    (1, "0", None, "Khalilzadeh and Wang", (57, 2471, 51, None, None)),
    (1, "0", 120, "Sajid and Hu", (16.5, 2883, 51, 0, None)),
    (1, "1", None, "Cui et al.", (8, 827, 51, None, None)),
    (1, "1", None, "Khalilzadeh and Wang", (25, 2633, 52, None, None)),
    (1, "1", 120, "Sajid and Hu", (29.5, 394, 52, 0, None)),
    (2, "0", None, "Cui et al.", (409.6, 4286.6, 51, None, 10312.6)),
    (2, "0", None, "Khalilzadeh and Wang", (None, None, None, None, 10795)),
    (2, "0", 120, "Sajid and Hu", (49.5, 2057, 52, 0, 9800)),
    (2, "1", 120, "Sajid and Hu", (48.5, 3148, 55, 0, 7900)),
]


@dataclass(frozen=True)
class Season:
    """A forecaster: the mean of the years, one year as it was, or a network."""

    name: str
    site: str

    def forecast(self, heat, years, rng):
        if self.name == "mean" or self.name.isdigit():
            year = heat.mean(axis=0) if self.name == "mean" else heat[YEARS.index(int(self.name))]
            return np.tile(year, (years, 1))
        stem = f"{self.name}-{self.site}-{args.seed}"
        training = {}
        if args.epochs:
            training["epochs"] = args.epochs
            # A run with the usual training must not pick up this forecast.
            stem += f"-{args.epochs}-epochs"
        file = Path(args.keep, f"{stem}.npy")
        if not file.exists():
            from twin.weather.networks import Cnn, Lstm

            file.parent.mkdir(parents=True, exist_ok=True)
            network = {"lstm": Lstm, "cnn": Cnn}[self.name](**training)
            np.save(file, network.forecast(heat, years, rng))
        return np.load(file)


@cache
def setting(scenario, site, max_days, name):
    """The case of one site, its forecaster, and the season that this expects."""
    lots = pd.read_csv(args.folder / "lots.csv", dtype=str)
    lots["harvest_quantity"] = lots.filter(like=f"scenario_{scenario}")
    keys = {"weather": args.folder / "weather.csv", "gdu_column": f"site_{site}"}
    case = twin.make_case(
        lots=lots[lots["site"] == site].drop(columns=lots.filter(like="scenario").columns),
        unit="ears",
        season_end="2021-12-31",
        sites={site: keys | {"capacity": CAPACITY[site]}},
        costs={"waste": 1},
        crop={"max_days": max_days} if max_days else {},
    )
    forecaster = "mean" if name == "mean" else Season(name, site)
    return case, forecaster, forecast_season(case, twin.mean_season(case), forecaster, args.seed)


def measured(case, plan, season, capacity=None):
    """The figures, as the chain gives them."""
    if capacity:
        case = case.with_changes({f"sites.{site}.capacity": capacity for site in case.spec.sites})
    results = twin.simulate(case, plan, season, workers=1)
    return {name: float(results[name].sum()) for name in FIGURES[:4]} | {"capacity": capacity}


def least(where, capacity=None):
    """A proved floor, as lots may be split: of waste at a capacity, or else of the peak week."""
    case, _, season = setting(*where)
    goal = Goal(capacity, Tariff(waste=1)) if capacity else Goal(0, Tariff(), peak=True)
    bound = solve_model(*harvestable(case, season), goal, Effort(), whole=False).bound
    return math.ceil(bound - 1e-6)


@cache
def candidates(where, capacity):
    """The front of nsga2 and the plan of Sajid and Hu's method, with their figures.

    Given a capacity, scenario 2 is planned as scenario 1 is.
    """
    (scenario, site, *_), (case, forecaster, season) = where, setting(*where)
    if capacity:
        scenario, case = 1, case.with_changes({f"sites.{site}.capacity": capacity})

    def planned(name, **settings):
        policy = twin.Policy(name, settings | {"forecaster": forecaster})
        weather = twin.mean_season(case)
        return twin.plan(case, policy, weather, seed=args.seed, seconds=args.seconds, workers=1)

    bred = planned("nsga2", scenario=scenario)
    exact = planned(name := "min-weeks" if scenario == 1 else "min-capacity")
    figures = measured(case, exact, season, exact.details.get("capacity", {}).get(site))
    rows = [*bred.front.assign(planner="nsga2").to_dict("records")]
    rows.append(figures | {"planner": name, "plan": name})
    table = pd.DataFrame(rows)
    return table.assign(capacity=capacity) if capacity else table, bred.alternatives | {name: exact}


def nearest(where, published):
    """The plan that is worse in the fewest published figures, and then by the least."""
    *_, waste, capacity = published
    # A row that may waste crop has a capacity that no peak need fit under, so take theirs.
    given = int(capacity) if capacity and waste is None and capacity < least(where) else None
    (case, _, season), (table, plans) = setting(*where), candidates(where, given)
    theirs = pd.Series(published, FIGURES, dtype=float).dropna()
    ratios = (table[theirs.index] + 1) / (theirs + 1)
    scores = {"worse": (ratios > 1).sum(axis=1), "by": np.log(ratios.clip(lower=1)).sum(axis=1)}
    best = table.assign(**scores).sort_values(["worse", "by", "waste", "max_gap"]).iloc[0]
    ours = measured(case, plans[best["plan"]], season, best.dropna().get("capacity"))
    worse = ", ".join(name for name in theirs.index if ours[name] > theirs[name])
    return {"plan": f"{best['planner']} on {where[-1]}", **ours, "worse in": worse}


def show(rows):
    print(pd.DataFrame(rows).fillna("").to_string(index=False))


def forecasts():
    """At site 0: the original dates' figures, and the best that any plan can do, by season."""
    rows = []
    for name in ("mean", "lstm", "cnn", *map(str, args.years)):
        case, _, season = setting(1, "0", None, name)
        row = {"season": name, "heat": float(season["gdu"][..., :366].mean().round(2))}
        row |= measured(case, twin.plan(case, "original"), season)
        row["least waste"] = least((1, "0", None, name), CAPACITY["0"])
        for scenario, days in ((1, None), (1, 120), (2, None), (2, 120)):
            row[f"least peak {scenario}, {days}"] = least((scenario, "0", days, name))
        rows.append(row)
    show(rows)


def plans():
    for scenario, site, days, source, published in PUBLISHED:
        print(f"\nScenario {scenario}, site {site}" + f", at most {days} days" * bool(days))
        rows = [{"plan": source, **dict(zip(FIGURES, published))}]
        for name in args.seasons.split() if site == "0" else ["mean"]:
            where = scenario, site, days, {"network": "cnn" if days else "lstm"}.get(name, name)
            floors = {"least waste": least(where, int(published[-1] or CAPACITY[site]))}
            rows.append(nearest(where, published) | floors | {"least peak": least(where)})
        show(rows)


if __name__ == "__main__":
    scratch = tempfile.TemporaryDirectory()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=["forecasts", "plans"])
    parser.add_argument("--seasons", default="mean 2015", help="mean, network or years, at site 0")
    parser.add_argument("--keep", default=scratch.name)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--years", type=int, nargs="+", default=YEARS, help="in the forecasts")
    parser.add_argument("--epochs", type=int, help="of training for each network")
    parser.add_argument("--seconds", type=float, help="a time limit for each plan")
    args = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    for part in args.parts or ["forecasts", "plans"]:
        globals()[part]()
