"""What do a smaller plant, a warmer season or a cold June do to the original dates?"""

import argparse
import tempfile

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--test", help="years to run, such as 2015-2024; by default all")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
case = twin.load_case(twin.init("cannery", scratch.name))
cold_june = {"from": "2027-06-01", "to": "2027-06-21", "degrees": -4}
what_ifs = {
    "as it is": {},
    "a smaller plant": {"sites.cannery.capacity": 15000},
    "1.5 °C warmer": {"weather.warmer": 1.5},
    "a cold June": {"weather.spells": [cold_june]},
}

for name, changes in what_ifs.items():
    results = twin.stress(case.with_changes(changes), test=args.test)
    cost = twin.robustness(results).iloc[0]
    print(f"{name:16} mean cost {cost['mean']:>10,.0f}, at worst {cost['worst']:>10,.0f}")
