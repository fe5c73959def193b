"""``napari-maxtree compile``, and what the other commands do about the compiler."""

import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tqdm import tqdm

from ..runtime.compilers import WAIT, compilers, on_compile
from . import say


def run(arguments: Namespace) -> int:
    from ..rehearsal import rehearse_everything
    from ..runtime.jit import can_cache

    if not can_cache():
        raise OSError("no folder for compiled code can be written. Name one in NUMBA_CACHE_DIR")
    shape = "Compiling {percentage:3.0f}% {bar} {elapsed}"
    with (
        compilers.in_use(),
        tqdm(total=1, disable=arguments.quiet or None, leave=False, bar_format=shape) as bar,
    ):
        for done in rehearse_everything():
            bar.update(done - bar.n)
        compilers.wait()
    if not arguments.quiet:
        say("Everything is compiled.")
    return 0


@contextmanager
def compiling_side_by_side(order: Callable[[], object], arguments: Namespace) -> Iterator[None]:
    """At the first kernel that is not cached, say so, and `order` the others."""
    is_first = threading.Lock()

    def order_quietly() -> None:
        with suppress(Exception):  # the job itself will report what is wrong
            order()

    def on_wait(_: bool) -> None:
        if is_first.acquire(blocking=False):
            if not arguments.quiet:
                tqdm.write(WAIT, sys.stderr)
            threading.Thread(target=order_quietly, name="maxtree-order", daemon=True).start()

    with compilers.in_use(arguments.threads), on_compile(on_wait):
        yield
