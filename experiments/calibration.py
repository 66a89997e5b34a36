"""Rolling backtests of the samplers on real records: python calibration.py WEATHER_FILE...

Each season is predicted from the years before it. `coverage` is the share of outcomes within their
predicted band, and `crps` the continuous ranked probability score, of which less is better.
"""

import argparse
from pathlib import Path

import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="*", metavar="WEATHER_FILE")
parser.add_argument("--members", type=int, default=1000, help="seasons in each sample")
parser.add_argument("--last", type=int, help="score only the last so many seasons")
args = parser.parse_args()


def weekly_plantings(weather_file):
    """Make a case with one lot sown each week, of a crop that takes 90 days from 1 May."""
    dates = pd.date_range("2027-04-20", "2027-06-10", freq="7D")
    lots = pd.DataFrame(
        {"lot": range(len(dates)), "early_planting_date": dates, "late_planting_date": dates}
    )

    # The crop's heat need depends on the climate, which is read through a first, rough case.
    rough_case = twin.make_case(
        lots=lots.assign(required_gdus=1, harvest_quantity=1),
        season_end="2027-12-31",
        sites={"site": {"weather": weather_file}},
    )
    daily_gdus = twin.mean_season(rough_case)["gdu"].sel(date=slice("2027-05-01", "2027-07-29"))
    heat_need = round(float(daily_gdus.sum()))
    return rough_case.with_changes(
        {"lots": lots.assign(required_gdus=heat_need, harvest_quantity=1)}
    )


for weather_file in args.files:
    case = weekly_plantings(weather_file)
    for train_years in (10, 20):
        scores = twin.backtest(
            case,
            ["generator", "years", "bootstrap"],
            train_years=train_years,
            last=args.last,
            members=args.members,
        )
        print(f"\n{Path(weather_file).name}, {train_years} training years")
        print(scores[["coverage", "crps", "seasons"]].round(3).to_string(), flush=True)
