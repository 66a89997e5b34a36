"""Rolling backtests of the samplers on real records: python calibration.py WEATHER_FILE..."""

import argparse
from pathlib import Path

import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="*", metavar="WEATHER_FILE")
parser.add_argument("--members", type=int, default=1000, help="seasons in each sample")
parser.add_argument("--last", type=int, help="score only the last so many seasons")
args = parser.parse_args()

dates = pd.date_range("2027-04-20", "2027-06-10", freq="7D")
for file in args.files:
    lots = pd.DataFrame(
        {"lot": range(len(dates)), "early_planting_date": dates, "late_planting_date": dates}
    )
    keys = {"season_end": "2027-12-31", "sites": {"site": {"weather": file}}}
    probe = twin.make_case(lots=lots.assign(required_gdus=1, harvest_quantity=1), **keys)
    # A crop that takes 90 days from the first of May in this climate.
    need = float(twin.mean_season(probe)["gdu"].sel(date=slice("2027-05-01", "2027-07-29")).sum())
    case = probe.with_changes({"lots": lots.assign(required_gdus=round(need), harvest_quantity=1)})
    for years in (10, 20):
        table = twin.backtest(
            case,
            ["generator", "years", "bootstrap"],
            train_years=years,
            last=args.last,
            members=args.members,
        )
        print(f"\n{Path(file).name}, {years} training years")
        print(table[["coverage", "crps", "seasons"]].round(3).to_string(), flush=True)
