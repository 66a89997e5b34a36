"""What the result of every study offers to the report, the notebook and the command line."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from twin.common.notebooks import ShownInNotebooks

if TYPE_CHECKING:
    import pandas as pd


class StudyResult(ShownInNotebooks, ABC):
    """The result of a study, a fit, an update or a review. Its `str` is its answer, in words."""

    kind: ClassVar[str]  # such as "sweep"; the report finds its sections by this
    notes: tuple[str, ...]  # caveats on the answer

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Give the findings as values for JSON."""

    def tables(self) -> dict[str, "pd.DataFrame"]:
        """Give the tables that the report writes, by the stems of their files."""
        return {}

    @property
    def main_table(self) -> "pd.DataFrame | None":
        """The one table to show beside the answer, if there is one."""
        return None

    @property
    def run_attrs(self) -> Mapping[Any, Any]:
        """The attributes of the study's simulation, such as case and seed; empty if it ran none."""
        return {}

    @property
    def title(self) -> str:
        return f"{self.run_attrs['case']}: {self.kind}"

    @property
    def opening(self) -> str:
        """The answer with which the report opens."""
        return str(self)

    @property
    def doubts(self) -> list[str]:
        """The warnings on the input that the report should repeat."""
        return list(json.loads(self.run_attrs.get("doubts", "[]")))

    def notes_beyond(self, text: str) -> list[str]:
        """List the notes that are not part of a text, so that none is shown twice."""
        return [note for note in self.notes if note not in text]
