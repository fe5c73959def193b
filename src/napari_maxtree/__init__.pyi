from .attributes import ATTRIBUTES
from .build import build_tree
from .engine.algorithms import ALGORITHMS
from .engine.construction import SlowBuildWarning
from .engine.workers import CancelledError
from .operators.rules import RULES
from .preparation import closing_mask, dilation_mask, flatten_background, opening_mask, smooth
from .recipe import Recipe, attribute_filter
from .tree import Tree

__version__: str
__all__ = [
    "ALGORITHMS",
    "ATTRIBUTES",
    "RULES",
    "CancelledError",
    "Recipe",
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
