"""harvest-twin: will this plan hold in weather I have not seen, and which would hold better?

What `__init__.pyi` lists is public and stays working. Each name is imported when first used, so
that the command starts at once.
"""

from inspect import isfunction
from typing import Any

import lazy_loader

from twin.errors import public

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    found = _load(name)
    # `public` makes a function keep its warnings in its result.
    globals()[name] = public(found) if isfunction(found) else found
    return globals()[name]
