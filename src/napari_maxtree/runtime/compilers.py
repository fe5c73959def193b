"""Compile kernels in child processes, one per core, which leave them in the cache for this one.

Numba compiles one function at a time in a process, and sets off garbage collections that hold
every thread of one as large as napari. Whatever the children cannot do is compiled here as usual.
"""

import atexit
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from numba.core import event

from .machine import available_memory, usable_cores
from .numba_hooks import announce_compiling, intercept

MOST_CHILDREN = 8  # with more, their start would be most of the wait
CHILD_BYTES = 1 << 29
NICENESS = 5  # so that compiling ahead gives way to a slider
FEEDER = "maxtree-jit"
WAIT = "Compiling for this computer. This happens only once."

CompileRequest = tuple[str, str, Any]  # a kernel's module and name, and a signature


class _NotCachedError(Exception):
    pass


class Compilers:
    """Children start with the first cache misses, and end with the last `in_use`."""

    def __init__(self) -> None:
        self._most = MOST_CHILDREN
        self._kernels: dict[tuple[str, str], Any] = {}
        self._users = 0
        self._changed = threading.Condition()
        self._waiting: list[CompileRequest] = []
        self._running: set[CompileRequest] = set()
        self._children: list[subprocess.Popen[bytes]] = []
        self._own = threading.local()

    @contextmanager
    def in_use(self, cores: int | None = None) -> Iterator[None]:
        with self._changed:
            self._users, self._most = self._users + 1, min(MOST_CHILDREN, cores or usable_cores())
        try:
            yield
        finally:
            with self._changed:
                self._users -= 1
                if not self._users:
                    self._dismiss()

    def _dismiss(self) -> None:
        with self._changed:
            self._waiting.clear()
            while self._children:
                self._children.pop().kill()
            self._changed.notify_all()

    def close(self) -> None:
        """End the children and their threads. A script may exit while a dock still uses them."""
        self._dismiss()
        for thread in threading.enumerate():
            if thread.name == FEEDER:
                thread.join()

    @contextmanager
    def ordering(self) -> Iterator[None]:
        """On this thread, queue uncached kernels for compiling, and run them as Python meanwhile.

        So one pass over a tiny image tells the children all that a job will need.
        """
        self._own.is_ordering = True
        try:
            yield
        finally:
            self._own.is_ordering = False

    def wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._running))

    def serve(self, kernel: Any) -> None:
        """Route a Numba dispatcher's cache misses through the children."""
        name = kernel.py_func.__module__, kernel.py_func.__qualname__
        self._kernels[name] = kernel
        own = self._own

        def load_or_refuse(load: Any, *arguments: Any) -> Any:
            probing, own.is_probing = getattr(own, "is_probing", False), False
            found = load(*arguments)
            if found is None and probing:
                raise _NotCachedError
            return found

        def compile_anywhere(compile_here: Any, signature: Any) -> Any:
            request, is_ordering = (*name, signature), getattr(own, "is_ordering", False)
            own.is_probing = self._users > 0 or is_ordering
            try:
                return compile_here(signature)
            except _NotCachedError:
                pass
            finally:
                own.is_probing = False
            if is_ordering:
                self._order(request, is_urgent=False)
                return kernel.py_func
            # Out here, Numba's lock is free for napari's own kernels.
            with announce_compiling(kernel, signature), self._changed:
                self._order(request, is_urgent=True)
                self._changed.wait_for(lambda: request not in (*self._waiting, *self._running))
            return compile_here(signature)

        intercept(kernel, load_or_refuse, compile_anywhere)

    def _order(self, request: CompileRequest, is_urgent: bool) -> None:
        with self._changed:
            if is_urgent and request in self._waiting:
                self._waiting.remove(request)
            if not self._users or request in (*self._waiting, *self._running):
                return
            self._waiting.insert(0 if is_urgent else len(self._waiting), request)
            room = min(self._most, max(1, available_memory() // CHILD_BYTES))
            if len(self._children) < min(room, len(self._waiting) + len(self._running)):
                with suppress(OSError):
                    self._children.append(child := _start())
                    threading.Thread(
                        target=self._feed, args=[child], name=FEEDER, daemon=True
                    ).start()
            if not self._children:
                self._waiting.clear()
            self._changed.notify_all()

    def _feed(self, child: "subprocess.Popen[bytes]") -> None:
        def is_dismissed() -> bool:
            return child not in self._children

        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or is_dismissed())
                if is_dismissed():
                    break
                self._running.add(request := self._waiting.pop(0))
            has_answered = _ask(child, request)
            with self._changed:
                self._running.discard(request)
                if not (has_answered or is_dismissed()):
                    self._children.remove(child)
                    if not self._children:  # nobody would ever take them
                        self._waiting.clear()
                self._changed.notify_all()
        child.kill()
        with suppress(OSError):
            child.communicate()

    def answer_requests(self) -> None:
        """In a child, compile what stdin asks for until that closes, as at the parent's exit."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.disable()  # which saves a tenth of the time
        if hasattr(os, "nice"):
            os.nice(NICENESS)
        answers, sys.stdout = sys.stdout.buffer, sys.stderr
        with suppress(EOFError):
            while request := pickle.load(sys.stdin.buffer):
                with suppress(Exception):  # the parent will meet the same error, and report it
                    module, name, signature = pickle.loads(request)
                    import_module(module)
                    self._kernels[module, name].compile(signature)
                gc.collect(0)
                gc.freeze()
                answers.write(b".")
                answers.flush()


def _ask(child: "subprocess.Popen[bytes]", request: CompileRequest) -> bool:
    assert child.stdin
    assert child.stdout
    with suppress(OSError, pickle.PicklingError, AttributeError):
        child.stdin.write(pickle.dumps(pickle.dumps(request)))
        child.stdin.flush()
        return bool(child.stdout.read(1))
    return False


def _start() -> "subprocess.Popen[bytes]":
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("this application has no interpreter to start")
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as m; m.compilers.answer_requests()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


class _Listener(event.Listener):
    def __init__(self, callback: Callable[[bool], object]) -> None:
        self._callback = callback

    def on_start(self, _: object) -> None:
        self._callback(True)

    def on_end(self, _: object) -> None:
        self._callback(False)


def on_compile(callback: Callable[[bool], object]) -> Any:
    """Within this context, call back as a thread starts and stops waiting for a compiler."""
    return event.install_listener("numba:compile", _Listener(callback))


compilers = Compilers()
atexit.register(compilers.close)
