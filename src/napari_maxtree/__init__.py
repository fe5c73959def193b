"""Build the max-tree of an image once, then filter it by size, shape and contrast at will."""

from .attributes import ATTRIBUTES
from .build import build_tree
from .engine.algorithms import ALGORITHMS
from .engine.construction import SlowBuildWarning
from .engine.workers import CancelledError
from .operators.rules import RULES
from .preparation import closing_mask, dilation_mask, flatten_background, opening_mask, smooth
from .recipe import attribute_filter
from .tree import Tree

__version__ = "0.1.0"

__all__ = [
    "ALGORITHMS",
    "ATTRIBUTES",
    "RULES",
    "CancelledError",
    "SlowBuildWarning",
    "Tree",
    "attribute_filter",
    "build_tree",
    "closing_mask",
    "dilation_mask",
    "flatten_background",
    "opening_mask",
    "smooth",
]
