"""Find spots."""

from dataclasses import replace

import numpy as np
from skimage import filters

from ..objects.filtering import FilterSettings
from ..recipe import Recipe, settings_of
from ..tree import Tree
from .definition import Request, Task, tidy
from .peak_statistics import noise_contrast, peak_heights, size_of


def _criteria(tree: Tree) -> FilterSettings:
    """Take the small peaks that Otsu's threshold on all peaks' heights sets apart."""
    heights = peak_heights(tree)
    contrast = noise_contrast(heights)
    if np.median(heights) < contrast:  # there is noise
        high = heights > filters.threshold_otsu(heights)
        if high.any():  # midway, since any threshold in an empty gap is as good to Otsu
            contrast = max(contrast, (heights[high].mean() + heights[~high].mean()) / 2)
    criteria = {"contrast": (tidy(contrast), None), "area": (None, size_of(tree, 50 * tree.ndim))}
    # The outermost outlines would all be as large as the bound allows, and run together.
    return FilterSettings(criteria, output="labels", innermost=True)


def _suggest(request: Request) -> Recipe:
    image, _, kind, spacing = request
    voxel = min(spacing)
    recipe = Recipe(kind=kind, smooth=tidy(0.8 * voxel))
    tree = settings_of(recipe)[0].build(image, spacing)
    return replace(recipe, **vars(_criteria(tree)))


SPOTS = Task("spots", "Find spots", "Labels small peaks that stand out from noise.", _suggest)
