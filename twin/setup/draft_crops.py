"""The crops of a first case: a preset for each that has one, and guesses for the rest."""

import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from twin.case.presets import Preset, preset_for, presets
from twin.errors import InputError, choose_from, some

QUALITY = "quality.csv"
# For a crop without a preset: common bases and caps in °C, by a word of its name.
_CROPS = {
    "pea": (4.4, 29.4),
    "wheat": (0, 30),
    "barley": (0, 30),
    "spinach": (2, 24),
    "lettuce": (4, 25),
    "broccoli": (4.4, 27),
    "potato": (7, 30),
    "carrot": (4, 30),
}


@dataclass
class DraftCrops:
    names: list[str]
    scale: str
    base: float | None  # that the header of the heat needs states
    has_temperatures: bool  # or else the weather record has only heat
    given: dict[str, Any]  # the keys that the user set
    presets: dict[str, Preset] = field(default_factory=dict)  # by the case's name for the crop

    @property
    def all_have_presets(self) -> bool:
        return bool(self.names) and self.presets.keys() == set(self.names)

    @property
    def curves(self) -> pd.DataFrame:
        table = pd.concat([own.curve.assign(crop=name) for name, own in self.presets.items()])
        return table[["crop", *table.columns[:-1]]]

    def choose_presets(self, named: str | None, needs: str | None) -> list[str]:
        """What the user should hear of them. `needs` is the list's header for any heat needs."""
        found = {name: preset_for(name, self.scale) for name in self.names}
        if named is not None:
            if (preset := preset_for(named, self.scale)) is None:
                raise InputError(f"--crop {named!r} has no preset; {choose_from(named, presets())}")
            if len(self.names) > 1:
                raise InputError(
                    f"--crop is for a list of one crop, and this has {some(self.names)}; leave it "
                    "out, as each crop gets a preset by its name"
                )
            found = {next(iter(self.names), preset.name): preset}
        said = []
        for name, preset in found.items():
            if preset and (why := self._unfit(name, preset)):
                said.append(f"{name} does not get the preset for {preset.name}, as {why}")
            elif preset:
                self.presets[name] = preset
                said.append(f"{name} gets the preset for {preset.name}: {preset}")
        self.names = self.names or list(self.presets)
        if self.presets and needs:
            said.append(
                f"your {needs!r} holds only for the base, cap and method "
                "that it was counted with; if those are not the preset's, put yours in case.toml"
            )
        return said

    def _unfit(self, name: str, preset: Preset) -> str:
        """A preset's figures belong together, and its curve is in its own heat."""
        own = self.given.get("crop", {}) | self.given.get("crops", {}).get(name, {})
        if not self.has_temperatures:
            return "the weather file has daily heat and no temperatures"
        base = own.get("base", self.base)
        if isinstance(base, int | float) and abs(base - preset.base) > 0.5:
            return f"its heat is counted from a base of {base:g} °{self.scale}, not {preset.base:g}"
        return ""

    def heat_keys(self, name: str) -> dict[str, tuple[Any, str]]:
        """Each with its comment. Those that the user set for all crops are left to them."""
        if not self.has_temperatures:  # the record gives heat, which is not counted again
            return {}
        if preset := self.presets.get(name):
            names = ("base", "cap", "method")
            keys = {key: (getattr(preset, key), f"PRESET: {preset.sources[key]}") for key in names}
            keys[""] = None, f"Its curve in {QUALITY}: {preset.sources['curve']}"
        else:
            known = (
                v for word, v in _CROPS.items() if re.search(rf"\b{word}(e?s)?\b", name.lower())
            )
            keys = {
                key: (round(celsius * 1.8 + 32) if self.scale == "F" else celsius, "GUESSED")
                for key, celsius in zip(("base", "cap"), next(known, (10, 30)))
            }
        if self.base is not None:
            base = int(self.base) if self.base % 1 == 0 else self.base
            keys["base"] = base, "GUESSED from the list's header"
        return {key: own for key, own in keys.items() if key not in self.given.get("crop", {})}
