"""On real records: once a year's first third of lots is harvested, forecast the rest.

CASE is a folder with records.csv and weather/STATION.csv, for one station. Each year is fitted on
the others, and its weather after that day is sampled from earlier years.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", type=Path)
parser.add_argument("--test", default="1995-2015")
parser.add_argument("--members", type=int, default=300, help="seasons in each forecast")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
warnings.simplefilter("ignore", twin.TwinWarning)
folder, rows = args.case, []
records = pd.read_csv(folder / "records.csv", parse_dates=["planting_date", "harvest_date"])
(file,) = (folder / "weather").iterdir()
first, last = map(int, args.test.split("-"))
rng = np.random.default_rng(0)
for year, lots in records.groupby(records["harvest_date"].dt.year):
    if not first <= year <= last:
        continue
    twin.report(twin.fit(records, file, test=year), scratch.name)
    sown, today = lots["planting_date"], lots["harvest_date"].quantile(1 / 3, interpolation="lower")
    case = twin.make_case(
        lots=lots[["lot", "variety"]].assign(
            early_planting_date=sown, late_planting_date=sown, harvest_quantity=1
        ),
        fit=scratch.name,
        sites={lots["site"].iloc[0]: {"weather": file}},
        season_end=f"{year}-11-30",
    )
    plan, rest = lots[["lot", "planting_date"]], (lots["harvest_date"] > today).to_numpy()
    facts = plan.assign(
        harvest_date=lots["harvest_date"].where(~rest), planting_date=sown.where(sown <= today)
    )
    truth = (lots["harvest_date"] - case.start).dt.days.to_numpy()[rest]
    for name, actuals in (("without", None), ("with", facts)):
        found = twin.update(case, plan, today, file, actuals=actuals, members=args.members).results
        days = found["harvest_day"].sel(plan="updated").values[:, rest]
        rank = (days < truth).mean(axis=0) + rng.random(len(truth)) * (days == truth).mean(axis=0)
        scores = {
            "error": np.abs(np.median(days, axis=0) - truth),
            "held": (rank > 0.1) & (rank < 0.9),
        }
        rows.append(pd.DataFrame(scores).assign(facts=name))
print(pd.concat(rows).groupby("facts").agg(["mean", "count"]).round(3))
