"""What the results of a sweep, of options and of an exploration have in common."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from twin.common.study_result import StudyResult


class WhatIfResult(StudyResult):
    """The result of running plans at many points, each of which changes some keys of the case."""

    attrs: dict[str, Any]  # of the runs, such as the case's name and the seed

    @property
    @abstractmethod
    def headlines(self) -> pd.DataFrame:
        """The table, or the part of it, that the command prints."""

    @property
    def main_table(self) -> pd.DataFrame:
        return self.headlines

    @property
    def run_attrs(self) -> dict[str, Any]:
        return self.attrs
