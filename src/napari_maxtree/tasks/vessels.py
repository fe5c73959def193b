"""Enhance vessels."""

from dataclasses import replace

import numpy as np

from ..objects.filtering import FilterSettings
from ..recipe import Recipe, settings_of
from ..tree import Tree
from .definition import Request, Task, tidy
from .peak_statistics import size_of


def _criteria(tree: Tree) -> FilterSettings:
    # A straight tube passes these from about 6 (2D) or 8 (3D) times as long as it is wide.
    thin = {2: 0.5, 3: 1.0}[tree.ndim]
    criteria = {"noncompactness": (thin, None), "area": (size_of(tree, 100), None)}
    return FilterSettings(criteria, "subtractive")


def _suggest(request: Request) -> Recipe:
    image, _, kind, spacing = request
    voxel = min(spacing)
    flatten = max(0.008 * max(np.multiply(image.shape, spacing)), 3.5 * voxel)
    recipe = Recipe(kind=kind, smooth=tidy(0.8 * voxel), flatten=tidy(flatten))
    tree = settings_of(recipe)[0].build(image, spacing)
    return replace(recipe, **vars(_criteria(tree)))


VESSELS = Task(
    "vessels",
    "Enhance vessels and fibres",
    "Keeps long thin structures, and drops blobs and the background.",
    _suggest,
)
