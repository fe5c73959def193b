"""The command's flags."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..runtime.registry import meant_by

# Copies, since their own modules load NumPy, which --help must not wait for.
COLOURS = "luminance", "red", "green", "blue", "haematoxylin", "eosin", "dab"
LAYOUTS = "nnunet", "cellpose", "stardist", "masks", "dicom-seg", "geojson", "imagej"
EXAMPLES = """examples:
  napari-maxtree filter in.tif out.tif --keep area=100:
  napari-maxtree filter in.nii.gz out.nii.gz --keep noncompactness=2: --rule subtractive
  napari-maxtree filter in.tif labels.tif --task nuclei --measure nuclei.csv
  napari-maxtree filter scans/ results/ --recipe nuclei.json --labels labels/ --measure tables/
  napari-maxtree filter scans/ results/ --task nuclei --drop-edge --study
  napari-maxtree filter masks.tif kept.tif --objects labels --keep area=50: --measure kept.csv
"""


def criterion(text: str) -> tuple[str, tuple[float | None, float | None]]:
    try:
        name, bounds = text.rsplit("=", 1)
        lower, upper = (
            None if not bound else int(bound) if bound.lstrip("-").isdigit() else float(bound)
            for bound in bounds.split(":")
        )
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not NAME=MIN:MAX, such as area=100: or contrast=5:20"
        ) from None
    return name, (lower, upper)


def lengths(text: str) -> tuple[float, ...]:
    values = tuple(map(float, text.split(",")))
    if not all(0 < value < float("inf") for value in values):
        raise argparse.ArgumentTypeError(f"{text!r} must be positive numbers, such as 2,0.5,0.5")
    return values


def colour(text: str) -> tuple[float, ...]:
    levels = lengths(text)
    if len(levels) not in (1, 3):
        raise argparse.ArgumentTypeError(f"{text!r} must be one level, or three")
    return (levels * 3)[:3]


def sides(text: str) -> tuple[int, ...]:
    return tuple(max(1, int(value)) for value in lengths(text))


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading, where the file does not say").add_argument
    add(
        "--axes",
        type=str.upper,
        help="a letter per axis, such as ZYX; T time, C channel, S colour. "
        "It also makes one image of a folder of slices",
    )
    add(
        "--channel",
        choices=[*COLOURS, "each", "indices"],
        help="the colour or stain to take from an RGB or palette image",
    )
    add("--spacing", type=lengths, metavar="A,B,C", help="voxel sides, in the file's order of axes")
    add("--unit", help="such as um or mm: that of --spacing, or to convert the file's to")
    add("--series", type=int, metavar="N", help="which of several images in a file, from 0")


def _add_sequences(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sequences",
        action="store_true",
        help="a case is several scans: a subfolder, or files named like p1_t1 and p1_flair",
    )


def _add_filter(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IN", help="files, folders or patterns")
    _add_sequences(parser)
    parser.add_argument("out", metavar="OUT", help="a file; for several inputs, a folder")
    add = parser.add_argument_group(
        "the filter; lengths are in the file's unit, or the recipe's"
    ).add_argument
    add("--recipe", type=Path, metavar="FILE", help="start from a saved recipe; flags change it")
    add(
        "--task",
        metavar="NAME",
        help="or from each file's own recipe for nuclei, cells, spots, vessels, specks or holes",
    )
    add("--keep", type=criterion, action="append", metavar="NAME=MIN:MAX", help="may be repeated")
    add(
        "--only-channel",
        type=int,
        metavar="N",
        help="work on channel N of a C axis, from 0, and measure all; for RGB, see --channel",
    )
    add("--white", type=colour, metavar="R,G,B", help="empty glass, from which densities count")
    add("--rule", help="direct (default), subtractive, min, max or viterbi")
    add(
        "--kind",
        **one_of("max", "min", "both", "auto"),
        help="bright or dark structures; a filtered image can be of both. "
        "By default a task decides, and other filters take bright ones",
    )
    add("--connectivity", type=int, metavar="N", help="4 or 8 in 2D; 6, 18 or 26 in 3D")
    add("--smooth", type=float, metavar="SIGMA", help="blur before the build")
    add("--flatten", type=float, metavar="RADIUS", help="subtract the background before the build")
    add(
        "--round",
        dest="rounded",
        action="store_true",
        default=None,
        help="then round floats to 16 bits, which is faster and takes less memory",
    )
    add(
        "--connect",
        dest="mask",
        **one_of("closing", "dilation", "opening"),
        help="bridge gaps or cut links",
    )
    add("--radius", dest="mask_radius", type=float, metavar="R", help="for --connect")
    add(
        "--mask",
        dest="mask_file",
        type=Path,
        metavar="FILE",
        help="connect by this image; or a folder of them",
    )
    add(
        "--binary-mask",
        action="store_true",
        help="the mask connects wherever it is not 0, as labels do",
    )
    add = parser.add_argument_group("objects, as a task finds them").add_argument
    add(
        "--examples",
        type=Path,
        metavar="FILE",
        help="fit --task to these labels of the first input",
    )
    add(
        "--objects",
        metavar="NAME",
        help="a task's way to find them, with --size; or labels, if the input is a label image",
    )
    add("--size", type=float, metavar="D", help="a typical diameter or width; a task estimates it")
    add("--sensitivity", type=float, metavar="S", help="from -1, fewer objects, to 1, more")
    add(
        "--outline",
        type=float,
        metavar="S",
        help="from -1, tighter, to 1, wider; by default at true size",
    )
    add("--splitting", type=float, metavar="S", help="from -1, join what touches, to 1, split it")
    add(
        "--no-mend",
        dest="mend",
        action="store_false",
        default=None,
        help="take hot pixels and constant padding for specimen too",
    )
    add(
        "--seeds",
        dest="seeds_file",
        type=Path,
        metavar="FILE",
        help="labels of nuclei, or a folder of them: one cell for each, measured in and around it",
    )
    add("--growth", type=float, metavar="D", help="how far seeds grow where there is no membrane")
    add = parser.add_argument_group(
        "keeping and measuring whole objects; each FILE may be a folder of them"
    ).add_argument
    add(
        "--keep-objects",
        type=criterion,
        action="append",
        metavar="NAME=MIN:MAX",
        help="by any measured column; may be repeated",
    )
    add("--drop-edge", action="store_true", help="drop objects that touch the image's edge")
    add(
        "--region",
        dest="region_file",
        type=Path,
        metavar="FILE",
        help="keep those that lie where this is not 0",
    )
    add("--largest", type=int, metavar="N", help="then keep only the N largest")
    add(
        "--intensity",
        dest="intensity_file",
        type=Path,
        metavar="FILE",
        help="measure this image in place of the input",
    )
    add(
        "--count",
        dest="count_file",
        type=Path,
        metavar="FILE",
        help="count these labels, such as spots, in each object",
    )
    add("--centre-lines", action="store_true", help="measure length and branching, as for vessels")
    add("--diameters", action="store_true", help="measure the longest diameters, as for tumours")
    add("--percentiles", action="store_true", help="measure the median and four percentiles")
    add = parser.add_argument_group("outputs").add_argument
    add("--output", **one_of("filtered", "residue", "labels"), help="what OUT holds")
    add("--innermost", action="store_true", default=None, help="label the innermost objects")
    add("--labels", metavar="PATH", help="also write the objects as labels")
    add("--measure", metavar="PATH", help="also write a CSV for people, as the Measure dock does")
    add(
        "--table",
        metavar="PATH",
        help="also write a CSV for scripts, with Python's column names and the tree's attributes",
    )
    add("--mesh", metavar="PATH", help="also write their surfaces as STL or PLY")
    add(
        "--study",
        action="store_true",
        help="also write into the folder OUT one table of all objects, a summary and "
        "overlays. A study resumes by itself when it is run again",
    )
    add("--save-recipe", type=Path, metavar="FILE", help="also write the recipe")
    add("--format", metavar="SUFFIX", help="in a folder, write such as tif or nii.gz")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add(
        "--resume",
        action="store_true",
        help="without --study: skip the inputs that are already done",
    )
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("how it runs, which never changes the result").add_argument
    add("--algorithm", default="auto")
    add("--merge", choices=["stitch", "connect"])
    add("--schedule", choices=["queue", "blocks"])
    add("--threads", type=int, metavar="N")
    add(
        "--chunks",
        type=sides,
        metavar="A[,B,C]",
        help="work in chunks of this size; OUT and --labels are OME-Zarr",
    )
    add("--scheduler", metavar="ADDRESS", help="run the chunks on this Dask cluster")


def _add_learning(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a study, or images with their labels")
    add("recipe", type=Path, metavar="RECIPE", help="the .json file to write")
    add("--labels", type=Path, metavar="FOLDER", help="if they are not beside the images")
    add("--instances", action="store_true", help="they are separate objects, such as cells")
    add("--strokes", action="store_true", help="they are strokes: 0 unmarked, 1 background")
    _add_sequences(parser)
    add("--overwrite", action="store_true", help="replace the recipe if it exists")


def _add_export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", type=Path, metavar="STUDY")
    add("out", type=Path, metavar="OUT", help="a new or an empty folder")
    add("--as", dest="layout", required=True, choices=LAYOUTS)
    add("--unchecked", action="store_true", help="also the cases that are not done")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="napari-maxtree",
        description="Filter images by the size, shape and contrast of their objects.",
        epilog="With no command, view is meant.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command")
    view = commands.add_parser("view", help="open napari with the Filter dock")
    view.add_argument("file", nargs="?", type=Path, help="by default, a sample")
    filtering = commands.add_parser(
        "filter",
        help="filter files, without a screen",
        usage="%(prog)s IN [IN ...] OUT (--keep NAME=MIN:MAX | --recipe FILE | --task NAME) "
        "[options]",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_filter(filtering)
    learning = commands.add_parser("learn", help="learn a recipe from finished labels")
    _add_learning(learning)
    _add_export(commands.add_parser("export", help="write a study's cases for another program"))
    info = commands.add_parser("info", help="show a file's axes, dtype, spacing and memory need")
    info.add_argument("file", type=Path)
    info.add_argument("--recipe", type=Path, metavar="FILE", help="foresee this recipe's memory")
    ahead = commands.add_parser("compile", help="compile everything now, so that no job waits")
    ahead.add_argument("--quiet", action="store_true", help="show no progress")
    for command in view, filtering, learning, info:
        _add_reading(command)
    implied = not argv or argv[0] not in (*commands.choices, "-h", "--help", "--version")
    arguments, unknown = parser.parse_known_args((["view"] if implied else []) + list(argv))
    if unknown:
        flags = re.findall(r"--([a-z-]+)", commands.choices[arguments.command].format_help())
        advice = meant_by(unknown[0].removeprefix("--").partition("=")[0], flags)
        parser.error(f"unrecognized arguments: {' '.join(unknown)}.{advice}")
    return arguments


def one_of(*choices: str) -> dict[str, Any]:
    """Return the options of a flag with choices, which answers a word from the docks."""

    def check(text: str) -> str:
        if text not in choices and (advice := meant_by(text, choices)):
            raise argparse.ArgumentTypeError(f"invalid choice: {text!r}.{advice}")
        return text

    return {"choices": list(choices), "type": check}
