"""What a column's header says that it holds, and in which units.

A header is simplified, and cut into the words of `words.py`, also where they run together as in
"airtempmax". The kinds of those words say which variable it is. Its score says how clearly, so that
"Max temp" can be preferred to "Roof max temp".

Most kinds are named after what their words mean. "other" is another quantity, such as soil or wind.
"plain" is a word that changes nothing, such as "daily". "code" is a few letters, such as "pp", that
mean precipitation in some files only. "running" marks a running total, and "flag" a quality flag.
"precip" and "rain" both name the variable rain, but "precip" is preferred, as it includes snow.

"tre200d0" and the like are MeteoSwiss codes: "tre" for temperature, the sensor's height in cm, and
then "d0", "dn" or "dx" for the day's mean, minimum or maximum.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from twin.weather.formats.words import KINDS, ROLES

CLEAR_SCORE = 10  # of a header whose words are all known, before any bonus

# Whole headers that are codes for precipitation
_RAIN_CODES = {
    "p01i": "precip in",
    "p01m": "precip mm",
    "r1": "precip",
    "rr1": "precip",
    "tp": "precip",
}
# The only words of one or two letters that may end a run of words, as in "maxt" or "rainmm"
_SHORT_ENDINGS = ("t", "c", "f", "k", "tp", "mm", "in", "cm", "mx", "mn")
# The seconds in each unit of time
_SECONDS = {"s": 1, "sec": 1, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}

# Patterns for a header as it was written

# "°", its look-alikes, and what HTML or a wrong encoding makes of it, such as "&deg;" or "Â°"
_DEGREE_SIGN = re.compile(r"&#176;|&deg;|Â?[°º˚\ufffd]")
# The joins in "max|Temp" and "T|Max"
_CAMEL_CASE_JOIN = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# "TINF_H_Q": in Météo-France's SIM2, Q means daily, and is no flag
_SIM2_DAILY = re.compile(r"(?i)^(tinf_h|tsup_h|preliq)_q$")
# "24h" or "24 hours"
_LAST_24_HOURS = re.compile(r"24\s?h", re.I)
# "(furlongs)" or "[mm]", at the end
_BRACKETED_UNIT = re.compile(r"[(\[]([^()\[\]\d]{1,14})[)\]]\s*$")

# Patterns for a header that has been `simplified`

# The usual height or period of a reading, which says nothing of what is read
_HEIGHT_OR_PERIOD = re.compile(
    r"(?<![\d.])(2|1[.,][25]5?|200)\s?c?m(?![a-z]{2}|m)"  # "2m", "1.5 m" or "200 cm"
    r"|(?<=re)(200|150)(?=d)(d0)?"  # the "200d0" of the code "tre200d0"
    r"|(?<!\d)(1|24)\s?h(ours?)?\b"  # "1h" or "24 hours"
)
# A sensor that is not in the open air: "tre005dn", "10 cm", "4 in", "0.05 m", or "ptemp", which is
# the temperature of a logger's own panel
_NEAR_GROUND = re.compile(
    r"(?<![\d.])((?<=re)005|\d\d?\s?(cm|in\b|inch|\")|\bp ?temp|0[.,]\d+\s?m\b)"
)
# "0.1", "tenths", "1/10" or "x10"
_TENTHS = re.compile(
    r"(?<![\d.])0[.,]1(?!\d)|tenths?|1/10(?!\d)|zehntel|dixieme|decimas|[x*] ?10\b"
)
# "0.01", "hundredths" or "1/100"
_HUNDREDTHS = re.compile(r"0[.,]01(?!\d)|hundredth|1/100")
# The "2m" of "t2m", or any of the tenths
_T2M_OR_TENTHS = re.compile(rf"(?<=t)2m|{_TENTHS.pattern}")
# "day time", in which "time" does not mean the time of a reading
_PART_OF_DAY = re.compile(r"\b(day|night) time\b")
# The space in "tre dx", once the height has been taken out of "tre200dx"
_GAP_IN_CODE = re.compile(r"(?<=re) +(d[nx])")
# "temp" or "3", but not the exponent in "s-1" or "m^2"
_TOKEN = re.compile(r"[a-z]+|(?<![-^\d])\d+")
# The "(lst)" of "hour (lst)", and all that follows it
_FROM_FIRST_BRACKET = re.compile(r"[(\[].*")
# All but "hour" in "hour, utc" or "hour cst"
_ZONE_OR_NON_LETTER = re.compile(r"[^a-z]|\b(local|utc|gmt|[a-z][sd]t)\b")
# "tempc", "deg f", "oc", a lone "k", or "celsius"
_TEMPERATURE_UNIT = re.compile(
    r"(?:temp|tmp|max|min|high|low|avg|mean|temperature|deg|degrees?|\bo|\b)(c|f|k)\b"
    r"|(celsius|centigrade|fahrenheit|kelvin)"
)
# "kg m-2" or "l/m2", which for water are millimetres
_KILOGRAMS_A_SQUARE_METRE = re.compile(r"(kg|\bl)\W*m\W*[2²]")
# The joins in "rain|mm", "precip|in", "0.1|mm" and "mm|s-1"
_RAIN_UNIT_JOIN = re.compile(
    r"(?<=rain)(?=mm|in\b)|(?<=precip)(?=mm|in\b)|(?<=\d)(?=mm)|(?<=mm)(?=s-1)"
)
_DEPTH_UNITS = {
    "mm": re.compile(r"\bmm\b|millimet"),  # "(mm)" or "millimetres"
    "cm": re.compile(r"\bcm\b|centimet"),  # "(cm)" or "centimeters"
    "in": re.compile(r"\binch|\bin\.?\s*($|[)\]/])"),  # "inches" or "(in)", but not "in 24 h"
    # "(m)", "m s-1" or "m of water"
    "m": re.compile(r"(^|[(\[]|\s)(m|metres?|meters?)\s*($|[)\]/]|(s|d|day)\W*1| of water)"),
}
_TIME_UNIT = "|".join(_SECONDS)
# "/hr", "per day" or "s-1"
_RATE = re.compile(rf"(?:/|per )\s*({_TIME_UNIT})\b|\b({_TIME_UNIT})\W*-1")


@dataclass(frozen=True)
class Meaning:
    """What a header says that its column holds."""

    variable: str  # tmin, tmax, tmean or rain
    score: float  # higher where the header is clearer
    running: bool = False  # whether the column is a running total
    doubtful: bool = False  # whether the header has unknown words, or is a code with other meanings


class RainUnit(NamedTuple):
    """The unit of a column of rain, which may be an amount or a rate."""

    depth: str  # such as "mm" or "hundredths-in"
    per_seconds: int | None  # the period of a rate, or None for an amount


def simplified(text: str) -> str:
    """Put text in lower case and without accents, with camel case split and codes spelt out."""
    text = _DEGREE_SIGN.sub(" deg ", text)
    text = text.replace("℃", " deg c").replace("℉", " deg f")
    text = _CAMEL_CASE_JOIN.sub(" ", text)
    text = _RAIN_CODES.get(text.lower(), text)
    text = _SIM2_DAILY.sub(r"\1", text)
    letters = unicodedata.normalize("NFKD", text.replace("_", " ").replace("−", "-"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).lower()


def without_brackets(text: str) -> str:
    """Cut text off at its first opening bracket."""
    return _FROM_FIRST_BRACKET.sub("", text)


def word_kinds(header: str) -> Counter[str]:
    """Count a header's words by their kinds in `words.py`, with "unknown" for the rest."""
    text = _HEIGHT_OR_PERIOD.sub(" ", simplified(header))
    text = _T2M_OR_TENTHS.sub(" ", text)
    text = _PART_OF_DAY.sub(r"\1time", text).replace("near-surface", "")

    counts: Counter[str] = Counter()
    if near_ground := _NEAR_GROUND.findall(text):
        counts["other"] = len(near_ground)
    for token in _TOKEN.findall(_GAP_IN_CODE.sub(r" \1", text)):
        if kinds := _cut_into_words(token):
            counts.update(kinds)
        elif _contains_other_variable(token):
            counts["other"] += 1
        else:
            counts["unknown"] += 1
    return counts


@lru_cache(maxsize=4096)
def _cut_into_words(token: str) -> tuple[str, ...] | None:
    """Give the kinds of the fewest known words that make up a token, or None if none do."""
    if token in KINDS:
        return (KINDS[token],)
    ways = []
    for end in range(1, len(token)):
        head = token[:end]
        rest = token[end:]
        if head in KINDS and _may_join(head, rest) and (rest_kinds := _cut_into_words(rest)):
            ways.append((KINDS[head], *rest_kinds))
    return min(ways, key=len, default=None)


def _may_join(word: str, rest: str) -> bool:
    """Say whether a known word may run into `rest`. Short words join only where they often do."""
    kind = KINDS[word]
    if len(word) < 3 and kind in ("plain", "unit", "precip", "code"):
        return False
    if len(rest) < 3 and rest not in _SHORT_ENDINGS:
        return False
    is_rain_in_degrees = kind in ("precip", "rain") and rest in ("c", "f", "k")
    return not is_rain_in_degrees


def _contains_other_variable(token: str) -> bool:
    """Say whether a token contains a word for something else, such as "soil" or "wind"."""
    return any(len(word) > 3 and word in token for word, kind in KINDS.items() if kind == "other")


def meaning(header: str) -> Meaning | None:
    """Say which variable a header names, if it names the air's temperature or the rain.

    The bonuses and penalties on the score serve to rank the columns for one variable.
    """
    kinds = word_kinds(header)
    if kinds["other"] or kinds["flag"]:
        return None

    names_temperature = any(kinds[kind] for kind in ("temp", "tmax", "tmin", "tmean"))
    unknown_words = kinds["unknown"]
    if names_temperature:
        unknown_words += kinds["code"]  # beside a temperature, it is no code for rain
    score: float = CLEAR_SCORE - 2 * min(unknown_words, 2)
    if kinds["hourly"]:  # a word such as "hourly" or "stunde"; a daily column is preferred
        score -= 0.5

    is_high = bool(kinds["max"] or kinds["tmax"])
    is_low = bool(kinds["min"] or kinds["tmin"])
    is_rain_code = kinds["code"] and not names_temperature and not unknown_words
    if kinds["precip"] or kinds["rain"] or is_rain_code:
        # A word for temperature alone does not rule out rain: "tp" is one, as in "Precip (tp)".
        if is_high or is_low or (names_temperature and unknown_words):
            return None
        return _rain_meaning(header, kinds, score)

    if kinds["running"] or (is_high and is_low):
        return None
    if not names_temperature and unknown_words:
        return None
    if is_high or is_low:
        variable = "tmax" if is_high else "tmin"
        if header.lower() == variable:
            score += 0.5
        if kinds["mean"]:
            score -= 1
        if not names_temperature:
            score -= 2  # a bare High or MAX ties with "Roof max temp", so that the user is asked
        elif not unknown_words and temperature_unit(header):
            score += 0.25
        return Meaning(variable, score, doubtful=unknown_words > 0)

    if not names_temperature:
        return None
    if kinds["mean"]:
        score += 1
    return Meaning("tmean", score, doubtful=unknown_words > 0)


def _rain_meaning(header: str, kinds: Counter[str], score: float) -> Meaning:
    """Adjust a header's score by how surely it means each day's whole precipitation."""
    if kinds["precip"]:
        score += 1
    if kinds["running"] or kinds["mean"]:
        score -= 3
    if "daily" in header.lower():
        score += 0.25
    if _LAST_24_HOURS.search(header):  # it may be a rolling total, and not that of a calendar day
        score -= 1.5

    has_unit = rain_unit(header) is not None
    is_only_a_code = not (kinds["precip"] or kinds["rain"] or has_unit)
    if is_only_a_code:
        score -= 1
    if has_unit:
        score += 0.1
    return Meaning("rain", score, running=bool(kinds["running"]), doubtful=is_only_a_code)


def mentions_rain(header: str) -> bool:
    """Say whether a header has a word for rain, and is not that of a flag."""
    kinds = word_kinds(header)
    return bool(kinds["precip"] or kinds["rain"]) and not kinds["flag"]


def role(header: str) -> str | None:
    """Say what a column that holds no weather is for: "year", "hour", "station" and the like."""
    text = without_brackets(simplified(header))
    return ROLES.get(_ZONE_OR_NON_LETTER.sub("", text))


def temperature_unit(text: str) -> str | None:
    """Find the one unit of temperature that a text names, such as "C", "K" or "tenths-F"."""
    text = simplified(text)
    letters = {(letter or word)[0].upper() for letter, word in _TEMPERATURE_UNIT.findall(text)}
    if len(letters) != 1:
        return None
    unit = letters.pop()
    return f"tenths-{unit}" if _TENTHS.search(text) else unit


def rain_unit(text: str) -> RainUnit | None:
    """Find the unit of rain that a text names, if it names one."""
    text = _KILOGRAMS_A_SQUARE_METRE.sub("mm ", simplified(text))
    text = _HEIGHT_OR_PERIOD.sub(" ", text)
    text = _RAIN_UNIT_JOIN.sub(" ", text)

    depth = next((unit for unit, pattern in _DEPTH_UNITS.items() if pattern.search(text)), None)
    if depth is None:
        return None
    if _TENTHS.search(text):
        depth = f"tenths-{depth}"
    elif _HUNDREDTHS.search(text):
        depth = f"hundredths-{depth}"

    if rate := _RATE.search(text):
        return RainUnit(depth, _SECONDS[rate[1] or rate[2]])
    return RainUnit(depth, None)


def unknown_unit(header: str) -> str | None:
    """Give the text in a header's final brackets, where a unit would be, if it is not known."""
    match = _BRACKETED_UNIT.search(header)
    if match and word_kinds(match[1])["unknown"]:
        return match[1]
    return None
