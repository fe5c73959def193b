"""Find nuclei."""

from dataclasses import replace

import numpy as np

from ..objects.filtering import FilterSettings
from ..recipe import Recipe, settings_of
from ..tree import Tree
from .definition import Request, Task, tidy
from .peak_statistics import noise_contrast, peak_heights


def _criteria(tree: Tree) -> FilterSettings:
    """Give each object its best outline, and drop those far smaller or fainter than is usual."""
    best = {"outline_quality": (1.0, None)}
    nodes = tree.objects(tree.select(best))
    areas, contrasts = (tree.attribute(name)[nodes].astype(float) for name in ("area", "contrast"))
    contrasts = np.nan_to_num(contrasts, posinf=0)
    if not contrasts.any():
        return FilterSettings(best, output="labels")
    # So weighted, neither the many peaks of noise nor a large faint patch sets what is usual.
    noise = min(noise_contrast(peak_heights(tree)), contrasts.max())
    weights = (contrasts >= noise) * (contrasts / contrasts.max()) ** 2 * np.sqrt(areas)
    area, contrast = (
        np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
        for values in (areas, contrasts)
    )
    faintest = min(noise, contrast / 5)
    criteria = {"area": (tidy(area / 8), None), "contrast": (tidy(faintest), None), **best}
    return FilterSettings(criteria, output="labels")


def _suggest(request: Request) -> Recipe:
    image, _, kind, spacing = request
    voxel = min(spacing)
    recipe = Recipe(kind=kind, smooth=tidy(1.5 * voxel))
    tree = settings_of(recipe)[0].build(image, spacing)
    return replace(recipe, **vars(_criteria(tree)))


NUCLEI = Task(
    "nuclei", "Find nuclei and blobs", "Labels solid objects, each at its best outline.", _suggest
)
