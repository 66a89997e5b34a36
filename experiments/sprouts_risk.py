"""Profit against risk as the weight moves. --weather takes a real record, such as De Bilt's.

CASE is a case's folder; by default the shipped sprouts.
"""

import argparse
import tempfile
from pathlib import Path

import plotly.graph_objects as go

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", nargs="?")
parser.add_argument("--train", default="1995-2014")
parser.add_argument("--test", default="2015-2024")
parser.add_argument("--weather", default="")
parser.add_argument("--out", default="out/sprouts-risk.html")
parser.add_argument("--members", type=int, help="seasons to plan on; 50 for the chart by default")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
changes = {"sites.farm.weather": str(Path(args.weather).absolute())} if args.weather else {}
case = twin.load_case(args.case or twin.init("sprouts", scratch.name), changes)
weather = twin.sample(case, args.train, members=args.members or 50)
figure = go.Figure()
weights = (0, 0.2, 0.33, 0.5, 0.7, 0.9)
for risk in ("mad", "cvar"):
    points = []
    for weight in weights:
        plan = twin.plan(
            case, twin.Policy("two-stage", {"risk": risk, "risk_weight": weight}), weather
        )
        points.append((plan.details["profit_mad"], plan.details["foresight_profit"]))
        print(
            f"{risk} {weight:4}: profit {points[-1][1]:>10,.0f}, "
            f"mean absolute deviation {points[-1][0]:>8,.0f}"
        )
    x, y = zip(*points)
    figure.add_scatter(x=x, y=y, text=weights, name=risk)
figure.update_layout(xaxis_title="mean absolute deviation of profit", yaxis_title="mean profit")
Path(args.out).parent.mkdir(parents=True, exist_ok=True)
figure.write_html(args.out)

results = twin.compare(
    case, ["deterministic", "two-stage"], train=args.train, test=args.test, members=args.members
)
print(results[["profit", "foresight_profit"]].mean(["member", "site"]).to_dataframe().round())
print(twin.differences(results).round().to_string())
