"""Set up everything in .venv, then open the demo or run the tests. Needs only Python 3.11+.

python scripts/run.py demo
python scripts/run.py test [--with EXTRAS] [pytest arguments]
"""

import argparse
import ctypes
import os
import shutil
import subprocess
import sys
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BIN = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
PYTEST = BIN / "python", "-m", "pytest", "-q"
# It goes first, so that kernels are compiled once, and not by each process that the tests start.
COMPILING = "tests/runtime/test_compiling.py::test_the_command_compiles_every_kernel_ahead"

# What Qt and OpenGL load on Linux, with its Debian package.
LIBRARIES = {
    "libGL.so.1": "libgl1 libgl1-mesa-dri",
    "libEGL.so.1": "libegl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libfontconfig.so.1": "libfontconfig1 fonts-dejavu-core",
    "libdbus-1.so.3": "libdbus-1-3",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-shape.so.0": "libxcb-shape0",
}
HEADLESS = sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()


def run(*command: object, **environment: str) -> None:
    if code := subprocess.call(list(map(str, command)), cwd=ROOT, env=os.environ | environment):
        sys.exit(code)


def can_load(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def install_system_packages() -> None:
    if sys.platform != "linux":
        return
    missing = " ".join(package for name, package in LIBRARIES.items() if not can_load(name)).split()
    if HEADLESS and not (shutil.which("xvfb-run") and shutil.which("xauth")):
        missing += ["xvfb", "xauth", "libgl1-mesa-dri"]
    if not missing:
        return
    if os.geteuid() != 0 or not shutil.which("apt-get"):
        sys.exit(
            "Qt needs some system libraries. On Debian or Ubuntu, run this and try again:\n\n"
            f"    sudo apt-get update && sudo apt-get install -y {' '.join(missing)}"
        )
    run("apt-get", "update", "-qq")
    run("apt-get", "install", "-qq", "-y", *missing, DEBIAN_FRONTEND="noninteractive")


def install_project(extras: str) -> None:
    if not shutil.which("uv", path=BIN):
        try:
            venv.create(BIN.parent, with_pip=True)
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("Python's venv is incomplete. Run: sudo apt-get install -y python3-venv")
        run(BIN / "python", "-m", "pip", "install", "--quiet", "uv")
    print("Installing into .venv; the first time takes a minute or two.", flush=True)
    options = "--quiet", "--compile-bytecode", "--python", BIN.parent
    run(BIN / "uv", "pip", "install", *options, "--editable", f".[{extras}]")


@contextmanager
def when_idle(*command: object, **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a command in the time that the block leaves unused, and end it with the block."""
    priority = getattr(subprocess, "IDLE_PRIORITY_CLASS", 0)  # on Windows
    words = list(map(str, command))
    with subprocess.Popen(words, cwd=ROOT, creationflags=priority, **options) as process:
        if hasattr(os, "setpriority"):
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        try:
            yield process
        finally:
            process.terminate()


def test(arguments: list[str]) -> None:
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x900x24"] * HEADLESS
    in_parallel = "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"
    run(*screen, *PYTEST, *in_parallel, *arguments)


def test_everything() -> None:
    library = "-m", "not compiled", "--ignore", "tests/plugin", "-p", "no:cacheprovider"
    jit_off = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    with when_idle(*PYTEST, *library, env=jit_off, stdout=subprocess.PIPE) as uncompiled:
        run(*PYTEST, COMPILING)
        test(["--deselect", COMPILING])
        print("Again with the JIT off, where an index out of bounds raises.", flush=True)
        sys.stdout.buffer.write(uncompiled.communicate()[0])
    sys.exit(uncompiled.returncode)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["demo", "test"])
    parser.add_argument("--with", dest="extras", default="all", help="further extras, such as cuda")
    arguments, rest = parser.parse_known_args()
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-maxtree needs Python 3.11 or newer.")
    if arguments.action == "demo" and HEADLESS:
        sys.exit("The demo needs a screen, and DISPLAY is not set.")
    install_system_packages()
    if arguments.action == "demo":
        install_project(f"all,{arguments.extras}")
        # The docks compile what the sample needs. This adds the rest, for the user's own images.
        with when_idle(BIN / "napari-maxtree", "compile", "--quiet"):
            run(BIN / "napari-maxtree", "view", *rest)
        return
    install_project(f"all,test,{arguments.extras}")
    # Idle threads of OpenMP and OpenBLAS would spin, on cores that the other tests need.
    os.environ |= {"OMP_WAIT_POLICY": "passive", "OPENBLAS_THREAD_TIMEOUT": "4"}
    if rest:
        test(rest)
    else:
        test_everything()


if __name__ == "__main__":
    main()
