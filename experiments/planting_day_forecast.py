"""Fit on earlier years, and forecast each later year's harvests on planting day, weather unknown.

CASE is a folder with records.csv and weather/STATION.csv, for one station.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", type=Path)
parser.add_argument("--test", default="2006-2015")
parser.add_argument("--members", type=int, default=300, help="seasons in each forecast")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
folder, rows = args.case, []
records = pd.read_csv(folder / "records.csv", parse_dates=["planting_date", "harvest_date"])
(file,) = (folder / "weather").iterdir()
first, last = map(int, args.test.split("-"))
for year in range(first, last + 1):
    so_far = records[records["harvest_date"].dt.year <= year]
    if not len(lots := so_far[so_far["harvest_date"].dt.year == year]):
        continue
    fit = twin.fit(so_far, file, test=year)
    twin.report(fit, scratch.name)
    calendar = fit.predictions.set_index("lot")["calendar_date"]
    for day, own in lots.groupby("planting_date"):
        table = own[["lot", "variety"]].assign(
            early_planting_date=day, late_planting_date=day, harvest_quantity=1
        )
        case = twin.make_case(
            lots=table,
            fit=scratch.name,
            sites={own["site"].iloc[0]: {"weather": file}},
            season_end=f"{year}-11-30",
        )
        plan = own[["lot", "planting_date"]]
        found = twin.update(case, plan, day, file, members=args.members).lots
        seen = own["harvest_date"].to_numpy()
        scores = {
            "twin": np.abs((found["harvest_p50"] - seen).dt.days),
            "calendar": np.abs((calendar[own["lot"]] - seen).dt.days.to_numpy()),
            "coverage": (found["harvest_p10"] <= seen) & (seen <= found["harvest_p90"]),
        }
        rows.append(pd.DataFrame(scores))
print(pd.concat(rows).agg(["mean", "count"]).round(3))
