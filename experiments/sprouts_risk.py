"""Profit against risk in a plan of areas, as the planner's weight on risk rises.

CASE is a case's folder; by default the shipped sprouts.
"""

import argparse
import tempfile
from pathlib import Path

import plotly.graph_objects as go

import twin

RISK_WEIGHTS = (0, 0.2, 0.33, 0.5, 0.7, 0.9)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="1995-2014")
parser.add_argument("--test", default="2015-2024")
parser.add_argument("--weather", default="", help="a weather file to use in place of the case's")
parser.add_argument("--out", default="out/sprouts-risk.html")
parser.add_argument("--members", type=int, help="seasons to plan on; 50 for the chart by default")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
changes = {}
if args.weather:
    changes["sites.farm.weather"] = str(Path(args.weather).absolute())
case = twin.load_case(args.case or twin.init("sprouts", scratch.name), changes)
weather = twin.sample(case, args.train, members=args.members or 50)

# Draw a curve for each measure of risk, with a plan for each weight.
chart = go.Figure()
for risk in ("mad", "cvar"):  # mad is the mean absolute deviation
    profits = []
    deviations = []
    for weight in RISK_WEIGHTS:
        policy = twin.Policy("two-stage", {"risk": risk, "risk_weight": weight})
        plan = twin.plan(case, policy, weather)
        deviation = plan.details["profit_mad"]
        # As if each season's yields were known when cutting is decided.
        profit = plan.details["foresight_profit"]
        print(
            f"{risk} {weight:4}: profit {profit:>10,.0f}, "
            f"mean absolute deviation {deviation:>8,.0f}"
        )
        profits.append(profit)
        deviations.append(deviation)
    chart.add_scatter(x=deviations, y=profits, text=RISK_WEIGHTS, name=risk)
chart.update_layout(xaxis_title="mean absolute deviation of profit", yaxis_title="mean profit")
Path(args.out).parent.mkdir(parents=True, exist_ok=True)
chart.write_html(args.out)

# Compare planning for one season with planning for many, on held-out years.
results = twin.compare(
    case, ["deterministic", "two-stage"], train=args.train, test=args.test, members=args.members
)
print(results[["profit", "foresight_profit"]].mean(["member", "site"]).to_dataframe().round())
print(twin.differences(results).round().to_string())
