"""The GPU kernels. Numba chooses the simulator at import, so those runs get their own process."""

import os
import subprocess
import sys
import threading
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from support import cases

import napari_maxtree as mt
from napari_maxtree.engine.algorithms import cuda

pytestmark = pytest.mark.compiled
needs_numba_cuda = pytest.mark.skipif(not find_spec("numba_cuda"), reason="needs the extra [cuda]")
needs_device = pytest.mark.skipif(
    cuda.why_unavailable() is not None, reason="runs on a GPU, or as simulated below"
)


@needs_device
@pytest.mark.parametrize("dtypes", [["u1", "?"], ["u2", "i4", "f4", "f8"]], ids=["plain", "halo"])
@pytest.mark.parametrize("tiles", [None, ((3, 1, 4), (2, 3, 2))], ids=["full tiles", "tiny tiles"])
def test_cuda_equals_the_definition(dtypes, tiles, monkeypatch):
    monkeypatch.setattr(cuda, "BLOCK_THREADS", 8)
    if tiles:
        monkeypatch.setattr(cuda, "TILE_2D", tiles[0])
        monkeypatch.setattr(cuda, "TILE_3D", tiles[1])
        monkeypatch.setattr(cuda, "LAUNCH_TILES", 5)
        monkeypatch.setattr(cuda, "LAUNCH_STEPS", 200)
        monkeypatch.setattr(cuda, "THREAD_STEPS", 7)

    @settings(max_examples=25 if tiles else 3)
    @given(cases(dtypes, size=1 if tiles else 1.8))
    def check(case):
        case.trees(algorithm="cuda")

    check()


@needs_device
def test_cuda_is_cancelled_between_launches(monkeypatch):
    from numba import cuda as device

    cancel, launches, synchronize = threading.Event(), [], device.synchronize
    monkeypatch.setattr(cuda, "TILE_2D", (3, 1, 4))
    monkeypatch.setattr(cuda, "LAUNCH_TILES", 1)
    monkeypatch.setattr(
        device, "synchronize", lambda: (launches.append(synchronize()), cancel.set())
    )
    with pytest.raises(mt.CancelledError):
        mt.build_tree(np.eye(12, dtype=np.uint8), algorithm="cuda", cancel=cancel)
    assert len(launches) == 1


@needs_numba_cuda
@pytest.mark.parametrize(
    ("capability", "driver", "cause"),
    [
        ((6, 1), (13, 0), "capability 6.1"),
        ((8, 6), (12, 4), "CUDA 12.4"),
        ((7, 5), (13, 0), "None"),
    ],
)
def test_an_old_device_or_driver_is_refused_by_cause(capability, driver, cause, monkeypatch):
    from numba import cuda as device

    gpu = SimpleNamespace(compute_capability=capability)
    monkeypatch.setattr(device, "is_available", lambda: True)
    monkeypatch.setattr(device, "get_current_device", lambda: gpu)
    monkeypatch.setattr(device.cudadrv.driver, "get_version", lambda: driver)
    assert cause in str(cuda.why_unavailable.__wrapped__())


@needs_numba_cuda
def test_in_the_simulator():
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "test_cuda_"]
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert "5 passed" in run.stdout


@needs_numba_cuda
def test_the_kernels_compile_to_ptx():
    code = """
from types import SimpleNamespace
from numba import cuda, types as t
from numba.cuda import dispatcher
from napari_maxtree.engine.algorithms import cuda_kernels as k
# Device functions ask the GPU for its generation, whatever compile_ptx is told.
dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(7, 5))
for key in t.uint16, t.uint32:
    forest, edges = (t.uint32[::1], key[::1]), t.Tuple((t.uint32[:, ::1], t.int32[::1]))
    tiles = (t.UniTuple(t.int64, 3),) * 2 + (t.int64, t.int64[:, ::1])
    for kernel, arguments in {
        k.build_tiles: (*forest, *tiles),
        k.list_border_edges: (edges, forest[1], *tiles, t.int64),
        k.connect_edges: (*forest, edges[0], t.int64, edges),
        k.flatten: (*forest, t.int64, t.int64),
    }.items():
        ptx = cuda.compile_ptx(kernel.py_func, t.void(*arguments), cc=(7, 5))[0]
        print(".entry" in ptx, ".cas." in ptx, ".shared" in ptx)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    expected = ["True True True", "True False False", "True True False", "True False False"] * 2
    assert run.stdout.splitlines() == expected, run.stderr


@pytest.mark.skipif(cuda.why_unavailable() is None, reason="there is a device")
def test_without_a_device_the_error_says_why():
    with pytest.raises(ValueError, match=r"'cuda' cannot run here: .*(no CUDA device|\[cuda\])"):
        mt.build_tree(np.zeros((3, 3)), algorithm="cuda")
