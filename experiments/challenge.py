"""Our plans beside the papers', on the data of the 2021 Syngenta Crop Challenge.

FOLDER holds the Challenge's populations as lots.csv, and its daily heat as weather.csv.
In scenario 1 the capacity is given, and in scenario 2 the plan chooses it.
The neural networks need the `forecast` extra. --keep saves their forecasts for the next run.
"""

import argparse
import math
import sys
import tempfile
from collections import namedtuple
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import twin
from twin.planners.dates.weekly.model import WeekGoal, solve_model
from twin.planners.dates.weekly.options import harvestable_options
from twin.planners.dates.weekly.packing import Tariff
from twin.planners.protocol import Effort
from twin.weather.forecasters import forecast_season

YEARS = range(2009, 2020)  # of the weather record
CAPACITY = {"0": 7000, "1": 6000}  # ears a week, by site
# A gap is the distance between a week's harvest and the capacity.
SIMULATED_FIGURES = ["median_gap", "max_gap", "harvest_weeks", "waste"]
FIGURES = [*SIMULATED_FIGURES, "capacity"]

Figures = namedtuple("Figures", FIGURES)  # with None for a figure that a paper does not give
Published = namedtuple("Published", ["scenario", "site", "max_days", "source", "figures"])
# One site in one scenario, with any limit on a lot's days, and the name of a season to plan for.
Problem = namedtuple("Problem", ["scenario", "site", "max_days", "season_name"])
# A problem's case, its forecaster, and the season that the forecaster expects.
Inputs = namedtuple("Inputs", ["case", "forecaster", "season"])

# From Cui et al.'s Tables 4 and 5, and Sajid and Hu's Table 4. The latter keep within capacity,
# so they waste nothing.
PUBLISHED = [
    Published(1, "0", None, "Cui et al.", Figures(53, 2537, 50, 16514, None)),
    Published(1, "0", None, "Khalilzadeh and Wang", Figures(57, 2471, 51, None, None)),
    Published(1, "0", 120, "Sajid and Hu", Figures(16.5, 2883, 51, 0, None)),
    Published(1, "1", None, "Cui et al.", Figures(8, 827, 51, None, None)),
    Published(1, "1", None, "Khalilzadeh and Wang", Figures(25, 2633, 52, None, None)),
    Published(1, "1", 120, "Sajid and Hu", Figures(29.5, 394, 52, 0, None)),
    Published(2, "0", None, "Cui et al.", Figures(409.6, 4286.6, 51, None, 10312.6)),
    Published(2, "0", None, "Khalilzadeh and Wang", Figures(None, None, None, None, 10795)),
    Published(2, "0", 120, "Sajid and Hu", Figures(49.5, 2057, 52, 0, 9800)),
    Published(2, "1", 120, "Sajid and Hu", Figures(48.5, 3148, 55, 0, 7900)),
]


@dataclass(frozen=True)
class Forecaster:
    """Forecasts a season as the mean of the years, as one year was, or by a neural network."""

    name: str  # "mean", a year, "lstm" or "cnn"
    site: str

    def forecast(self, heat, years, rng):
        """Forecast the daily heat of `years` years, from `heat`, which has a row for each year."""
        if self.name == "mean":
            return np.tile(heat.mean(axis=0), (years, 1))
        if self.name.isdigit():
            return np.tile(heat[YEARS.index(int(self.name))], (years, 1))
        return self.network_forecast(heat, years, rng)

    def network_forecast(self, heat, years, rng):
        """Load the network's kept forecast, training the network first if there is none."""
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
def inputs_of(problem):
    """Build a problem's case from the Challenge's files, and forecast its season."""
    lots = pd.read_csv(args.folder / "lots.csv", dtype=str)
    lots["harvest_quantity"] = lots.filter(like=f"scenario_{problem.scenario}")
    scenario_columns = lots.filter(like="scenario").columns
    site_keys = {
        "weather": args.folder / "weather.csv",
        "gdu_column": f"site_{problem.site}",
        "capacity": CAPACITY[problem.site],
    }
    case = twin.make_case(
        lots=lots[lots["site"] == problem.site].drop(columns=scenario_columns),
        unit="ears",
        season_end="2021-12-31",
        sites={problem.site: site_keys},
        costs={"waste": 1},
        crop={"max_days": problem.max_days} if problem.max_days else {},
    )

    name = problem.season_name
    forecaster = "mean" if name == "mean" else Forecaster(name, problem.site)
    season = forecast_season(case, twin.mean_season(case), forecaster, args.seed)
    return Inputs(case, forecaster, season)


def simulate_figures(case, plan, season, capacity=None):
    """Return a plan's figures as the chain gives them, at another capacity if one is given."""
    if capacity:
        case = case.with_changes({f"sites.{site}.capacity": capacity for site in case.spec.sites})
    results = twin.simulate(case, plan, season, workers=1)
    figures = {name: float(results[name].sum()) for name in SIMULATED_FIGURES}
    return figures | {"capacity": capacity}


def lower_bound(problem, goal):
    """Prove a floor for the goal, by solving the model in which lots may be split."""
    case, _, season = inputs_of(problem)
    # `harvestable_options` lists the weeks in which each lot can be harvested, for the only site.
    bound = solve_model(*harvestable_options(case, season), goal, Effort(), whole=False).bound
    return math.ceil(bound - 1e-6)  # the tolerance allows for the solver's rounding


def least_waste(problem, capacity):
    """Return a floor on any plan's waste at this capacity."""
    # The tariff charges 1 for each ear over capacity, and nothing else.
    return lower_bound(problem, WeekGoal(capacity, Tariff(waste=1)))


def least_peak(problem):
    """Return a floor on any plan's harvest in its busiest week."""
    # With `peak`, the goal is the largest weekly load, so it needs no capacity and no costs.
    return lower_bound(problem, WeekGoal(0, Tariff(), peak=True))


@cache
def candidate_plans(problem, capacity):
    """Make the front of nsga2 and the plan of Sajid and Hu's method.

    Return a table of their figures, and the plans by name. Given a capacity, scenario 2 is
    planned as scenario 1 is.
    """
    case, forecaster, season = inputs_of(problem)
    scenario = problem.scenario
    if capacity:
        scenario = 1
        case = case.with_changes({f"sites.{problem.site}.capacity": capacity})

    def make_plan(planner, **settings):
        policy = twin.Policy(planner, settings | {"forecaster": forecaster})
        weather = twin.mean_season(case)
        return twin.plan(case, policy, weather, seed=args.seed, seconds=args.seconds, workers=1)

    nsga2_plan = make_plan("nsga2", scenario=scenario)
    exact_planner = "min-weeks" if scenario == 1 else "min-capacity"
    exact_plan = make_plan(exact_planner)
    chosen_capacity = exact_plan.details.get("capacity", {}).get(problem.site)
    exact_figures = simulate_figures(case, exact_plan, season, chosen_capacity)

    rows = nsga2_plan.front.assign(planner="nsga2").to_dict("records")
    rows.append(exact_figures | {"planner": exact_planner, "plan": exact_planner})
    table = pd.DataFrame(rows)
    if capacity:
        table = table.assign(capacity=capacity)
    return table, nsga2_plan.alternatives | {exact_planner: exact_plan}


def nearest_plan_row(problem, published):
    """Describe the plan of ours that comes nearest to a paper's figures.

    It is the one that is worse in the fewest figures, and among those, worse by the least.
    """
    # If a paper allows waste, its capacity may be below any plan's peak. We then plan for that
    # capacity, and do not choose our own.
    fixed_capacity = None
    if published.capacity and published.waste is None and published.capacity < least_peak(problem):
        fixed_capacity = int(published.capacity)
    case, _, season = inputs_of(problem)
    table, plans = candidate_plans(problem, fixed_capacity)

    their_figures = pd.Series(list(published), FIGURES, dtype=float).dropna()
    ratios = (table[their_figures.index] + 1) / (their_figures + 1)  # a figure may be 0
    ranked = table.assign(
        worse_count=(ratios > 1).sum(axis=1),
        worse_by=np.log(ratios.clip(lower=1)).sum(axis=1),
    ).sort_values(["worse_count", "worse_by", "waste", "max_gap"])
    best = ranked.iloc[0]

    our_figures = simulate_figures(case, plans[best["plan"]], season, best.dropna().get("capacity"))
    worse_in = [name for name in their_figures.index if our_figures[name] > their_figures[name]]
    return {
        "plan": f"{best['planner']} on {problem.season_name}",
        **our_figures,
        "worse in": ", ".join(worse_in),
    }


def print_rows(rows):
    print(pd.DataFrame(rows).fillna("").to_string(index=False))


def compare_forecasts():
    """Print, for each season at site 0, the original dates' figures and the floors of any plan."""
    rows = []
    for season_name in ("mean", "lstm", "cnn", *map(str, args.years)):
        problem = Problem(scenario=1, site="0", max_days=None, season_name=season_name)
        case, _, season = inputs_of(problem)
        first_year_gdus = season["gdu"][..., :366]
        row = {"season": season_name, "heat": float(first_year_gdus.mean().round(2))}
        row |= simulate_figures(case, twin.plan(case, "original"), season)
        row["least waste"] = least_waste(problem, CAPACITY["0"])
        for scenario in (1, 2):
            for max_days in (None, 120):
                variant = problem._replace(scenario=scenario, max_days=max_days)
                row[f"least peak {scenario}, {max_days}"] = least_peak(variant)
        rows.append(row)
    print_rows(rows)


def compare_plans():
    """Print each published result, above our nearest plan for each season."""
    for scenario, site, max_days, source, published in PUBLISHED:
        title = f"Scenario {scenario}, site {site}"
        if max_days:
            title += f", at most {max_days} days"
        print(f"\n{title}")

        capacity = int(published.capacity or CAPACITY[site])
        season_names = args.seasons.split() if site == "0" else ["mean"]
        rows = [{"plan": source, **published._asdict()}]
        for season_name in season_names:
            if season_name == "network":  # Sajid and Hu's rows, which have max_days, get the CNN
                season_name = "cnn" if max_days else "lstm"
            problem = Problem(scenario, site, max_days, season_name)
            waste_floor = least_waste(problem, capacity)
            row = nearest_plan_row(problem, published)
            rows.append(row | {"least waste": waste_floor, "least peak": least_peak(problem)})
        print_rows(rows)


PARTS = {"forecasts": compare_forecasts, "plans": compare_plans}

if __name__ == "__main__":
    scratch = tempfile.TemporaryDirectory()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--seasons", default="mean 2015", help="mean, network or years, at site 0")
    parser.add_argument("--keep", default=scratch.name, help="a folder for the networks' forecasts")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--years",
        type=int,
        nargs="+",
        default=YEARS,
        help="past years to show, in the part forecasts",
    )
    parser.add_argument("--epochs", type=int, help="of training for each network")
    parser.add_argument("--seconds", type=float, help="a time limit for each plan")
    args = parser.parse_args()

    sys.stdout.reconfigure(line_buffering=True)
    for part in args.parts:
        PARTS[part]()
