"""Run the original dates through every year on record, and look inside the worst."""

from common import arguments

import twin

args = arguments(__doc__, out="out/stress")
case = twin.load_case(args.case)
years, plan = twin.replay(case), twin.plan(case, "original")
results = twin.simulate(case, {"original": plan}, years)
table = twin.robustness(results)
print(table.T)
log = twin.events(case, plan, years, table["worst_member"].iloc[0])
print(log[log["event"] == "waste"].groupby("date")["quantity"].sum().nlargest(5))
print(twin.report(results, args.out))
