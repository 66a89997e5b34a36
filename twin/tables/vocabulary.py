"""The headers under which people write each of our columns, in every table alike."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

from twin.tables import dates
from twin.tables.grid import is_blank

NOTHING = {"", "na", "n/a", "nan", "null", "none", "-", "*", "#n/a"}
_MASSES = ("t", "tonnes", "tons", "kg", "lb", "lbs")
_HEAT = (
    "required_gdu", "required_gdus", "required_gdd", "gdu", "gdus", "gdd", "heat_units",
    "gdd_to_maturity", "gdu_to_maturity",
)  # fmt: skip
# Whole headers, the likeliest first. To change their order would change what old cases mean.
USUAL_NAMES: dict[str, Sequence[str]] = {
    "lot": [
        "plot", "field", "block", "field_name", "field_id", "field_no", "lot_id", "lot_name",
        "block_id", "paddock", "population",
    ],
    "planting_date": [
        "sowing_date", "plant_date", "sow_date", "seeding_date", "date_planted", "date_sown",
        "planted", "sown",
    ],
    "planted": ["sown"],
    "harvest_date": ["harvested", "date_harvested"],
    "year": ["crop_year", "harvest_year", "planting_year", "season", "yr"],
    "variety": ["cultivar", "hybrid"],
    "latitude": ["lat", "gps_lat", "gps_latitude"],
    "required_gdus": [f"{name} {scale}" for name in _HEAT for scale in ("", "c", "f")],
    "days_to_maturity": ["dtm", "maturity_days", "days_to_harvest"],
    "area": [
        f"{name} {unit}"
        for name in ("", "area", "size")
        for unit in ("acres", "ac", "ha", "hectares", "acreage")
    ],
    "yield": [
        *(
            f"{name} {mass} {per}{area}"
            for name in ("yield", "")
            for mass in _MASSES
            for per in ("", "per")
            for area in ("ha", "ac", "acre")
        ),
        "expected_yield",
    ],
    "harvest_quantity": [
        "scenario_1_harvest_quantity",
        *(f"{name} {mass}" for name in ("harvest_quantity", "quantity") for mass in _MASSES),
        "tonnes",
        "tons",
    ],
    # The 2021 Syngenta Crop Challenge published this header misspelt.
    "scenario_2_harvest_quantity": ["scenario_2_harvest_quanitity"],
    "scenario_2_harvest_quanitity": ["scenario_2_harvest_quantity"],
    "reading": [
        "tenderometer", "tenderometer_reading", "tr", "tr_reading", "tr_value", "moisture",
        "kernel_moisture", "grain_moisture", "moisture_content", "maturometer", "brix",
    ],
    "reading_date": [
        "date_read", "read_on", "date_of_reading", "tenderometer_date", "tr_date", "moisture_date",
        "sample_date", "date_sampled", "sampled", "test_date", "date_tested",
    ],
    "grades": ["grade"],
    "quantity_per_week": ["weekly_quantity"],
}  # fmt: skip

_PLANT = r"\b(plant(ed|ing)?|plt|pdate?|sow(n|ing)?|seed(ed|ing)?|drill(ed|ing)?|transplant\w*)\b"
_HARVEST = r"\b(harv\w*|hdate?|pick(ed|ing)?|cut(ting)?|combined)\b"
_EARLY, _LATE = r"\b(earl(y|iest)|not before)\b", r"\b(late(st)?|not after)\b"
FORESEEN = (
    r"\b(plan(ned)?|exp(ected)?|est(imated)?|predicted|projected|forecast|target|original"
    r"|due|by|until|p\d+)\b"
)
# The date of such work is no stage of the crop.
FIELD_WORK = (
    r"\b(fert\w*|manure|fym|lime|compost|n|p|k|mg|na|spray\w*|\w+cide|irrig\w*|appl\w*|till\w*age"
    r"|plough\w*|plow\w*|weed\w*|sampl\w*|sale|sold|deliver\w*)\b"
)
_RATE = r"/|\b(per|ha|ac|acres?|hectares?|m2)\b"
_NOT_MEANT = (
    r"\b(listed|derived|previous|prev|last|prior|order\w*|deliver\w*|cover|seed (size|lot|rate))\b"
)
_OTHER_WEIGHT = r"\b(los[st]\w*|bypass\w*|waste\w*|cull\w*|nitrogen|urea|potash|trays?|plant\w*)\b"
# Words that leave a header's meaning as it is.
_FILLER = (
    r"\b(date|dt|day|doy|julian|jd|of|on|at|in|the|actual|real|first|1st|start(ed)?|began|out|field"
    r"|crop|growth|net|total|final|fresh|gross|scale|harvest(ed)?|picked|t|mt|\d+)\b"
)
_SHARE, _CUT = "(%|share|percent(age)?|per cent|pct|fraction)", "(cut|harvested|picked)"
_COST = r"\b(price|cost|value|rent|revenue)\b|[$€£]"


def _named(words: str) -> str:
    return rf"^(name of )?({words})( (name|id|no|nr|num|number|code))?$"


# For any other header: what its cells hold, the words that it has, and those that rule it out.
# Of two columns that a header suits, the first takes it.
_WORDS = {
    "planted": ("dates", rf"(?=.*\bactual\b).*{_PLANT}", "$^"),
    "harvested": ("dates", rf"(?=.*\bactual\b).*{_HARVEST}", "$^"),
    "early_planting_date": ("dates", _EARLY, _HARVEST),
    "late_planting_date": ("dates", _LATE, _HARVEST),
    "planting_date": ("dates", _PLANT, f"{_HARVEST}|{_EARLY}|{_LATE}|{FORESEEN}"),
    "harvest_date": ("dates", _HARVEST, f"{_EARLY}|{_LATE}|{FORESEEN}"),
    "stage_date": ("dates", r"\bstage\b", FORESEEN),
    "lot": ("", _named("field|block|lot|plot|bed|parcel|paddock|planting"), "$^"),
    "variety": ("", _named("(crop |seed )?(variety|cultivar|hybrid|genotype)|var|cv"), "$^"),
    "crop": ("", _named("crop( type)?|vegetable|species|commodity"), "$^"),
    "site": ("", _named("site|(processing )?plant|factory|mill|packhouse|cannery"), "$^"),
    "station": ("", _named("(weather |met )?station|location|loc"), "$^"),
    "farm": ("", _named("farm|grower|farmer|producer"), "$^"),
    "stage": ("", _named("(growth |crop )?stage"), "$^"),
    "status": ("", _named("(field |lot |crop )?status"), "$^"),
    "lost": ("", _named("(field |crop )?lost|abandoned|bypassed"), "$^"),
    "cut_share": ("", rf"^({_SHARE} {_CUT}|{_CUT} {_SHARE})( so far)?$", "$^"),
    "reading": ("numbers", r"\b(tenderometer|maturometer|tr|moisture|brix)\b", r"\b(soil|date)\b"),
    "required_gdus": ("numbers", r"\b(gd[du]s?|heat units?|degree days?)\b", r"\berror\b"),
    "days_to_maturity": ("numbers", r"\b(dtm|maturity)\b", r"\b(group|relative|date)\b"),
    "harvest_quantity": (
        "numbers",
        r"\btotal (yield|harvest)|\b(quantity|qty|weight|tonnage|tons|tonnes|kg|lbs?|pounds)\b",
        rf"{_RATE}|{_COST}|{FIELD_WORK}|{_OTHER_WEIGHT}|\b(seeds?|test|scenario)\b"
        r"|^(?!.*total).*yield",
    ),
    "yield": ("numbers", r"\b(yield|yld)\b", rf"{_COST}|\b(error|total)\b"),
    "area": (
        "numbers",
        r"\b(area|acres?|acreage|hectares?|ha|size)\b",
        rf"/|{_COST}|\b(per|yield|rate|leaf|kg|lbs?|t|tons|bu|plants|seeds)\b",
    ),
}


def header_key(cell: Any) -> str:
    """A header without its letter case, spacing, punctuation or a unit in brackets."""
    text = unicodedata.normalize("NFKC", str(cell)).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", text))


def header_words(cell: Any) -> str:
    """`corn_harvDate2` as "corn harv date 2"."""
    text = unicodedata.normalize("NFKC", str(cell))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d|date)", " ", text)
    return " ".join(re.findall(r"[^\W_]+|[/$€£%]", text.casefold()))


@lru_cache(maxsize=4096)
def meanings(header: str) -> frozenset[str]:
    """The columns that a header's words could mean."""
    words = header_words(header)
    return frozenset(
        column
        for column, (_, wanted, unwanted) in _WORDS.items()
        if re.search(wanted, words) and not re.search(f"{unwanted}|{_NOT_MEANT}", words)
    )


def is_plain(header: str) -> bool:
    """Whether it says no more than what a column is, as `Safe to harvest` and `Ear weight` do."""
    words = header_words(re.sub(r"(?<=\S)\s*\((\w{1,6}|[dmyDMY/.-]+)\)\s*$", "", header))
    if not re.search(rf"{FIELD_WORK}|^(pre|re|safe|ready|next|scheduled|possible) ", words):
        words = re.sub(rf"^\w+ (?=({_PLANT}|{_HARVEST}) date$)", "", words)  # the crop's name
    own = (_WORDS[column][1] for column in meanings(header))
    return any(not re.sub(_FILLER, "", re.sub(wanted, "", words)).strip() for wanted in own)


def guess_places(
    columns: Collection[str],
    free: Mapping[int, Any],
    cells_at: Callable[[int], list[Any]],
    has_years: bool,
) -> dict[str, int]:
    """The place of each column that one of the free headers suits, by its words and its cells."""
    found: dict[str, int] = {}
    for column in (name for name in _WORDS if name in columns):
        fitting = [
            place
            for place, header in free.items()
            if place not in found.values()
            and column in meanings(str(header))
            and holds(_WORDS[column][0], cells_at(place), has_years and _counts_days(header))
        ]
        fitting.sort(key=lambda place: not is_plain(str(free[place])))
        # A crop that is raised in trays goes into the field on its later date.
        fitting.sort(key=lambda place: "transplant" not in header_words(free[place]))
        if fitting:
            found[column] = fitting[0]
    return found


def holds(kind: str, cells: list[Any], day_numbers: bool = False) -> bool:
    """Whether most of the cells that are filled hold "dates" or "numbers"."""
    filled = [c for c in cells if not is_blank(c) and str(c).strip().lower() not in NOTHING]
    if kind == "dates":
        good = [dates.is_date(c) or (day_numbers and dates.day_number(c) > 0) for c in filled]
    else:
        good = [not kind or bool(re.fullmatch(r"[\d.,\s–-]+(days?)?", str(c))) for c in filled]
    return sum(good) > len(good) / 2


def _counts_days(header: Any) -> bool:
    return bool(re.search(r"\b(date|day|doy|julian|jd)\b", header_words(header)))
