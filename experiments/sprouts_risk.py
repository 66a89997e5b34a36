"""Profit against risk as the weight moves. --weather takes a real record, such as De Bilt's."""

from pathlib import Path

from common import arguments
from matplotlib.figure import Figure

import twin

args = arguments(__doc__, "sprouts", weather="", out="out/sprouts-risk.png")
changes = {"sites.farm.weather": str(Path(args.weather).absolute())} if args.weather else {}
case = twin.load_case(args.case, changes)
weather, figure = twin.sample(case, args.train, members=50), Figure(layout="constrained")
axes = figure.subplots()
for risk in ("mad", "cvar"):
    points = []
    for weight in (0, 0.2, 0.33, 0.5, 0.7, 0.9):
        plan = twin.plan(
            case, twin.Policy("two-stage", {"risk": risk, "risk_weight": weight}), weather
        )
        points.append((plan.details["profit_mad"], plan.details["foresight_profit"]))
        axes.annotate(weight, points[-1])
        print(
            f"{risk} {weight:4}: profit {points[-1][1]:>10,.0f}, "
            f"mean absolute deviation {points[-1][0]:>8,.0f}"
        )
    axes.plot(*zip(*points), "o-", label=risk)
axes.set(xlabel="mean absolute deviation of profit", ylabel="mean profit")
axes.legend()
Path(args.out).parent.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out)

results = twin.compare(case, ["deterministic", "two-stage"], train=args.train, test=args.test)
print(results[["profit", "foresight_profit"]].mean(["member", "site"]).to_dataframe().round())
print(twin.differences(results).round())
