"""Filtering in one call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .build import build_tree
from .checks import check_image
from .operators.rules import RULES
from .operators.selection import Criteria, check_criteria


def attribute_filter(
    image: ArrayLike, criteria: Criteria, rule: str = "direct", **build_options: Any
) -> np.ndarray:
    """Keep the components of an image that meet all criteria.

    To try several criteria on one image, call `build_tree` once instead.

    Parameters
    ----------
    image
        1 to 3 dimensions of bool, integers or floats.
    criteria
        Attribute names with their inclusive ``(lower, upper)`` bounds; `None` is open.
    rule
        One of `RULES`.
    **build_options
        Passed to `build_tree`.

    Examples
    --------
    >>> attribute_filter([9, 1, 9, 4, 4, 9], {"area": (2, None)}, kind="min")
    array([9, 9, 9, 4, 4, 9])
    """
    source = check_image(image)
    check_criteria(criteria, len(source.shape))  # a typing error should not cost a build
    RULES.require(rule)
    tree = build_tree(source, **build_options)
    return tree.filter(tree.select(criteria), rule)
