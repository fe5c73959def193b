import copy
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from support import cases, scattered

import napari_maxtree as mt
from napari_maxtree.operators import painting, refilter

NAMES = "area", "contrast", "level", "num_pixels"


@pytest.mark.parametrize("rule", ["direct", "subtractive", "max"])
@given(cases())
def test_every_update_equals_a_fresh_filter(rule, case):
    tree, rng, criteria = case.build(), np.random.default_rng(case.seed), {}
    live = tree.refilter(rule)
    live.prepare(*NAMES[:3])
    costs = {
        name: rng.choice([0, 0, 3]) for name in ("CANDIDATE_NODE", "SUBTREE_NODE", "SUBTREE_VOXEL")
    }
    fresh = partial(copy.copy(tree).lazy, rule=rule)
    treatment = scattered() if case.seed % 2 else nullcontext()
    with mock.patch.multiple(refilter, TASK_VOXELS=3, **costs), treatment:
        for _ in range(10):
            name = rng.choice(NAMES, p=[0.4, 0.3, 0.2, 0.1])
            ends = sorted(rng.choice(tree.attribute(name), 2).tolist())
            criteria[name] = tuple(None if rng.random() < 0.4 else end for end in ends)
            criteria = {name: bounds for name, bounds in criteria.items() if rng.random() < 0.8}
            result = live.update(criteria) if rng.random() < 0.8 else live.update_lazily(criteria)
            expected = fresh(keep := tree.select(criteria)).compute().tobytes()
            assert np.asarray(result).tobytes() == expected == tree.filter(keep, rule).tobytes()


def test_a_small_change_makes_no_pass_over_the_image():
    tree = mt.build_tree(np.pad(np.random.default_rng(0).integers(0, 99, (40, 40)), 60))
    live = tree.refilter()
    live.prepare("area")
    before = live.update({"area": (10, None)}).copy()
    with mock.patch.object(painting, "_look_up", side_effect=AssertionError):
        after = live.update({"area": (11, None)})
    assert (after != before).any()
    assert not after.flags.writeable
