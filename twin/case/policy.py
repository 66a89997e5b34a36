"""A policy: a planner with its settings, and the rules for operating in season."""

import copy
import inspect
import os
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from twin.case.schema import Count, Days, Share
from twin.case.settings import Settings, read_toml, validate, with_changed_keys
from twin.common.years import format_years, parse_years
from twin.errors import InputError, choose_from
from twin.storage.files import PathLike, Source, paths_of
from twin.storage.outputs import write_file
from twin.version import FORMAT_VERSION

POLICY_SECTIONS = ("planner.", "rules.")  # which begin the dotted keys of a policy

NotNegative = Annotated[float, Field(ge=0)]


class RuleSettings(Settings):
    """The built-in rules. docs/policy.md explains each."""

    # The nursery accepts orders up to this backlog, in beds.
    accept_up_to: NotNegative | None = None
    # Which orders the nursery sows: those that fill most beds (muo), save most waiting cost (mws),
    # came first (fcfs), or grow soonest (spt).
    backlog: Literal["muo", "mws", "fcfs", "spt"] = "muo"
    rate: Literal["threshold", "low", "high"] = "threshold"  # of growth in the nursery
    high_rate_from: NotNegative | None = None  # the threshold, in beds accepted but not delivered
    # Which ripe lot is cut first.
    next_lot: Literal["oldest", "newest", "largest", "smallest", "nearest", "ripest"] = "oldest"
    # The GDU past ripe from which to cut; a table is by crop.
    cut_from: float | dict[str, float] = 0
    # How many GDU earlier to cut when the coming days' crop just fills the sites.
    cut_earlier: NotNegative | dict[str, NotNegative] = 0
    # The days of work that a site needs before it opens for a week.
    open_for_days: Annotated[float, Field(ge=0, le=7)] = 0
    divert_after_days: Days = 0  # that a lot waits for a cheaper site before trying a dearer
    dispatch: Literal["in-turn", "look-ahead"] = "in-turn"  # in-turn cuts in next_lot's order
    hold_days: Days | None = None  # that a ripe lot may wait in the field for next week's capacity
    # Whether to rent room for crop above capacity before or after holding lots in the field.
    rent: Literal["after_holding", "before_holding", "never"] = "after_holding"
    # From 0, planting on fixed dates, to 1, planting by the heat clock. None takes the plan's.
    follow_heat: Share | None = None
    replan_every_days: Count | None = None  # between updates of the planting dates in season
    change_cost: NotNegative = 0  # what a change of date must gain, when re-planning
    # Values for the parameters of users' own rules, by the rule's key and the parameter's name.
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def cutting_rules(self) -> tuple[Any, ...]:
        """The values of the rules that say when a lot is cut, and for which site."""
        return (
            self.dispatch,
            self.cut_from,
            self.cut_earlier,
            self.next_lot,
            self.open_for_days,
            self.divert_after_days,
        )


class ChangeLimit(Settings):
    """Validates `planner.max_changes`: the most lots that a planner or an update may change."""

    max_changes: Annotated[int, Field(ge=0)] | None = None


UNKNOWN_YEARS = "not known"  # in a policy's file, `tuned_on` for a `train` of None
# The decisions that a user's own rule can take over, by the key that it stands under.
OWN_RULE_KEYS = ("accept", "backlog", "rate", "next_lot", "hold_days", "rent")
_MOST_VALUES_CHECKED = 1000  # of a tunable parameter, whose range may be very long


@dataclass(frozen=True)
class Script:
    """A class or function in a user's Python file. It travels to workers as source."""

    source: Source  # the file's name and bytes
    name: str  # of the class or function

    def load(self) -> Any:
        """Run the file, and give the named function, or an instance of the named class."""
        module = types.ModuleType(f"twin_policy_{self.source.sha256[:12]}")
        sys.modules[module.__name__] = module  # dataclasses look their module up
        try:
            exec(compile(self.source.data, self.source.name, "exec"), vars(module))
        except Exception as error:
            raise InputError(
                f"{self.source.name} failed to load: {error!r}", fix="correct the file"
            ) from error
        finally:
            del sys.modules[module.__name__]

        if not hasattr(module, self.name):
            classes = [name for name, value in vars(module).items() if isinstance(value, type)]
            raise InputError(
                f"{self.source.name} has no {self.name}", fix=choose_from(self.name, classes)
            )
        definition = getattr(module, self.name)
        return definition() if isinstance(definition, type) else definition


class FunctionRule:
    """A user's plain function, wrapped as a rule with a method `decide`.

    The function may have an attribute `tunable`, which names keyword arguments that can be tuned.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.tunable = getattr(function, "tunable", {})
        if self.tunable:
            # The defaults become attributes, so that they can be set as a class's would be.
            for parameter in inspect.signature(function).parameters.values():
                if parameter.default is not parameter.empty:
                    vars(self)[parameter.name] = parameter.default

    def decide(self, view: Any) -> Any:
        """Call the function on a view, which is what a rule may see of the season so far."""
        return self._function(view, **{name: getattr(self, name) for name in self.tunable})


def rule_name(rule: Any) -> str:
    """Give the name of the function or class that a user wrote for a rule."""
    unwrapped = getattr(rule, "_function", rule)
    return getattr(unwrapped, "__name__", type(unwrapped).__name__)


@dataclass(frozen=True)
class Policy:
    """How to decide.

    planner: a built-in planner's name, or an object with `plan(case, weather, effort)`.
    settings: the built-in planner's settings.
    rules: the keys of `[rules]`. A value may be a function of a view, or an object with
        `decide(view)`. A view is what a rule may see of the season so far.
    train: the calendar years whose weather the rules were tuned on; empty if they were not tuned,
        and None if the years are not known.
    """

    planner: Any = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    rules: Mapping[str, Any] = field(default_factory=dict)
    name: str = field(default="policy", compare=False)
    origin: str = field(default="the policy", compare=False)  # how messages name the policy
    train: tuple[int, ...] | None = ()
    file: Path | None = field(default=None, compare=False, repr=False)  # that it was read from
    # The files on which the policy was tuned, which `save` will not overwrite.
    tuned_from: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    # The years whose mean heat the look-ahead expects. By default, the ensemble's training years.
    usual_years: tuple[int, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        fields = _with_scripts(self.planner, self.settings, self.rules, folder=Path())
        for name, value in fields.items():
            object.__setattr__(self, name, value)  # as the dataclass is frozen

        parameters_without_rule = self.built_in.parameters.keys() - self.own_rules.keys()
        if parameters_without_rule:
            key = min(parameters_without_rule)
            raise InputError(
                f"rules.parameters.{key} is for a rule of your own, and rules.{key} names none",
                file=self.origin,
                fix='name one as "file.py:Class", or remove the table',
            )
        for key in self.own_rules:
            if not hasattr(self.own_rule(key), "decide"):
                raise InputError(
                    f"rules.{key} needs a method decide(view)", file=self.origin, fix="add it"
                )
        if self.built_in.follow_heat and self.built_in.replan_every_days:
            raise InputError(
                "follow_heat and replan_every_days both move dates in season",
                file=self.origin,
                fix="keep one",
            )

    @cached_property
    def own_rules(self) -> dict[str, Any]:
        """The user's own rules as they were given, by the key that each takes over."""
        return {
            key: rule
            for key, rule in self.rules.items()
            if key in OWN_RULE_KEYS
            and (isinstance(rule, Script) or hasattr(rule, "decide") or callable(rule))
        }

    def _load_rule(self, key: str) -> Any:
        """Give a user's rule as an object, whether it is a script, a class or a function."""
        rule = self.own_rules[key]
        if isinstance(rule, Script):
            rule = rule.load()
        if isinstance(rule, type):
            rule = rule()
        if callable(rule) and not hasattr(rule, "decide"):
            return FunctionRule(rule)
        return rule

    def own_rule(self, key: str) -> Any:
        """Give the user's object for a key, with the values of `rules.parameters` set on a copy."""
        rule = self._load_rule(key)
        parameters = self.built_in.parameters.get(key)
        if not parameters:
            return rule

        rule = copy.copy(rule)
        declared = self.tunable(key)
        for name, value in parameters.items():
            where = f"{self.origin}: rules.parameters.{key}.{name}"
            if name not in declared:
                fix = choose_from(name, list(declared)) if declared else "add it there"
                raise InputError(f"{where} is not in {rule_name(rule)}.tunable", fix=fix)
            values_to_try = declared[name]
            are_text = (isinstance(tried, str) for tried in values_to_try)
            if isinstance(value, str) and not any(are_text):
                raise InputError(
                    f"{where} is {value!r}", fix=f"write a value such as {values_to_try[0]}"
                )
            object.__setattr__(rule, name, value)  # this works on a frozen dataclass too
        return rule

    def tunable(self, key: str) -> Mapping[str, Sequence[Any]]:
        """Give the parameters that a user's own rule declares, each with the values to try."""
        rule = self._load_rule(key)
        declared = getattr(rule, "tunable", {})
        where = f"{self.origin}: {rule_name(rule)}"
        if not isinstance(declared, Mapping) or not all(map(_can_be_tried, declared.values())):
            raise InputError(
                f"{where}.tunable is {declared!r:.200}",
                fix='give each parameter a range or a list of numbers or names, as in {"days": '
                '(0, 10), "by": ["size", "age"]}',
            )
        for name in declared:
            if not hasattr(rule, str(name)):
                raise InputError(
                    f"{where}.tunable names {name!r}, which it lacks", fix="give it a default"
                )
        return declared

    @cached_property
    def built_in(self) -> RuleSettings:
        """The settings of the built-in rules, with defaults where a user's rule takes over."""
        keys = {key: value for key, value in self.rules.items() if key not in self.own_rules}
        return validate(RuleSettings, keys, self.origin, section="rules")

    @property
    def searches(self) -> bool:
        """Whether the policy's planner makes a new plan, instead of keeping the original one."""
        return self.planner not in (None, "original")

    @property
    def looks_ahead(self) -> bool:
        return self.built_in.dispatch == "look-ahead"

    @cached_property
    def max_changes(self) -> int | None:
        """The most lots that a planner of dates, or an update, may change; None for any number."""
        keys = {"max_changes": self.settings.get("max_changes")}
        return validate(ChangeLimit, keys, self.origin, section="planner").max_changes

    def with_changes(self, changes: Mapping[str, Any]) -> "Policy":
        """Give a copy with keys changed, as in {"planner.cvar_weight": 0.5, "rules.rent": None}."""
        sections = {"planner": {"name": self.planner, **self.settings}, "rules": dict(self.rules)}
        new = _from_sections(
            with_changed_keys(sections, changes), self.name, self.origin, folder=Path()
        )
        return replace(self, planner=new.planner, settings=new.settings, rules=new.rules)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that the policy was read from."""
        values = (self.planner, *self.settings.values(), *self.rules.values())
        scripts = [value.source for value in values if isinstance(value, Script)]
        return (*filter(None, [self.file]), *paths_of(scripts))

    @property
    def as_planned(self) -> "Policy":
        """The same policy without re-planning in season."""
        dropped = ("replan_every_days", "change_cost")
        rules = {key: rule for key, rule in self.rules.items() if key not in dropped}
        return replace(self, rules=rules)

    def save(self, path: PathLike, comment: str = "") -> None:
        """Write the policy as a TOML file, with the comment as its heading."""
        import tomli_w

        sections: dict[str, Any] = {"format_version": FORMAT_VERSION}
        if self.train is None:
            sections["tuned_on"] = UNKNOWN_YEARS
        elif self.train != ():
            sections["tuned_on"] = format_years(self.train)

        if self.planner is not None:
            sections["planner"] = {"name": _value_to_save(self.planner, path), **self.settings}
            if "rows" in self.settings:  # a user's function that adds limits
                sections["planner"]["rows"] = _value_to_save(self.settings["rows"], path)
        elif self.settings:
            sections["planner"] = dict(self.settings)
        sections["rules"] = {key: _value_to_save(rule, path) for key, rule in self.rules.items()}

        heading = "".join(f"# {line}\n" for line in comment.splitlines())
        write_file(path, (heading + tomli_w.dumps(sections)).encode(), self.tuned_from)


PolicyLike = Policy | PathLike | Any | None


def load_policy(policy: PolicyLike) -> Policy:
    """Make a policy from a file, a planner's name or a planner object."""
    if isinstance(policy, Policy):
        return policy
    if policy is None:
        return Policy(name="default")
    if hasattr(policy, "plan"):
        return Policy(policy, name=type(policy).__name__)
    path = Path(policy)
    is_bare_name = path.name == policy and not path.suffix
    if isinstance(policy, str) and is_bare_name:
        return Policy(policy, name=policy, origin=f"policy {policy}")

    source = Source.read(path)
    sections = read_toml(source)
    train = _tuning_years(sections.pop("tuned_on", None), source)
    loaded = _from_sections(sections, path.stem, str(path), path.parent)
    return replace(loaded, train=train, file=source.path)


def _can_be_tried(values: Any) -> bool:
    """Say whether a tunable parameter's values are a range, or a list of numbers or names."""
    if not isinstance(values, tuple | list | range) or not len(values):
        return False
    return all(isinstance(value, str | int | float) for value in values[:_MOST_VALUES_CHECKED])


def _tuning_years(written: Any, source: Source) -> tuple[int, ...] | None:
    """Read the key `tuned_on` of a policy's file as `Policy.train`."""
    if written is None:
        # The first release wrote this heading over tuned rules, but not their years.
        return None if source.data.startswith(b"# The best rules in ") else ()
    if written == UNKNOWN_YEARS:
        return None
    try:
        return tuple(parse_years(written))
    except (ValueError, TypeError):
        raise InputError(
            f"tuned_on is {written!r}", file=source.name, fix='write years, such as "1995-2014"'
        ) from None


def _from_sections(sections: dict[str, Any], name: str, origin: str, folder: Path) -> Policy:
    """Make a policy from the sections [planner] and [rules], with scripts read from the folder."""
    for key, section in sections.items():
        if key not in ("planner", "rules") or not isinstance(section, dict):
            raise InputError(
                f"unknown key {key}", file=origin, fix="put keys under [planner] or [rules]"
            )
    settings = dict(sections.get("planner", {}))
    planner = settings.pop("name", None)
    # An update reads `max_changes` too, so that key alone needs no planner.
    if planner is None and settings.keys() - {"max_changes"}:
        raise InputError(
            "key planner.name is missing", file=origin, fix='add one, such as name = "robust"'
        )
    parts = _with_scripts(planner, settings, sections.get("rules", {}), folder)
    return Policy(**parts, name=name, origin=origin)


def _with_scripts(
    planner: Any, settings: Mapping[str, Any], rules: Mapping[str, Any], folder: Path
) -> dict[str, Any]:
    """Give a policy's fields, with each "file.py:name" read from the folder."""
    planner = _read_if_script(planner, folder)
    settings = dict(settings.items())
    if "rows" in settings:  # a user's function that adds limits
        settings["rows"] = _read_if_script(settings["rows"], folder)
    rules = {key: _read_if_script(rule, folder) for key, rule in rules.items()}
    return {"planner": planner, "settings": settings, "rules": rules}


def _read_if_script(value: Any, folder: Path) -> Any:
    if isinstance(value, str) and ".py:" in value:
        file, _, name = value.rpartition(":")
        return Script(Source.read((folder / file).absolute()), name)
    return value


def _value_to_save(value: Any, path: PathLike) -> Any:
    """Give a value as a policy file at `path` holds it. A script's path is relative to the file."""
    if isinstance(value, Script):
        file = Path(value.source.name).absolute()
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            file = Path(os.path.relpath(file, Path(path).absolute().parent))
        return f"{file.as_posix()}:{value.name}"
    if not isinstance(value, str | int | float | dict):
        raise InputError(
            f"cannot save {type(value).__name__} in {path}",
            fix='put the class in a file, and name it as "file.py:Class"',
        )
    return value


def split_changes(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Divide changed keys into those of the case and those of the policy."""
    of_case = {}
    of_policy = {}
    for key, value in changes.items():
        if key.startswith(POLICY_SECTIONS):
            of_policy[key] = value
        else:
            of_case[key] = value
    return of_case, of_policy
