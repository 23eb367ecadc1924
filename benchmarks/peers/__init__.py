"""The same work in other packages, one module a package."""

from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def peer(name: str) -> ModuleType | None:
    """A peer's module, or None if its package is not installed."""
    try:
        return import_module(f"benchmarks.peers.{name.lower()}")
    except ModuleNotFoundError as error:
        if error.name != name.lower():
            raise
        return None
