"""Promised and held-out cost of the robust and the deterministic plan, over several seeds."""

import pandas as pd
from common import arguments, timed

import twin

args = arguments(__doc__, seeds=5, planners="deterministic,robust", sampler="generator")
case = twin.load_case(args.case, {"weather.sampler": args.sampler})
unseen, rows = twin.replay(case, args.test), []
for planner in args.planners.split(","):
    for seed in range(args.seeds):
        plan, seconds = timed(twin.plan, case, planner, train=args.train, seed=seed)
        cost = twin.robustness(twin.simulate(case, plan, unseen))["mean"].iloc[0]
        rows.append(
            {"planner": planner, "promised": plan.promised, "held_out": cost, "seconds": seconds}
        )
print(pd.DataFrame(rows).groupby("planner").agg(["mean", "min", "max"]).round(1).to_string())
