import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from support import assert_identical, cases

import napari_maxtree as mt


@given(cases())
def test_component_equals_nonzero(case):
    fast, slow, nodes = case.trees()
    for number, node in enumerate(nodes):
        assert_identical(np.column_stack(fast.component(number)), slow.positions(node))


@given(cases())
def test_a_pick_holds_its_voxel_grows_in_steps_and_ignores_the_tiling(case):
    tree, untiled = case.build(), mt.build_tree(case.image, **case.options)
    point = np.unravel_index(case.seed % case.image.size, case.image.shape)
    outlines = []
    for steps in -99, -1, 0, 1, 99:
        node = tree.pick(point, steps=steps)
        assert (node == 0) == (tree.node_map[point] == 0)
        assert_identical(tree.component(node), untiled.component(untiled.pick(point, steps=steps)))
        outlines.append(set(zip(*tree.component(node), strict=True)))
    assert {point} <= outlines[0] <= outlines[1] <= outlines[2] <= outlines[3] <= outlines[4]
    assert (outlines[0] == outlines[2]) == (outlines[1] == outlines[2])
    assert (outlines[4] == outlines[2]) == (outlines[3] == outlines[2])
    assert tree.pick(point, steps=-99) == tree.node_map[point]
    assert tree.parent[tree.pick(point, steps=99)] == 0


@pytest.mark.compiled
@pytest.mark.parametrize("kind", ["max", "min"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_pick_finds_a_noisy_ball_on_a_slope(kind, ndim):
    grid = np.indices((48,) * ndim)
    ball = np.square(grid - 22).sum(axis=0) <= 10**2
    noise = np.random.default_rng(0).normal(0, 6, ball.shape)
    image = ndimage.gaussian_filter(100.0 * ball, 1.5) + grid[0] + noise
    tree = mt.build_tree(image if kind == "max" else -image, kind=kind)
    picked = np.zeros_like(ball)
    picked[tree.component(tree.pick((22,) * ndim))] = True
    assert (picked & ball).sum() / (picked | ball).sum() > 0.8


@pytest.mark.compiled
def test_without_compact_a_whole_fibre_is_picked():
    image = np.zeros((40, 200))
    image[18:23, 5:195] = 100
    image[18:23, 98:103] = 150
    tree = mt.build_tree(image)
    assert len(tree.component(tree.pick((20, 100), compact=False))[0]) == 5 * 190
    assert len(tree.component(tree.pick((20, 100)))[0]) == 5 * 5
