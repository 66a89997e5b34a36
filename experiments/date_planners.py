"""All planners of dates side by side: promised cost, held-out cost and time."""

from common import SCENARIOS, arguments, timed

import twin

POLICIES = (
    "original deterministic robust cautious two-stage nsga2 nsga2-plain nsga2-ensemble "
    "min-weeks min-capacity"
)

args = arguments(__doc__, policies=POLICIES)
case = twin.load_case(args.case)
weather, unseen = twin.sample(case, args.train), twin.replay(case, args.test)
for name in args.policies.split():
    plan, seconds = timed(twin.plan, case, SCENARIOS.parent / "policies" / f"{name}.toml", weather)
    cost = twin.robustness(twin.simulate(case, plan, unseen))["mean"].iloc[0]
    promised = "–" if plan.promised is None else f"{plan.promised:,.0f}"
    gap = "–" if plan.gap is None else f"{plan.gap:.2%}"
    print(
        f"{name:15} promised {promised:>10}  held-out {cost:>10,.0f}  gap {gap:>7}  "
        f"{seconds:5.1f} s"
    )
    for note in plan.notes:
        print(f"    {note:.150}", flush=True)
