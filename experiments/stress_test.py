"""Run the original dates through every year on record, and look inside the worst.

CASE is a case's folder; by default the shipped cannery.
"""

import argparse
import tempfile

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--out", default="out/stress")
parser.add_argument("--test", help="years to run, such as 2015-2024; by default all")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("cannery", scratch.name))
years = twin.replay(case, args.test)
plan = twin.plan(case, "original")

results = twin.simulate(case, {"original": plan}, years)
robustness = twin.robustness(results)
print(robustness.T)

# The worst year's events show the days on which most was wasted.
worst_year = robustness["worst_member"].iloc[0]
events = twin.events(case, plan, years, worst_year)
daily_waste = events[events["event"] == "waste"].groupby("date")["quantity"].sum()
print(daily_waste.nlargest(5))

page = twin.report(results, args.out)
print(page)
