"""From a few clicks to some thousand voxels, each with a guess whether it is wanted.

A voxel is wanted if it stands out from its surroundings, in a component like those to keep.
"""

from typing import NamedTuple

import numpy as np

from ...attributes import ATTRIBUTES, Components
from ...engine.ancestry import ancestors_at
from ..picking import by_size
from .chains import Chains, as_heights, heights_of
from .likeness import SAME, guess
from .search import BACKGROUND, UNWANTED, WANTED

LOOKS = "area", "noncompactness", "elongation", "flatness", "sparseness"
PROBED = 300_000  # voxels, from which the brightest share is told
BRIGHT_SHARE, BRIGHT_VOXELS, OTHER_VOXELS = 0.06, 1200, 2000  # objects are often a small share
SMALLER = 0.2  # the power of its size by which a component's voxels are less likely to be taken
LEAST_SHARE = 1e-4  # that the wanted are taken to have, if hardly any probe meets them
NEAR_VOXELS = 60  # round each example
EXAMPLES_SAY = 0.3  # against all unmarked voxels that are guessed to be wanted
RING_VOXELS, RING = 24, 1.25  # a voxel's surroundings are a ring this many radii away
NEARER = 0.4  # a larger radius must gain this power of itself in contrast
FAINTEST, FULL = 0.3, 0.7  # shares of the examples' contrast, for an object's own
LARGER = 2  # than the usual example, beyond which an object has no more say
HALO = 3  # times an example's size, up to which a component may be just its blurred edge
EDGE = 0.55  # of an object's contrast
# A component of more cubes of the radius is a network. Where that is faint it falls into pieces of
# any shape but a plump one, so its own shape says nothing of what is wanted.
NETWORK = 25
PLUMP = {2: 0.22, 3: 0.35}  # noncompactness; a disc has 0.16, and a ball 0.23


class Sample(NamedTuple):
    """Voxels with their ancestors, roles and weights. The examples come first."""

    chains: Chains
    role: np.ndarray
    importance: np.ndarray
    contrast: float  # of the examples


class _Image:
    def __init__(self, c: Components) -> None:
        self._c, self._random = c, np.random.default_rng(0)
        self.shape = c.shape[c.axes]
        self._sides = np.divide(c.spacing, min(c.spacing))
        self._ring = self._directions(RING_VOXELS)

    def _directions(self, *count: int) -> np.ndarray:
        steps = self._random.normal(size=(*count, len(self.shape)))
        return np.asarray(steps / np.linalg.norm(steps, axis=-1, keepdims=True) / self._sides)

    def leaves(self, points: np.ndarray) -> np.ndarray:
        voxels = np.moveaxis(np.rint(points).astype(np.intp), -1, 0)
        places = np.ravel_multi_index(tuple(voxels), self.shape, mode="clip")
        return np.asarray(self._c.tree.node_map.reshape(-1)[places])

    def heights(self, points: np.ndarray) -> np.ndarray:
        return heights_of(self._c, self.leaves(points))

    def surroundings(self, points: np.ndarray, radius: float) -> np.ndarray:
        return np.sort(self.heights(points[:, None] + radius * self._ring))[:, RING_VOXELS // 2]

    def radius_and_contrast(self, points: np.ndarray) -> tuple[float, float]:
        """Find how far from the points their objects end: a lesion's, and not its organ's."""
        largest = max(8, (self.shape * self._sides).max() / 4)
        radii = 2 ** np.arange(1, np.log2(largest) + 0.25, 0.5)
        around = [self.surroundings(points, radius) for radius in radii]
        contrasts = (self.heights(points) - around).clip(0).mean(axis=1)
        merit = contrasts / radii**NEARER
        best = ((merit >= np.append(merit[1:], 0)) & (merit >= merit.max() / 2)).argmax()
        return radii[best], contrasts[best]

    def near(self, points: np.ndarray, radius: float) -> np.ndarray:
        reach = self._random.random((len(points), NEAR_VOXELS, 1)) ** (1 / len(self.shape))
        steps = radius * reach * self._directions(len(points), NEAR_VOXELS)
        return np.asarray(points[:, None] + steps).reshape(-1, len(self.shape))

    def anywhere(self) -> tuple[np.ndarray, np.ndarray]:
        """Return points, and the share of the image that each stands for."""
        places, shares = self._c.cached("probes", _probes)
        return np.column_stack(np.unravel_index(places.astype(int), self.shape)), shares


def _probes(c: Components) -> np.ndarray:
    """Return voxels and their shares. Bright ones are likelier, and more so in small components."""
    nodes = c.tree.node_map.reshape(-1)
    places = np.random.default_rng(0).integers(0, nodes.size, PROBED)
    places = places[np.argsort(heights_of(c, nodes[places]), kind="stable")]
    split = int(PROBED * (1 - BRIGHT_SHARE))
    odds = c.kept_count[nodes[places]] ** -SMALLER
    odds[:split] = OTHER_VOXELS / split
    odds[split:] *= BRIGHT_VOXELS / odds[split:].sum()
    times = np.diff(np.floor(np.cumsum(odds)), prepend=0)
    return np.array([places, times / odds / PROBED])[:, times > 0]


def sample_for(c: Components, keep: np.ndarray, remove: np.ndarray) -> Sample:
    image, examples = _Image(c), np.vstack([keep, remove])
    radius, contrast = image.radius_and_contrast(keep if len(keep) else remove)
    unmarked, shares = image.anywhere()
    points = np.vstack([examples, image.near(examples, radius), unmarked])
    leaves = image.leaves(points)
    chains = Chains.of(c, leaves)

    ground = image.surroundings(points, RING * radius)
    rise = as_heights(c, ATTRIBUTES["peak_intensity"].values(c)[leaves]) - ground
    stands_out = heights_of(c, leaves) - ground >= EDGE * np.minimum(rise, FULL * contrast)
    stands_out &= rise >= FAINTEST * contrast
    objects = chains.cut_at(ground + EDGE * rise)
    looks = _looks(c, objects)

    clear = np.flatnonzero(stands_out[: len(examples)])
    kept, removed = clear[clear < len(keep)], clear[clear >= len(keep)]
    sizes = c.kept_count[objects]
    is_network = 3 * np.count_nonzero(sizes[kept] > NETWORK * radius**c.ndim) > len(kept)
    models = looks[:0] if is_network else looks[kept]
    is_wanted, certainty = guess(looks, models, looks[removed], len(remove))
    if is_network and c.ndim > 1:
        thinness = ATTRIBUTES["noncompactness"].values(c)[objects]
        is_wanted &= thinness > min(PLUMP[c.ndim], thinness[kept].min() / 2)
    for example in objects[kept]:  # a vessel's twigs are in the components round its trunk
        is_around = ancestors_at(by_size(c), np.full_like(objects, example), -sizes) == objects
        certainty[is_around & ~is_wanted] = 0
        is_wanted |= is_around & (sizes > HALO * c.kept_count[example])
    is_wanted, certainty = is_wanted & stands_out, np.where(stands_out, certainty, 1)
    if len(kept) and not is_network:  # so that a few large objects do not outweigh all small ones
        certainty[is_wanted] = np.minimum(1, LARGER * np.median(sizes[kept]) / sizes[is_wanted])

    marked = len(points) - len(unmarked)
    is_wanted[:marked], say = _round_examples(len(keep), len(remove), looks, stands_out, is_wanted)
    wanted_share = max(shares @ is_wanted[marked:], LEAST_SHARE)
    importance = np.append(EXAMPLES_SAY * wanted_share * say, shares * certainty[marked:])
    role = np.select([is_wanted, stands_out], [WANTED, UNWANTED], BACKGROUND)
    # Of unmarked voxels that share a node and a guess, one stands for all.
    kinds = np.append(np.arange(-marked, 0), 3 * leaves[marked:].astype(int) + role[marked:])
    _, first, inverse = np.unique(kinds, return_index=True, return_inverse=True)
    importance = np.bincount(first[inverse], importance, importance.size)
    counts = importance > 0
    return Sample(chains.only(counts), role[counts], importance[counts], contrast)


def _round_examples(
    keep: int, remove: int, looks: np.ndarray, stands_out: np.ndarray, is_wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return is_wanted and weights for the examples, and for the voxels sampled around them."""
    number = np.arange(keep + remove)
    owner = np.append(number, number.repeat(NEAR_VOXELS))
    to_keep, is_example = owner < keep, np.arange(owner.size) < number.size
    is_same = (np.abs(looks[: owner.size] - looks[owner]) < 3 * SAME).all(axis=1)
    is_own = is_example | (is_same & stands_out[: owner.size])
    is_wanted = to_keep & (is_own | is_wanted[: owner.size])
    say = np.where(is_example, NEAR_VOXELS / 10, to_keep | is_own)
    say /= np.bincount(owner, say * (is_own | is_wanted))[owner]
    return is_wanted, say / np.where(to_keep, keep, remove)


def _looks(c: Components, nodes: np.ndarray) -> np.ndarray:
    """Return the logarithms of a length and of some ratios of lengths, in a row for each node."""
    attributes = [ATTRIBUTES[name] for name in LOOKS if c.ndim in ATTRIBUTES[name].dimensions]
    return np.column_stack(
        [np.log(each.values(c)[nodes]) / (each.length_power(c.ndim) or 1) for each in attributes]
    )
