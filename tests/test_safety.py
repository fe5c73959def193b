"""Numba checks no bounds, so nothing that a caller does may reach a kernel unchecked."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask.array as da
import numpy as np
import pytest
from support import assert_identical, tiles_of

import napari_maxtree as mt
from napari_maxtree.attributes import attributes_for
from napari_maxtree.engine.levels import Encoding

CRITERIA = {"area": (4, 90)}


def noise(seed=0, dtype=np.uint16):
    return np.random.default_rng(seed).integers(0, 50, (7, 8, 9)).astype(dtype)


def questions(tree):
    keep = tree.select({"level": (20, None)})
    return [
        *(partial(tree.attribute, name) for name in attributes_for(3)),
        *(partial(tree.filter, keep, rule) for rule in mt.RULES),
        partial(tree.labels, keep),
        partial(tree.residue, keep),
        partial(tree.reconstruct, (3, 3, 3)),
        lambda: np.array(tree.component(tree.pick((3, 3, 3), steps=1))),
        lambda: tree.measure(keep).to_numpy(),
        lambda: tree.spectrum("area").volume,
        lambda: tree.refilter().update(CRITERIA),
    ]


def test_threads_can_share_a_tree():
    with tiles_of(60):
        shared, alone = mt.build_tree(noise()), mt.build_tree(noise())
    with ThreadPoolExecutor(8) as pool:
        answers = [pool.submit(question) for question in questions(shared) for _ in range(3)]
    for i, question in enumerate(questions(alone)):
        for answer in answers[3 * i : 3 * i + 3]:
            assert_identical(answer.result(), question())


@pytest.mark.parametrize("dtype", [np.uint16, np.float32, np.int64])
def test_inputs_may_change_after_the_build(dtype):
    image, mask = noise(0, dtype), noise(1, dtype)
    tree, untouched = mt.build_tree(image, mask=mask), mt.build_tree(image.copy(), mask=mask.copy())
    lazy = tree.lazy(keep := tree.select(CRITERIA))
    expected = tree.filter(keep)
    image[:], mask[:], keep[:] = 9999, 0, False
    assert_identical(np.asarray(lazy), expected)
    for question, same in zip(questions(tree), questions(untouched), strict=True):
        assert_identical(question(), same())


@pytest.mark.parametrize(
    ("tile", "options"), [(60, {}), (60, {"merge": "connect"}), (9999, {"mask": noise(1)})]
)
def test_an_image_that_changes_during_the_build_is_an_error(monkeypatch, tile, options):
    image, encode, seeds = noise(), Encoding.encode, iter(range(2, 9999))

    def encode_and_change(self, values):
        image[:] = noise(next(seeds))
        return encode(self, values)

    monkeypatch.setattr(Encoding, "encode", encode_and_change)
    with tiles_of(tile), pytest.raises(ValueError, match="changed while it was being read"):
        mt.build_tree(image, threads=1, **options)


@pytest.mark.parametrize("steady_reads", [0, 4])
def test_chunks_that_change_between_passes_are_an_error(steady_reads):
    reads = iter(range(99))
    chunks = da.zeros((14, 8, 9), np.uint16, chunks=(7, 8, 9))
    image = chunks.map_blocks(lambda _: noise(max(steady_reads, next(reads) + 1)), meta=noise())
    with pytest.raises(ValueError, match="changed while it was being read"):
        mt.attribute_filter(image, CRITERIA).compute(scheduler="sync")


@pytest.mark.compiled
def test_painting_checks_bounds_when_numba_is_told_to(tmp_path):
    code = (
        "import numpy as np; from napari_maxtree.operators.painting import NodeImage\n"
        "NodeImage(np.full(64, 7, 'u4'), np.zeros(7), 1).compute()"
    )
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"IndexError" in run.stderr
