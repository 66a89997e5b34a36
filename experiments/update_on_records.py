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
args = parser.parse_args()

fit_folder = tempfile.TemporaryDirectory()
warnings.simplefilter("ignore", twin.TwinWarning)
records = pd.read_csv(args.case / "records.csv", parse_dates=["planting_date", "harvest_date"])
(weather_file,) = (args.case / "weather").iterdir()


def case_of_year(year, lots):
    """Make a case of one year's lots, as they were sown, with heat needs from the other years."""
    fit = twin.fit(records, weather_file, test=year)
    twin.report(fit, fit_folder.name)
    return twin.make_case(
        lots=lots[["lot", "variety"]].assign(
            early_planting_date=lots["planting_date"],
            late_planting_date=lots["planting_date"],
            harvest_quantity=1,
        ),
        fit=fit_folder.name,
        sites={lots["site"].iloc[0]: {"weather": weather_file}},
        season_end=f"{year}-11-30",
    )


def score_forecast(forecast_days, true_days, rng):
    """Give each lot's error in days, and whether its true day ranks within P10 to P90.

    `forecast_days` has a row for each member. Ties with the true day are split at random.
    """
    share_earlier = (forecast_days < true_days).mean(axis=0)
    share_tied = (forecast_days == true_days).mean(axis=0)
    rank = share_earlier + rng.random(len(true_days)) * share_tied
    return pd.DataFrame(
        {
            "error": np.abs(np.median(forecast_days, axis=0) - true_days),
            "held": (rank > 0.1) & (rank < 0.9),
        }
    )


def score_year(year, lots, rng):
    """Yield the scores of one year's forecast, without the dates reported so far and with them."""
    case = case_of_year(year, lots)
    plan = lots[["lot", "planting_date"]]
    today = lots["harvest_date"].quantile(1 / 3, interpolation="lower")
    is_coming = (lots["harvest_date"] > today).to_numpy()
    true_days = (lots["harvest_date"] - case.start).dt.days.to_numpy()[is_coming]
    reported = plan.assign(
        harvest_date=lots["harvest_date"].where(~is_coming),
        planting_date=lots["planting_date"].where(lots["planting_date"] <= today),
    )

    for name, actuals in (("without", None), ("with", reported)):
        update = twin.update(case, plan, today, weather_file, actuals=actuals, members=args.members)
        forecast_days = update.results["harvest_day"].sel(plan="updated").values[:, is_coming]
        yield score_forecast(forecast_days, true_days, rng).assign(facts=name)


first_year, last_year = map(int, args.test.split("-"))
rng = np.random.default_rng(0)
scores = []
for year, lots in records.groupby(records["harvest_date"].dt.year):
    if first_year <= year <= last_year:
        scores.extend(score_year(year, lots, rng))
print(pd.concat(scores).groupby("facts").agg(["mean", "count"]).round(3))
