"""Grids of grey levels whose step is a power of two, so that no arithmetic on them rounds."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

MOST_STEPS = 2**16 - 1


def grid_step(lowest: Any, highest: Any, steps: int = MOST_STEPS) -> Any:
    """Return the least power of two >= (highest - lowest) / steps; at least 1 for integers."""
    least = (Fraction(highest.item()) - Fraction(lowest.item())) / steps
    if lowest.dtype.kind != "f":
        return 1 << max(math.ceil(least) - 1, 0).bit_length()
    if not least:
        return float(np.finfo(lowest.dtype).smallest_subnormal)
    exponent = least.numerator.bit_length() - least.denominator.bit_length()
    return math.ldexp(1, max(exponent + (least > Fraction(2) ** exponent), -1074))
