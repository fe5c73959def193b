"""A name means one number for a node and for its object, and a bound at that number keeps both."""

import numpy as np
import pytest
from hypothesis import given
from shapes import ellipsoid
from support import cases

import napari_maxtree as mt


@given(cases(extreme=False, size=1.5))
def test_a_node_and_its_object_agree_on_every_name_that_they_share(case):
    tree = case.build()
    keep = np.random.default_rng(case.seed).random(tree.num_nodes) < 0.5
    nodes = tree.measure(keep)
    objects = mt.measure(tree.labels(keep), case.image, spacing=tree.spacing)
    objects = objects.rename(columns={"surface_area": "surface"})
    shared = [name for name in nodes if name in objects]
    assert {"area", "touches_border", "mean_intensity", "std_intensity", "bbox-0"} <= {*shared}
    for name in shared:
        np.testing.assert_allclose(nodes[name], objects[name], 1e-9, 1e-9, err_msg=name)
    for name in {"surface", "sphericity"} & {*shared}:
        assert nodes[name].tolist() == objects[name].tolist()


@pytest.mark.compiled
@pytest.mark.parametrize("spacing", [(1, 1), (0.3, 0.2), (1, 1, 1), (2, 1, 1)])
def test_a_ball_has_its_true_surface_and_a_sphericity_of_1(spacing):
    radius = 20 * max(spacing)
    shape = [int(2.2 * radius / side) for side in spacing]
    ball = ellipsoid(shape, [1.1 * radius] * len(shape), radius, spacing) > 0
    tree = mt.build_tree(ball, spacing=spacing)
    true = 2 * np.pi * radius if len(shape) == 2 else 4 * np.pi * radius**2
    assert tree.attribute("surface")[1] == pytest.approx(true, rel=0.02)
    assert tree.attribute("sphericity")[1] > 0.98


@pytest.mark.parametrize("shape", [(1, 9, 9), (9, 1, 9), (9, 9, 1), (1, 1, 9), (9, 1)])
def test_an_axis_of_length_1_has_no_edge(shape):
    image = np.zeros(shape, "u1")
    image[tuple(n // 2 for n in shape)] = image[(0,) * len(shape)] = 1
    tree = mt.build_tree(image)
    assert tree.measure(tree.select({}))["touches_border"].tolist() == [1, 0]


@pytest.mark.parametrize("spacing", [1, 0.1, 0.7])
@pytest.mark.parametrize("side", range(1, 10))
def test_bounds_at_a_cubes_own_numbers_keep_it(side, spacing):
    image = np.pad(np.full((side,) * 3, 0.1), 2)
    exact = {"area": (side * spacing) ** 3, "mean_intensity": 0.1, "std_intensity": 0}
    exact |= {"elongation": 1, "flatness": 1, "extent": 1}
    bounds = {name: (value, value) for name, value in exact.items()}
    recipe = mt.Recipe(
        criteria=bounds | {"noncompactness": (0.25, 0.25)}, object_criteria=bounds, output="labels"
    )
    assert np.array_equal(recipe.apply(image, spacing=spacing), image > 0)
