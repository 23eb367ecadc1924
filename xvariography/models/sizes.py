"""Limits on the sizes in a model's JSON, where a few bytes can ask for more memory than there is.

Each is well above what a fit gives. They are checked before anything is built.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from xvariography.errors import XVariographyError

_MOST_PARTS = 2_000  # kernels and models. A kernel may need a table of its own.
_MOST_TERMS = 1 << 17  # of all product-sums. One on n axes has 2ⁿ − 1.
# By attachment and field: the greatest value of a number, or the greatest length of a list or of an array's
# longest side. A fit gives at most 4 lags, 4 periods and 500 stations.
_MOST = {
    "station_covariances": {"order": 8, "periods": 16, "places": 1_000, "points": 1_000, "predictors": 1_000},
}


def check_sizes(document: Mapping[str, Any]) -> None:
    """Refuse a model that is too large to use."""
    parts = list(_parts(document["model"]))
    _check("number of kernels and parts", len(parts), _MOST_PARTS)
    axis_counts = [len(part["marginals"]["items"]) for part in parts if part["type"] == "ProductSum"]
    _check("number of terms", sum(2.0**count - 1 for count in axis_counts), _MOST_TERMS)
    for name, entry in document.get("attachments", {}).items():
        for field, most in _MOST.get(name, {}).items():
            _check(f"size of {field!r} in {name!r}", _size(entry["fields"].get(field, 0)), most)


def _parts(item: Any) -> Iterator[dict[str, Any]]:
    """Every object that names a class."""
    if isinstance(item, dict):
        if "type" in item:
            yield item
        item = list(item.values())
    if isinstance(item, list):
        for member in item:
            yield from _parts(member)


def _size(field: Any) -> float:
    if isinstance(field, dict):  # an array, whose shape may leave one side to its bytes with -1
        return max((side if side >= 0 else len(field["__array__"]) for side in field["shape"]), default=0)
    return len(field) if isinstance(field, list) else float(field)


def _check(what: str, size: float, most: int) -> None:
    if not 0 <= size <= most:
        raise XVariographyError(f"The {what} is {size:,.0f}, but a stored model may have 0 to {most:,}.")
