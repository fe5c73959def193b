"""The one place where a recipe of an earlier version is given today's terms.

Files, studies and pickles all come through here.
"""

from collections.abc import Mapping
from typing import Any

VERSION = 4
LAST_UNMARKED = 3  # pickles up to this version do not say which they have


def migrated(stored: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Return the arguments of `Recipe` that mean today what `stored` meant in its version.

    Keys that were left out or did not exist yet are missing, and no value has been checked.
    """
    fields = dict(stored)
    if version == VERSION:
        return fields
    return fields
