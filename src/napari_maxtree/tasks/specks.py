"""Remove small specks."""

from dataclasses import replace

import numpy as np

from ..objects.filtering import FilterSettings
from ..recipe import Recipe, settings_of
from ..tree import Tree
from .definition import Request, Task
from .peak_statistics import peaks, size_of


def _criteria(tree: Tree) -> FilterSettings:
    """Remove all but the largest hundredth of the peaks, within what can be called a speck."""
    sizes = tree.attribute("area_extinction")[peaks(tree)] / np.prod(tree.spacing)
    voxels = np.clip(np.percentile(sizes, 99), 2**tree.ndim, 6**tree.ndim)
    return FilterSettings({"area": (size_of(tree, voxels), None)})


def _suggest(request: Request) -> Recipe:
    image, _, kind, spacing = request
    recipe = Recipe(kind=kind)
    tree = settings_of(recipe)[0].build(image, spacing)
    return replace(recipe, **vars(_criteria(tree)))


SPECKS = Task(
    "specks", "Remove small specks", "Removes noise and dust; no edge is blurred.", _suggest
)
