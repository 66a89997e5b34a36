"""Promised and held-out cost of the robust and the deterministic plan, over several seeds."""

import pandas as pd
from common import arguments, timed

import twin

args = arguments(__doc__, seeds=5, planners="deterministic,robust", sampler="generator", error=0.0)
errors = {"field.heat_need_error": args.error, "field.shared_error": 0.5} if args.error else {}
case = twin.load_case(args.case, {"weather.sampler": args.sampler} | errors)
unseen, rows = twin.replay(case, args.test), []
for planner in args.planners.split(","):
    name, _, margin = planner.partition(":")  # such as deterministic:0.15
    policy = twin.Policy(name, {"margin": float(margin)} if margin else {})
    for seed in range(args.seeds):
        plan, seconds = timed(twin.plan, case, policy, train=args.train, seed=seed)
        cost = twin.robustness(twin.simulate(case, plan, unseen, seed=seed))["mean"].iloc[0]
        rows.append(
            {"planner": planner, "promised": plan.promised, "held_out": cost, "seconds": seconds}
        )
print(
    pd.DataFrame(rows)
    .astype({"promised": float})
    .groupby("planner")
    .agg(["mean", "min", "max"])
    .round(1)
    .to_string()
)
