"""Targets whose coordinates are themselves estimates, as the latent ones of `expand_dimensions` are."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from xvariography.engine.core.arrays import Kriged, Wanted
from xvariography.errors import XVariographyError
from xvariography.io.read.target import Target

POSITION_ERROR = "position_standard_error"  # the attribute of such a coordinate, in its units


def position_errors(target: Target) -> dict[str, float]:
    """The standard errors of the target's uncertain coordinates, by their names in its layout."""
    errors = {}
    for name, own in target.names.items():
        variable = target.dataset.variables.get(own)
        error = 0.0 if variable is None else variable.attrs.get(POSITION_ERROR, 0.0)
        if not isinstance(error, Real) or not 0 <= float(error) < np.inf:
            raise XVariographyError(
                f"The {POSITION_ERROR} of {own!r} is {error!r}. Give one number that is not negative."
            )
        if error and name in target.layout.coordinates:
            errors[name] = float(error)
    return errors


def over_positions(krige: Callable[[Wanted], Kriged], wanted: Wanted, errors: Mapping[str, float]) -> Kriged:
    """The mean and the standard error of the field, over normal errors of the targets' positions.

    Each uncertain coordinate is moved both ways in turn. For one, this is the three-point Gauss-Hermite rule.
    """
    centre = krige(wanted)
    if not errors:
        return centre
    squared, layout = max(3, len(errors)), wanted.layout  # the square of a move, in standard errors
    shift = variance = 0.0
    for name, error in errors.items():
        for move in (-error * np.sqrt(squared), error * np.sqrt(squared)):
            coordinates = {**layout.coordinates, name: layout.coordinates[name] + move}
            moved = krige(replace(wanted, layout=replace(layout, coordinates=coordinates)))
            step = moved.estimate - centre.estimate
            change = step**2 + moved.standard_error**2 - centre.standard_error**2
            # A move may take a target beyond the radius of every observation. It then counts as staying.
            shift = shift + np.nan_to_num(step) / (2 * squared)
            variance = variance + np.nan_to_num(change) / (2 * squared)
    total = np.maximum(centre.standard_error**2 + variance - shift**2, 0)
    return centre._replace(estimate=centre.estimate + shift, standard_error=np.sqrt(total))
