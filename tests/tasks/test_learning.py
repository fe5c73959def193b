import base64
import json
import pickle
import threading
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from lessons import (
    BAR,
    DISC,
    colour_recipe,
    dice,
    grey_recipe,
    named_recipe,
    shapes,
    stained,
    write_channels,
)
from scipy import ndimage
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main
from napari_maxtree.objects.learned import finder, model
from napari_maxtree.objects.learned.network import Network
from napari_maxtree.recipe import file_format, settings_of
from napari_maxtree.recipe.run import Run
from napari_maxtree.tasks import learning

pytestmark = pytest.mark.compiled
IMAGE, LABELS = shapes(9)
CHANNELS, WANTED = stained(9)
PICTURE = np.ascontiguousarray(np.moveaxis(CHANNELS, 0, -1))


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    return named_recipe(tmp_path_factory.mktemp("lessons"))


def test_classes_come_back_with_their_numbers_at_any_brightness():
    found = grey_recipe().apply(IMAGE)
    assert np.unique(found).tolist() == [0, DISC, BAR]
    assert min(dice(found == each, each == LABELS) for each in (DISC, BAR)) > 0.9
    assert np.mean(grey_recipe().apply(IMAGE * 1e-3 - 7) == found) > 0.999
    assert dice(grey_recipe().apply(np.where(IMAGE < 15, np.nan, IMAGE)) > 0, LABELS > 0) > 0.9
    with pytest.warns(mt.NoObjectsWarning, match="learned"):
        assert not grey_recipe().apply(np.zeros_like(IMAGE)).any()


def test_threads_and_memory_never_change_what_is_learned(monkeypatch):
    monkeypatch.setattr(learning, "KEPT_BYTES", 0)
    done = []
    lessons = zip(*map(shapes, range(3)), strict=True)
    again = mt.learn_recipe(*lessons, threads=1, progress=done.append)
    assert again == grey_recipe()
    assert hash(again.model) == hash(grey_recipe().model)
    assert done == sorted(done)
    assert done[-1] == 1


def test_learning_can_be_cancelled():
    cancel = threading.Event()
    with pytest.raises(mt.CancelledError):
        mt.learn_recipe([IMAGE], [LABELS], cancel=cancel, progress=lambda _: cancel.set())


def pairs_of_balls(seed):
    rng, places = np.random.default_rng(seed), np.indices((14, 40, 40)).T * [2, 1, 1]
    first = np.array([[14, 10, 12], [14, 29, 12]]) + rng.uniform(-2, 2, (2, 3))
    distances = np.linalg.norm(
        places[..., None, :] - [*first, *first + np.array([0, 0, 13])], axis=-1
    )
    labels = ((distances.argmin(-1) + 1) * (distances.min(-1) < 7.5)).T
    return (labels > 0) + rng.normal(0, 0.2, labels.shape), labels


def test_objects_that_touch_are_parted_and_an_empty_case_is_a_lesson():
    images, labels = zip(*map(pairs_of_balls, range(2)), strict=True)
    empty, nothing = np.random.default_rng(0).normal(0, 0.2, (2, 14, 40, 40))
    images, labels = [empty, *images], [np.zeros(empty.shape, int), *labels]
    recipe = mt.learn_recipe(images, labels, spacing=(2, 1, 1), instances=True)
    image, truth = pairs_of_balls(5)
    found = recipe.apply(image, spacing=(2, 1, 1))
    assert (ndimage.label(truth)[1], found.max()) == (2, 4)
    for number in range(1, 5):
        assert max(dice(found == number, truth == each) for each in range(1, 5)) > 0.85
    with pytest.warns(mt.NoObjectsWarning):
        assert not recipe.apply(nothing, spacing=(2, 1, 1)).any()


def test_place_tells_apart_what_looks_the_same():
    def twins(seed):
        rng, image = np.random.default_rng(seed), np.zeros((40, 80))
        y, x = rng.integers(-1, 2, 2)
        image[14 + y : 26 + y, 14 + x : 26 + x] = image[14 - y : 26 - y, 54 - x : 66 - x] = 1
        return image + rng.normal(0, 0.1, image.shape), (image > 0) & (np.arange(80) < 40)

    recipe = mt.learn_recipe(*zip(*map(twins, range(3)), strict=True))
    image, left = twins(7)
    assert dice(recipe.apply(image) > 0, left) > 0.95
    assert not grey_recipe().model.knows_place


@pytest.mark.parametrize("instances", [False, True])
def test_strokes_teach(instances):
    image, labels = shapes(0)
    strokes = np.zeros_like(labels)
    strokes[::9] = strokes[:, ::12] = 1
    strokes[labels > 0] *= 5
    found = mt.learn_recipe([image], [strokes], strokes=True, instances=instances).apply(IMAGE)
    assert np.unique(found).tolist() == ([0, 1, 2, 3] if instances else [0, 5])
    assert dice(found > 0, LABELS > 0) > 0.9


def test_thick_structures_in_large_images_are_learned_on_a_coarser_grid():
    large, labels = (np.kron(each, np.ones((14, 14), each.dtype)) for each in shapes(0))
    recipe = mt.learn_recipe([large], [labels > 0])
    assert recipe.model.side > 1.5
    assert dice(recipe.apply(large.T) > 0, labels.T > 0) > 0.98


def test_another_spacing_or_unit_works_and_a_very_different_one_is_refused(named):
    for zoom in 0.7, 2:
        image, labels = ndimage.zoom(IMAGE, zoom, order=1), ndimage.zoom(LABELS, zoom, order=0)
        assert dice(grey_recipe().apply(image, spacing=1 / zoom) == DISC, labels == DISC) > 0.85
    assert named.unit == "µm"
    found = named.apply(CHANNELS, spacing=0.5)
    assert_identical(named.apply(CHANNELS, spacing=500, unit="nm"), found)
    with pytest.raises(ValueError, match=r"spacing of 0\.5 × 0\.5, and this image has 500 × 500"):
        named.apply(CHANNELS, spacing=0.5, unit="mm")


def test_channels_are_matched_by_name(named, tmp_path):
    found = named.apply(write_channels(tmp_path / "a.ome.tif", CHANNELS[[1, 2, 0]], "BCA"))
    assert dice(found > 0, WANTED > 0) > 0.85
    assert_identical(named.apply(dict(zip("ABC", CHANNELS, strict=True)), spacing=0.5), found)
    other = write_channels(tmp_path / "b.ome.tif", CHANNELS, "ABD")
    for recipe, taught in (named, "channels A, B, C"), (grey_recipe(), "grey images"):
        with pytest.raises(ValueError, match=f"{taught}, not from .* channels A, B, D"):
            recipe.apply(other)
    on_one = replace(grey_recipe(), channel="B")
    assert_identical(on_one.apply(other), grey_recipe().apply(CHANNELS[1], spacing=0.5))


def test_unlike_images_are_refused_by_cause(named):
    for recipe, image, cause in [
        (grey_recipe(), PICTURE, "from grey images, not from colour pictures"),
        (grey_recipe(), CHANNELS, r"from 2D grey images, .* shape \(3, 64, 72\)"),
        (grey_recipe(), da.from_array(IMAGE), "whole image in memory"),
        (colour_recipe(), IMAGE, "from colour pictures, not from grey images"),
        (named, CHANNELS[:2], "channels A, B, C, not from .* channels c0, c1"),
    ]:
        with pytest.raises(ValueError, match=cause):
            recipe.apply(image, spacing=0.5)


@pytest.mark.parametrize(
    ("images", "labels", "options", "cause"),
    [
        (IMAGE, LABELS, {}, "images must be a list"),
        ([], [], {}, "one or more images"),
        ([IMAGE], [LABELS] * 2, {}, "got 1 and 2"),
        ([IMAGE] * 2, [LABELS, LABELS.T], {}, "image 2: its labels have the shape"),
        ([IMAGE], [0 * LABELS], {}, "all labels are 0"),
        ([IMAGE], [LABELS / 7], {}, "whole numbers"),
        ([IMAGE], [LABELS - np.int32(1)], {}, "negative"),
        ([IMAGE], [IMAGE], {}, "instances=True"),
        ([IMAGE], [LABELS], {"strokes": True}, "1 on the background"),
        ([PICTURE], [LABELS], {}, "channel_axis"),
        ([PICTURE], [LABELS], {"channel_axis": 3}, "not an axis"),
        ([CHANNELS, CHANNELS[:2]], [LABELS] * 2, {"channel_axis": 0}, "cannot teach together"),
        ([IMAGE, CHANNELS], [LABELS, CHANNELS], {}, "image 2: it is 3D"),
        ([IMAGE], [LABELS], {"spacing": [(1, 1)] * 2}, "2 entries, for 1 images"),
        ([IMAGE] * 3, [LABELS] * 3, {"spacing": [(1, 1), (1, 1), (9, 9)]}, "image 3: .* spacing"),
        ([np.ones((17, 64, 72))], [LABELS], {"channel_axis": 0}, "at most 16"),
    ],
)
def test_bad_lessons(images, labels, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mt.learn_recipe(images, labels, **options)


def test_sensitivity_is_live_and_doubt_marks_a_poor_image(monkeypatch):
    poor = IMAGE + np.random.default_rng(0).normal(0, 60, IMAGE.shape)
    clear, run = (Run(each.view, (1, 1), *settings_of(grey_recipe())) for each in (IMAGE, poor))
    assert 0 <= 2 * clear.doubt < run.doubt <= 1
    assert Run(IMAGE.view, (1, 1), *settings_of(mt.Recipe())).doubt is None
    monkeypatch.delattr(finder, "Opinion")
    fewer, usual, more = (
        replace(run, filtering=replace(run.filtering, sensitivity=each)).labels > 0
        for each in (-1, 0, 1)
    )
    assert fewer.sum() < usual.sum() < more.sum()
    assert (fewer <= usual).all()
    assert (usual <= more).all()


def test_it_is_a_step_among_steps():
    learned, found = grey_recipe(), grey_recipe().apply(IMAGE)
    smoothing = mt.Recipe(smooth=0.5)
    assert_identical(smoothing.then(learned).apply(IMAGE), learned.apply(smoothing.apply(IMAGE)))
    discs = replace(learned, object_criteria={"area": (220, None)}, channel="a")
    assert np.array_equal(discs.apply(IMAGE), found * (found == DISC))
    bright = mt.Recipe(objects="nuclei", size=12, output="labels", channel="a")
    inside = discs.then(replace(bright, region="learned")).apply(IMAGE)
    assert inside.max() == 2 < bright.apply(IMAGE).max()
    counting = replace(learned, channel="a", count="nuclei")
    counting = replace(counting, object_criteria={"count_nuclei": (2, 2)})
    assert DISC in replace(bright, largest=3).then(counting).apply(IMAGE)
    cells = mt.Recipe(objects="cells", size=20, output="labels", channel="a", seeds="learned")
    assert np.unique(discs.then(cells).apply(IMAGE)).tolist() == [0, DISC]
    for field in {"smooth": 1}, {"size": 3}, {"outline": 0.5}, {"criteria": {"area": (2, None)}}:
        with pytest.raises(ValueError, match="takes the image as it is"):
            replace(learned, **field)
    with pytest.raises(ValueError, match="learn_recipe"):
        mt.Recipe(objects="learned")


def test_it_is_stored_as_plain_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe = mt.Recipe(smooth=0.5).then(replace(grey_recipe(), sensitivity=0.2))
    recipe.save("recipe.json")
    assert mt.Recipe.load("recipe.json") == pickle.loads(pickle.dumps(recipe)) == recipe
    assert json.loads((tmp_path / "recipe.json").read_bytes()) == recipe.to_dict()
    assert recipe.to_dict().keys() ^ mt.Recipe().to_dict().keys() == {"model"}
    assert len(repr(recipe) + recipe.to_python()) < 2000
    exec(recipe.to_python(), namespace := {"image": IMAGE})
    assert_identical(namespace["result"], recipe.apply(IMAGE))


def test_the_largest_model_fits_into_a_file_and_what_would_not_load_is_not_saved(tmp_path):
    largest = model.Model(
        channels=[f"c{i}" for i in range(model.MOST_CHANNELS)],
        classes=[*range(1, model.MOST_CLASSES + 1)],
        spacing=(1, 1, 1),
        knows_place=True,
    )
    sizes = [Network.size(largest.inputs(i), largest.outputs) for i in range(model.MOST_ROUNDS)]
    networks = tuple(bytes(2 * size) for size in sizes)
    recipe = mt.Recipe(objects="learned", model=replace(largest, networks=networks))
    recipe.save(tmp_path / "one.json")
    assert (tmp_path / "one.json").stat().st_size < file_format.MAX_BYTES
    with pytest.raises(ValueError, match="over 1 MB"):
        recipe.then(recipe).save(tmp_path / "two.json")


def test_a_damaged_model_is_refused():
    document = grey_recipe().to_dict()
    sound, first = document["model"], document["model"]["networks"][0]
    infinite = base64.b64encode(b"\x00\x7c" + base64.b64decode(first)[2:]).decode()
    changes = [{key: wrong} for key in sound for wrong in (None, "x", -2, [[]], {"a": 1})]
    changes += [{"networks": each} for each in ([], [first[:-4]], [infinite], [first] * 2, ["é"])]
    changes += [{"classes": [3]}, {"classes": [3, 1 << 40]}, {"knows_place": True}, {"more": 1}]
    changes += [{"channels": ["a", "b"]}, {"spacing": [0, 1]}, {"channel_axis": 3}]
    for damaged in [], {}, *(sound | change for change in changes):
        with pytest.raises(ValueError, match="the model is damaged"):
            mt.Recipe.from_dict(document | {"model": damaged})
    with pytest.raises(ValueError, match="Upgrade"):
        mt.Recipe.from_dict(document | {"model": sound | {"version": model.VERSION + 1}})


@pytest.mark.parametrize("kind", ["grey", "colour", "channels"])
def test_the_command_and_a_study_agree_with_the_library(kind, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / kind).mkdir()
    tifffile.imwrite(tmp_path / "grey.tif", IMAGE)
    tifffile.imwrite(tmp_path / "colour.tif", PICTURE, photometric="rgb")
    write_channels(tmp_path / "channels.tif", CHANNELS[::-1], "CBA")
    source = (tmp_path / f"{kind}.tif").rename(folder / "a.tif")
    recipe = {"grey": grey_recipe(), "colour": colour_recipe(), "channels": named}[kind]
    recipe.save("recipe.json")
    expected = recipe.apply(mt.read(source))
    assert dice(expected > 0, (LABELS if kind == "grey" else WANTED) > 0) > 0.85
    assert main(["filter", str(source), "out.tif", "--recipe", "recipe.json"]) == 0
    assert main(["filter", kind, "study", "--study", "--recipe", "recipe.json"]) == 0
    for path in "out.tif", "study/a.tif":
        assert np.array_equal(tifffile.imread(path), expected)
    assert pd.read_csv("study/objects.csv")["label"].tolist() == [*recipe.model.classes]
    other = "channels.tif" if kind == "grey" else "grey.tif"
    assert main(["filter", other, "other.tif", "--recipe", "recipe.json"]) != 0
    assert "was learned from" in capsys.readouterr().err
