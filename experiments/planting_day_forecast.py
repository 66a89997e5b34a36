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
args = parser.parse_args()

fit_folder = tempfile.TemporaryDirectory()
records = pd.read_csv(args.case / "records.csv", parse_dates=["planting_date", "harvest_date"])
(weather_file,) = (args.case / "weather").iterdir()


def forecast_harvests(lots, planting_date, year):
    """Forecast the harvests of lots that were sown on one day, from the fit in `fit_folder`."""
    case = twin.make_case(
        lots=lots[["lot", "variety"]].assign(
            early_planting_date=planting_date, late_planting_date=planting_date, harvest_quantity=1
        ),
        fit=fit_folder.name,
        sites={lots["site"].iloc[0]: {"weather": weather_file}},
        season_end=f"{year}-11-30",
    )
    plan = lots[["lot", "planting_date"]]
    return twin.update(case, plan, planting_date, weather_file, members=args.members).lots


def score_forecast(lots, forecast, calendar_dates):
    """Give each lot's errors in days, by the twin and the calendar, and whether its band held."""
    true_dates = lots["harvest_date"].to_numpy()
    in_band = (forecast["harvest_p10"] <= true_dates) & (true_dates <= forecast["harvest_p90"])
    return pd.DataFrame(
        {
            "twin": np.abs((forecast["harvest_p50"] - true_dates).dt.days),
            "calendar": np.abs((calendar_dates[lots["lot"]] - true_dates).dt.days.to_numpy()),
            "coverage": in_band,
        }
    )


first_year, last_year = map(int, args.test.split("-"))
scores = []
for year in range(first_year, last_year + 1):
    records_so_far = records[records["harvest_date"].dt.year <= year]
    lots_of_year = records_so_far[records_so_far["harvest_date"].dt.year == year]
    if lots_of_year.empty:
        continue

    fit = twin.fit(records_so_far, weather_file, test=year)
    twin.report(fit, fit_folder.name)
    calendar_dates = fit.predictions.set_index("lot")["calendar_date"]
    for planting_date, lots in lots_of_year.groupby("planting_date"):
        forecast = forecast_harvests(lots, planting_date, year)
        scores.append(score_forecast(lots, forecast, calendar_dates))

print(pd.concat(scores).agg(["mean", "count"]).round(3))
