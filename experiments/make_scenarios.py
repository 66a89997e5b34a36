"""Write the made-up tables of the shipped scenarios that are not from papers again."""

from pathlib import Path

import made_up
import numpy as np
import pandas as pd

HOME = Path(__file__).parents[1] / "scenarios"
YEARS = range(1995, 2025)


def write(scenario, **tables):
    for name, table in tables.items():
        table.to_csv(HOME / scenario / f"{name}.csv", index=False)


rng = np.random.default_rng(1)
write(
    "cannery",
    lots=made_up.sweet_corn(300, "cannery", rng),
    weather=made_up.weather("continental", YEARS, rng),
)

lots = made_up.sweet_corn(80, "plant", rng)
transplanted = rng.random(len(lots)) < 0.15
lots["farm"] = rng.choice(["north", "east", "south", "west"], len(lots))
lots["beds"], lots["seedling"] = 2 * transplanted, np.where(transplanted, "corn", "")
weeks = np.datetime64("2027-08-01") + 7 * np.arange(7)
contracts = {"customer": "freezer", "from": weeks, "to": weeks + 6, "quantity": 3000}
write(
    "full-chain",
    lots=lots,
    contracts=pd.DataFrame(contracts | {"price": 110, "penalty": 25}),
    weather=made_up.weather("continental", YEARS, rng),
)

keys = made_up.sprouts(5, rng)
write(
    "sprouts",
    lots=keys["lots"],
    contracts=keys["market"]["contracts"],
    weather=made_up.weather("maritime", YEARS, rng),
)

plots, demand = made_up.cane(120, 8, rng)
write("sugarcane", plots=plots, demand=demand, weather=made_up.weather("tropical", YEARS, rng))

river = made_up.weather("continental", YEARS, rng)
write(
    "processor",
    fields=made_up.peas_and_corn(120, ["river", "hill"], rng),
    river=river,
    hill=made_up.nearby(river, -1.0, rng),
)
write("programme", lots=made_up.broccoli(36, rng), weather=made_up.weather("maritime", YEARS, rng))

needs = {"early": 1380, "mid": 1540, "main": 1660, "late": 1780}
fields = made_up.sweet_corn(60, "cannery", rng).drop(columns=["site", "required_gdus"])
fields["variety"] = rng.choice(list(needs), len(fields))
fields["area"] = (fields.pop("harvest_quantity") / 17).round(1)
record = pd.read_csv(HOME / "cannery/weather.csv", parse_dates=["date"])
write(
    "grower",
    fields=fields,
    weather=record,
    records=made_up.records(record, needs, range(2018, 2025), 25, rng),
)
