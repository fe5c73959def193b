"""Layers as people really have them."""

import dask.array as da
import numpy as np
from gui import noise
from support import assert_identical

import napari_maxtree as mt

SMALL = {"area": (5, None)}


def test_a_time_series_has_a_tree_per_frame(user, viewer, gate):
    series = noise((3, 6, 12, 12))
    viewer.add_image(series)
    expected = np.stack([mt.attribute_filter(frame, SMALL) for frame in series])
    dock = user.built()
    user.type(dock.rows[0].minimum, 5)
    for frame, builds in (1, 1), (0, 2), (1, 2):
        viewer.dims.set_current_step(0, frame)
        user.wait()
        assert_identical(dock.live.output._slice.image.raw, expected[frame, 2])
        assert gate.builds == builds
    user.press(dock.all_frames)
    assert_identical(viewer.layers[1].data, expected)
    assert gate.builds == 3
    assert_identical(np.asarray(dock.live.output.data), expected)  # what a writer would save


def test_the_user_says_which_axes_are_space(user, viewer):
    image = noise((12, 2, 14))
    viewer.add_image(image)
    dock = user.open("Filter")
    assert dock.build_panel.axes.currentText() == "One volume of 12×2×14"
    user.choose(dock.build_panel.axes, "2 images of 12×14, along axis -2")
    user.press(dock.build_panel.build)
    user.type(dock.rows[0].minimum, 5)
    user.press(dock.all_frames)
    expected = np.stack([mt.attribute_filter(image[:, c], SMALL) for c in range(2)], axis=1)
    assert_identical(viewer.layers[1].data, expected)


def test_an_axis_named_time_or_channels_is_not_space(user, viewer):
    for name in "t", "Channels":
        viewer.add_image(noise(), axis_labels=(name, "y", "x"))
        user.built()
        assert user.session.built.tree.shape == (20, 24), name
        viewer.layers.clear()
        user.wait()


def test_rgb(user, viewer):
    image = noise((20, 24, 3)).astype(np.uint8)
    viewer.add_image(image, rgb=True)
    dock = user.filtered()
    np.testing.assert_allclose(dock.live.output.data, image @ [0.2126, 0.7152, 0.0722], atol=0.501)
    user.choose(dock.build_panel.channel, "Green")
    assert_identical(np.asarray(dock.live.output.data), image[..., 1])


def test_a_dask_pyramid_loads_only_the_chosen_level(user, viewer, errors):
    fine, loaded = noise((8, 32, 32)), []

    def level(data):
        def load(block):
            loaded.append(block.shape)
            return block

        return da.from_array(data, chunks=-1).map_blocks(load, meta=data[:0, :0, :0])

    pyramid = [level(fine), level(fine[::2, ::2, ::2])]
    source = viewer.add_image(
        pyramid, scale=(3, 1, 1), translate=(9, 0, 0), contrast_limits=(0, 200), visible=False
    )
    loaded.clear()
    dock = user.built()
    assert "Choose the one" in errors.pop()
    user.choose(dock.build_panel.level, "1:")
    assert loaded == []
    user.press(dock.build_panel.build)
    user.type(dock.rows[0].minimum, 1)
    assert set(loaded) == {(4, 16, 16)}
    assert user.session.built.tree.spacing == (6, 2, 2)
    corners = [layer.data_to_world((-0.5,) * 3) for layer in (source, dock.live.output)]
    np.testing.assert_allclose(*corners)
    assert_identical(np.asarray(dock.live.output.data), fine[::2, ::2, ::2])


def test_units_are_converted(user, viewer):
    viewer.add_image(noise(), scale=(2, 500, 500), units=("um", "nm", "nm"))
    dock = user.built()
    assert (user.session.built.tree.spacing, dock.rows[0].unit.text()) == ((2000, 500, 500), "nm³")


def test_staleness(user, viewer):
    for change, reason in (
        (lambda layer: setattr(layer, "data", noise((5, 6, 7))), "the image"),
        (lambda layer: setattr(layer, "data", noise((6, 7))), "the image"),
        (lambda layer: setattr(layer, "scale", (2, 1, 1)), "the scale"),
        (lambda _: user.session.set_settings(kind="min"), "a build option"),
    ):
        layer = viewer.add_image(noise())
        dock = user.built()
        change(layer)
        assert f"out of date: {reason} has changed" in dock.build_panel.status.text()
        user.type(dock.rows[0].minimum, 5)
        user.press(dock.build_panel.build)
        assert "out of date" not in dock.build_panel.status.text()
        tree = user.session.built.tree
        expected = mt.attribute_filter(layer.data, SMALL, kind=tree.kind, spacing=layer.scale)
        assert_identical(np.asarray(dock.live.output.data), expected)
        viewer.layers.clear()
        user.wait()


def test_a_layer_too_large_is_refused_in_plain_words(user, viewer, errors):
    huge = da.zeros((20_000,) * 3, "u2", chunks=(1, 20_000, 20_000))
    viewer.add_image(noise())
    dock = user.open("Filter")
    viewer.layers[0].visible = False
    viewer.layers[0].data = huge
    user.press(dock.build_panel.build)
    assert "TB of memory" in errors.pop()


def test_layer_names_stay_text(user, viewer):
    viewer.add_image(noise(), name="<b>a&b</b>")
    panel = user.open("Measure").build_panel
    assert panel.layer.currentText() == "<b>a&b</b>"
    user.qtbot.waitUntil(lambda: panel.fold.button.text().endswith("<b>a&&b</b>"))
