"""Builds and the first wait against an earlier commit, in runs that alternate."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from common import FORMS_HELP, load, medians, print_machine, print_table, title

ROOT = Path(__file__).resolve().parent.parent
BUILDER = """
import sys, zlib, numpy as np, napari_maxtree as mt
image = np.load(sys.argv[1])
tree = mt.build_tree(image)
first = np.empty(tree.num_nodes, np.uint32)  # names each node, however they are numbered
first[tree.node_map.ravel()[::-1]] = np.arange(image.size, dtype=np.uint32)[::-1]
columns = first, first[tree.parent], tree.level
print([zlib.crc32(each[tree.node_map]) for each in columns], flush=True)
del tree, first, columns
for _ in sys.stdin:
    print(mt.build_tree(image).num_nodes, flush=True)
"""
COMMAND = "import sys; from napari_maxtree.cli import main; sys.exit(main())"


def builds(sources: list[Path], spec: str, folder: Path, repeats: int) -> list[str]:
    np.save(path := folder / "image.npy", load(spec))
    command, pipes = [sys.executable, "-c", BUILDER, path], {"stdin": -1, "stdout": -1}
    with ExitStack() as stack:
        builders = [
            stack.enter_context(subprocess.Popen(command, env=importing(each), bufsize=0, **pipes))
            for each in sources
        ]
        if len({each.stdout.readline() for each in builders}) > 1:
            sys.exit(f"{spec}: the trees differ")
        works = {b: lambda b=b: (b.stdin.write(b"\n"), b.stdout.readline()) for b in builders}
        return row(f"Building {title(spec)}", *medians(works, repeats, in_a_row=2).values())


def first_command(sources: list[Path], image: Path, repeats: int) -> Iterator[list[str]]:
    outputs = {}

    def run(source: Path) -> None:
        with tempfile.TemporaryDirectory() as folder:
            words = ["filter", image.resolve(), "o.npy", "--task", "nuclei", "--table", "o.csv"]
            environment = importing(source) | {"NUMBA_CACHE_DIR": folder}
            command = [sys.executable, "-c", COMMAND, *words, "--quiet"]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            outputs[source] = int(np.load(Path(folder, "o.npy")).max())

    time = medians({each: lambda each=each: run(each) for each in sources}, repeats)
    if len({*outputs.values()}) > 1:
        sys.exit(f"the counts of nuclei differ: {[*outputs.values()]}")
    yield row(f"The first `--task nuclei --table` on {image.stem}", *time.values())


def importing(source: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(source / "src"), "PYTHONDONTWRITEBYTECODE": ""}


def row(name: str, ours: float, theirs: float) -> list[str]:
    return [name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.2f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("images", nargs="*", help=FORMS_HELP)
    parser.add_argument("--nuclei", type=Path, help="an image for the first command")
    parser.add_argument("--repeats", type=int, default=10)
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        folder, sources = Path(name), [Path(name, "now"), Path(name, "then")]
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, sources[1]], check=True)
        subprocess.run(["git", "-C", sources[1], "checkout", "-q", arguments.commit], check=True)
        # Compiled kernels beside the source would be found.
        shutil.copytree(ROOT / "src", sources[0] / "src", ignore=shutil.ignore_patterns("*.nbc"))
        rows = [builds(sources, spec, folder, arguments.repeats) for spec in arguments.images]
        for path in folder.rglob("*.nb[ci]"):
            path.unlink()
        if arguments.nuclei:
            rows += first_command(sources, arguments.nuclei, 3)
    print_table(["", "Now", arguments.commit, "Ratio"], rows)


if __name__ == "__main__":
    main()
