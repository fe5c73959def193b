"""Numbers that describe each node's component. A new attribute is one entry in a list."""

from ..runtime.registry import Registry
from .accumulators.components import Components
from .accumulators.context import Store
from .definition import Attribute
from .edges import EDGES
from .intensity import INTENSITY
from .salience import SALIENCE
from .shape import SHAPE
from .size import SIZE

__all__ = [
    "ATTRIBUTES",
    "SUBJECTS",
    "Attribute",
    "Components",
    "Store",
    "attributes_for",
    "require_attribute",
]

SUBJECTS = {
    "Size": SIZE,
    "Shape": SHAPE,
    "Intensity": INTENSITY,
    "Peaks and edges": SALIENCE + EDGES,
}
ATTRIBUTES = Registry(
    "attribute",
    [each for group in SUBJECTS.values() for each in group],
    lambda each: map(each.plain_name, (2, 3)),
)


def attributes_for(ndim: int) -> list[str]:
    """Name the attributes that have a meaning in `ndim` dimensions."""
    return [name for name, attribute in ATTRIBUTES.items() if ndim in attribute.dimensions]


def require_attribute(name: object, ndim: int) -> Attribute:
    attribute = ATTRIBUTES.require(name)
    if ndim not in attribute.dimensions:
        raise ValueError(
            f"attribute {name!r} has no meaning in a {ndim}D image; "
            f"choose from {', '.join(attributes_for(ndim))}."
        )
    return attribute
