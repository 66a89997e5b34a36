"""How the planners of areas scale, at the sizes of Marolicaru et al.'s Table 9.

A size such as 10x5 is a made-up case with 10 varieties, 10 sowing dates and 10 spacings, which give
1,000 candidate lots, planned on 5 members.
"""

import argparse
import resource
import tempfile
import time

import numpy as np
import pandas as pd

import twin

KB_PER_GB = 2**20
LARGEST_ALNS_SIZE = 16  # for which the heuristic, adaptive large neighbourhood search, is run too
WEEK_STARTS = np.datetime64("2027-09-05") + 7 * np.arange(5)  # of the harvest
DISEASES = ["", "ringspot", "mildew", "clubroot", "ringspot;mildew"]  # of the varieties, in turn
GRADES_BY_BUYER = {"freezer": "baby;small", "supermarket": "small;medium", "caterer": "large;jumbo"}


def timed(function, *arguments, **keywords):
    """Call a function, and return its result with the seconds that it took."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - began


def candidate_lots(size, rng):
    """Make up a lot for each combination of `size` varieties, sowing dates and spacings."""
    variety, sowing, spacing = np.indices((size, size, size)).reshape(3, -1)
    days_between_sowings = max(60 // size, 1)
    spacings = np.linspace(40, 65, size).round(2)[spacing]
    return pd.DataFrame(
        {
            "lot": [f"V{v + 1}-D{d + 1}-S{s + 1}" for v, d, s in zip(variety, sowing, spacing)],
            "variety": [f"V{v + 1}" for v in variety],
            "planting_date": np.datetime64("2027-03-20") + days_between_sowings * sowing,
            "spacing": spacings,
            "required_gdus": rng.uniform(1500, 2000, size).round()[variety],
            "yield": rng.uniform(21, 27, size).round(1)[variety],
            "cost_per_area": (11000 + 4000 * (50 / spacings) ** 2).round(),
            "diseases": np.resize(DISEASES, size)[variety].tolist(),
        }
    )


def weekly_contracts(rng):
    """Make up a contract with each buyer for each week of the harvest."""
    contracts = []
    for week_start in WEEK_STARTS:
        for buyer, grades in GRADES_BY_BUYER.items():
            contracts.append(
                {
                    "customer": buyer,
                    "from": week_start,
                    "to": week_start + 6,
                    "grades": grades,
                    "quantity": round(rng.normal(100, 15)),
                    "price": round(rng.normal(2000, 150)),
                    "penalty": 500,
                }
            )
    return pd.DataFrame(contracts)


def case_keys(size, rng):
    """Return the keys of a made-up case of sprouts, all but its weather."""
    lots = candidate_lots(size, rng)
    contracts = weekly_contracts(rng)
    return {
        "unit": "t",
        "currency": "GBP",
        "lots": lots,
        "season_end": (WEEK_STARTS[-1] + 6).item(),
        "crop": {"base": 4, "cap": 25},
        "land": {
            "area": 70,
            "rent_in_price": 3500,
            "rent_in_limit": 40,
            "rent_out_price": 2000,
            "max_variety_share": 0.4,
            "max_lot_share": 0.2,
        },
        "yield_curve": {
            "grades": {"baby": 22, "small": 28, "medium": 34, "large": 42, "jumbo": 60}
        },
        "diseases": {
            "ringspot": {"max_share": 0.6},
            "mildew": {"max_share": 0.7},
            "clubroot": {"loss": 0.1},
        },
        "harvest": {"first_date": WEEK_STARTS[0].item(), "cost_per_area": 8700},
        "market": {"contracts": contracts, "spot_price": 1200, "spot_cap_share": 0.25},
    }


def compare_planners(size, members, weather_file):
    """Plan a case exactly and, if it is small enough, see how near ALNS comes."""
    keys = case_keys(size, np.random.default_rng(size))
    case, loading_seconds = timed(twin.make_case, **keys, sites={"farm": {"weather": weather_file}})
    weather = twin.sample(case, members=members)

    exact_plan, exact_seconds = timed(twin.plan, case, "two-stage", weather)
    idle_area = max(case.spec.land.area - exact_plan.table["area"].sum(), 0)
    idle_rent = idle_area * case.spec.land.rent_out_price
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / KB_PER_GB
    # The bound is on the profit with foresight: each season's yields are known before cutting.
    print(
        f"{size}³ × {members}: {exact_plan.bound:,.0f} with foresight, "
        f"in {loading_seconds + exact_seconds:.1f} s and {peak_gb:.1f} GB; "
        f"rent from idle land is {idle_rent / exact_plan.bound:.0%} of it",
        flush=True,
    )

    if size <= LARGEST_ALNS_SIZE:
        alns_plan, alns_seconds = timed(twin.plan, case, "alns", weather)
        shortfall = 1 - alns_plan.details["foresight_profit"] / exact_plan.bound
        print(f"    alns: {shortfall:.2%} below, in {alns_seconds:.1f} s", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sizes", default="3x5 10x5 4x31 16x50 100x50")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
weather_file = twin.init("sprouts", scratch.name) / "weather.csv"
for text in args.sizes.split():
    size, members = map(int, text.split("x"))
    compare_planners(size, members, weather_file)
