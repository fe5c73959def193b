"""A filter's settings as data, and filtering in one call."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import preparation
from .build import build_tree
from .checks import check_image
from .engine.workers import Progress
from .operators.painting import NodeImage
from .operators.rules import RULES
from .operators.selection import Criteria, check_criteria
from .tree import Tree

MASK_MAKERS: dict[str, Callable[..., np.ndarray]] = {
    "closing": preparation.closing_mask,
    "dilation": preparation.dilation_mask,
    "opening": preparation.opening_mask,
}


@dataclass(frozen=True)
class BuildSettings:
    """All that turns an image into a tree. Lengths are in physical units, and 0 means off."""

    kind: str = "max"
    connectivity: int = 1
    smooth: float = 0.0
    flatten: float = 0.0
    mask: str | None = None  # a key of MASK_MAKERS
    mask_radius: float = 0.0
    algorithm: str = "auto"
    merge: str | None = None
    schedule: str | None = None
    threads: int | None = None

    def build(
        self,
        image: Any,
        spacing: tuple[float, ...],
        mask: Any = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> Tree:
        """Prepare the image and build its tree. A `mask` given here replaces the named one."""
        common: dict[str, Any] = {"spacing": spacing, "threads": self.threads, "cancel": cancel}
        if self.smooth:
            image = preparation.smooth(image, self.smooth, **common)
        if self.flatten:
            image = preparation.flatten_background(image, self.flatten, kind=self.kind, **common)
        if mask is None and self.mask is not None:
            mask = MASK_MAKERS[self.mask](image, self.mask_radius, kind=self.kind, **common)
        return build_tree(
            image,
            kind=self.kind,
            connectivity=self.connectivity,
            algorithm=self.algorithm,
            merge=self.merge,
            schedule=self.schedule,
            mask=mask,
            progress=progress,
            **common,
        )


@dataclass(frozen=True)
class FilterSettings:
    """All that turns a tree into a result."""

    criteria: Criteria
    rule: str = "direct"
    output: str = "filtered"
    innermost: bool = False

    def apply(self, tree: Tree) -> NodeImage:
        keep = tree.select(self.criteria)
        return tree.lazy(keep, self.rule, output=self.output, innermost=self.innermost)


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
