from .annotation.filling import fill_between_slices
from .annotation.picker import Picker
from .annotation.segmenter import Segmenter
from .attributes import ATTRIBUTES
from .build import build_tree
from .engine.algorithms import ALGORITHMS
from .engine.construction import SlowBuildWarning
from .io.case.case import Case, read, write
from .objects.found import NoObjectsWarning
from .operators.pointing import InseparableWarning
from .operators.rules import RULES
from .preparation.steps import closing_mask, dilation_mask, flatten_background, opening_mask, smooth
from .recipe import Recipe, attribute_filter
from .runtime.workers import CancelledError
from .table.measure import measure
from .tasks import TASKS, suggest_recipe
from .tasks.fitting import fit_recipe
from .tasks.learning import learn_recipe
from .tree import Tree

__version__: str
__all__ = [
    "ALGORITHMS",
    "ATTRIBUTES",
    "RULES",
    "TASKS",
    "CancelledError",
    "Case",
    "InseparableWarning",
    "NoObjectsWarning",
    "Picker",
    "Recipe",
    "Segmenter",
    "SlowBuildWarning",
    "Tree",
    "attribute_filter",
    "build_tree",
    "closing_mask",
    "dilation_mask",
    "fill_between_slices",
    "fit_recipe",
    "flatten_background",
    "learn_recipe",
    "measure",
    "opening_mask",
    "read",
    "smooth",
    "suggest_recipe",
    "write",
]
