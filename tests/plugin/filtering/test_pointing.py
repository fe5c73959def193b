"""Tuning by clicks on what should stay and what should go."""

import numpy as np
import pytest
from gui import CONTROL
from shapes import ellipsoid

DISCS, RODS = ([(y, x) for x in (20, 60, 100)] for y in (20, 55))


def picture(rod=(2.5, 14), shape=(80, 120), plane=()):
    image = np.random.default_rng(0).integers(20, 24, shape).astype(np.uint16)
    for centres, radii in (DISCS, (7, 7)), (RODS, rod):
        for centre in centres:
            image[ellipsoid(shape, (*plane, *centre), (*[3] * len(plane), *radii))] += 100
    return image


def stay(dock, plane=()):
    result = np.asarray(dock.live.output.data).astype(int)
    left = [abs(result[*plane, *at] - np.median(result)) > 30 for at in (*DISCS, *RODS)]
    return "".join("-x"[int(each)] for each in left)


def marks(viewer):
    return len(viewer.layers["examples"].data) if "examples" in viewer.layers else 0


@pytest.fixture
def dock(user):
    return user.open("Filter")


@pytest.mark.parametrize("is_dark", [False, True])
def test_a_click_keeps_its_like_and_can_be_taken_back(user, viewer, dock, is_dark):
    image = viewer.add_image(200 - picture() if is_dark else picture())
    user.click(image, RODS[0])
    assert dock.live.output is None
    user.press(dock.pointing_row.switch)
    user.click(image, RODS[0])
    user.click(image, DISCS[1], CONTROL)
    assert (stay(dock), marks(viewer)) == ("---xxx", 2)
    assert [is_kept for _, is_kept in dock.rows[0].bars.marks] == [True, False]
    user.click(image, RODS[0])
    user.click(image, DISCS[1])
    assert (dock.live.settings.bounds, marks(viewer)) == ({}, 0)
    for _ in range(2):
        user.press(dock.undo)
    assert (stay(dock), marks(viewer)) == ("---xxx", 2)


def test_what_was_removed_can_be_seen_and_clicked_in_3d(user, viewer, dock):
    image = viewer.add_image(picture(shape=(12, 80, 120), plane=(6,)), opacity=0.9)
    viewer.dims.ndisplay = 3
    user.press(dock.pointing_row.switch)
    user.click(image, (6, *RODS[0]))
    assert (stay(dock, (6,)), image.visible, image.opacity) == ("---xxx", True, 0.25)
    user.click(image, (6, *DISCS[2]), CONTROL)
    np.testing.assert_allclose(viewer.layers["examples"].data[1], (6, *DISCS[2]), atol=3)
    user.press(dock.pointing_row.switch)
    assert (marks(viewer), image.visible, image.opacity) == (0, False, 0.9)


def test_the_sliders_stay_the_users(user, viewer, dock):
    image = viewer.add_image(picture())
    user.press(dock.pointing_row.switch)
    user.click(image, DISCS[0])
    user.type(dock.rows[0].maximum, "")
    user.type(dock.rows[0].minimum, 1e6)
    assert dock.live.settings.criteria[dock.rows[0].name] == (1e6, None)
    assert (stay(dock), marks(viewer)) == ("------", 1)


def test_it_says_when_examples_cannot_be_told_apart(user, viewer, dock):
    image = viewer.add_image(np.tile(np.pad(np.full((9, 9), 99, "u1"), 12), 2))
    user.press(dock.pointing_row.switch)
    user.click(image, (16, 16))
    user.click(image, (16, 49), CONTROL)
    assert "1 of 2 wrong" in dock.pointing_row.hint.text()


def test_in_the_measure_dock_they_keep_whole_objects(user, viewer):
    viewer.add_image(image := picture())
    numbers = np.zeros(image.shape, np.uint8)
    for number, (y, x) in enumerate((*DISCS, *RODS), 1):
        numbers[y - 9 : y + 9, x - 16 : x + 16] = number
    labels, dock = viewer.add_labels(numbers * (image > 99)), user.open("Measure")
    dock.keep_fold.button.click()
    user.wait()
    user.press(dock.keeping.pointing.switch)
    user.click(labels, DISCS[0])
    user.click(labels, RODS[1], CONTROL)
    assert (dock.model.table.kept.tolist(), marks(viewer)) == ([True] * 3 + [False] * 3, 2)
    for point in DISCS[0], RODS[1]:
        user.click(labels, point)
    assert dock.model.table.kept.all()
