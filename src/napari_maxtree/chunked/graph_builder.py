"""A Dask graph under construction."""

import itertools
import operator
import uuid
from collections.abc import Callable
from typing import Any

import dask.array as da
from dask.core import flatten, istask, subs
from dask.optimization import cull
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef


def after(value: Any = None, *_: object) -> Any:
    """Return `value`. As a task, it thereby waits for its other arguments."""
    return value


def inline(function: Callable[..., Any], *arguments: Any) -> Task:
    """Make a call that runs inside the task which takes it, so no scheduler holds its result."""
    return Task(None, function, *arguments)


class Graph:
    def __init__(self, tasks: dict[Any, Any] | None = None) -> None:
        self.tasks = {} if tasks is None else tasks
        self._token = uuid.uuid4().hex

    def stage(self) -> "Graph":
        """Return a view that adds to the same graph, under names of its own."""
        return Graph(self.tasks)

    def item(self, group: str, index: tuple[int, ...], items: TaskRef, i: Any) -> TaskRef:
        """Split a result, so that a task which needs one part is not sent the others."""
        return self.add(group, index, operator.getitem, items, i)

    def reduce(self, group: str, join: Callable[..., Any], parts: list[TaskRef]) -> TaskRef:
        """Join results eight at a time, so that they need not all be held."""
        for depth in itertools.count():
            parts = [
                self.add(group, (depth, i), join, List(*parts[i : i + 8]))
                for i in range(0, len(parts), 8)
            ]
            if len(parts) == 1:
                break
        return parts[0]

    def name(self, group: str) -> str:
        return f"{group}-{self._token}"

    def add(
        self, group: str, index: tuple[Any, ...], function: Callable[..., Any], *arguments: Any
    ) -> TaskRef:
        key = self.name(group), *index
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def hold(self, value: Any) -> TaskRef:
        """Put a value in once, for many tasks to refer to."""
        key = self.name("source"), id(value)
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def repeat(self, array: da.Array, start: TaskRef | None) -> Callable[..., TaskRef]:
        """Add a copy of an array's tasks that runs after `start`. Return its blocks by index.

        `dask.graph_manipulation.bind` is meant for this, but shares slices and rechunks.
        """
        blocks = list(flatten(array.__dask_keys__()))
        tasks, needs = cull(dict(array.dask.cull(set(blocks))), blocks)
        name = f"read-{uuid.uuid4().hex}"
        computed = [key for key, task in tasks.items() if _is_computed(key, task, needs[key])]
        renamed = {key: (name, i) for i, key in enumerate(computed)}
        for key, task in tasks.items():
            inputs: dict[Any, Any] = {old: renamed[old] for old in needs[key] if old in renamed}
            if key in renamed and isinstance(task, GraphNode):
                task = task.substitute(inputs, key=renamed[key])
            elif key in renamed:
                for old, new in inputs.items():
                    task = subs(task, old, new)
            if key in renamed and start is not None and not inputs:
                task = after, task, start.key
            self.tasks[renamed.get(key, key)] = task
        return lambda *index: TaskRef(renamed.get(key := (array.name, *index), key))


def _is_computed(key: Any, task: Any, needs: Any) -> bool:
    """Tell work from data, which may also be a future or an alias of one."""
    return not isinstance(task, TaskRef) and key not in needs and bool(needs or istask(task))
