import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from shapes import ellipsoid, imaged, iou

import napari_maxtree as mt
from napari_maxtree.annotation import census
from napari_maxtree.annotation.label_list import Entry, LabelList

LABELS = arrays("i8", (3, 4, 5), elements=st.sampled_from([0, 0, 1, 2, -3, 2**60 + 1]))


@given(LABELS, LABELS, st.integers(1, 70))
def test_a_recount_equals_a_count(before, after, slab):
    after[1] = before[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(census, "SLAB_VOXELS", slab)
        counted = census.Census.of(after.T, census.Census.of(before.T))
        assert counted.checksums == census.checksums(after.T)
    numbers, sizes = np.unique(after[after != 0], return_counts=True)
    assert (counted.numbers.tolist(), counted.sizes.tolist()) == (numbers.tolist(), sizes.tolist())


@given(st.text(), st.booleans())
def test_any_name_survives_its_document(name, locked):
    names = LabelList({7: Entry(name, "#0a0b0c", locked=locked)}, ("#ffffff",), {"largest": 2.5})
    again = LabelList.from_document(json.loads(json.dumps(names.to_document())))
    assert (again.entries, again.palette, again.settings) == (
        names.entries,
        names.palette,
        names.settings,
    )


@pytest.mark.parametrize(
    "damage",
    [
        {"labels": {"x": {}}},
        {"labels": {"1": {"name": 3}}},
        {"labels": {"1": {"colour": "red"}}},
        {"palette": []},
        {"settings": 1},
    ],
)
def test_a_damaged_document_is_refused(damage):
    with pytest.raises(ValueError, match="damaged"):
        LabelList.from_document(LabelList().to_document() | damage)


def test_any_voxels_are_corrected_and_resized():
    left, right, lone = (
        ellipsoid((80, 110), centre, 10) for centre in [(30, 30), (30, 48), (60, 85)]
    )
    picker = mt.Picker(imaged(left | right | lone))

    def mask(voxels):
        found = np.zeros(left.shape, bool)
        found[voxels] = True
        return found

    assert iou(mask(picker.correct(np.nonzero(left | right), (30, 50))), left) > 0.9
    assert iou(mask(picker.correct(np.nonzero(left), (60, 85))), left | lone) > 0.85
    nudged = mask(picker.correct(np.nonzero(lone), (60, 97)))
    assert nudged[60, 97]
    assert (nudged >= lone).all()
    assert not picker.correct(([3], [4]), (3, 4))[0].size
    for steps, factor in (1, 1.25), (-1, 0.8):
        assert picker.resize(np.nonzero(lone), steps)[0].size / lone.sum() == pytest.approx(
            factor, 0.1
        )
    with pytest.raises(ValueError, match="voxels"):
        picker.resize(np.nonzero(left & lone), 1)
