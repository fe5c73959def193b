"""Named choices: algorithms, attributes and rules."""

import difflib
import importlib
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeVar


class Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=Named)


def require_choice(argument: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise raise an error that lists them."""
    names = list(choices)
    if isinstance(value, str) and value in names:
        return value
    problem = f"{argument} must be one of {', '.join(map(repr, names))}; got {value!r}."
    if not isinstance(value, str):
        raise TypeError(problem)
    close = difflib.get_close_matches(value.lower(), names, n=1)
    raise ValueError(f"{problem} Did you mean {close[0]!r}?" if close else problem)


def declared_in(package: str, name: str) -> list[Any]:
    """Return what each module of a package calls `name`, so that a new entry is one new file."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [getattr(importlib.import_module(f"{package}.{m.name}"), name) for m in modules]


class Registry(Mapping[str, T]):
    """A read-only mapping from names to entries, in the order in which they are offered."""

    def __init__(self, argument: str, entries: Iterable[T]) -> None:
        self._argument = argument
        self._entries = {entry.name: entry for entry in entries}

    def require(self, name: object) -> T:
        """Look up a name that a user gave."""
        return self._entries[require_choice(self._argument, name, self._entries)]

    def __getitem__(self, name: str) -> T:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<{self._argument}s: {', '.join(self)}>"
