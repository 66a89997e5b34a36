"""The notes that qualify a study's results, and which of them its short answer repeats."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from twin.chain.results import SEEN, UNKNOWN
from twin.runs.wording import in_sample_labels, unknown_sample_labels


class StudyNote(NamedTuple):
    """A remark on a study's results."""

    text: str
    in_answer: bool = False  # the study's short answer would mislead without this note


def all_texts(notes: Iterable[StudyNote]) -> tuple[str, ...]:
    """Give the text of every note."""
    return tuple(note.text for note in notes)


def answer_texts(notes: Iterable[StudyNote]) -> tuple[str, ...]:
    """Give the text of each note that belongs in the study's short answer."""
    return tuple(note.text for note in notes if note.in_answer)


def notes_on_plans(summary: xr.Dataset) -> list[StudyNote]:
    """Note the plans that saw the weather that judges them, and the plans that break hard limits.

    summary: a study's results, as `outcomes.summarise_members` reduces them.
    """
    has_one_plan = summary.sizes["plan"] == 1
    plan_names = np.array(["the plan"]) if has_one_plan else summary["plan"].values

    flags = _in_sample_flags(summary, plan_names)
    notes = [StudyNote(text, in_answer=True) for text in in_sample_labels(flags)]
    notes += [StudyNote(text) for text in unknown_sample_labels(flags)]

    breaks_a_limit = (summary["breaks_a_limit"] == 1).any("point").values
    for name in plan_names[breaks_a_limit]:
        subject = "The plan" if has_one_plan else f"Plan {name}"
        text = f"{subject} breaks a hard limit at some points; `twin stress` says which."
        notes.append(StudyNote(text))
    return notes


def _in_sample_flags(summary: xr.Dataset, plan_names: np.ndarray) -> xr.Dataset:
    """Flag each plan as SEEN if it saw the weather at any point, or as UNKNOWN, or else 0.

    The flags are laid out as results with a single member, which is what `in_sample_labels` takes.
    """
    # By point and plan, for the points that ran: the share of members that the plan saw, or NaN.
    seen_shares = summary["in_sample"].isel(point=summary["error"].values == "")
    is_unknown = seen_shares.isnull().any("point")
    has_seen = (seen_shares > 0).any("point")
    flags = np.where(is_unknown, UNKNOWN, SEEN * has_seen)
    variables = {"in_sample": (("plan", "member"), flags[:, None])}
    return xr.Dataset(variables, {"plan": plan_names}, summary.attrs)
