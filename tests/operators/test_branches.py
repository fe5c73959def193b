import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cases

import napari_maxtree as mt

BY = st.sampled_from(["both", "contrast", "size"])


@given(cases(), st.sampled_from([1, 2, 3, 6, 1000]), BY)
def test_equals_the_definition(case, count, by):
    fast, slow, _ = case.trees()
    branches, expected = fast.branches(count, by), slow.branches(count, by)
    label_of = {node: label for label, nodes in enumerate(expected, 1) for node in nodes}
    labels = np.zeros(case.image.size, int)
    for node in slow.nodes[1:]:
        if node in label_of:
            labels[sorted(node.voxels)] = label_of[node]
    np.testing.assert_array_equal(branches.labels(), labels.reshape(case.image.shape))
    table = branches.table()
    for name, values in {
        "label": list(range(1, len(expected) + 1)),
        "parent": [0, *(label_of[nodes[0].parent] for nodes in expected[1:])],
        "base_level": [nodes[0].parent.level for nodes in expected],
        "top_level": [nodes[-1].level for nodes in expected],
        "contrast": [slow.contrast(nodes[0]) for nodes in expected],
    }.items():
        assert table[name].to_numpy().tolist() == values, name
    np.testing.assert_allclose(table["area"], [slow.area(nodes[0]) for nodes in expected])
    tops = np.ravel_multi_index(table.filter(like="top-").to_numpy().T, case.image.shape)
    assert tops.tolist() == [min(nodes[-1].voxels) for nodes in expected]


@given(cases(), BY)
def test_a_stretch_of_the_spine_is_a_component(case, by):
    tree = case.build()
    branches = tree.branches(5, by)
    places = branches.places[tree.node_map]
    for place, (node, end) in enumerate(zip(branches.spine.node, branches.spine.end, strict=True)):
        inside = np.nonzero((places >= place) & (places < end))
        np.testing.assert_array_equal(inside, tree.component(node))


@pytest.mark.compiled
@pytest.mark.parametrize("algorithm", sorted(set(mt.ALGORITHMS) - {"cuda"}))
def test_no_algorithm_or_thread_changes_it(algorithm):
    image = np.random.default_rng(0).integers(0, 6, (20, 90, 90), np.uint8)
    one, other = (
        mt.build_tree(image, **how).branches(200)
        for how in ({"threads": 1}, {"threads": 3, "algorithm": algorithm})
    )
    pd.testing.assert_frame_equal(one.table(), other.table())
    np.testing.assert_array_equal(one.labels(), other.labels())


def test_bad_input():
    tree = mt.build_tree([0, 1])
    with pytest.raises(ValueError, match="count must be at least 1"):
        tree.branches(0)
    with pytest.raises(ValueError, match="contrast"):
        tree.branches(2, "height")
