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
parser.add_argument("--days", type=int, nargs="+", default=[10, 40, 70, 100], help="to forecast on")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("cannery", scratch.name))
plan = twin.plan(case, "robust", train=args.train, members=args.members)
unseen = twin.replay(case, args.test)
policies = {"fixed": None, "adaptive": twin.Policy(rules={"replan_every_days": args.every})}
results = twin.simulate(case, dict.fromkeys(policies, plan), unseen, policy=policies)
print(twin.robustness(results)["mean"].round())
print(twin.differences(results).round().to_string())

rows = []
for year in unseen["member"].values:
    real = unseen.sel(member=year).isel(site=0)
    observed = pd.DataFrame({"date": real["date"], "tmin_c": real["tmin"], "tmax_c": real["tmax"]})
    log = twin.events(case, plan, unseen, year)
    truth = log[log["event"] == "harvested"].set_index("lot")["date"]
    for day in args.days:
        as_of = case.start + day
        # A prohibitive cost of change keeps the dates, so that the forecast is of this plan.
        now = twin.update(
            case,
            plan,
            as_of,
            observed,
            train=args.train,
            change_cost=1e12,
            members=args.update_members,
        )
        lots = (
            now.lots.set_index("lot").loc[truth.index[truth > as_of]].dropna(subset="harvest_p90")
        )
        low, high, true = lots["harvest_p10"], lots["harvest_p90"], truth[lots.index]
        rows.append((as_of, np.mean((high - low).dt.days), np.mean((low <= true) & (true <= high))))
print(
    pd.DataFrame(rows, columns=["as_of", "band_days", "coverage"]).groupby("as_of").mean().round(2)
)
