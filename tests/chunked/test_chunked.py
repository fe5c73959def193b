import os
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given, settings
from shapes import gaussian_spots
from support import (
    DTYPES,
    Counted,
    assert_identical,
    bounds_between_values,
    cases,
    chunked,
    stored_arrays,
    tiles_of,
)

import napari_maxtree as mt
from napari_maxtree.attributes import Components, Store, attributes_for
from napari_maxtree.attributes.accumulators import moments
from napari_maxtree.recipe import settings_of
from napari_maxtree.recipe.case_run import CaseRun
from napari_maxtree.runtime.frames import Frames
from napari_maxtree.runtime.workers import Workers

pytestmark = pytest.mark.compiled


@pytest.mark.parametrize("masked", [False, True])
def test_any_chunking_equals_the_result_in_memory(masked):
    @given(cases(masked=masked, size=1.3))
    def check(case):
        tree, rng = case.build(), np.random.default_rng(case.seed)
        names = [name for name in attributes_for(tree.ndim) if mt.ATTRIBUTES[name].accumulates]
        if tree.dtype.itemsize > 2 and np.abs(tree.level.astype(float)).max() > 1e6:
            names = [name for name in names if name not in ("mean_intensity", "std_intensity")]
        chosen = rng.choice(names, rng.integers(1, 3)).tolist()
        criteria = {name: bounds_between_values(tree.attribute(name), rng) for name in chosen}
        options = case.options | ({"mask": chunked(case.options["mask"], rng)} if masked else {})
        image, keep = chunked(case.image, rng), tree.select(criteria)
        for rule in "direct", "subtractive", "min":
            lazy = mt.attribute_filter(image, criteria, rule, **options)
            with tiles_of(max(12, case.tile_voxels)):
                result = lazy.compute(scheduler="sync")
            assert lazy.dtype == result.dtype
            assert result.tobytes() == tree.filter(keep, rule).tobytes(), rule

    check()


@settings(max_examples=40)
@given(cases(DTYPES, masked=False, size=2))
def test_preparation_in_chunks(case):
    rng = np.random.default_rng(case.seed)
    recipe = mt.Recipe(
        criteria={"num_pixels": (3, None)},
        kind=case.options["kind"],
        output=str(rng.choice(["filtered", "residue"])),
        smooth=float(rng.choice([0, 0.6])),
        flatten=float(rng.choice([0, 1, 3])),
        mask=rng.choice([None, "closing", "dilation", "opening"]),
        mask_radius=1,
        rounded=bool(rng.integers(2)),
    )
    lazy = recipe.apply(chunked(case.image, rng))
    assert_identical(lazy.compute(scheduler="sync"), recipe.apply(case.image))
    assert lazy.dtype == recipe.apply(case.image).dtype


def spiral(side):
    image = np.zeros((side, side), np.uint16)
    position, direction, level = np.zeros(2, int), np.array([0, 1]), 1
    for length in [side - 1, *np.arange(side - 1, 0, -2).repeat(2)]:
        for _ in range(length):
            image[tuple(position)], position, level = level, position + direction, level + 1
        direction = np.array([direction[1], -direction[0]])
    return image


def test_a_spiral_that_crosses_every_chunk_many_times():
    image = spiral(61)
    length = np.count_nonzero(image)
    for chunks in (16, 16), (7, 23), (61, 5):
        lazy = mt.attribute_filter(da.from_array(image, chunks), {"area": (length - 10, None)})
        assert_identical(lazy.compute(), np.minimum(image, 11))


NOISE = np.random.default_rng(0).integers(0, 50, (32, 40, 40), np.uint16)


@pytest.mark.parametrize(
    "derive",
    [
        lambda x: x,
        lambda x: x[None][0, ::-1],
        lambda x: x.rechunk((8, 16, 8)),
        lambda x: x // 2 + 1,
    ],
    ids=["plain", "sliced", "rechunked", "computed"],
)
def test_a_dask_array_is_read_three_times_and_few_chunks_are_held_at_once(derive):
    store = Counted(NOISE)
    lazy = mt.attribute_filter(derive(da.from_array(store, 8, name=False)), {"area": (30, None)})
    assert store.read == 0
    expected = mt.attribute_filter(derive(da.from_array(NOISE)).compute(), {"area": (30, None)})
    assert_identical(lazy.compute(num_workers=2), expected)
    assert store.read == 3 * NOISE.size
    assert store.most <= 12 * 8**3


def test_frames_of_a_store_are_prepared_without_holding_them():
    store, recipe = Counted(np.stack([NOISE, NOISE // 2])), mt.Recipe(smooth=0.4, flatten=1)
    frames, stored = Frames(store.shape, (1, 2, 3)), da.from_array(store, (1, 4, 4, 40), name=False)
    lazy = CaseRun(frames, stored, (1, 1, 1), *settings_of(recipe)).in_chunks((8, 8, 40))
    assert_identical(lazy[1].compute(scheduler="sync"), recipe.apply(NOISE // 2))
    assert store.most <= 16 * 16 * 40


def test_the_graph_grows_in_step_with_the_frames():
    def tasks(count):
        series = da.zeros((count, 8, 8), np.uint8, chunks=(1, 4, 4))
        return sum(len(mt.attribute_filter(frame, {}).dask) for frame in series)

    assert tasks(20) == 4 * tasks(5)


def test_zarr_arrays_and_reductions_and_data_in_the_graph():
    criteria, source = {"area": (30, None)}, da.from_array(NOISE, 20)
    expected = mt.attribute_filter(NOISE, criteria)
    for image in zarr.array(NOISE), source + source.min(), source.persist():
        assert_identical(mt.attribute_filter(image, criteria).compute(), expected)


@pytest.mark.parametrize(
    ("stored", "working"),
    [((64, 64, 64), (256, 256, 256)), ((1, 2048, 2048), (64, 512, 512)), ((512,) * 3, (256,) * 3)],
)
def test_working_chunks_are_neither_flat_nor_huge(stored, working):
    array = zarr.zeros((2048,) * 3, chunks=stored, dtype=np.uint16)
    assert mt.attribute_filter(array, {}).chunksize == working


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"criteria": {"dynamics": (1, None)}}, "attribute 'dynamics' needs the whole image"),
        ({"criteria": {"surface": (1, None)}}, "attribute 'surface' needs the whole image"),
        ({"rule": "viterbi"}, "rule 'viterbi' needs the whole image"),
        ({"progress": print}, "option for a Dask or Zarr image.*got 'progress'"),
        ({"mask": np.ones(3)}, "mask must have the image's shape"),
        ({"connectivity": 26}, "connectivity of a 2D image"),
    ],
)
def test_the_rest_is_refused_by_name_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        mt.attribute_filter(da.zeros((9, 9), chunks=3), **{"criteria": {}, **arguments})


def test_sums_do_not_overflow_at_a_trillion_voxels():
    """Give the moments the sums of a full 10,000³ cube, wrapped around as the kernels' are."""
    side = 10_000
    line, squares = sum(range(side)), [i * i for i in range(side)]
    coarse = sum((square + 2**19) >> moments.COARSE_SHIFT for square in squares)

    class Cube(Components):
        def gather(self, name, own, **options):
            second = coarse if name.endswith(f" {moments.COARSE_SHIFT}") else sum(squares)
            row = [side**3] if name == "count" else [side**2 * line] * 3 + [side**2 * second] * 3
            return np.array([[value % 2**64 for value in row]], np.uint64).view(np.int64)

    assert side**2 * sum(squares) > 2**64
    cube = Cube(stored_arrays(mt.build_tree([[[0]]])), "max", (1, 1, 1), Store(), Workers(1))
    cube.shape = (side,) * 3
    np.testing.assert_allclose(mt.ATTRIBUTES["noncompactness"].values(cube), 0.25, rtol=1e-12)


def test_on_a_cluster_even_when_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    from napari_maxtree.cli import main

    image = np.random.default_rng(0).integers(0, 99, (32, 48, 48), np.uint16)
    zarr.create_array(tmp_path / "in.zarr", data=image)
    recipe = mt.Recipe(criteria={"area": (40, 99)})
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
    ):
        monkeypatch.chdir(tmp_path)  # and the workers stay where they are
        paths = "in.zarr", "out.zarr", "--labels", "labels.zarr", "--table", "t.csv"
        flags = [
            "--axes",
            "ZYX",
            "--keep",
            "area=40:99",
            "--chunks",
            "24",
            "--quiet",
            "--scheduler",
        ]
        assert main(["filter", *paths, *flags, cluster.scheduler_address]) == 0
        assert_identical(zarr.open_array("out.zarr/0", mode="r")[:], recipe.apply(image))
        labels = replace(recipe, output="labels").apply(image)
        np.testing.assert_array_equal(zarr.open_array("labels.zarr/0", mode="r")[:], labels)
        assert (
            pd.read_csv("t.csv")["area (px³)"].tolist() == np.bincount(labels.ravel())[1:].tolist()
        )

        class Killer(distributed.SchedulerPlugin):
            """Kills the worker that finishes a step for the second time."""

            def __init__(self, step):
                client.wait_for_workers(2)
                self.step, self.seen, self.pids = step, 0, client.run(os.getpid)

            def transition(self, key, start, finish, *_, worker=None, **__):
                if finish == "memory" and str(key).startswith(f"('{self.step}") and worker:
                    self.seen += 1
                    if self.seen == 2:
                        self.victim = psutil.Process(self.pids[worker])
                        self.victim.kill()

        cells = gaussian_spots((24, 40, 40), [(12, 12, 12), (12, 26, 28)], (900, 700), 4) + 9
        nuclei = mt.Recipe(objects="nuclei", size=10, output="labels", largest=1)
        for step, pixels, each in (
            ("merge", image, recipe),
            ("measure-", cells.astype("u2"), nuclei),
        ):
            cluster.scheduler.add_plugin(killer := Killer(step), name=step)
            lazy = each.apply(da.from_array(pixels, 12).persist())
            np.testing.assert_array_equal(lazy.compute(), each.apply(pixels))
            assert killer.victim.pid in killer.pids.values()
