"""Converting a recipe of an earlier version to the current one.

Files, studies and pickles all come through here.
"""

import math
from collections.abc import Mapping
from typing import Any

from ..operators.selection import check_criteria

VERSION = 4
LAST_UNMARKED = 3  # pickles up to this version do not say which they have
# Up to version 3 a node's surface was a sum of voxel faces. Averaged over all tilts, that is so
# many times the smooth surface, by the number of dimensions. Without one, take the mean of both.
FACES_PER_SURFACE = {1: 1.0, 2: 4 / math.pi, 3: 1.5, None: math.sqrt(6 / math.pi)}
NEIGHBOURS = {4: 2, 8: 2, 3: 3, 6: 3, 18: 3, 26: 3}  # connectivities that tell the dimensions


def migrated(stored: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Return the arguments of `Recipe` that mean today what `stored` meant in its version.

    Keys that were left out or did not exist yet are missing, and no value has been checked.
    """
    if version == VERSION:
        return dict(stored)
    ndim = stored.get("dimensions") or NEIGHBOURS.get(stored.get("connectivity", 1))
    factor, criteria = FACES_PER_SURFACE.get(ndim, 1), dict(stored.get("criteria", {}))
    for name, times, most in ("surface", 1 / factor, math.inf), ("sphericity", factor, 1):
        if name in criteria:
            bounds = check_criteria({name: criteria[name]}, 3)[name]
            criteria[name] = tuple(end and min(float(f"{end * times:.4g}"), most) for end in bounds)
    return {"outline": 0.0, **stored, "criteria": criteria}
