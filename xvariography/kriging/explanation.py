"""`explain`: the account that a result stores of its plan, as a table."""

import json
import textwrap
from collections.abc import Hashable, Mapping
from html import escape
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.opening import open_data
from xvariography.models.storage import ATTRIBUTE as MODEL_ATTRIBUTE
from xvariography.models.storage import model_from_json
from xvariography.plan.account import ATTRIBUTE, Stage, described

_WIDTH = 110


class Explanation(str):
    """The table as text, which shows as it prints. `stages` has its rows as a DataFrame."""

    stages: pd.DataFrame

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self)}</pre>"


def explain(
    result: xr.Dataset | xr.DataArray | str | PathLike[str], variable: Hashable | None = None
) -> Explanation:
    """Say what a call did: what it read as which axis, and each stage that it applied or left out.

    Parameters
    ----------
    result
        From `krige`, `interpolate_na`, `cross_validate`, `simulate` or `flag_outliers`, or the path of its
        NetCDF file, Zarr store or GeoTIFF.
    variable
        Whose account to give, where a result holds several variables. By default those of all.

    Returns
    -------
    str
        A table of the stages, with the reason for each and the gain that the fit measured. Its attribute
        ``stages`` has the same as a DataFrame, with the columns ``variable``, ``stage``, ``applied``,
        ``why`` and ``gain``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 14.0], coords={"x": [0.0, 2.0]}, name="depth")
    >>> field = depth.stvario.krige(to={"x": [1.0]}, model=xv.Sum({"space": xv.Linear(4, 4)}))
    >>> xv.explain(field)
    Estimate of depth
    Axes
      space  x
    Stages
      model        applied   Sum, as given
      mean         applied   estimated near each target, as a constant
      limits       left out  only the automatic model learns this
    ...
    """
    if isinstance(result, str | PathLike):
        with open_data(result) as opened:
            return explain(opened, variable)
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise XVariographyError(f"explain takes a result or its path, not a {type(result).__name__}.")
    texts, rows = [], []
    for name, attrs in _accounts(result, variable).items():
        axes, stages = _read(attrs)
        texts.append(_table(attrs.get("title", name), axes, stages))
        rows += [(name, *stage) for stage in stages]
    explanation = Explanation("\n\n".join(texts))
    explanation.stages = pd.DataFrame(rows, columns=["variable", *Stage._fields])
    return explanation


def _accounts(
    result: xr.Dataset | xr.DataArray, variable: Hashable | None
) -> dict[Hashable, Mapping[Any, Any]]:
    """By variable, the attributes that say how it was made."""
    arrays = {result.name: result} if isinstance(result, xr.DataArray) else dict(result.data_vars)
    found: dict[Hashable, Any] = {
        name: each.attrs for name, each in arrays.items() if MODEL_ATTRIBUTE in each.attrs
    }
    if not found and MODEL_ATTRIBUTE in result.attrs:
        found = {variable if variable in arrays else next(iter(arrays), None): result.attrs}
    if not found:
        raise XVariographyError(
            "This records nothing of its making. Pass the whole result of krige, interpolate_na, "
            "cross_validate, simulate or flag_outliers, or a NetCDF, Zarr or GeoTIFF file of one."
        )
    if variable is not None and variable not in found:
        raise XVariographyError(f"The result has no account of {variable!r}, only of {listed(found)}.")
    return found if variable is None else {variable: found[variable]}


def _read(attrs: Mapping[Any, Any]) -> tuple[dict[str, str], list[Stage]]:
    """The axes and the stages. Before format version 3, a field has only its model and its keywords."""
    try:
        if ATTRIBUTE in attrs:
            account = json.loads(attrs[ATTRIBUTE])
            return dict(account["axes"]), [Stage(**row) for row in account["stages"]]
        settings = dict(json.loads(attrs.get("xvariography_settings", "{}")))
    except (ValueError, TypeError, KeyError) as error:
        raise XVariographyError(f"The result's account of its making is damaged: {error}.") from error
    model = model_from_json(attrs[MODEL_ATTRIBUTE])
    stages = [
        Stage(
            "model", True, f"{model._name}. A file of this version does not say which of its parts were used"
        )
    ]
    stages += [
        Stage(name, True, f"given as {value}") for name, value in settings.items() if value is not None
    ]
    return {axis.name: described(axis) for axis in model.axes or ()}, stages


def _table(title: Any, axes: Mapping[str, str], stages: list[Stage]) -> str:
    width = max(map(len, axes), default=0)
    lines = [str(title), "Axes", *(f"  {name:<{width}}  {text}" for name, text in axes.items()), "Stages"]
    width = max((len(str(stage.stage)) for stage in stages), default=0)
    for stage in stages:
        start = f"  {stage.stage!s:<{width}}  {'applied' if stage.applied else 'left out':<8}  "
        text = f"{stage.why} (measured: {stage.gain})" if stage.gain else str(stage.why)
        lines.append(textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)))
    return "\n".join(lines)
