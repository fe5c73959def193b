"""Everything that decides a result, as data that can be stored and run again."""

# Pickles name this module, so Recipe must stay importable from it.
from ..build import GIVEN_MASK
from .one_call import attribute_filter
from .recipe import Recipe, check_dimensions, check_takes_seeds, why_empty
from .resolving import settings_of, spacing_for
from .steps import takes_labels

__all__ = [
    "GIVEN_MASK",
    "Recipe",
    "attribute_filter",
    "check_dimensions",
    "check_takes_seeds",
    "settings_of",
    "spacing_for",
    "takes_labels",
    "why_empty",
]
