"""The sizes of Marolicaru et al.'s Table 9, on made-up cases: n × n × n candidates, by members."""

import resource

import made_up
import numpy as np
from common import SCENARIOS, arguments, timed

import twin

args = arguments(__doc__, sizes="3x5 10x5 4x31 16x50 100x50")
for size, members in (map(int, text.split("x")) for text in args.sizes.split()):
    keys = made_up.sprouts(size, np.random.default_rng(size))
    case, loading = timed(
        twin.make_case, **keys, sites={"farm": {"weather": SCENARIOS / "sprouts/weather.csv"}}
    )
    weather = twin.sample(case, members=members)
    exact, seconds = timed(twin.plan, case, "two-stage", weather)
    idle = max(case.spec.land.area - exact.table["area"].sum(), 0) * case.spec.land.rent_out_price
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{size}³ × {members}: {exact.bound:,.0f} with foresight, in {loading + seconds:.1f} s "
        f"and {peak:.1f} GB; rent from idle land is {idle / exact.bound:.0%} of it",
        flush=True,
    )
    if size <= 16:
        found, seconds = timed(twin.plan, case, "alns", weather)
        print(
            f"    alns: {1 - found.details['foresight_profit'] / exact.bound:.2%} below, in "
            f"{seconds:.1f} s",
            flush=True,
        )
