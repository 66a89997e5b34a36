"""What re-planning every 14 days gains, and how harvest-date bands narrow in season.

CASE is a case's folder; by default the shipped cannery.
"""

import argparse
import tempfile

import numpy as np
import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="1995-2014")
parser.add_argument("--test", default="2015-2024")
parser.add_argument("--members", type=int, help="seasons to plan on")
parser.add_argument("--update-members", type=int, default=200, help="seasons in each forecast")
parser.add_argument("--every", type=int, default=14, help="days between new plans")
parser.add_argument(
    "--days",
    type=int,
    nargs="+",
    default=[10, 40, 70, 100],
    help="days of the season on which to forecast",
)
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("cannery", scratch.name))
plan = twin.plan(case, "robust", train=args.train, members=args.members)
held_out = twin.replay(case, args.test)


def print_replanning_gain():
    """Compare a plan that stays fixed with one that is made again at regular intervals."""
    policies = {"fixed": None, "adaptive": twin.Policy(rules={"replan_every_days": args.every})}
    results = twin.simulate(case, dict.fromkeys(policies, plan), held_out, policy=policies)
    print(twin.robustness(results)["mean"].round())
    print(twin.differences(results).round().to_string())


def score_bands(as_of, observed, true_dates):
    """Forecast the harvests to come, and score each lot's band from P10 to P90.

    Give the bands' mean width in days, and the share of them that hold the true date.
    """
    update = twin.update(
        case,
        plan,
        as_of,
        observed,
        train=args.train,
        change_cost=1e12,  # a prohibitive cost keeps the dates, so the forecast is of this plan
        members=args.update_members,
    )
    coming_lots = true_dates.index[true_dates > as_of]
    forecast = update.lots.set_index("lot").loc[coming_lots].dropna(subset="harvest_p90")

    earliest = forecast["harvest_p10"]
    latest = forecast["harvest_p90"]
    actual = true_dates[forecast.index]
    return {
        "as_of": as_of,
        "band_days": np.mean((latest - earliest).dt.days),
        "coverage": np.mean((earliest <= actual) & (actual <= latest)),
    }


def print_bands():
    """Print the width and coverage of the bands on each day, averaged over the held-out years."""
    rows = []
    for year in held_out["member"].values:
        weather = held_out.sel(member=year).isel(site=0)
        observed = pd.DataFrame(
            {"date": weather["date"], "tmin_c": weather["tmin"], "tmax_c": weather["tmax"]}
        )
        events = twin.events(case, plan, held_out, year)
        true_dates = events[events["event"] == "harvested"].set_index("lot")["date"]
        for day in args.days:
            rows.append(score_bands(case.start + day, observed, true_dates))
    print(pd.DataFrame(rows).groupby("as_of").mean().round(2))


print_replanning_gain()
print_bands()
