"""The one rule by which the docks share the canvas."""

import pytest
from gui import SHIFT, balls
from napari.utils.notifications import notification_manager

A, B = (12, 12), (30, 32)
IMAGE = balls((44, 44), (A, 5, 500), (B, 7, 400))


def in_sight(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


@pytest.fixture
def annotated(user, viewer):
    source = viewer.add_image(IMAGE, name="a", scale=(0.25, 0.25))
    filtering, annotating = user.open("Filter"), user.open("Annotate")
    user.press(annotating.active)
    user.click(source, A)
    return source, filtering, annotating


def test_a_result_appears_only_when_there_is_one_and_under_the_labels(user, viewer, annotated):
    _, filtering, _ = annotated
    assert in_sight(viewer) == ["a", "a annotation"]
    user.bring_to_front(filtering)
    user.type(filtering.rows[0].minimum, 7)
    assert in_sight(viewer) == ["a filtered", "a annotation"]
    user.press(filtering.keep)
    user.choose(filtering.output, "Objects")
    assert in_sight(viewer) == ["a", "a filtered (kept)", "a objects", "a annotation"]
    assert viewer.layers.selection.active.name == "a annotation"
    user.choose(filtering.output, "Filtered")
    user.type(filtering.rows[0].minimum, "")
    assert in_sight(viewer) == ["a", "a filtered (kept)", "a annotation"]


def test_the_front_docks_result_is_in_sight(user, viewer, annotated):
    _, filtering, annotating = annotated
    exploring, measuring = user.open("Explore"), user.open("Measure")
    user.wait()
    user.choose(measuring.colour_by, "area")
    user.bring_to_front(exploring)
    user.choose(exploring.view, "Colour all")
    assert in_sight(viewer) == ["a coloured", "a annotation"]
    user.bring_to_front(filtering)
    user.type(filtering.rows[0].minimum, 7)
    assert in_sight(viewer) == ["a filtered", "a annotation"]
    for dock, top in (exploring, "a coloured"), (annotating, "a filtered"):
        user.bring_to_front(dock)
        user.wait()
        assert in_sight(viewer) == [top, "a annotation"]
    user.bring_to_front(measuring)
    assert in_sight(viewer) == ["a filtered", "a annotation", "by area"]
    user.bring_to_front(exploring)
    user.type(filtering.rows[0].minimum, 8)  # as if they stood side by side
    assert in_sight(viewer) == ["a filtered", "a annotation"]
    assert viewer.layers.selection.active.name == "a annotation"


def test_the_outline_and_the_box_are_never_selected_saved_or_measured(
    user, viewer, annotated, monkeypatch
):
    source, *_ = annotated
    user.drag(
        user.canvas.native,
        user.on_screen(source, (20, 20)),
        user.on_screen(source, (42, 42)),
        SHIFT,
    )
    user.hover(source, B)
    assert {"outline", "box"} <= {*in_sight(viewer)}
    viewer.layers.selection.active = viewer.layers["box"]
    user.wait()
    assert viewer.layers.selection.active.name == "a annotation"
    monkeypatch.setattr("napari.plugins.io.save_layers", lambda _, layers, **__: layers)
    assert [layer.name for layer in viewer.layers.save("all")] == ["a", "a annotation"]
    measuring = user.open("Measure")
    assert [text for text, _ in measuring.objects.items] == ["The filter's objects", "a annotation"]


def test_all_our_layers_follow_a_new_voxel_size(user, viewer, annotated):
    source, filtering, annotating = annotated
    user.type(filtering.rows[0].minimum, 7)
    user.press(filtering.keep)
    user.bring_to_front(annotating)
    user.hover(source, B)
    assert annotating.outcome.text().endswith(" units²")
    assert filtering.build_panel.voxel_size.unit.currentText() == "units"
    seen = len(notification_manager.records)
    user.choose(filtering.build_panel.voxel_size.unit, "µm")
    viewer.screenshot()
    assert {layer.units for layer in viewer.layers} == {source.units}
    assert [str(each) for each in notification_manager.records[seen:]] == []
