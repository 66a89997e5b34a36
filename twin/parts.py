"""Parts that are named by their dotted path, and loaded only when used."""

import importlib
from typing import Any


def load_part(path: str) -> Any:
    """Such as "planners.dates.robust.Robust"."""
    module, _, name = f"twin.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


class ShownInNotebooks:
    def _repr_html_(self) -> str:
        return load_part("reporting.notebook.as_html")(self)
