"""The objects of one label image, with each column computed when it is first asked for."""

import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.checks import check_array, check_same_shape
from ...runtime.workers import Workers
from .columns import (
    AXIAL,
    CENTRE,
    COUNT,
    DIAMETER,
    LEVELS,
    LINES,
    OF_AN_IMAGE,
    PARTS,
    PERCENTILES,
    SHAPE,
    SURFACE,
    ColumnChoice,
    parse,
)
from .compartments import compartment_means, compartment_sums
from .geometry import Columns, ShapeSums, geometry
from .intensity import centre_weights, centres, intensities
from .runs import ObjectRuns, check_labels
from .surface import surface
from .whole import axial_diameters, longest_diameters, percentiles

if TYPE_CHECKING:
    import pandas as pd


class LazyInput(NamedTuple):
    """An array that is loaded only if it is needed. A new `version` means new content."""

    load: Callable[[], Any]
    version: Hashable = None

    @classmethod
    def of(cls, array: Any) -> "LazyInput":
        return array if isinstance(array, LazyInput) else cls(lambda: array)


OneOrNamed = ArrayLike | Mapping[str, ArrayLike] | None


def named(argument: str, given: Any) -> dict[str, LazyInput]:
    if not isinstance(given, Mapping):
        return {} if given is None else {"": LazyInput.of(given)}
    found = {str(name): LazyInput.of(array) for name, array in given.items()}
    if len(found) < len(given):
        raise ValueError(f"the names of {argument} must differ as text; got {list(given)}.")
    return found


class MeasureInputs(NamedTuple):
    """What objects are measured on, besides their labels. The name ``""`` adds no suffix."""

    images: Mapping[str, LazyInput] = {}
    counted: Mapping[str, LazyInput] = {}  # label images, or points of shape (count, ndim)
    region: LazyInput | None = None
    kind: str = "max"
    nuclei: LazyInput | None = None  # labels, within and around which intensities are measured
    points: LazyInput | None = None
    channels: Sequence[str] = ()  # the names among `images` that c0, c1 and so on stand for
    axial_axis: int = 0  # across the planes in which axial diameters lie

    @property
    def seeds(self) -> LazyInput | None:
        """The nuclei or points that cells grow from."""
        return self.nuclei or self.points

    def with_seeds(self, seeds: LazyInput | None, are_labels: bool) -> "MeasureInputs":
        return self._replace(nuclei=seeds) if are_labels else self._replace(points=seeds)

    def columns(self, choice: ColumnChoice, ndim: int) -> list[str]:
        return choice.names(ndim, self.images, self.counted, self.nuclei is not None)

    def source_of(self, column: str) -> LazyInput:
        """Return what a column is measured on, or say what is lacking."""
        parsed = parse(column)
        if parsed.column.group not in (*OF_AN_IMAGE, CENTRE, COUNT):
            return LazyInput.of(None)
        if parsed.column.group == PARTS and self.nuclei is None:
            raise ValueError(f"{column} needs the labels of nuclei, and there are none.")
        offered, name = self.counted, parsed.of
        if parsed.column.group != COUNT:
            numbered = {f"c{i}": own for i, own in enumerate(self.channels)}
            offered, name = self.images, numbered.get(name, name)
        if name not in offered:
            raise ValueError(_lacking(column, parsed.of, parsed.column.group, offered))
        return offered[name]


NO_INPUTS = MeasureInputs()


class Measured:
    def __init__(
        self, objects: ObjectRuns, spacing: tuple[float, ...], threads: int | None
    ) -> None:
        self.objects, self.spacing, self.threads = objects, spacing, threads
        self._groups: dict[tuple[str, str], tuple[Hashable, Columns]] = {}

    @classmethod
    def of(cls, labels: Any, spacing: tuple[float, ...], threads: int | None = None) -> "Measured":
        with Workers(threads) as workers:
            return cls(ObjectRuns.of(check_labels("labels", labels), workers), spacing, threads)

    def __len__(self) -> int:
        return self.objects.labels.size

    def table(
        self, names: Iterable[str], inputs: MeasureInputs, cancel: threading.Event | None = None
    ) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        return pd.DataFrame({name: self.column(name, inputs, cancel) for name in names})

    def column(
        self,
        name: str,
        inputs: MeasureInputs = NO_INPUTS,
        cancel: threading.Event | None = None,
    ) -> np.ndarray:
        if name == "label":
            return self.objects.labels
        parsed = parse(name)
        group, source = parsed.column.group, inputs.source_of(name)

        def compute(workers: Workers) -> Columns:
            if group == SHAPE:
                sums = ShapeSums.of(self.objects, workers)
                return geometry(sums, self.objects.shape, self.spacing)
            if group == SURFACE:
                return surface(self.objects, self.spacing, self.column("num_pixels"), workers)
            if group == LINES:
                from .centre_lines import centre_lines  # slow to import

                return centre_lines(self.objects, self.spacing, workers)
            if group == DIAMETER:
                return longest_diameters(self.objects, np.array(self.spacing), workers)
            if group == AXIAL:
                sides = np.array(self.spacing)
                return axial_diameters(self.objects, sides, inputs.axial_axis, workers)
            if group == COUNT:
                return {"count": self._count(source.load(), parsed.of)}
            image = self._aligned(f"image {parsed.of!r}" if parsed.of else "image", source)
            if group == LEVELS:
                return intensities(self.objects, image, workers)
            if group == PERCENTILES:
                return percentiles(self.objects, image, workers)
            if group == PARTS and inputs.nuclei:
                numbers = np.arange(1, len(self) + 1, dtype=np.min_scalar_type(len(self)))
                framed = np.pad(self.objects.painted(numbers), 1, "edge")
                nuclei = self._aligned("nuclei", inputs.nuclei)
                totals = compartment_sums(self.objects, framed, nuclei, image, workers)
                return compartment_means(totals)
            end = "min_intensity" if inputs.kind == "max" else "max_intensity"
            faintest = self.column(end, inputs)
            weights = centre_weights(self.objects, image, faintest, workers)
            return centres(weights, self.centroids(), self.spacing)

        nuclei = inputs.nuclei.version if group == PARTS and inputs.nuclei else None
        kind = inputs.kind if group == CENTRE else None
        version = source.version, kind, nuclei, inputs.axial_axis
        found = self._cached((group, parsed.of), version, compute, cancel)
        return found[parsed.stem if parsed.of else name]

    def centroids(self) -> np.ndarray:
        return np.column_stack([self.column(f"centroid-{i}") for i in range(len(self.spacing))])

    def share_inside(self, region: LazyInput) -> np.ndarray:
        def compute(workers: Workers) -> Columns:
            return intensities(self.objects, self._aligned("region", region) != 0, workers)

        return self._cached(("region", ""), region.version, compute, None)["mean_intensity"]

    def _cached(
        self,
        key: tuple[str, str],
        version: Hashable,
        compute: Callable[[Workers], Columns],
        cancel: threading.Event | None,
    ) -> Columns:
        last = self._groups.get(key)
        if last is None or last[0] != version:
            with Workers(self.threads, cancel=cancel) as workers:
                last = self._groups[key] = version, compute(workers)
        return last[1]

    def _aligned(self, argument: str, source: LazyInput) -> np.ndarray:
        return np.asarray(aligned(argument, source, self.objects.shape))

    def _count(self, counted: Any, name: str) -> np.ndarray:
        shape, argument = self.objects.shape, f"count {name!r}" if name else "count"
        points = as_points(counted, argument, shape)
        if points is None:
            others = check_labels(argument, counted)
            points = Measured.of(others, (1.0,) * len(shape), self.threads).centroids()
        return count_points(self.objects, np.floor(points + 0.5))


def aligned(argument: str, source: LazyInput, shape: tuple[int, ...]) -> Any:
    array = check_array(argument, source.load())
    if tuple(array.shape) != shape:
        raise ValueError(
            f"{argument} must have the shape of the labels, {shape}; got {tuple(array.shape)}."
        )
    return array


def as_points(given: Any, argument: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """Return what is given if it is points, and None if it is a label image."""
    array = check_array(argument, given)
    if 0 in array.shape:
        return np.empty((0, len(shape)))
    if tuple(array.shape) != shape and tuple(array.shape[1:]) == (len(shape),):
        return np.asarray(array)
    check_same_shape(argument, array, shape)
    return None


def count_points(objects: ObjectRuns, voxels: np.ndarray) -> np.ndarray:
    number = objects.labels.size
    inside = voxels[((voxels >= 0) & (voxels < objects.shape)).all(axis=1)].astype(np.intp)
    numbers = np.arange(1, number + 1, dtype=np.min_scalar_type(number))
    return np.bincount(objects.painted(numbers)[tuple(inside.T)], minlength=number + 1)[1:]


def _lacking(column: str, name: str, group: str, offered: Iterable[str]) -> str:
    what = "objects to count" if group == COUNT else "an image to measure"
    others = ", ".join(repr(each) for each in offered if each)
    what += f" named {name!r}" if name else ""
    ending = f"; there is {others}." if others else "."
    return f"{column} needs {what}, and there is none{ending}"
