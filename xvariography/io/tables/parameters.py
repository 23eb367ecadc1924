"""Long tables, in which one column holds the values of several parameters and another says which."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.units import same_units
from xvariography.io.cf.coordinates import listed
from xvariography.io.cf.roles import name_key

_SUFFIX = r"(_?(name|code|id))?"
_PARAMETER = rf"(parameter|param|pollutant|variable|analyte|determinand|characteristic|measurand){_SUFFIX}"
# These may as well describe a site, so they count only beside a column whose name says nothing itself.
_PERHAPS_PARAMETER = rf"(element|species|specie|component|compound|substance|datatype|indicator){_SUFFIX}"
_VALUE = r"(.*_)?(value|val|result|measurement|concentration|conc|reading)|arithmetic_mean|.*measurevalue"
_UNITS = r"(.*_)?(units?|uom)(_of_measure(ment)?)?|.*unitcode"
_MOST_LISTED = 12


def one_parameter(dataset: xr.Dataset, wanted: Hashable) -> xr.Dataset:
    """The rows of one parameter, with their values under its name. Any other name changes nothing."""
    values = [name for name, v in dataset.items() if v.ndim == 1 and re.fullmatch(_VALUE, name_key(name))]
    if wanted is None or wanted in dataset.variables or len(values) != 1:
        return dataset
    for key in _columns(dataset, values[0], f"{_PARAMETER}|{_PERHAPS_PARAMETER}"):
        labels = pd.Series(dataset[key].values).astype(str).str.strip()
        if (rows := (labels == str(wanted)).to_numpy()).any():
            picked = dataset.isel({dataset[key].dims[0]: rows}).copy()
            column = picked.variables[values[0]]
            for units in _columns(picked, values[0], _UNITS):
                spellings = _distinct(picked, units, column)
                _check_one_unit(str(wanted), units, spellings)
                column.attrs |= {"units": spellings[0]} if spellings else {}
            return picked.rename_vars({values[0]: str(wanted)})
    return dataset


def check_one_parameter(dataset: xr.Dataset, name: str) -> None:
    """Refuse a column that mixes parameters or units."""
    variable, generic = dataset.variables[name], re.fullmatch(_VALUE, name_key(name))
    for key in _columns(dataset, name, f"{_PARAMETER}|{_PERHAPS_PARAMETER}" if generic else _PARAMETER):
        if len(found := _distinct(dataset, key, variable)) > 1:
            example = (
                f"Name one as the variable, as in {found[0]!r} (--var), or select" if generic else "Select"
            )
            raise XVariographyError(
                f"{name!r} holds the values of several parameters, which the column {key!r} tells apart: "
                f"{listed(found[:_MOST_LISTED])}. {example} the rows of one. If they belong together, drop "
                "that column."
            )
    for key in _columns(dataset, name, _UNITS if generic else rf"{re.escape(name_key(name))}_units?"):
        _check_one_unit(name, key, _distinct(dataset, key, variable))


def _check_one_unit(name: str, key: str, spellings: list[str]) -> None:
    if not all(same_units(spelling, spellings[0]) for spelling in spellings):
        raise XVariographyError(
            f"{name!r} is in several units, as the column {key!r} says: {listed(spellings[:_MOST_LISTED])}. "
            "Select the rows of one, or convert the values and drop that column."
        )


def _columns(dataset: xr.Dataset, name: Hashable, form: str) -> list[str]:
    """The columns beside one whose names have a form. Text comes first, since it says more than codes."""
    dims = dataset.variables[name].dims
    beside = [str(key) for key, v in dataset.variables.items() if v.dims == dims and key not in (name, *dims)]
    found = [key for key in beside if len(dims) == 1 and re.fullmatch(form, name_key(key))]
    labels = [key for key in found if dataset[key].dtype.kind != "f" or key.lower().endswith(("code", "id"))]
    return sorted(labels, key=lambda key: dataset[key].dtype.kind in "fiu")


def _distinct(dataset: xr.Dataset, key: str, values: xr.Variable) -> list[str]:
    """A column's entries, in the rows that have a value."""
    rows = values.notnull().values if values.chunks is None else np.ones(values.shape, bool)
    entries = pd.Series(dataset[key].values[rows]).dropna().unique()
    return [text for text in dict.fromkeys(str(entry).strip() for entry in entries) if text]
