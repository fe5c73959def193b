"""The methods of the objects stage, which finds labels that need not be nodes of a tree."""

from ...runtime.registry import Registry, declared_in
from ..method import Method

METHODS: Registry[Method] = Registry("method", declared_in(__name__, "METHOD"))
GIVEN_LABELS = "labels"  # in place of a method: the input is a label image


def true_size_of(objects: str | None) -> float:
    """Return the `outline` that a way of finding objects starts from."""
    return METHODS[objects].true_size if objects and objects in METHODS else 0.0
