import numpy as np
import pytest
from support import assert_identical

from napari_maxtree.runtime.cpu.radix import HALF, sort_by_high_half


@pytest.mark.parametrize("size", [0, 5, 1500])
@pytest.mark.parametrize(("lowest", "bits"), [(7, 0), (2**31, 3), (99, 12), (5, 23), (0, 32)])
def test_it_is_a_stable_sort_by_the_upper_half(size, lowest, bits):
    rng = np.random.default_rng(0)
    high = rng.choice(rng.integers(lowest, lowest + 2**bits, 300, np.uint64), size)
    packed = high << HALF | rng.integers(0, 2**32, size, np.uint64)
    expected = packed[np.argsort(high, kind="stable")]
    sort_by_high_half(packed)
    assert_identical(packed, expected)
