"""What the registry knows of an attribute."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.machine import require_memory
from .accumulators.components import Components
from .memory import attribute_memory


@dataclass(frozen=True)
class Attribute:
    """One number per node.

    Attributes
    ----------
    description
        What it means and is good for, in plain words.
    unit
        ``"length"``, ``"size"`` (length to the power ndim), ``"boundary"`` (ndim - 1),
        ``"voxels"``, ``"grey"``, ``"grey size"``, or ``""`` for a pure number.
    increasing
        Whether a component's value is never below that of a component inside it.
    logarithmic
        Whether its values span orders of magnitude.
    dimensions
        The numbers of image dimensions in which it has a meaning.
    accumulates
        Whether it follows from sums over voxels, and so works on an image in chunks.
    title
        What the docks call it, if not by its name; a pair for 2D and 3D.
    """

    name: str
    compute: Callable[[Components], np.ndarray]
    description: str
    unit: str = ""
    increasing: bool = False
    logarithmic: bool = False
    dimensions: tuple[int, ...] = (1, 2, 3)
    accumulates: bool = True
    title: str | tuple[str, str] = ""

    def plain_name(self, ndim: int) -> str:
        title = self.title if isinstance(self.title, str) else self.title[ndim == 3]
        return title or self.name.replace("_", " ")

    def values(self, c: Components) -> np.ndarray:
        return c.cached(f"attribute {self.name}", self._compute_if_it_fits)

    def _compute_if_it_fits(self, c: Components) -> np.ndarray:
        nodes = c.tree.parent.size
        require_memory(
            attribute_memory(self.name, nodes, c.tree.node_map.size, c.is_scattered),
            f"The attribute {self.name} of {nodes:,} components",
            "Smooth the image, round it to 16 bits, or crop it.",
        )
        return self.compute(c)

    def length_power(self, ndim: int) -> int:
        """Return the power of length in the attribute's unit."""
        return {"length": 1, "size": ndim, "grey size": ndim, "boundary": ndim - 1}.get(
            self.unit, 0
        )
