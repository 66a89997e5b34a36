"""Arithmetic that gives the same bits in plain Python and in machine code.

Results must not depend on what happens to be compiled. In a function marked `@compilable`, do not
use NumPy's `exp` and `log`, or `**` with a whole exponent, because their last bit may change when
they are compiled. Use `math.exp` and the functions here instead.
"""

import math

from twin.compiling.call_graph import compilable


@compilable
def whole_power(base: float, exponent: int) -> float:
    """Raise a number to a power that is whole and not negative, by repeated squaring."""
    result = 1.0
    while exponent > 0:
        if exponent % 2:
            result *= base
        base *= base
        exponent //= 2
    return result


@compilable
def natural_log(number: float) -> float:
    """Give the logarithm, which is minus infinity at zero and NaN below it."""
    if number > 0:
        return math.log(number)
    if number == 0:
        return -math.inf
    return math.nan
