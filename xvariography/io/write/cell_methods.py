"""What a result's values are of their cells, such as daily maxima or means over areas (CF 7.3)."""

import re
from collections.abc import Collection, Hashable

from xvariography.io.cf.names import legal_name
from xvariography.io.cf.roles import text_attribute
from xvariography.io.read.placement import horizontal_axis
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target

_CELL_WORDS = ("area", "time", "latitude", "longitude", "altitude", "height", "depth", "realization")
_ENTRY = re.compile(r"((?:[^\s:()]+:\s*)+)((?:(?![^\s:()]+:)[^\s()]+\s*|\([^)]*\)\s*)*)")  # names, and method


def cell_methods(
    source: Source, target: Target, names: Collection[Hashable], averaged: Collection[str]
) -> dict[str, str]:
    """The source's cell_methods, and then the means over polygons, or along the `averaged` coordinates.

    Each coordinate is called as among the result's `names`. An entry that refers to nothing in the result,
    and to no standard name, becomes a comment.
    """

    def renamed(name: str) -> str | None:
        original = source.dataset.variables.get(name)
        if (own := legal_name(target.names.get(name, name))) in names:
            return own
        if original is not None and text_attribute(original, "standard_name"):
            return text_attribute(original, "standard_name")
        return name if name in _CELL_WORDS else None

    axis = horizontal_axis(source.layout.axes)
    plane = axis.coordinates if axis else ()
    means = list(averaged)
    no_points = set(averaged)  # the names along which the result is no longer a point
    if target.polygons is not None or (plane and no_points.issuperset(plane)):
        means = ["area", *(name for name in averaged if name not in plane)]
        no_points |= {"area", "latitude", "longitude", *plane}
    kept, others = [], []
    for entry in _ENTRY.finditer(text_attribute(source.dataset.variables[source.name], "cell_methods")):
        along, method = entry[1].replace(":", " ").split(), entry[2].strip()
        if method.startswith("point"):
            along = [name for name in along if name not in no_points]
        if not all(map(renamed, along)):
            others.append(entry[0].strip())
        elif along:
            kept.append("".join(f"{renamed(name)}: " for name in along) + method)
    for name in filter(None, map(renamed, means)):
        if kept[-1:] != [f"{name}: mean"]:
            kept.append(f"{name}: mean")
    attrs = {"cell_methods": " ".join(kept)} if kept else {}
    return attrs | ({"comment": f"Cell methods of the source: {' '.join(others)}"} if others else {})
