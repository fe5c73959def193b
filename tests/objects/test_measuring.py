"""`measure` against scikit-image, plain definitions and known answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from shapes import ellipsoid, gaussian_spots, tube
from skimage.measure import regionprops
from support import DTYPES

import napari_maxtree as mt
from napari_maxtree.objects.measuring import runs
from napari_maxtree.objects.measuring.measured import Measured
from napari_maxtree.objects.measuring.meshes import mesh_of
from napari_maxtree.runtime.workers import Workers

SEEDS = st.integers(0, 2**32 - 1)


def random_labels(rng, ndim):
    shape = rng.integers(2, 9, ndim)
    coarse = rng.integers(0, 6, shape) * (rng.random(shape) < rng.uniform(0.2, 1.5))
    return coarse.repeat(rng.integers(1, 4), -1)


def across(table, stem):
    return table.filter(regex=f"^{stem}-").to_numpy()


@given(SEEDS, st.sampled_from([2, 3]), st.sampled_from(DTYPES))
def test_equals_regionprops(seed, ndim, dtype):
    rng = np.random.default_rng(seed)
    labels = random_labels(rng, ndim)
    image = rng.integers(0, 100, labels.shape).astype(dtype)
    spacing = rng.uniform(0.2, 3, ndim) if seed % 2 else np.ones(ndim)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runs, "TASK_VOXELS", 20)
        patch.setattr(runs, "TASK_RUNS", 5)
        table = mt.measure(labels, image, spacing=spacing, threads=3)
    regions = regionprops(labels, image.astype(float), spacing=tuple(spacing))
    assert table["label"].tolist() == [region.label for region in regions]
    same = {name: name for name in ("area", "num_pixels", "extent", "axis_major_length")}
    same |= {f"{each}_intensity": f"intensity_{each}" for each in ("mean", "min", "max", "std")}
    same["equivalent_diameter"] = "equivalent_diameter_area"
    if ndim == 2 and not seed % 2:
        same["surface_area"] = "perimeter_crofton"
    for (_, row), region in zip(table.iterrows(), regions, strict=True):
        for ours, theirs in same.items():
            assert row[ours] == pytest.approx(region[theirs], rel=1e-7, abs=1e-6), ours
        assert row.filter(like="centroid-").tolist() == pytest.approx(region.centroid)
        assert tuple(row.filter(like="bbox-")) == region.bbox
        assert row["sum_intensity"] == image[labels == region.label].astype(float).sum()
        # For flat objects scikit-image takes the root of a rounding error, which may be negative.
        if row["axis_minor_length"] > 1e-3:
            assert row["axis_minor_length"] == pytest.approx(region.axis_minor_length, rel=1e-6)
        mask = labels == region.label
        assert row["touches_border"] == (mask.sum() > mask[(slice(1, -1),) * ndim].sum())


@given(SEEDS, st.sampled_from([2, 3]))
def test_an_object_s_surface_depends_on_no_neighbour_mirror_or_order_of_axes(seed, ndim):
    rng = np.random.default_rng(seed)
    labels, spacing = random_labels(rng, ndim), rng.choice([1.0, 2.5], ndim)
    table = mt.measure(labels, spacing=spacing)
    for label, area in zip(table["label"], table["surface_area"], strict=True):
        alone = np.pad(np.flip(labels == label, 0), 1).T
        assert mt.measure(alone, spacing=spacing[::-1])["surface_area"][0] == pytest.approx(area)


@pytest.mark.parametrize(
    ("dtype", "numbers"),
    [
        ("u8", [5, 2**53 + 1, 2**64 - 1]),
        ("i8", [-9, 1, 2**62]),
        (">u2", [1, 256, 65535]),
        ("f4", [3, 70, 70000]),
    ],
)
def test_labels_may_be_sparse_and_large(dtype, numbers):
    labels = np.array([[numbers[2], 0, numbers[0], numbers[0]], [numbers[1]] * 3 + [0]], dtype)
    labels.flags.writeable = False
    table = mt.measure(np.asfortranarray(labels)[::-1])
    assert (table["label"].tolist(), table["area"].tolist()) == (numbers, [2, 3, 1])


@pytest.mark.parametrize("shape", [(4,), (1, 1), (3, 4), (1, 3, 4), (2, 3, 4)])
def test_empty_and_full_images_have_the_same_finite_columns(shape):
    options = {"centres": "max", "centre_lines": len(shape) > 1, "count": np.ones(shape, int)}
    empty, full = (mt.measure(np.full(shape, n), np.ones(shape), **options) for n in (0, 1))
    assert (len(empty), len(full), list(empty)) == (0, 1, list(full))
    assert np.isfinite(full.to_numpy(float)).all()


def test_names_origin_offsets_and_nan():
    labels = np.array([[1, 1, 2, 2]])
    images = {"a b": np.array([[1, 3, 5, np.nan]]), "far": 1e9 + np.array([[1, 3, 5, 5]])}
    table = mt.measure(labels, images, spacing=(1, 2), origin=(10, 20))
    assert table["std_intensity_far"].tolist() == [1, 0]
    assert table.filter(like="intensity_a b").isna().to_numpy().tolist() == [
        [False] * 5,
        [True] * 5,
    ]
    assert "mean_intensity" not in table
    assert across(table, "centroid").tolist() == [[10, 21], [10, 25]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"labels": [[0.5]]}, "whole numbers"),
        ({"labels": np.ones((2,) * 4, int)}, "1 to 3 dimensions"),
        ({"image": np.ones((2, 3))}, "shape of the labels"),
        ({"image": {"gfp": np.ones(2)}}, "'gfp' must have the shape"),
        ({"spacing": (1, 0)}, "spacing"),
        ({"origin": (1,)}, "origin"),
        ({"centres": "max"}, "needs an image"),
        ({"count": np.ones((5, 5))}, "count"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(ValueError, match=words):
        mt.measure(**{"labels": np.ones((3, 3), int)} | arguments)


@pytest.mark.compiled
@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1), (1, 4, 1)])
def test_a_ball_s_surface(spacing):
    ball = ellipsoid(np.floor_divide(68, spacing), (33, 33.3, 33.6), 30, np.array(spacing))
    row = mt.measure(ball, spacing=spacing).iloc[0]
    assert row["surface_area"] == pytest.approx(4 * np.pi * 30**2, rel=0.01)
    assert row["sphericity"] > 0.99


def cylinder(direction, radius, spacing, offset):
    direction = np.divide(direction, np.linalg.norm(direction))
    shape = np.ceil((100 * np.abs(direction) + 2 * radius + 8) / spacing).astype(int)
    places = (np.moveaxis(np.indices(shape), 0, -1) - shape // 2 - offset) * spacing
    along = places @ direction
    return (abs(along) <= 50) & (
        np.linalg.norm(places - along[..., None] * direction, axis=-1) <= radius
    )


@pytest.mark.compiled
@pytest.mark.parametrize("spacing", [(1, 1), (2, 1), (1, 1, 1), (2, 1, 1)])
@pytest.mark.parametrize("radius", [3, 8])
def test_a_tube_s_length_at_any_angle(spacing, radius):
    rng, ndim = np.random.default_rng(radius), len(spacing)
    for direction in (
        *np.eye(ndim),
        np.ones(ndim),
        (0, 1, 1)[-ndim:],
        (0, 1, 2)[-ndim:],
        *rng.normal(size=(4, ndim)),
    ):
        for offset in 0, 0.3, 0.5:  # which makes even widths
            mask = cylinder(direction, radius, spacing, offset)
            row = mt.measure(mask, spacing=spacing, centre_lines=True).iloc[0]
            assert row["length"] == pytest.approx(100, rel=0.05)
            assert row["mean_radius"] == pytest.approx(radius, abs=spacing[0] * 0.55)
            assert (row["branch_points"], row["end_points"]) == (0, 2)


@pytest.mark.compiled
@pytest.mark.parametrize("are_joined", [False, True])
def test_no_tube_is_lost_whatever_the_widths_of_the_others(are_joined):
    z, y, x = np.indices((20, 70, 70))
    axes = (10, 10), (10.5, 25.5), (10, 40.5), (10.5, 56)
    tubes = np.any([np.hypot(z - a, y - b) < 3.2 for a, b in axes], axis=0) & (abs(x - 34.5) < 30)
    tubes |= are_joined & (np.hypot(z - 10, x - 6) < 3.2) & (abs(y - 33) < 24)
    length = mt.measure(tubes.astype("u1"), centre_lines=True)["length"][0]
    assert length == pytest.approx(4 * 58.5 + 46 if are_joined else 4 * 60, rel=0.05)


@pytest.mark.compiled
def test_voids_in_a_vessel_change_no_length():
    solid = cylinder((0, 1, 2), 8, (1, 1, 1), 0.3) > 0
    core = ndimage.binary_erosion(solid, iterations=3)
    for void in core, core & (np.random.default_rng(0).random(core.shape) < 0.05):
        row = mt.measure((solid & ~void).astype("u1"), centre_lines=True).iloc[0]
        assert (row["length"], row["end_points"]) == (pytest.approx(100, rel=0.05), 2)


@pytest.mark.compiled
@pytest.mark.parametrize("depth", [20, 1e6])
def test_centre_lines_at_any_anisotropy(depth):
    vessel = np.zeros((3, 60, 90), np.uint8)
    vessel[1, 10:15] = vessel[1, 10:, 40:45] = 1
    row = mt.measure(vessel, spacing=(depth, 1, 1), centre_lines=True).iloc[0]
    assert (row["length"], row["end_points"]) == (pytest.approx(90 + 47.5, rel=0.07), 3)


@pytest.mark.compiled
@pytest.mark.parametrize("ndim", [2, 3])
def test_forks_crossings_and_rings(ndim):
    shape, middle = (11, 101, 101)[-ndim:], np.array((5, 50, 50)[-ndim:])

    def star(*angles):
        ends = [
            middle + 40 * np.array((0, np.sin(a), np.cos(a))[-ndim:]) for a in np.radians(angles)
        ]
        return np.any([tube(shape, middle, end, 3) for end in ends], axis=0)

    offsets = np.moveaxis(np.indices(shape), 0, -1) - middle
    ring = (
        np.hypot(np.linalg.norm(offsets[..., -2:], axis=-1) - 30, offsets[..., 0] * (ndim == 3))
        <= 3
    )
    for mask, length, forks, ends in (
        (star(10, 130, 250), 3 * 43, 1, 3),
        (star(20, 110, 200, 290), 4 * 43, 1, 4),
        (ring, 60 * np.pi, 0, 0),
    ):
        row = mt.measure(mask, centre_lines=True).iloc[0]
        assert row["length"] == pytest.approx(length, rel=0.04)
        assert (row["branch_points"], row["end_points"]) == (forks, ends)


@pytest.mark.compiled
@pytest.mark.parametrize("kind", ["max", "min"])
def test_spots_have_one_size_raw_peaks_and_sub_voxel_centres(kind):
    rng, heights = np.random.default_rng(0), np.arange(1, 11)
    places = np.column_stack([np.full(10, 20.3), 15.6 + 24 * np.arange(10)])
    scene = 100 * gaussian_spots((40, 250), places, heights, 2) + rng.normal(0, 1, (40, 250))
    image = 2000 + scene * (1 if kind == "max" else -1)
    recipe = mt.suggest_recipe(image, "spots", kind=kind)
    labels = replace(recipe, sensitivity=1).apply(image)
    table = mt.measure(labels, image, centres=kind).sort_values("centroid-1")
    np.testing.assert_allclose(across(table, "centre"), places, atol=0.2)
    assert table["area"].max() < 1.3 * table["area"].min()
    peaks = (ndimage.maximum if kind == "max" else ndimage.minimum)(image, labels, table["label"])
    assert table[f"{kind}_intensity"].tolist() == list(peaks)


def test_counts_per_cell():
    cells, spots = np.zeros((2, 6, 9), int)
    cells[:, :3], cells[:, 3:6], cells[0, 8] = 70, 5, 9
    spots[0, 0], spots[2, 1:3], spots[4, 2:5], spots[4, 7] = 1, 2, 900, 4
    points = [(0, 7.6), (5, 4), (5, 4), (-3, 0)]
    table = mt.measure(cells, count={"spots": spots, "points": points, "none": []})
    expected = {"count_spots": [1, 0, 2], "count_points": [2, 1, 0], "count_none": [0, 0, 0]}
    pd.testing.assert_frame_equal(table.filter(like="count"), pd.DataFrame(expected))


@pytest.mark.compiled
def test_meshes_are_closed_smooth_and_of_the_right_size():
    import trimesh

    ball = ellipsoid((30, 30, 30), (14.2, 14.5, 15), 12)
    noise = np.random.default_rng(0).random((9, 9, 9)) < 0.5
    for mask in noise, np.ones((1, 1, 1), bool), np.eye(4, dtype=bool)[None], ball:
        mesh = mesh_of(Measured.of(mask, (1, 1, 1)).objects, np.ones(1, bool), Workers(1))
        solid = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
        assert solid.is_watertight
        assert abs(solid.volume) == pytest.approx(mask.sum(), rel=0.02)
    assert solid.area == pytest.approx(4 * np.pi * 12**2, rel=0.02)
