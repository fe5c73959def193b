"""Built trees, within a memory budget."""

from ...runtime.frames import Frame
from ...runtime.machine import available_memory
from .tree_inputs import Built, TreeInputs


class TreeCache:
    """Drops the least recently used trees, but never the newest, to stay within `budget` bytes."""

    def __init__(self) -> None:
        self.budget = available_memory() // 2
        self._trees: dict[tuple[TreeInputs, Frame], Built] = {}

    def __len__(self) -> int:
        return len(self._trees)

    def get(self, inputs: TreeInputs, frame: Frame) -> Built | None:
        built = self._trees.get((inputs, frame))
        if built is not None:
            self.put(built)
        return built

    def put(self, built: Built) -> None:
        self._trees.pop(built.key, None)
        self._trees[built.key] = built
        # Trees grow as attributes are asked for, so sizes are taken anew.
        sizes = {key: each.tree.nbytes for key, each in self._trees.items() if each.has_tree}
        while sum(sizes.values()) > self.budget and len(sizes) > 1:
            oldest = next(iter(sizes))
            del sizes[oldest], self._trees[oldest]

    def snapshot(self, inputs: TreeInputs) -> dict[Frame, Built]:
        return {frame: built for (own, frame), built in self._trees.items() if own is inputs}

    def drop(self, inputs: TreeInputs | None) -> None:
        self._trees = {key: built for key, built in self._trees.items() if key[0] is not inputs}
