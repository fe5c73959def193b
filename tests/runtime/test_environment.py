"""Behaviour that depends on the process, so each test starts its own."""

import os

import pytest
from support import run_python

from napari_maxtree.runtime import machine

pytestmark = pytest.mark.compiled


def test_the_library_loads_neither_napari_nor_qt():
    code = """
import sys, napari_maxtree as mt
mt.attribute_filter([0, 1, 0], {"area": (2, None)})
loaded = {name.split(".")[0] for name in sys.modules}
print(loaded & {"napari", "qtpy", "magicgui", "PyQt6", "PySide6"})
"""
    assert run_python(code) == "set()"


def test_it_runs_uncached_where_no_cache_folder_is_writable():
    # Permissions do not bind root, so the probe by which Numba tests a folder is made to fail.
    code = """
import tempfile
def refuse(*args, **kwargs): raise PermissionError
tempfile.TemporaryFile = refuse
import napari_maxtree as mt
from napari_maxtree.runtime.jit import kernel
from napari_maxtree.runtime.machine import format_bytes
cached = kernel(format_bytes).stats.cache_path
print(cached, mt.attribute_filter([0, 1, 0, 2, 2], {"area": (2, None)}))
"""
    assert run_python(code) == "None [0 0 0 2 2]"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Linux only")
def test_threads_default_to_the_cores_this_process_may_use():
    code = """
import os, napari_maxtree as mt
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
print(mt.build_tree([0, 1]).report.threads)
"""
    assert run_python(code) == "1"


def test_container_limits_bind(tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text("5000\n")
    (tmp_path / "memory.stat").write_text("anon 1000\nfile 3000\n")
    monkeypatch.setattr(machine, "control_groups", lambda: [tmp_path / "unlimited", tmp_path])
    assert (machine.usable_cores(), machine.available_memory()) == (1, 4000)
