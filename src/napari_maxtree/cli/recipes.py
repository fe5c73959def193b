"""The recipe that a ``filter`` command runs: a file's or a task's, as the flags change it."""

from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

from tqdm import tqdm

from ..attributes import ATTRIBUTES
from ..attributes.units import attribute_unit
from ..io.image_file import ImageFile
from ..objects.measuring.columns import check_object_criteria, unit_of
from ..objects.measuring.keeping import GIVEN_REGION
from ..objects.methods import GIVEN_LABELS, METHODS, true_size_of
from ..recipe import GIVEN_MASK, Recipe, check_takes_seeds
from ..recipe.steps import channels_of, check_complete, on_channel
from ..runtime import units
from ..runtime.colours import CHANNELS, STAINS
from ..study.work import frame_for_task
from ..tasks import TASKS, suggest_recipe
from ..tasks.definition import AUTO, resized
from ..tasks.fitting import fit
from ..tasks.kinds import channel_for


def recipe_from(arguments: Namespace) -> Recipe:
    """Check the flags, and return all of the recipe that is known before an image is read."""
    if not (arguments.recipe or arguments.keep or arguments.task or arguments.objects):
        raise ValueError(
            "say what to keep, such as --keep area=100: or --task nuclei or --recipe FILE"
        )
    if arguments.examples and (not arguments.task or arguments.size):
        raise ValueError(
            f"--examples needs --task {' or '.join(METHODS)}, and finds the --size itself"
        )
    if arguments.kind == AUTO and not arguments.task:
        raise ValueError("--kind auto needs a --task, which says what to look for")
    if arguments.task:
        TASKS.require(arguments.task)
        if arguments.recipe or arguments.objects:
            raise ValueError("--task makes a recipe, so it does not go with --recipe or --objects")
    for flag, given in ("--keep", arguments.keep), ("--keep-objects", arguments.keep_objects):
        if len(dict(given or ())) < len(given or ()):
            raise ValueError(
                f"{flag} names an attribute twice; give both bounds at once, as NAME=MIN:MAX"
            )
    check_object_criteria(dict(arguments.keep_objects or ()), None)
    if arguments.mask and arguments.mask_file:
        raise ValueError("--connect makes a mask, so it does not go with --mask")
    if arguments.task:
        return Recipe()
    recipe = Recipe.load(arguments.recipe) if arguments.recipe else Recipe()
    if recipe.objects in METHODS and recipe.dimensions and (arguments.size or 0) > 0:
        recipe = resized(recipe, arguments.size, recipe.pixel_spacing or (0,) * recipe.dimensions)
    return _with_flags(recipe, arguments)


def task_recipe(image: ImageFile, arguments: Namespace) -> Recipe:
    """Suggest a recipe from one of the file's frames, which then serves for all."""
    recipe = suggest_recipe(
        frame_for_task(image),
        arguments.task,
        size=arguments.size,
        kind=_kind(image, arguments),
        channel=image.colour,
        white=image.white,
        threads=arguments.threads,
        spacing=image.spacing,
        unit=image.geometry.unit or units.PIXELS,
    )
    return _with_flags(recipe, arguments)


def _kind(image: ImageFile, arguments: Namespace) -> str:
    """Return the kind of tree. In a stain that the task chose, objects are always bright."""
    is_unasked = image.colour in STAINS and arguments.channel is None
    return "max" if is_unasked else arguments.kind or AUTO


def task_channel(image: ImageFile, arguments: Namespace) -> str:
    """Return the colour or stain that suits the task, judged on the picture's first frame."""
    assert image.colours
    frames, task = image.frames, TASKS[arguments.task]
    colours = image.colours()[frames.index(next(frames.frames()))]
    return channel_for(task, colours, image.spacing, image.white, arguments.kind or AUTO)


def gives_lengths(recipe: Recipe, arguments: Namespace) -> bool:
    """Say whether the result depends on the unit of the recipe or of the flags."""
    lengths = "size", "smooth", "flatten", "mask_radius", "growth"
    on_nodes = [*recipe.criteria, *dict(arguments.keep or ())]
    on_objects = [*(recipe.object_criteria or ()), *dict(arguments.keep_objects or ())]
    measures = [attribute_unit(name, "m", 3) for name in on_nodes if name in ATTRIBUTES]
    measures += [unit_of(name, "m", 3) for name in on_objects]
    return (
        any(getattr(recipe, name) or getattr(arguments, name) for name in lengths)
        or any("m" in each for each in measures)
        or isinstance(recipe.region, tuple)
        or any(gives_lengths(step, arguments) for step in recipe.earlier)
    )


def task_flags(arguments: Namespace) -> dict[str, Any] | None:
    """Return all that decides a file's own recipe, besides the file."""
    if not arguments.task:
        return None
    names = "task", "keep", "keep_objects", "drop_edge", *(each.name for each in fields(Recipe))
    flags = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in flags.items() if value is not None}


def fitted_recipe(
    image: ImageFile, examples: ImageFile, arguments: Namespace
) -> tuple[Recipe, str]:
    """Fit to the first frame that has examples, and say how well that agrees."""
    frames, drawn = image.frames, examples.load()
    frame = next((f for f in frames.frames() if frames.of(drawn, f).any()), next(frames.frames()))
    with tqdm(total=100, disable=arguments.quiet or None, leave=False, unit="%") as bar:
        fitted = fit(
            frames.of(image.load(), frame),
            frames.of(drawn, frame),
            arguments.task,
            kind=_kind(image, arguments),
            spacing=image.spacing,
            unit=image.geometry.unit or units.PIXELS,
            threads=arguments.threads,
            progress=lambda done: bar.update(int(100 * done) - bar.n),
            channel=image.colour,
            white=image.white,
        )
    return _with_flags(fitted.recipe, arguments), fitted.summary()


def _with_flags(recipe: Recipe, arguments: Namespace) -> Recipe:
    flags = {each.name: getattr(arguments, each.name, None) for each in fields(Recipe)}
    flags |= {"unit": None, "channel": None}
    if arguments.channel in CHANNELS:
        recipe = on_channel(recipe, arguments.channel)
    if arguments.only_channel is not None and len(named := channels_of(recipe)) > 1:
        raise ValueError(f"the recipe names its channels, {', '.join(named)}: drop --only-channel")
    on_nodes, on_objects = dict(arguments.keep or ()), dict(arguments.keep_objects or ())
    if (arguments.objects or recipe.objects) == GIVEN_LABELS:  # which has no nodes
        on_nodes, on_objects = {}, on_nodes | on_objects
    if arguments.drop_edge:
        on_objects["touches_border"] = None, 0
    flags["criteria"] = {**recipe.criteria, **on_nodes}
    flags["object_criteria"] = {**(recipe.object_criteria or {}), **on_objects}
    flags["region"] = GIVEN_REGION if arguments.region_file else None
    is_choosy = on_objects or arguments.region_file or arguments.largest
    elsewhere = arguments.labels or arguments.table or arguments.measure or arguments.mesh
    if is_choosy and not (arguments.output or elsewhere):  # or they would have no effect
        flags["output"] = "labels"
    if arguments.task:  # which has already applied these two
        flags |= {"size": None, "kind": None}
    elif arguments.kind:
        both = arguments.kind == "both"
        flags |= {"kind": "max" if both else arguments.kind, "both_kinds": both}
    if arguments.objects and not (arguments.output or recipe.objects):
        flags["output"] = "labels"
    if arguments.objects not in (None, recipe.objects) and arguments.outline is None:
        flags["outline"] = true_size_of(arguments.objects)
    if arguments.mask_file:
        flags["mask"] = GIVEN_MASK
    recipe = replace(recipe, **{name: value for name, value in flags.items() if value is not None})
    if recipe.both_kinds and (elsewhere or arguments.study):
        raise ValueError("labels and tables are of bright or of dark objects, not of both")
    if arguments.seeds_file:
        check_takes_seeds(recipe, are_given=True)
    check_complete(recipe)
    if recipe.region == GIVEN_REGION and not arguments.region_file:
        raise ValueError("the recipe keeps objects inside a region image. Give it with --region")
    if recipe.mask == GIVEN_MASK and not arguments.mask_file:
        raise ValueError("the recipe connects by a mask image. Give it with --mask")
    if not arguments.mask_file and (recipe.mask is not None) != bool(recipe.mask_radius):
        raise ValueError("--connect and --radius go together")
    return recipe


def calibrated(recipe: Recipe, image: ImageFile) -> Recipe:
    """Return the recipe with the image's unit, dimensions and white, for saving."""
    unit, ndim = image.geometry.unit, len(image.spacing)
    recipe = replace(recipe, white=image.white)
    if unit is None:
        return replace(recipe, unit=units.PIXELS, dimensions=ndim, pixel_spacing=image.spacing)
    return replace(recipe, unit=unit, dimensions=ndim)
