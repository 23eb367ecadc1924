"""Results that are remembered for the length of one step, which would otherwise work them out many times."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

_KEPT: ContextVar[dict[Any, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within this, `recall` remembers."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def recall(owner: object, kind: str, key: Hashable, make: Callable[[], Result]) -> Result:
    """What `make` gives, which must depend on `owner` and `key` alone. Of each kind the last one is kept."""
    if (kept := _KEPT.get()) is None:
        return make()
    if (place := (id(owner), kind)) not in kept or kept[place][0] != key:
        kept[place] = key, make(), owner  # The owner stays alive, so that no other gets its id.
    return kept[place][1]
