"""Work on toy images, so that kernels are compiled side by side and ahead of need."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .annotation.picker import Picker
from .annotation.segmenter import Segmenter
from .attributes import attributes_for
from .build import build_tree
from .engine.algorithms import ALGORITHMS, VARIANTS
from .objects.heights import as_heights
from .objects.learned.features import TURNING, ScaleSpace, voxels_at
from .objects.measuring.measured import LazyInput, MeasureInputs
from .objects.preview import PreviewTree
from .objects.working_grid import WorkingGrid
from .operators.rules import RULES
from .recipe import Recipe, settings_of
from .recipe.run import Run
from .runtime.compilers import compilers, on_compile
from .runtime.workers import Workers, check_cancelled
from .table.measure import measure
from .tasks import TASKS, suggest_recipe
from .tasks.learning.training import Samples, train
from .tree import answer_to

USUAL_DTYPES = "uint16", "uint8", "float32", "int16", "float64"
# Voxels along an axis: few enough for kernels that run as Python, and enough for several tiles.
TINY, SMALL = {2: 12, 3: 8}, {2: 170, 3: 32}
FINER = 5  # the last axis, so that objects are found on a coarser grid
ACROSS = 5.0  # the toy's ball


def order_for_job(job: Recipe | str, ndim: int, dtype: Any, measures: bool) -> None:
    """Order the kernels of one recipe or task. This does not wait for them."""
    toy = _toy(TINY[ndim], ndim, dtype)
    for step in (*job.earlier, job) if isinstance(job, Recipe) else [job]:
        is_learned = isinstance(step, Recipe) and step.model
        _order(_learning(toy) if is_learned else _job(toy, step, measures))
    _order(map(partial(build_tree, threads=1), [toy]))  # a large image's objects need tiles too


def rehearse(ndim: int, dtype: Any, cancel: threading.Event) -> None:
    """Do all that the docks can do, so that none of it will wait for a compiler."""
    own_thread = threading.current_thread()

    def stop_if_cancelled(is_start: bool) -> None:
        if is_start and threading.current_thread() is own_thread:
            check_cancelled(cancel)

    _order(_in_docks(_toy(TINY[ndim], ndim, dtype)), cancel)
    with on_compile(stop_if_cancelled):
        small = _toy(SMALL[ndim], ndim, dtype)
        for steps in _in_docks(small), _on_a_deep_tree(small):
            for _ in steps:
                check_cancelled(cancel)


def rehearse_everything() -> Iterator[float]:
    """Yield the fraction done."""
    kinds = [(ndim, dtype) for dtype in USUAL_DTYPES for ndim in (3, 2)]
    for ndim, dtype in kinds[:2]:  # the rest add few kernels, and would be slow as Python
        tiny = _toy(TINY[ndim], ndim, dtype)
        _order(_in_docks(tiny))
        _order(_otherwise(tiny))
    for done, (ndim, dtype) in enumerate(kinds, 1):
        rehearse(ndim, dtype, threading.Event())
        list(_otherwise(_toy(TINY[ndim], ndim, dtype)))
        yield done / len(kinds)


def _order(steps: Iterable[object], cancel: threading.Event | None = None) -> None:
    with compilers.ordering(), np.errstate(all="ignore"):  # kernels wrap around on purpose
        for _ in steps:
            check_cancelled(cancel)


def _spacing(image: np.ndarray) -> tuple[float, ...]:
    return (*[1.0] * (image.ndim - 1), 1 / FINER)


def _toy(side: int, ndim: int, dtype: Any) -> np.ndarray:
    """Noise with a ball, a spot and a line."""
    shape = (*[side] * (ndim - 1), FINER * side)
    axes = zip(np.indices(shape, sparse=True), (*[1] * (ndim - 1), FINER), strict=True)
    ball = sum((axis / finer - 3) ** 2 for axis, finer in axes) < (ACROSS / 2) ** 2
    image = 60 * ball + np.random.default_rng(0).random(shape) * 9
    image[(-1,) * (ndim - 1)] += 60
    image[(0,) * (ndim - 1)][-FINER:] += 60
    return image > 30 if np.dtype(dtype).kind == "b" else image.astype(dtype)


def _job(image: np.ndarray, job: Recipe | str, measures: bool = False) -> Iterator[object]:
    spacing, inputs = _spacing(image), MeasureInputs({"": LazyInput.of(image)})
    if isinstance(job, str):
        job = suggest_recipe(image, job, size=ACROSS, spacing=spacing, threads=1)
    build, filtering = settings_of(job, threads=1)
    lengths: Any = {name: float(bool(getattr(build, name))) for name in ("smooth", "flatten")}
    build = replace(build, channel=None, mask_radius=float(bool(build.mask)), **lengths)
    kept: Any = {"object_criteria": None, "region": None, "size": filtering.size and ACROSS}
    run = Run(lambda: image, spacing, build, replace(filtering, **kept), inputs=inputs)
    yield run.result()
    if measures:
        columns = run.filtering.columns._replace(centre_lines=False)
        yield run.measured.table(inputs.columns(columns, image.ndim), inputs)
        yield None if run.has_given_labels else run.attributes()


def _learning(image: np.ndarray) -> Iterator[object]:
    """One step of each part, since whole rounds would take minutes as Python."""
    with Workers(1) as workers:
        grid = WorkingGrid.of(image.shape, _spacing(image))
        space = ScaleSpace(as_heights(image, "max", workers), grid, range(5, 6), TURNING, workers)
        rows = np.zeros((1, TURNING), np.float32)
        space.describe(voxels_at(np.arange(1), image.shape), rows, 0)
        samples = Samples(rows, np.zeros(1, np.uint8), np.ones(1))
        yield train(samples, 2, np.zeros(TURNING), np.random.default_rng(0), workers)


def _in_docks(image: np.ndarray) -> Iterator[object]:
    """The likeliest come first."""
    tree, spacing = build_tree(image, threads=1), _spacing(image)
    yield tree.filter(keep := tree.select({"area": (2, None)}))
    yield tree.labels(keep), tree.labels(keep, innermost=True)
    for task in TASKS:
        yield from _job(image, task)
    for dtype in np.uint8, np.uint16, np.uint32:  # labels have the narrowest that holds them
        yield measure((image > image.mean()).astype(dtype), image, centres="max", threads=1)
        yield tree.branches(3).paint(tree.parent.astype(dtype)).compute()
    centre = (*[3] * (image.ndim - 1), 3 * FINER)
    yield Picker(image, spacing=spacing, threads=1).pick([centre])
    strokes = np.zeros(image.shape, np.uint16)
    strokes[centre] = 2
    segmenter = Segmenter(image, spacing=spacing, threads=1)
    yield segmenter.segment(strokes)
    strokes[(0,) * image.ndim] = 1
    yield (found := segmenter.segment(strokes, everywhere=True))
    yield segmenter.segment(strokes == 2, start=found)
    yield from _job(image, Recipe(criteria={"area": (2, None)}, mask="opening", mask_radius=1))
    yield from _learning(image)
    yield from (tree.attribute(name) for name in attributes_for(image.ndim))
    yield PreviewTree(tree), answer_to(tree, centre, None)
    for rule in RULES:
        (refilter := tree.refilter(rule)).prepare()
        yield tree.filter(keep, rule), refilter.update({}), refilter.update({})


def _on_a_deep_tree(image: np.ndarray) -> Iterator[object]:
    """Every level of a ramp is a node that tiles share, as in a large image."""
    wide = image.itemsize > 2
    ramp = np.arange(1 << (21 if wide else 17)).astype(image.dtype if wide else np.uint16)
    deep = build_tree(ramp.reshape(-1, *(64,) * (image.ndim - 1)), threads=1)
    keep = deep.select({"noncompactness": (0, None)})
    for rule in "direct", "subtractive":
        yield deep.filter(keep, rule), deep.filter(~keep, rule)


def _otherwise(image: np.ndarray) -> Iterator[object]:
    """What only other options and the library need."""
    import dask.array as da  # slow to import

    tree = build_tree(image, threads=1)
    yield tree.component(tree.pick((0,) * image.ndim, steps=1))
    for name, algorithm in ALGORITHMS.items():
        options = VARIANTS.get(algorithm.option or "", [None]) if name != "cuda" else []
        for variant in options:
            for connectivity in range(1, image.ndim + 1):
                how: Any = {algorithm.option: variant} if algorithm.option else {}
                for mask in None, image:
                    yield build_tree(
                        image, connectivity=connectivity, algorithm=name, mask=mask, **how
                    )
    chunks = da.from_array(image, (*image.shape[:-1], image.shape[-1] // 2))
    for recipe in (
        Recipe(criteria={"area": (2, None)}, mask="opening", mask_radius=1),
        Recipe(criteria={"area": (2, None)}, output="labels"),
        Recipe(objects="nuclei", size=ACROSS, output="labels", mend=False),  # or it says so
    ):
        lazy: Any = recipe.apply(chunks, spacing=_spacing(image))
        yield lazy.compute(scheduler="synchronous")
    yield Recipe(objects="labels", output="labels", largest=1).apply(image > image.mean())
    yield measure(chunks > chunks.mean(), chunks, threads=1)
