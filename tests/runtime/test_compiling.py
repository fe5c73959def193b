"""The kernel cache, and the process that fills it."""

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
from napari_maxtree.runtime.compiler_process import compiler_process
import psutil, sys, threading
compiler_process.acquire()
{before}
{call}
print(len(read.stats.cache_hits), len(psutil.Process().children()) > 0)
compiler_process.release()
[thread.join() for thread in threading.enumerate()[1:]]
print(psutil.Process().children())
"""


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


def test_a_child_compiles_what_is_not_cached_and_then_ends(run):
    assert run(IN_CHILD.format(before="", call=CALL)) == ["101", "1", "True", "[]"]
    assert run(IN_CHILD.format(before="", call=CALL)) == ["101", "1", "False", "[]"]


@pytest.mark.parametrize(
    "fault", ["sys.executable += '-gone'", "import os; os.environ['PYTHONHASHSEED'] = 'gone'"]
)
def test_without_a_working_child_kernels_compile_as_usual(run, fault):
    assert run(IN_CHILD.format(before=fault, call=CALL)) == ["101", "0", "False", "[]"]


REHEARSED = """
import gc, threading, numpy as np, napari_maxtree as mt
from napari_maxtree.plugin.samples import nuclei
from napari_maxtree.plugin.session.background.compiling import rehearse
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
