"""Made-up weather, lots and contracts, for the shipped scenarios and the benchmarks."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# Mean °C, half the yearly swing, the warmest day of the year, the daily range, the daily spread.
CLIMATES = {
    "continental": (9.8, 14.5, 200, 11.5, 4.2),
    "maritime": (10.3, 7.2, 205, 8.0, 2.8),
    "tropical": (22.0, 3.0, 20, 11.0, 1.8),
}


def weather(climate, years, rng):
    mean, swing, warmest, daily_range, spread = CLIMATES[climate]
    dates = pd.date_range(f"{years[0]}-01-01", f"{years[-1]}-12-31")
    summer = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - warmest) / 365.25)

    def noise(persistence):
        shocks = rng.standard_normal(len(dates)) * np.sqrt(1 - persistence**2)
        return lfilter([1], [1, -persistence], shocks)

    anomaly = spread * (1 - 0.25 * summer) * (0.96 * noise(0.7) + 0.25 * noise(0.985))
    middle = mean + swing * summer + anomaly
    wetness = noise(0.35) + 0.2 * summer
    half_range = np.maximum(daily_range - 1.5 * wetness + 2 * noise(0.3), 1.5) / 2
    rain = 9 * np.maximum(wetness - 0.5, 0) ** 1.5
    columns = {"tmin_c": middle - half_range, "tmax_c": middle + half_range, "rain_mm": rain}
    return pd.DataFrame({"date": dates, **columns}).round(dict.fromkeys(columns, 1))


def sweet_corn(count, site, rng):
    opens, closes = np.datetime64("2027-04-22"), np.datetime64("2027-06-24")
    original = opens + rng.integers(5, 60, count)
    return pd.DataFrame(
        {
            "lot": [f"F{number:03d}" for number in range(1, count + 1)],
            "site": site,
            "original_planting_date": original,
            "early_planting_date": np.maximum(original - rng.integers(10, 40, count), opens),
            "late_planting_date": np.minimum(original + rng.integers(10, 35, count), closes),
            "required_gdus": rng.choice(np.arange(1400, 1801, 100), count),
            "harvest_quantity": rng.normal(440, 90, count).clip(150).round().astype(int),
        }
    )


def sprouts(size, rng):
    """The keys of a case with `size` varieties, sowing dates and spacings; no weather."""
    variety, sowing, spacing = np.indices((size,) * 3).reshape(3, -1)
    step_days = max(60 // size, 1)
    spacings = np.linspace(40, 65, size).round(2)[spacing]
    diseases = np.array(["", "ringspot", "mildew", "clubroot", "ringspot mildew"])
    lots = pd.DataFrame(
        {
            "lot": [f"V{v + 1}-D{d + 1}-S{s + 1}" for v, d, s in zip(variety, sowing, spacing)],
            "variety": [f"V{v + 1}" for v in variety],
            "planting_date": np.datetime64("2027-03-20") + step_days * sowing,
            "spacing": spacings,
            "required_gdus": rng.uniform(1500, 2000, size).round()[variety],
            "yield": rng.uniform(21, 27, size).round(1)[variety],
            "cost_per_area": (11000 + 4000 * (50 / spacings) ** 2).round(),
            "diseases": [text.replace(" ", ";") for text in np.resize(diseases, size)[variety]],
        }
    )
    weeks = np.datetime64("2027-09-05") + 7 * np.arange(5)
    buyers = {"freezer": "baby;small", "supermarket": "small;medium", "caterer": "large;jumbo"}
    contracts = pd.DataFrame(
        [
            (
                buyer,
                week,
                week + 6,
                grades,
                round(rng.normal(100, 15)),
                round(rng.normal(2000, 150)),
                500,
            )
            for week in weeks
            for buyer, grades in buyers.items()
        ],
        columns=["customer", "from", "to", "grades", "quantity", "price", "penalty"],
    )
    return {
        "unit": "t",
        "currency": "GBP",
        "lots": lots,
        "season_end": (weeks[-1] + 6).item(),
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
        "harvest": {"first_date": weeks[0].item(), "cost_per_area": 8700},
        "market": {"contracts": contracts, "spot_price": 1200, "spot_cap_share": 0.25},
    }


def cane(count, farms, rng):
    """Plots that ripen between April and December of 2027, and the mill's monthly demand."""
    ripe = np.datetime64("2027-04") + rng.integers(9, size=count)
    months = np.where(
        (ripe >= np.datetime64("2027-07")) & (ripe <= np.datetime64("2027-10")),
        rng.choice([12, 18], count),
        12,
    )
    plots = pd.DataFrame(
        {
            "lot": [f"P{number:03d}" for number in range(1, count + 1)],
            "farm": [f"farm_{number}" for number in np.sort(rng.integers(1, farms + 1, count))],
            "planting_date": (ripe - months).astype("datetime64[D]") + rng.integers(25, size=count),
            "required_gdus": np.where(months == 12, 2750, 4050),
            "area": rng.uniform(12, 26, count).round(1),
            "yield": (rng.uniform(75, 105, count) * np.where(months == 12, 1, 1.3)).round(1),
        }
    )
    opens = np.datetime64("2027-04") + np.arange(9)
    shares = np.array([7, 9, 11, 12, 13, 13, 12, 10, 6]) / 108
    demand = pd.DataFrame(
        {
            "customer": "mill",
            "from": opens.astype("datetime64[D]"),
            "to": (opens + 1).astype("datetime64[D]") - 1,
            "quantity": (shares * (plots["area"] * plots["yield"]).sum()).round(-2).astype(int),
        }
    )
    return plots, demand


def nearby(record, warmer, rng):
    """A station a short way off: the same spells, with days of its own."""
    shift = warmer + rng.normal(0, 0.6, len(record))
    return record.assign(
        tmin_c=(record["tmin_c"] + shift).round(1),
        tmax_c=(record["tmax_c"] + shift).round(1),
        rain_mm=(record["rain_mm"] * rng.lognormal(-0.08, 0.4, len(record))).round(1),
    )


def peas_and_corn(count, stations, rng):
    """Fields for the varieties of the processor scenario, sown evenly from early to late kinds.

    There is a planter for every 40 fields, and a grower for about every ten at a station.
    """
    crops = []
    for crop, share, opens, closes, area in (
        ("pea", 0.4, "2027-04-08", "2027-05-22", 30),
        ("corn", 0.6, "2027-05-01", "2027-06-22", 34),
    ):
        number, first, last = round(share * count), np.datetime64(opens), np.datetime64(closes)
        turn = np.arange(number) / number
        kinds = [f"{crop}-{kind}" for kind in ("early", "mid", "late")]
        columns = {
            "lot": [f"{crop[0].upper()}{n:02d}" for n in range(1, number + 1)],
            "station": rng.choice(stations, number),
            "area": rng.uniform(0.6 * area, 1.4 * area, number).round(1),
            "variety": np.array(kinds)[(3 * turn).astype(int)],
            "varieties": ";".join(kinds),
            "early_planting_date": first,
            "late_planting_date": last,
            "original_planting_date": first + (0.75 * turn * (last - first)).astype("m8[D]"),
        }
        crops.append(pd.DataFrame(columns))
    fields, booked = pd.concat(crops, ignore_index=True), Counter()
    for row, date in fields["original_planting_date"].sort_values(kind="stable").items():
        while booked[date] >= count / 40:
            date += pd.Timedelta(days=1)
        booked[date] += 1
        fields.loc[row, "original_planting_date"] = date
    near = fields.groupby("station")["lot"]
    growers = near.cumcount() % np.ceil(near.transform("size") / 10).astype(int) + 1
    fields.insert(1, "farm", fields["station"].str.capitalize() + " Farm " + growers.astype(str))
    return fields


def broccoli(count, rng):
    """Plantings at even steps, of which the last few may be left out."""
    steps = (np.arange(count) * 115 // count).astype("m8[D]")
    return pd.DataFrame(
        {
            "lot": [f"B{number:02d}" for number in range(1, count + 1)],
            "early_planting_date": np.datetime64("2027-03-22"),
            "late_planting_date": np.datetime64("2027-08-20"),
            "original_planting_date": np.datetime64("2027-04-08") + steps,
            "variety": rng.choice(["quick", "main"], count),
            "area": rng.uniform(0.8, 1.2, count).round(2),
            "optional": np.where(np.arange(count) % 6 == 5, "yes", "no"),
        }
    )


def records(record, needs, years, count, rng):
    """Past plantings of sweet corn, whose needs in °F days vary by season and by lot."""
    low, high = (np.clip(record[name] * 1.8 + 32, 50, 86) for name in ("tmin_c", "tmax_c"))
    heat, rows = np.append(0, ((low + high) / 2 - 50).cumsum()), []
    for year in years:
        season, opens = rng.normal(0, 0.035), record["date"].searchsorted(f"{year}-04-25")
        for number in range(1, count + 1):
            variety, day = rng.choice(list(needs)), opens + rng.integers(50)
            need = needs[variety] * np.exp(season + rng.normal(0, 0.03))
            ripe = np.searchsorted(heat, heat[day] + need) - 1
            rows.append((f"{year}-F{number:02d}", variety, *record["date"][[day, ripe]]))
    return pd.DataFrame(rows, columns=["lot", "variety", "planting_date", "harvest_date"])
