"""What the peaks of a tree say about an image's noise."""

import numpy as np

from ..tree import Tree
from .definition import tidy


def size_of(tree: Tree, voxels: float) -> float:
    return tidy(voxels * float(np.prod(tree.spacing)))


def peaks(tree: Tree) -> np.ndarray:
    is_peak = np.ones(tree.num_nodes, bool)
    is_peak[tree.parent[1:]] = False
    return is_peak


def peak_heights(tree: Tree) -> np.ndarray:
    heights = tree.attribute("dynamics")[peaks(tree)].astype(float)
    return np.nan_to_num(heights, posinf=0)


def noise_contrast(heights: np.ndarray) -> float:
    """Estimate the contrast that noise reaches: most peaks of a noisy image are noise."""
    return float(min(8 * np.median(heights), heights.max() / 4))
