import threading

import numpy as np
import pytest
from hypothesis import given
from support import assert_identical, cases, tiles_of

import napari_maxtree as mt
from napari_maxtree.engine.algorithms import VARIANTS, lockfree

ON_THE_CPU = [
    {"algorithm": name} | ({entry.option: variant} if variant else {})
    for name, entry in mt.ALGORITHMS.items()
    if name not in ("auto", "cuda")
    for variant in VARIANTS.get(entry.option, [None])
]
every_algorithm = pytest.mark.parametrize("options", ON_THE_CPU, ids=lambda o: "-".join(o.values()))
NOISE = np.random.default_rng(0).random((12, 40, 50)).astype(np.float32)


def canonical(tree):
    """Name each node by its first voxel and size, which no algorithm may change."""
    first = np.full(tree.num_nodes, tree.node_map.size)
    np.minimum.at(first, tree.node_map.ravel(), np.arange(tree.node_map.size))
    return first[tree.node_map], first[tree.parent[tree.node_map]], tree.level[tree.node_map]


@every_algorithm
@given(cases())
def test_every_algorithm_equals_the_definition(options, case):
    tree, _, _ = case.trees(**options)
    assert (tree.report.algorithm, tree.report.variant) == (*options.values(), "")[:2]


@pytest.mark.compiled
@every_algorithm
@pytest.mark.parametrize("connectivity", [1, 2, 3])
def test_larger_volumes_equal_flooding(options, connectivity):
    image = (NOISE * 300).astype(np.uint16)
    expected = mt.build_tree(image, connectivity=connectivity, algorithm="flood")
    with tiles_of(3000):
        tree = mt.build_tree(image, connectivity=connectivity, threads=3, **options)
    assert_identical(canonical(tree), canonical(expected))


@pytest.mark.compiled
@pytest.mark.parametrize("options", ON_THE_CPU[-3:], ids=lambda o: "-".join(o.values()))
def test_eight_threads_on_contended_inputs_always_agree(options, monkeypatch):
    """Few levels over many lines: all threads zip the same few branches at once."""
    monkeypatch.setattr(lockfree, "BATCH_VOXELS", 2000)
    rng = np.random.default_rng(1)
    ramp = np.broadcast_to(np.arange(200), (16, 30, 200))
    for image in rng.integers(0, 3, ramp.shape), ramp + rng.integers(0, 40, ramp.shape):
        image = image.astype(np.uint8)
        expected = [canonical(mt.build_tree(image, connectivity=c)) for c in (1, 2, 3)]
        for repeat in range(120):
            tree = mt.build_tree(image, connectivity=1 + repeat % 3, threads=8, **options)
            assert_identical(canonical(tree), expected[repeat % 3])


@every_algorithm
def test_progress_and_cancelling(options):
    image, fractions, cancel = (NOISE[:4, :9, :9] * 9).astype(np.uint8), [], threading.Event()
    mt.build_tree(image, progress=fractions.append, **options)
    assert fractions == sorted(fractions)
    assert (len(fractions) > 2, fractions[-1]) == (True, 1)
    with pytest.raises(mt.CancelledError):
        mt.build_tree(image, progress=lambda f: f > 0.05 and cancel.set(), cancel=cancel, **options)


@pytest.mark.compiled
@pytest.mark.parametrize(
    "options", [{"algorithm": "lines"}, {"algorithm": "lockfree"}, {"merge": "connect"}]
)
def test_a_quadratic_build_warns_first_and_can_be_cancelled_in_mid_merge(options):
    """Left alone, these would run for many minutes."""
    image = np.random.default_rng(0).random((40, 400, 400), np.float32)
    cancel = threading.Event()
    timer = threading.Timer(0.5, cancel.set)

    def progress(fraction):
        assert len(caught) == 1
        if fraction >= (0.8 if "merge" in options else 0.021) and timer.ident is None:
            timer.start()

    with (
        pytest.warns(mt.SlowBuildWarning, match="grey levels") as caught,
        pytest.raises(mt.CancelledError),
    ):
        mt.build_tree(image, progress=progress, cancel=cancel, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "lines", "merge": "connect"}, "merge applies to.*flood.*algorithm='lines'"),
        ({"schedule": "queue"}, "schedule applies to the algorithms lines"),
        ({"merge": "zip"}, "merge must be one of 'stitch', 'connect'"),
    ],
)
def test_options_of_other_algorithms_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mt.build_tree([0, 1], **options)


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (NOISE[0], "saddles"),
        (NOISE[0].astype(float), "flood"),
        (NOISE[0] > 0.5, "flood"),
    ],
    ids=["floats", "few of 64 bits", "bool"],
)
def test_auto_records_what_ran(image, expected):
    assert mt.build_tree(image).report.algorithm == expected
