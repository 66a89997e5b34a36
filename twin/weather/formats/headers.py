"""What a column's header says that it holds, and in which units."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from twin.weather.formats.words import KINDS, PARTS

_HEIGHT = re.compile(
    r"(?<![\d.])(2|1[.,][25]5?|200)\s?c?m(?![a-z]{2}|m)|(?<=re)(200|150)(?=d)(d0)?|(?<!\d)(1|24)\s?h(ours?)?\b"
)
_NEAR_GROUND = re.compile(
    r"(?<![\d.])((?<=re)005|\d\d?\s?(cm|in\b|inch|\")|\bp ?temp|0[.,]\d+\s?m\b)"
)
_TENTHS = r"(?<![\d.])0[.,]1(?!\d)|tenths?|1/10(?!\d)|zehntel|dixieme|decimas|[x*] ?10\b"
_SPELT = {"p01i": "precip in", "p01m": "precip mm", "r1": "precip", "rr1": "precip", "tp": "precip"}
_SECONDS = {"s": 1, "sec": 1, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


@dataclass(frozen=True)
class Meaning:
    variable: str  # tmin, tmax, tmean or rain
    score: float  # higher where the header is plainer
    running: bool = False  # a running total
    doubtful: bool = False  # it has unknown words, or is a code with other meanings


def plain(text: str) -> str:
    """In lower case and without accents, with camel case parted."""
    text = re.sub(r"&#176;|&deg;|Â?[°º˚�]", " deg ", text)
    text = text.replace("℃", " deg c").replace("℉", " deg f")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    text = _SPELT.get(text.lower(), text)
    text = re.sub(r"(?i)^(tinf_h|tsup_h|preliq)_q$", r"\1", text)  # in SIM2, Q is daily and no flag
    letters = unicodedata.normalize("NFKD", text.replace("_", " ").replace("−", "-"))
    return "".join(c for c in letters if not unicodedata.combining(c)).lower()


def kinds_in(header: str) -> Counter[str]:
    """How many of its words are of each kind, with "unknown" for the rest."""
    text = re.sub(r"(?<=t)2m|" + _TENTHS, " ", _HEIGHT.sub(" ", plain(header)))
    text = re.sub(r"\b(day|night) time\b", r"\1time", text).replace("near-surface", "")
    found: Counter[str] = Counter(other=len(_NEAR_GROUND.findall(text)))
    for token in re.findall(r"[a-z]+|(?<![-^\d])\d+", re.sub(r"(?<=re) +(d[nx])", r" \1", text)):
        found.update(_cut(token) or ["other" if _names_another(token) else "unknown"])
    return +found


@lru_cache(maxsize=4096)
def _cut(token: str) -> tuple[str, ...] | None:
    """The kinds of the fewest words that make it up. Short words join only where they often do."""
    if token in KINDS:
        return (KINDS[token],)
    ways = []
    for end in range(1, len(token)):
        head, rest = token[:end], token[end:]
        if head not in KINDS or (
            len(head) < 3 and KINDS[head] in ("plain", "unit", "precip", "code")
        ):
            continue
        if len(rest) < 3 and rest not in ("t", "c", "f", "k", "tp", "mm", "in", "cm", "mx", "mn"):
            continue
        if rest in ("c", "f", "k") and KINDS[head] in ("precip", "rain"):
            continue
        if tail := _cut(rest):
            ways.append((KINDS[head], *tail))
    return min(ways, key=len, default=None)


def _names_another(token: str) -> bool:
    return any(len(word) > 3 and word in token for word, kind in KINDS.items() if kind == "other")


def meaning(header: str) -> Meaning | None:
    kinds = kinds_in(header)
    if kinds["other"] or kinds["flag"]:
        return None
    high, low = (bool(kinds[end] or kinds[f"t{end}"]) for end in ("max", "min"))
    heat = any(kinds[kind] for kind in ("temp", "tmax", "tmin", "tmean"))
    unknown = kinds["unknown"] + kinds["code"] * heat
    score = 10 - 2 * min(unknown, 2) - 0.5 * bool(kinds["hourly"])
    if kinds["precip"] or kinds["rain"] or (kinds["code"] and not heat and not unknown):
        if high or low or (heat and unknown):
            return None
        score += bool(kinds["precip"]) - 3 * bool(kinds["running"] or kinds["mean"])
        score += 0.25 * ("daily" in header.lower()) - 1.5 * bool(re.search(r"24\s?h", header, re.I))
        stated = bool(rain_unit(header))
        coded = not (kinds["precip"] or kinds["rain"] or stated)
        return Meaning("rain", score - coded + 0.1 * stated, bool(kinds["running"]), coded)
    if kinds["running"] or (high and low):
        return None
    if high or low:
        variable, bare = "tmax" if high else "tmin", not (heat or unknown)  # such as High, or MAX
        # A bare word ties with "Roof max temp", so that the user is asked.
        score += 0.5 * (header.lower() == variable) - 2 * bare - bool(kinds["mean"])
        score += 0.25 * bool(not (bare or unknown) and temperature_unit(header))
        return Meaning(variable, score, doubtful=bool(unknown)) if heat or bare else None
    return Meaning("tmean", score + bool(kinds["mean"]), doubtful=bool(unknown)) if heat else None


def mentions_rain(header: str) -> bool:
    kinds = kinds_in(header)
    return bool(kinds["precip"] or kinds["rain"]) and not kinds["flag"]


def part(header: str) -> str | None:
    """year, month, day, doy, hour, station and the like."""
    text = re.sub(r"[(\[].*", "", plain(header))
    return PARTS.get(re.sub(r"[^a-z]|\b(local|utc|gmt|[a-z][sd]t)\b", "", text))


def temperature_unit(text: str) -> str | None:
    text = plain(text)
    joined = r"(?:temp|tmp|max|min|high|low|avg|mean|temperature|deg|degrees?|\bo|\b)"
    found = re.findall(joined + r"(c|f|k)\b|(celsius|centigrade|fahrenheit|kelvin)", text)
    if len(letters := {(short or long)[0].upper() for short, long in found}) != 1:
        return None
    (letter,) = letters
    return f"tenths-{letter}" if re.search(_TENTHS, text) else letter


def rain_unit(text: str) -> tuple[str, float | None] | None:
    """The unit of depth and, for a rate, the seconds that it is for."""
    text = _HEIGHT.sub(" ", re.sub(r"(kg|\bl)\W*m\W*[2²]", "mm ", plain(text)))
    text = re.sub(
        r"(?<=rain)(?=mm|in\b)|(?<=precip)(?=mm|in\b)|(?<=\d)(?=mm)|(?<=mm)(?=s-1)", " ", text
    )
    depths = {
        "mm": r"\bmm\b|millimet",
        "cm": r"\bcm\b|centimet",
        "in": r"\binch|\bin\.?\s*($|[)\]/])",
        "m": r"(^|[(\[]|\s)(m|metres?|meters?)\s*($|[)\]/]|(s|d|day)\W*1| of water)",
    }
    depth = next((name for name, pattern in depths.items() if re.search(pattern, text)), None)
    if depth is None:
        return None
    if re.search(_TENTHS, text):
        depth = f"tenths-{depth}"
    elif re.search(r"0[.,]01(?!\d)|hundredth|1/100", text):
        depth = f"hundredths-{depth}"
    units = "|".join(_SECONDS)
    rate = re.search(rf"(?:/|per )\s*({units})\b|\b({units})\W*-1", text)
    return depth, rate and _SECONDS[rate[1] or rate[2]]


def strange_unit(header: str) -> str | None:
    """What stands where a unit would, and is no word that is known here."""
    found = re.search(r"[(\[]([^()\[\]\d]{1,14})[)\]]\s*$", header)
    return found[1] if found and kinds_in(found[1])["unknown"] else None
