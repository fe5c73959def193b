"""The GPU kernels. Numba chooses the simulator at import, so those runs get their own process."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from support import cases

import napari_maxtree as mt
from napari_maxtree.engine.algorithms import cuda

pytestmark = pytest.mark.compiled
needs_numba_cuda = pytest.mark.skipif(not find_spec("numba_cuda"), reason="needs the extra [cuda]")


@pytest.mark.skipif(
    cuda.why_unavailable() is not None, reason="runs on a GPU, or as simulated below"
)
@pytest.mark.parametrize("dtypes", [["u1", "?"], ["u2", "i4", "f4", "f8"]], ids=["plain", "halo"])
@pytest.mark.parametrize("tiles", [None, ((3, 1, 4), (2, 3, 2))], ids=["full tiles", "tiny tiles"])
def test_cuda_equals_the_definition(dtypes, tiles, monkeypatch):
    monkeypatch.setattr(cuda, "FLATTEN_THREADS", 32)
    if tiles:
        monkeypatch.setattr(cuda, "TILE_2D", tiles[0])
        monkeypatch.setattr(cuda, "TILE_3D", tiles[1])

    @settings(max_examples=25 if tiles else 3)
    @given(cases(dtypes, size=1 if tiles else 1.8))
    def check(case):
        case.trees(algorithm="cuda")

    check()


@needs_numba_cuda
def test_in_the_simulator():
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "equals_the_definition"]
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert "4 passed" in run.stdout


@needs_numba_cuda
def test_the_kernels_compile_to_ptx():
    code = """
from types import SimpleNamespace
from numba import cuda, types as t
from numba.cuda import dispatcher
from napari_maxtree.engine.algorithms import cuda_kernels as k
# Device functions ask the GPU for its generation, whatever compile_ptx is told.
dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(8, 0))
for key in t.uint16, t.uint32:
    forest, tiles = (t.uint32[::1], key[::1]), (t.UniTuple(t.int64, 3),) * 2 + (t.int64[:, ::1],)
    arguments = {k.build_tiles: tiles, k.merge_borders: (*tiles, t.int64), k.flatten: ()}
    for kernel, more in arguments.items():
        ptx = cuda.compile_ptx(kernel.py_func, t.void(*forest, *more), cc=(8, 0))[0]
        print(".entry" in ptx, ".cas." in ptx, ".shared" in ptx)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    expected = ["True True True", "True True False", "True False False"] * 2
    assert run.stdout.splitlines() == expected, run.stderr


@pytest.mark.skipif(cuda.why_unavailable() is None, reason="there is a device")
def test_without_a_device_the_error_says_why():
    with pytest.raises(ValueError, match=r"'cuda' cannot run here: .*(no CUDA device|\[cuda\])"):
        mt.build_tree(np.zeros((3, 3)), algorithm="cuda")
