"""Behaviour that depends on the process, so each test starts its own."""

import os
import subprocess
import sys

import pytest

from napari_maxtree.engine import machine

pytestmark = pytest.mark.compiled


def run(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_the_library_loads_neither_napari_nor_qt():
    code = """
import sys, napari_maxtree as mt
mt.attribute_filter([0, 1, 0], {"area": (2, None)})
print({name.split(".")[0] for name in sys.modules} & {"napari", "qtpy", "magicgui", "PyQt6"})
"""
    assert run(code) == "set()"


def test_it_runs_uncached_where_no_cache_folder_is_writable():
    # Permissions do not bind root, so the probe by which Numba tests a folder is made to fail.
    code = """
import tempfile
def refuse(*args, **kwargs): raise PermissionError
tempfile.TemporaryFile = refuse
import napari_maxtree as mt
from napari_maxtree.engine.algorithms import flood
print(flood._flood.stats.cache_path, mt.attribute_filter([0, 1, 0, 2, 2], {"area": (2, None)}))
"""
    assert run(code) == "None [0 0 0 2 2]"


def test_editing_an_imported_helper_recompiles_the_kernel(tmp_path):
    (tmp_path / "user.py").write_text(
        "from napari_maxtree.engine.jit import kernel\nfrom helper import value\n"
        "@kernel\ndef read(): return value()\n"
    )
    for value in "1", "22":
        (tmp_path / "helper.py").write_text(
            f"from napari_maxtree.engine.jit import inline\n@inline\ndef value(): return {value}\n"
        )
        assert run("import user; print(user.read())", PYTHONPATH=str(tmp_path)) == value


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Linux only")
def test_threads_default_to_the_cores_this_process_may_use():
    code = """
import os, napari_maxtree as mt
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
print(mt.build_tree([0, 1]).report.threads)
"""
    assert run(code) == "1"


def test_container_limits_bind(tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text("5000\n")
    (tmp_path / "memory.stat").write_text("anon 1000\nfile 3000\n")
    monkeypatch.setattr(machine, "_control_groups", lambda: [tmp_path / "unlimited", tmp_path])
    assert (machine.usable_cores(), machine.available_memory()) == (1, 4000)
