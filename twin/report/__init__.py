"""Figures and the HTML page."""

import sys
import types
from typing import Any


class _CallablePackage(types.ModuleType):
    """`twin.report` is both this package and the public function, so the package can be called."""

    @property
    def __wrapped__(self) -> Any:
        from twin.report.folder import report

        return report

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*args, **keywords)


sys.modules[__name__].__class__ = _CallablePackage
