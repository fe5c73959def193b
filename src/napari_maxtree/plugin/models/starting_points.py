"""Common tasks in plain words, each with settings that are worked out from the image."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skimage import filters

from ...settings import BuildSettings, FilterSettings
from ...tree import Tree
from .live_filter import LiveFilter
from .source import Source


@dataclass(frozen=True)
class StartingPoint:
    title: str
    description: str
    criteria: Callable[[Tree], FilterSettings]
    smooth: float = 0.0  # in voxels
    flatten: float = 0.0  # as a share of the image's longest side
    cuts_links: bool = False  # of up to two voxels, unless the image is so coarse that all is thin
    kind: str | None = None  # None leaves the user's choice

    def build_settings(self, source: Source, current: BuildSettings) -> BuildSettings:
        voxel = min(source.spacing)
        longest = max(np.multiply(source.space_shape, source.spacing))
        cuts = self.cuts_links and max(source.space_shape) >= 128
        return replace(
            current,
            kind=self.kind or current.kind,
            mask="opening" if cuts else None,
            mask_radius=_tidy(1.2 * voxel) if cuts else 0.0,
            smooth=_tidy(self.smooth * voxel),
            flatten=_tidy(max(self.flatten * longest, 3.5 * voxel)) if self.flatten else 0.0,
        )


def _tidy(value: float) -> float:
    return float(f"{value:.2g}")


def _size(tree: Tree, voxels: float) -> float:
    return _tidy(voxels * float(np.prod(tree.spacing)))


def _peaks(tree: Tree) -> np.ndarray:
    is_peak = np.ones(tree.num_nodes, bool)
    is_peak[tree.parent[1:]] = False
    return is_peak


def _peak_heights(tree: Tree) -> np.ndarray:
    heights = tree.attribute("dynamics")[_peaks(tree)].astype(float)
    return np.nan_to_num(heights, posinf=0)


def _noise_contrast(heights: np.ndarray) -> float:
    """Estimate the contrast that noise reaches: most peaks of a noisy image are noise."""
    return float(min(8 * np.median(heights), heights.max() / 4))


def _specks(tree: Tree) -> FilterSettings:
    """Remove all but the largest hundredth of the peaks, within what can be called a speck."""
    sizes = tree.attribute("area_extinction")[_peaks(tree)] / np.prod(tree.spacing)
    voxels = np.clip(np.percentile(sizes, 99), 2**tree.ndim, 6**tree.ndim)
    return FilterSettings({"area": (_size(tree, voxels), None)})


def _vessels(tree: Tree) -> FilterSettings:
    # A straight tube passes these from about 6 (2D) or 8 (3D) times as long as it is wide.
    thin = {2: 0.5, 3: 1.0}[tree.ndim]
    criteria = {"noncompactness": (thin, None), "area": (_size(tree, 100), None)}
    return FilterSettings(criteria, "subtractive")


def _blobs(tree: Tree) -> FilterSettings:
    """Give each object its best outline, and drop those far smaller or fainter than is usual."""
    best = {"outline_quality": (1.0, None)}
    nodes = tree.objects(tree.select(best))
    areas, contrasts = (tree.attribute(name)[nodes].astype(float) for name in ("area", "contrast"))
    contrasts = np.nan_to_num(contrasts, posinf=0)
    if not contrasts.any():
        return FilterSettings(best, output="labels")
    # So weighted, neither the many peaks of noise nor a large faint patch sets what is usual.
    noise = min(_noise_contrast(_peak_heights(tree)), contrasts.max())
    weights = (contrasts >= noise) * (contrasts / contrasts.max()) ** 2 * np.sqrt(areas)
    area, contrast = (
        np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
        for values in (areas, contrasts)
    )
    faintest = min(noise, contrast / 5)
    criteria = {"area": (_tidy(area / 8), None), "contrast": (_tidy(faintest), None), **best}
    return FilterSettings(criteria, output="labels")


def _spots(tree: Tree) -> FilterSettings:
    """Take the small peaks that Otsu's threshold on all peaks' heights sets apart."""
    heights = _peak_heights(tree)
    contrast = _noise_contrast(heights)
    if np.median(heights) < contrast:  # there is noise
        high = heights > filters.threshold_otsu(heights)
        if high.any():  # midway, since any threshold in an empty gap is as good to Otsu
            contrast = max(contrast, (heights[high].mean() + heights[~high].mean()) / 2)
    criteria = {"contrast": (_tidy(contrast), None), "area": (None, _size(tree, 50 * tree.ndim))}
    # The outermost outlines would all be as large as the bound allows, and run together.
    return FilterSettings(criteria, output="labels", innermost=True)


def _holes(tree: Tree) -> FilterSettings:
    return FilterSettings({"area": (_size(tree, max(4, np.prod(tree.shape) / 100)), None)})


STARTING_POINTS = [
    StartingPoint("Remove small specks", "Removes noise and dust; no edge is blurred.", _specks),
    StartingPoint(
        "Enhance vessels and fibres",
        "Keeps long thin structures, and drops blobs and the background.",
        _vessels,
        smooth=0.8,
        flatten=0.008,
    ),
    StartingPoint(
        "Find nuclei and blobs",
        "Labels solid objects, each at its best outline.",
        _blobs,
        smooth=1.5,
    ),
    StartingPoint(
        "Find spots", "Labels small peaks that stand out from noise.", _spots, smooth=0.8
    ),
    StartingPoint(
        "Fill dark holes",
        "Raises small dark regions and cracks to their surroundings.",
        _holes,
        kind="min",
        cuts_links=True,  # in 3D, nearly every hole leaks through some crack
    ),
]


class Starter:
    """Applies a starting point: builds if need be, then sets the filter from the tree."""

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self._lane = live.session.new_lane()
        self._kind_before: dict[Any, str] = {}  # the user's choice, where a task overruled it
        live.session.tree_changed.connect(self._lane.cancel)

    def start(self, point: StartingPoint) -> None:
        session = self._session
        options, source = session.options, session.source()
        if options is None or source is None:
            session.build()  # which explains what is missing
            return
        current = options.settings
        before = self._kind_before.pop(options.layer.unique_id, None)
        if before and current.kind == "min":
            current = replace(current, kind=before)
        if point.kind:
            self._kind_before[options.layer.unique_id] = current.kind
        session.set_settings(**vars(point.build_settings(source, current)))

        def choose() -> None:
            if built := session.built:
                self._lane.submit(lambda _: point.criteria(built.tree), apply)

        def apply(settings: FilterSettings) -> None:
            self._live.update(fit_contrast=settings.rule == "subtractive", **vars(settings))

        if session.built and not session.stale:
            choose()
        else:
            session.build(then=choose)
