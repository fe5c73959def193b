"""Compile kernels in a child process, which leaves them in the cache for this one.

Numba's compiler makes enough objects to set off full garbage collections, each of which holds
every thread for a third of a second in a process as large as napari. Whatever the child cannot
do is compiled here as usual.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

from numba.core import event


class _NotCachedError(Exception):
    pass


class CompilerProcess:
    """In use from `acquire` to the last `release`. The child starts at the first cache miss."""

    def __init__(self) -> None:
        self._kernels: dict[tuple[str, str], Any] = {}
        self._users = 0
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()  # held for one request
        self._probing = threading.local()

    def acquire(self) -> None:
        self._users += 1

    def release(self) -> None:
        self._users -= 1
        if not self._users and self._child:
            # A request may be under way, and the caller is the GUI thread.
            threading.Thread(target=self._end_when_free, name="maxtree-compiler").start()

    def serve(self, kernel: Any) -> None:
        """Route a Numba dispatcher's cache misses through the child."""
        name = kernel.py_func.__module__, kernel.py_func.__qualname__
        self._kernels[name] = kernel
        cache = getattr(kernel, "_cache", None)  # Numba has no public way to ask it
        if cache is None:
            return
        load, compile_here = cache.load_overload, kernel.compile

        def load_or_refuse(*arguments: Any) -> Any:
            probing, self._probing.active = getattr(self._probing, "active", False), False
            found = load(*arguments)
            if found is None and probing:
                raise _NotCachedError
            return found

        def compile_anywhere(signature: Any) -> Any:
            self._probing.active = self._users > 0
            try:
                return compile_here(signature)
            except _NotCachedError:
                details = {"dispatcher": kernel, "args": signature, "return_type": None}
            finally:
                self._probing.active = False
            # Out here, Numba's lock is free for napari's own kernels.
            with event.trigger_event("numba:compile", data=details):
                self._ask(name, signature)
            return compile_here(signature)

        cache.load_overload, kernel.compile = load_or_refuse, compile_anywhere

    def _ask(self, name: tuple[str, str], signature: Any) -> None:
        with self._lock:
            answered = False
            with suppress(OSError, pickle.PicklingError, AttributeError):
                request = pickle.dumps(pickle.dumps((name, signature)))
                child = self._child = self._child or _start()
                assert child.stdin
                assert child.stdout
                child.stdin.write(request)
                child.stdin.flush()
                answered = bool(child.stdout.read(1))
            if not (answered and self._users):
                self._end()

    def _end_when_free(self) -> None:
        with self._lock:
            if not self._users:
                self._end()

    def _end(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()
            child.communicate()

    def answer_requests(self) -> None:
        """The child's side. It ends with its input, so it never outlives the parent."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        answers, sys.stdout = sys.stdout.buffer, sys.stderr
        with suppress(EOFError):
            while request := pickle.load(sys.stdin.buffer):
                with suppress(Exception):  # the parent will meet the same error, and report it
                    name, signature = pickle.loads(request)
                    import_module(name[0])
                    self._kernels[name].compile(signature)
                answers.write(b".")
                answers.flush()


def _start() -> "subprocess.Popen[bytes]":
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("this application has no interpreter to start")
    return subprocess.Popen(
        [
            sys.executable,
            "-P",
            "-c",
            f"import {__name__} as m; m.compiler_process.answer_requests()",
        ],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


compiler_process = CompilerProcess()
