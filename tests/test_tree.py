import pickle

import numpy as np
import pytest
from hypothesis import given
from skimage import morphology
from support import assert_identical, cases, tiles_of

import napari_maxtree as mt


@given(cases())
def test_a_pickled_tree_gives_the_same_answers(case):
    tree = case.build()
    keep = case.keep(tree)
    copy = pickle.loads(pickle.dumps(tree))
    assert copy.filter(keep).tobytes() == tree.filter(keep).tobytes()
    assert_identical(copy.attribute("area"), tree.attribute("area"))
    assert repr(copy) == repr(tree)


def test_repr():
    tree = mt.build_tree(np.eye(3, dtype=np.uint8), kind="min", spacing=2, algorithm="flood")
    assert repr(tree) == (
        "<min-tree of a 3x3 uint8 image: 3 nodes, connectivity 1, "
        "spacing (2.0, 2.0), built by flood>"
    )


@pytest.mark.parametrize("shape", [(20, 30), (7, 8, 9)])
@pytest.mark.parametrize(("kind", "peer"), [("max", "area_opening"), ("min", "area_closing")])
def test_scikit_image_accepts_the_tree(shape, kind, peer):
    image = np.random.default_rng(0).integers(0, 9, shape, np.uint8)
    with tiles_of(40):
        tree = mt.build_tree(image, kind=kind)
    parent, order = tree.to_skimage()
    result = getattr(morphology, peer)(image, 6, parent=parent, tree_traverser=order)
    assert_identical(result, getattr(morphology, peer)(image, 6))
    assert_identical(result, tree.filter(tree.select({"area": (6, None)})))


def test_a_tree_that_scikit_image_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="mask joins components at levels where they have none"):
        mt.build_tree([0, 5, 0, 5, 0], mask=[0, 5, 3, 5, 0]).to_skimage()
