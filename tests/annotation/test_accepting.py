"""What accepting a proposal does to other labels."""

import numpy as np
import pytest

from napari_maxtree.annotation.accepting import accepted


def row(text):
    return np.array([[int(each) for each in text.replace(".", "0")]])


@pytest.mark.parametrize(
    ("labels", "strokes", "proposal", "wanted"),
    [
        # A neighbour keeps its voxels, unless a stroke lies in it.
        ("2222......", "2......1..", "22111111..", "22221111.."),
        ("222222....", "2...1.....", "2221111...", "2221111..."),
        # A piece that was parted off gets no rim, but a new one is taken.
        ("11..222.....", "1....1......", "11.11111.11.", "11..222..11."),
    ],
)
def test_other_labels_are_preserved(labels, strokes, proposal, wanted):
    drawn = {n: np.nonzero(row(strokes) == n) for n in (1, 2) if str(n) in strokes}
    assert accepted(row(labels), row(proposal), drawn, 1, [], True).tolist() == row(wanted).tolist()
