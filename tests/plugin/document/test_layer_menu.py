"""Every entry of napari's layer menu, on every kind of layer that we show."""

import gc

import numpy as np
import pytest
from app_model.expressions import get_context
from gui import noise
from napari._app_model import get_app_model
from napari._app_model.constants import MenuId
from napari.layers import Labels
from support import assert_identical

CRITERIA = {"area": (None, 6)}


def entries(menu=MenuId.LAYERLIST_CONTEXT):
    for item in get_app_model().menus.get_menu(menu):
        yield from entries(item.submenu) if hasattr(item, "submenu") else [item.command]


def run_entry(viewer, command, layers):
    viewer.layers.selection = layers
    viewer.layers.selection.active = layers[0] if len(layers) == 1 else None
    viewer.layers.selection = layers
    context = {
        key: value() if callable(value) else value
        for key, value in get_context(viewer.layers).items()
    }
    enabled = command.enablement is None or command.enablement.eval(context)
    if enabled:
        get_app_model().commands.execute_command(command.id).result()
    return enabled


@pytest.mark.filterwarnings("ignore:projection mode")  # napari's own, for any Image
@pytest.mark.parametrize(
    ("shape", "ndisplay", "what"),
    [
        ((3, 9, 9), 3, "filtered"),
        ((3, 9, 9), 2, "labels"),
        ((2, 3, 9, 9), 2, "filtered"),
        ((3, 9, 9), 2, "outline"),
    ],
)
def test_each_entry_works_and_leaves_layers_that_the_sliders_do_not_reach(
    user, viewer, monkeypatch, shape, ndisplay, what
):
    # Drawing, and the collection with which napari removes a layer, would take minutes here.
    viewer.window._qt_window.hide()
    monkeypatch.setattr(gc, "collect", lambda *_: 0)
    source = viewer.add_image(noise(shape))
    viewer.dims.ndisplay = ndisplay
    dock, measure, ran = user.built(), user.open("Measure"), set()

    def our_layer():
        dock.live.update(criteria=CRITERIA, output="filtered" if what == "filtered" else "labels")
        user.wait()
        if what != "outline":
            return dock.live.output
        measure.table.selectRow(0)
        user.wait()
        return viewer.layers["outline"]

    layer = our_layer()
    for command in entries():
        name = command.id.rpartition(".")[2]
        in_pairs = name in ("merge_stack", "link_selected_layers")
        if run_entry(
            viewer, command, [layer, *(viewer.add_image(noise(shape)) for _ in range(in_pairs))]
        ):
            ran.add(name)
        made = [each for each in user.session.layers.users(object) if each is not source]
        if not made:
            continue
        before = [np.array(each.data) for each in made]
        for upper in 2, 30:  # each of the two buffers is written
            dock.live.update(criteria={"area": (None, upper)})
            user.wait()
        for each, data in zip(made, before, strict=True):
            assert type(each.data) is np.ndarray, name
            assert_identical(each.data, data)
            viewer.layers.remove(each)
        layer = our_layer()
    our_layer()
    built = user.session.built
    expected = built.run(dock.live.settings).result()
    assert_identical(dock.live.output.data[built.source.index(built.frame)], expected)
    wanted = (
        {"split_stack", "project_max", "convert_to_labels"}
        if what == "filtered"
        else {"convert_to_int64", "convert_to_image"}
    )
    assert wanted | {"duplicate"} <= ran


def test_a_duplicate_can_be_painted_and_keeps_its_recipe_and_its_status_bar(user, viewer):
    viewer.add_image(noise())
    dock, _ = user.built(), user.open("Measure")
    dock.live.update(criteria=CRITERIA, output="labels")
    user.wait()
    run_entry(
        viewer, next(each for each in entries() if "duplicate" in each.id), [dock.live.output]
    )
    (copy,) = user.session.layers.users(Labels)
    dock.live.update(criteria={})
    user.wait()
    copy.paint((1, 1, 1), 7)
    assert copy.data[1, 1, 1] == 7
    assert copy.metadata["napari-maxtree recipe"]["criteria"]["area"]["max"] == 6
    viewer.dims.ndisplay = 3
    assert copy.get_status((1, 1, 1), view_direction=None, dims_displayed=[0, 1, 2], world=True)
