"""The crops of a first case: a preset for each that has one, and guesses for the rest.

A preset is a built-in description of a common crop: how its heat is counted, and a quality curve.
The base is the temperature below which no heat counts, and the cap that above which no more does.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from twin.case.presets import Preset, preset_for, presets
from twin.errors import InputError, choose_from, format_names

QUALITY_FILE = "quality.csv"
# For a crop without a preset: common bases and caps in °C, by a word of its name.
_COMMON_LIMITS_C = {
    "pea": (4.4, 29.4),
    "wheat": (0, 30),
    "barley": (0, 30),
    "spinach": (2, 24),
    "lettuce": (4, 25),
    "broccoli": (4.4, 27),
    "potato": (7, 30),
    "carrot": (4, 30),
}
_DEFAULT_LIMITS_C = (10, 30)
BASE_TOLERANCE_DEGREES = 0.5  # a user's base that is this near a preset's counts as the same


@dataclass
class DraftCrops:
    """The crops that a field list names, and what is known of how their heat is counted."""

    names: list[str]
    scale: str  # "C" or "F"
    base: float | None  # the base stated in the list's header for heat needs, as in GDD50
    has_temperatures: bool  # False if the weather record has only daily heat
    user_keys: dict[str, Any]  # the keys that the user set, nested as in case.toml
    presets: dict[str, Preset] = field(default_factory=dict)  # by the case's name for the crop

    @property
    def all_have_presets(self) -> bool:
        return bool(self.names) and self.presets.keys() == set(self.names)

    @property
    def curves(self) -> pd.DataFrame:
        """The presets' quality curves in one table, with the crop as its first column."""
        table = pd.concat([preset.curve.assign(crop=name) for name, preset in self.presets.items()])
        return table[["crop", *table.columns[:-1]]]

    def choose_presets(self, preset_name: str | None, needs_header: str | None) -> list[str]:
        """Give each crop the preset that fits it, and return what the user should hear of that.

        preset_name: the user's choice, for a list of one crop.
        needs_header: the list's header for any heat needs.
        """
        messages = []
        for name, preset in self._candidates(preset_name).items():
            if not preset:
                continue
            reason = self._reason_against(name, preset)
            if reason:
                messages.append(f"{name} does not get the preset for {preset.name}, as {reason}")
            else:
                self.presets[name] = preset
                messages.append(f"{name} gets the preset for {preset.name}: {preset}")

        if not self.names:
            self.names = list(self.presets)
        if self.presets and needs_header:
            messages.append(
                f"your {needs_header!r} holds only for the base, cap and method "
                "that it was counted with; if those are not the preset's, put yours in case.toml"
            )
        return messages

    def _candidates(self, preset_name: str | None) -> dict[str, Preset | None]:
        """Give each crop the preset that the user named, or else any that its name suggests."""
        if preset_name is None:
            return {name: preset_for(name, self.scale) for name in self.names}
        preset = preset_for(preset_name, self.scale)
        if preset is None:
            raise InputError(
                f"--crop {preset_name!r} has no preset", fix=choose_from(preset_name, presets())
            )
        if len(self.names) > 1:
            raise InputError(
                f"--crop is for a list of one crop, and this has {format_names(self.names)}",
                fix="leave it out, as each crop gets a preset by its name",
            )
        name = self.names[0] if self.names else preset.name
        return {name: preset}

    def _reason_against(self, name: str, preset: Preset) -> str:
        """Say why a crop cannot have a preset, or give "" if it can.

        A preset's curve is in heat counted from the preset's own base, so it fits no other base.
        """
        keys_for_crop = self.user_keys.get("crop", {}) | self.user_keys.get("crops", {}).get(
            name, {}
        )
        if not self.has_temperatures:
            return "the weather file has daily heat and no temperatures"
        base = keys_for_crop.get("base", self.base)
        if isinstance(base, int | float) and abs(base - preset.base) > BASE_TOLERANCE_DEGREES:
            return f"its heat is counted from a base of {base:g} °{self.scale}, not {preset.base:g}"
        return ""

    def heat_keys(self, name: str) -> dict[str, tuple[Any, str]]:
        """Give the value and comment of each key that says how a crop's heat is counted.

        Keys that the user set for all crops are left out. The key "" is a line of comment alone.
        """
        if not self.has_temperatures:  # the record gives heat, which is not counted again
            return {}
        keys: dict[str, tuple[Any, str]] = {}
        preset = self.presets.get(name)
        if preset:
            for key in ("base", "cap", "method"):
                keys[key] = (getattr(preset, key), f"PRESET: {preset.sources[key]}")
            keys[""] = (None, f"Its curve in {QUALITY_FILE}: {preset.sources['curve']}")
        else:
            for key, celsius in zip(("base", "cap"), _guess_limits_c(name)):
                degrees = round(celsius * 1.8 + 32) if self.scale == "F" else celsius
                keys[key] = (degrees, "GUESSED")

        if self.base is not None:
            base = int(self.base) if self.base % 1 == 0 else self.base
            keys["base"] = (base, "GUESSED from the list's header")
        return {
            key: line for key, line in keys.items() if key not in self.user_keys.get("crop", {})
        }


def _guess_limits_c(crop_name: str) -> tuple[float, float]:
    """Guess a crop's base and cap from a word of its name, singular or plural."""
    for word, limits in _COMMON_LIMITS_C.items():
        if re.search(rf"\b{word}(e?s)?\b", crop_name.lower()):
            return limits
    return _DEFAULT_LIMITS_C
