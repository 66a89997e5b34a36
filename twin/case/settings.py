"""Reading TOML into checked settings, with one clear message for all that is wrong."""

import copy
import datetime as dt
import tomllib
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from twin.errors import InputError, choose_from, refuse
from twin.messages import Message, MessageKind
from twin.storage.files import Source
from twin.tables.text import decode
from twin.version import FORMAT_VERSION


class Settings(BaseModel):
    """A section of keys that cannot be changed, and that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        populate_by_name=True,
        defer_build=True,
        protected_namespaces=(),  # for the key model_file
    )

    @field_validator("*", mode="before")
    @classmethod
    def _not_a_truth_value(cls, value: Any, info: Any) -> Any:
        """Refuse true or false for a key of another type, which pydantic would read as 1 or 0."""
        if isinstance(value, bool) and cls.model_fields[info.field_name].annotation is not bool:
            raise ValueError("write a number or a name here, not true or false")
        return value


S = TypeVar("S", bound=BaseModel)


def read_toml(source: Source) -> dict[str, Any]:
    """Read the keys of a TOML file's contents. Its `format_version` is checked and removed."""
    try:
        content = tomllib.loads(decode(source).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{source.name} is not valid TOML: {error}",
            file=source.name,
            fix='write key = value, with text in straight "quotes" and paths with /',
        ) from None
    check_format(content.pop("format_version", 1), source.name)
    return content


def check_format(version: Any, name: str) -> None:
    """Refuse a file whose format version this release cannot read."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{name} has format version {version}, and this release reads up to {FORMAT_VERSION}",
            fix="upgrade harvest-twin",
        )


def validate(model: type[S], content: Mapping[str, Any], source: str, section: str = "") -> S:
    """Make settings from keys, or raise one error that lists all their faults.

    source: how messages name the file, such as "case.toml".
    section: the section that holds the keys, if they are not at the top.
    """
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults: dict[str, Message] = {}
        for fault in error.errors():
            key = _dotted_key(section, fault["loc"])
            faults.setdefault(key, _explain(model, key, fault))
        # A key may take a number or a table of numbers. If one entry of the table is wrong, report
        # only that entry, and not also that the table is no number.
        refuse(source, [text for key, text in faults.items() if not _has_key_under(key, faults)])
        raise  # not reached, as `refuse` raises


def _dotted_key(section: str, location: Iterable[Any]) -> str:
    """Join the location of a pydantic error into a key, such as "sites.ames.capacity".

    For a union, the location also names the type that was tried. That part is left out.
    """
    parts = [section]
    for part in map(str, location):
        is_type_name = "[" in part or part.startswith("constrained-")
        if not is_type_name:
            parts.append(part)
    return ".".join(part for part in parts if part)


def _has_key_under(key: str, keys: Iterable[str]) -> bool:
    """Say whether any of the keys lies within `key`, as "rate.peas" does within "rate"."""
    return any(other.startswith(f"{key}.") for other in keys)


def _explain(model: type[BaseModel], key: str, fault: Any) -> Message:
    """Word one of pydantic's faults for the user, with its fix."""
    kind = MessageKind.OTHER
    problem = f"{key} is {fault['input']!r}"
    if fault["type"] == "extra_forbidden":
        valid_keys = _keys_at(model, fault["loc"][:-1])
        problem = f"unknown key {key}"
        fix = choose_from(str(fault["loc"][-1]), valid_keys) if valid_keys else "remove it"
    elif fault["type"] == "missing":
        problem = f"key {key} is missing"
        fix = "add it"
    elif fault["type"] in ("model_type", "dict_type"):
        fix = f"it should be a section of keys, [{key}]"
    elif fault["type"] == "too_short":
        fix = f"give at least {fault['ctx']['min_length']}"
    elif isinstance(fault["input"], dict) or key.endswith(".closed"):
        # The value is too long to repeat.
        problem = f"{key}: {_requirement(fault)}" if key else _requirement(fault)
        fix = ""
    else:
        fix = _requirement(fault)
        if fault["type"] == "int_from_float":
            kind = MessageKind.FRACTION_FOR_WHOLE_NUMBER
    return Message(problem, kind=kind, keys=[key], fix=fix)


def _requirement(fault: Any) -> str:
    """Give what a value should be, in the words of our own validator or else in pydantic's."""
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    return str(fault["msg"]).replace("Input should", "it should")


def _keys_at(model: type[BaseModel], path: Iterable[Any]) -> list[str]:
    """List the keys that the section at the end of a path may have."""
    for part in path:
        if part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    """Find the first model within a type, such as `Site` in `dict[str, Site]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in typing.get_args(annotation):
        model = _model_in(argument)
        if model is not None:
            return model
    return None


def parse_value(text: str) -> Any:
    """Read a value from the command line: as TOML if it is that, and otherwise as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def with_changed_keys(content: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Give a copy of the content with each dotted key set. None removes a key."""

    def changed_sections_above(key: str) -> int:
        return sum(key.startswith(f"{other}.") for other in changes)

    result = copy.deepcopy(dict(content))
    # Set a whole section before any key within it, or the section would overwrite that change.
    for key in sorted(changes, key=changed_sections_above):
        value = changes[key]
        section, name = _open_section(result, key)
        if value is None:
            section.pop(name, None)
        elif isinstance(value, np.generic):
            section[name] = value.item()
        else:
            section[name] = value
    return result


def _open_section(content: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """Give the section that holds a dotted key, made if need be, and the key's name in it."""
    section = content
    parts = key.split(".")
    while len(parts) > 1:
        # A site's name may itself hold dots, so take the longest name that the section has.
        lengths = [n for n in range(1, len(parts)) if ".".join(parts[:n]) in section]
        length = max(lengths, default=1)
        name = ".".join(parts[:length])
        parts = parts[length:]

        if section.get(name) is None:
            section[name] = {}
        if not isinstance(section[name], dict):
            raise InputError(
                f"cannot set {key}, as {name} is one value and not a section",
                fix=f"set {name} as a whole, or make it a table, such as {{{parts[0]} = ...}}",
            )
        section[name] = dict(section[name])  # a copy, so as not to alter the caller's changes
        section = section[name]
    return section, parts[0]


def flatten_keys(keys: Mapping[str, Any], quote: Callable[[str], str] = str) -> dict[str, Any]:
    """Flatten nested sections: {"a": {"b": 1}} becomes {"a.b": 1}. None values are dropped.

    quote: is applied to each part of a dotted key.
    """
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        if isinstance(value, Mapping):
            for inner_key, inner_value in flatten_keys(value, quote).items():
                flat[f"{quote(key)}.{inner_key}"] = inner_value
        elif value is not None:
            flat[quote(key)] = value
    return flat


def as_date(value: Any, name: str) -> np.datetime64:
    """Convert a date or its ISO text to a numpy day. An error calls the value by `name`."""
    if isinstance(value, dt.date | np.datetime64):
        return np.datetime64(str(value)[:10], "D")  # YYYY-MM-DD, without any time
    try:
        return np.datetime64(dt.date.fromisoformat(str(value)), "D")
    except ValueError:
        raise InputError(f"{name} is {value!r}", fix="write a date such as 2027-05-31") from None
