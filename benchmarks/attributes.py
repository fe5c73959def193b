"""What each attribute and each kind of mask costs, in builds of the same image."""

import argparse
import copy

from common import FORMS_HELP, best_of_each, load, print_machine, print_table, title

import napari_maxtree as mt
from napari_maxtree.attributes import attributes_for


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", default="phantom", help=FORMS_HELP)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    image, threads = load(arguments.image), arguments.threads
    tree = mt.build_tree(image, threads=threads)
    works = {"build": lambda: mt.build_tree(image, threads=threads)}
    for name in attributes_for(image.ndim):
        # A copy has the arrays but none of the accumulators, so each attribute pays for all.
        works[name] = lambda name=name: copy.copy(tree).attribute(name)
    for make in mt.closing_mask, mt.dilation_mask, mt.opening_mask:
        works[f"build with {make.__name__}"] = lambda mask=make(image, 1): mt.build_tree(  # noqa: B008
            image, mask=mask, threads=threads
        )
    time = best_of_each(works, repeats=4)
    print_machine()
    rows = (
        (f"`{name}`", f"{t / time['build']:.2f}") for name, t in time.items() if name != "build"
    )
    print_table(
        [f"{title(arguments.image)}: one build takes {time['build']:.2f} s", "Builds"], rows
    )


if __name__ == "__main__":
    main()
