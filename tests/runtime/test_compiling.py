"""The kernel cache, and the process that fills it."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support import run_python

pytestmark = pytest.mark.compiled
SOURCES = {
    "__init__": "",
    "kernels": "from napari_maxtree.runtime.jit import kernel\n"
    "from .helpers import value\nfrom .constants import SCALE\n"
    "@kernel\ndef read(pair): return SCALE * value() + pair.a\n",
    "helpers": "from napari_maxtree.runtime.jit import inline\n@inline\ndef value(): return 1\n",
    "constants": "SCALE = 100\n",
    "tuples": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')\n",
}
CALL = "from toy.kernels import read; from toy.tuples import Pair; print(read(Pair(a=1, b=2)))"
IN_CHILD = """
from napari_maxtree.runtime.compilers import compilers
import psutil, sys, threading
{before}
with compilers.in_use():
    {call}
    print(len(read.stats.cache_hits), len(psutil.Process().children()) > 0)
[thread.join() for thread in threading.enumerate()[1:]]
print(psutil.Process().children())
"""
HITS = CALL + "; print(len(read.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(source)
    environment = {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    return lambda code: run_python(code, **environment).split()


@pytest.mark.parametrize(
    ("name", "old", "new", "result"),
    [
        ("helpers", "return 1", "return 2", "201"),
        ("constants", "100", "300", "301"),
        ("tuples", "'a b'", "'b a'", "101"),
    ],
)
def test_no_edit_leaves_a_stale_kernel(run, tmp_path, name, old, new, result):
    assert run(CALL) == ["101"]
    (tmp_path / "toy" / f"{name}.py").write_text(SOURCES[name].replace(old, new))
    assert run(CALL) == [result]


def test_an_edit_to_the_plugin_compiles_nothing_unless_its_tuple_is_passed(run, tmp_path):
    (tmp_path / "toy" / "plugin").mkdir()
    call, path = HITS.replace("toy.tuples", "toy.plugin.dock"), tmp_path / "toy/plugin/dock.py"
    for source, hits in [
        (SOURCES["tuples"], "0"),
        (SOURCES["tuples"] + "TITLE = 'new'", "1"),
        (SOURCES["tuples"].replace("'a b'", "'b a'"), "0"),
    ]:
        path.write_text(source)
        assert run(call) == ["101", hits]


def test_a_damaged_cache_mends_itself(run, tmp_path):
    assert run(HITS) == ["101", "0"]
    (path,) = tmp_path.rglob("*.nb[ci]")
    sound = path.read_bytes()
    for damaged in b"", sound[: len(sound) // 2], sound[:900] + bytes(500) + sound[1400:]:
        path.write_bytes(damaged)
        assert run(HITS) == ["101", "0"]
    assert run(HITS) == ["101", "1"]


def test_processes_fill_one_cache_at_once(run):
    calls = [HITS.replace("a=1", f"a={value}") for value in ("1", "0.5", "2j")]
    with ThreadPoolExecutor(len(calls)) as pool:
        assert [each[1] for each in pool.map(run, calls)] == ["0"] * 3
        assert [*pool.map(run, calls)] == [["101", "1"], ["100.5", "1"], ["(100+2j)", "1"]]


def test_kernels_that_were_compiled_on_installing_serve_a_user_with_another_folder(run, tmp_path):
    assert run("import os; os.environ.pop('NUMBA_CACHE_DIR', 0); " + HITS) == ["101", "0"]
    elsewhere = f"import os; os.environ['NUMBA_CACHE_DIR'] = {str(tmp_path / 'own')!r}; "
    assert run(elsewhere + HITS) == ["101", "1"]


def test_what_is_ordered_runs_as_python_meanwhile(run):
    ordered = f"with compilers.ordering(): {CALL}; print(read.signatures)\n    compilers.wait()"
    code = IN_CHILD.format(before="", call=f"{ordered}\n    {CALL}")
    assert run(code) == ["101", "[]", "101", "1", "True", "[]"]


def test_a_child_compiles_what_is_not_cached_and_then_ends(run):
    assert run(IN_CHILD.format(before="", call=CALL)) == ["101", "1", "True", "[]"]
    assert run(IN_CHILD.format(before="", call=CALL)) == ["101", "1", "False", "[]"]


def test_a_script_ends_while_the_children_are_in_use(run):
    code = "from napari_maxtree.runtime.compilers import compilers; import faulthandler\n"
    code += f"held = compilers.in_use(); held.__enter__(); {CALL}\n"
    assert run(code + "faulthandler.dump_traceback_later(60, exit=True)") == ["101"]


@pytest.mark.parametrize(
    "fault", ["sys.executable += '-gone'", "import os; os.environ['PYTHONHASHSEED'] = 'gone'"]
)
def test_without_a_working_child_kernels_compile_as_usual(run, fault):
    assert run(IN_CHILD.format(before=fault, call=CALL)) == ["101", "0", "False", "[]"]


REHEARSED = """
import gc, threading, numpy as np, napari_maxtree as mt
from napari_maxtree.plugin.samples import nuclei
from napari_maxtree.rehearsal import rehearse
from numba.core.dispatcher import Dispatcher
kernels = lambda: (each for each in gc.get_objects() if type(each).__mro__.count(Dispatcher))
loaded = lambda: {(each, types) for each in kernels() for types in each.signatures}
image = nuclei()[0][0]
rehearse(3, image.dtype, threading.Event())
before = loaded()
assert len(before) > 50
for task in mt.TASKS:
    result = mt.suggest_recipe(image, task).apply(image)
mt.measure(mt.Recipe(objects="nuclei", size=40, output="labels").apply(image), image)
print(loaded() - before)
"""


def test_after_a_rehearsal_no_task_needs_another_kernel():
    assert run_python(REHEARSED) == "set()"


EVERYTHING = """
import pkgutil, sys, napari_maxtree as mt
from napari_maxtree.cli import main
from numba.core.dispatcher import Dispatcher
assert main(["compile", "--quiet"]) == 0
for module in pkgutil.walk_packages(mt.__path__, "napari_maxtree."):
    if ".plugin" not in module.name and "cuda" not in module.name:
        __import__(module.name)
        for name, each in vars(sys.modules[module.name]).items():
            if isinstance(each, Dispatcher) and not each.signatures:
                print(module.name, name)
"""


def test_the_command_compiles_every_kernel_ahead():
    assert run_python(EVERYTHING) == ""


FIRST_JOB = """
import numpy as np, tifffile, os
from napari_maxtree.cli import main
from napari_maxtree.runtime import kernel_files
load, seen = kernel_files.KernelFiles.load, []
def miss_once(self, key):
    seen.append(key)
    return load(self, key) if len(seen) > 1 else None
kernel_files.KernelFiles.load = miss_once
import sys; sys.stderr = sys.stdout
os.chdir({folder!r})
tifffile.imwrite("in.tif", np.eye(9, dtype="u1"))
main(["filter", "in.tif", "out.tif", "--keep", "area=2:"])
"""


def test_the_terminal_says_once_what_the_wait_is_for(tmp_path):
    said = run_python(FIRST_JOB.format(folder=str(tmp_path)))
    assert said == "Compiling for this computer. This happens only once."
