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
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
case = twin.load_case(args.case or twin.init("cannery", scratch.name))
years = twin.replay(case, args.test)
plan = twin.plan(case, "original")
results = twin.simulate(case, {"original": plan}, years)
table = twin.robustness(results)
print(table.T)
log = twin.events(case, plan, years, table["worst_member"].iloc[0])
print(log[log["event"] == "waste"].groupby("date")["quantity"].sum().nlargest(5))
print(twin.report(results, args.out))
