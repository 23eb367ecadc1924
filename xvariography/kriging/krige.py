"""Kriging onto a target, and into the gaps of the data."""

from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.read.containers import Data
from xvariography.io.read.target import own_target
from xvariography.kriging.cells_to_fill import cells_to_fill
from xvariography.kriging.result_size import check_fits_in_memory
from xvariography.kriging.results import Results, read_off, results_dataset, with_observed
from xvariography.kriging.several import each_variable
from xvariography.plan.account import recorded
from xvariography.plan.making import make_plan
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.plan import Plan
from xvariography.plan.reading.pairing import pair_for, source_for
from xvariography.plan.reading.request import as_field
from xvariography.plan.run import predict
from xvariography.runtime.capacity import refusing_vast_arrays


@refusing_vast_arrays()
def krige(
    data: Data,
    variable: Hashable | list[Hashable] | None = None,
    *,
    to: Data | Mapping[str, Any] | str,
    **options: Unpack[KrigingKeywords],
) -> xr.Dataset:
    """Estimate a field and its standard error at new positions.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant. A list of names gives each
        variable its own model, and a keyword may then be a dict by those names.
    to
        A grid, points or a mesh: a Dataset, a DataArray, a DataFrame, a GeoDataFrame or a dict of
        coordinates, in any coordinate reference system. Polygons give the mean over each, and may stand in
        a dict, as in ``{"basin": basins, "time": months}``. A spacing, such as ``"10km"``, gives a grid over
        the data. A source dimension that it lacks, such as time, is inherited.
    model : Model, optional
        By default one is fitted for prediction, and recorded in the result.
    secondary : names, DataArray, Dataset or a list of those, optional
        Cokrige with these variables of the source, or with others on coordinates of their own. They need
        not be known at the targets. A given model must be `Coregionalized`.
    axes : dict or list, optional
        Groups of coordinates, as in `variogram`. By default the model's, or else detected.
    quality : optional
        The quality flags to keep, as in `variogram`. Of other data, such as `secondary`, the values that
        their file calls bad are left out, unless this is False.
    neighbors : int or "all", default 40
        The most observations that a target uses, of each variable.
    min_neighbors : int, default 1
        A target with fewer is NaN, and flagged.
    radius : dict, optional
        The greatest lag per axis, in its units or as text such as ``"3d"``. One value is for the first axis.
    max_per_sector : int, optional
        The most observations from each quadrant of the first axis (octant, if it has three coordinates).
    search : {"auto", "informative", "nearest"}
        "informative" picks the observations that most lower the variance, and "nearest" those most correlated
        with the target. "auto" is "informative", except that under the automatic model near targets may
        share their neighbours, which is much faster. A limit on the neighbourhood turns that off.
    mean : number, name or DataArray, optional
        The known mean, for simple kriging. A pair gives it at the source and at the target.
    drift : int, str or list, optional
        A polynomial's degree in the horizontal coordinates, names of variables or coordinates that source
        and target both have, or products such as ``"x*y"``.
    trend : bool
        Estimate the local mean and drift in place of the field.
    error : number, name or DataArray, optional
        The standard deviation of each observation's measurement error. The error-free field is estimated.
    filter_nugget : bool or axis names
        Leave the nuggets, or those along some axes, out of the estimate and its error.
    block : bool, names or dict, optional
        Estimate means over blocks: True or names for the target's CF bounds, or sizes per axis or coordinate.
        A PeriodIndex in `to` has bounds. With polygons, this gives their period or their range of heights.
    window : dict, optional
        Refit the model in moving windows that reach this far each way along the named axes.
    transform : {"log", "sqrt", "normal_score", "normal_score_by_slice"} or False, optional
        Krige transformed values and transform back without bias. By default the automatic model chooses
        its scale, and False keeps it on the data's own.
    limits : pair or False, optional
        The least and the greatest value that the variable can take, such as ``(0, None)``. By default the
        automatic model infers them, and False says that there are none.
    quantiles : list, optional
        Probabilities. Adds ``<variable>_quantile``, on a dimension ``quantile``.
    exceedance : list, optional
        Thresholds. Adds ``<variable>_exceedance``, the chance of a value above each, on a dimension
        ``threshold``.
    seasonal, detrend : optional
        Take out cycles as `deseasonalize` does, or a trend as `detrend` does, and add them back.
    barrier : DataArray, name or polygons, optional
        Land that distances go round: a boolean grid that is true there, or polygons. Targets on land are
        masked, and separate basins are kriged apart.
    chunks : dict, int or "auto", optional
        Chunks of the result, which is then lazy, as it is when the source or the target is.

    Returns
    -------
    Dataset
        ``<variable>`` (the mean), ``<variable>_standard_error`` and ``<variable>_flag``, with the model, the
        settings and what `explain` shows in its attributes.
        Where the 95% interval is not the mean ± 1.96 errors, also its ends
        ``<variable>_lower`` and ``<variable>_upper``. With `window`, also maps of the local models on
        ``window_*`` dimensions.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 14.0], coords={"x": [0.0, 2.0]}, name="depth")
    >>> field = depth.stvario.krige(to={"x": [0.0, 1.0]}, model=xv.Sum({"space": xv.Linear(4, 4)}))
    >>> field.depth.values.round(2), field.depth_standard_error.values.round(2)
    (array([10., 12.]), array([0., 1.]))
    """
    if isinstance(variable, list | tuple):
        return each_variable(krige, data, variable, {**options, "to": to})
    chosen = Options.of(options)
    source, target = pair_for(source_for(data, variable, chosen, quiet=True), to, chosen, areas=True)
    check_fits_in_memory(target, chosen)
    plan = make_plan(source, target, chosen)
    return _dataset(plan, read_off(predict(plan), chosen))


@refusing_vast_arrays()
def interpolate_na(
    data: Data,
    variable: Hashable | list[Hashable] | None = None,
    *,
    where: Any = None,
    **options: Unpack[KrigingKeywords],
) -> xr.Dataset:
    """Fill missing values by kriging. Valid values stay as they are, with their `error` or else zero.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant. A list of names gives each
        variable its own model, and a keyword may then be a dict by those names.
    where
        Which gaps to fill. ``"observed"``: those at places that have a value at some time, which leaves land
        empty. A boolean DataArray, or a variable's name: those where it is true. Polygons: those inside.
        ``"everywhere"``: all. The default is all too, with a warning if that seems to include land.
    **options
        As in `krige`.

    Returns
    -------
    Dataset
        As from `krige`, on the source's own coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, np.nan, 14.0], coords={"x": [0.0, 1.0, 2.0]}, name="depth")
    >>> depth.stvario.interpolate_na(model=xv.Sum({"space": xv.Linear(4, 4)})).depth.values.round(2)
    array([10., 12., 14.])
    """
    if isinstance(variable, list | tuple):
        return each_variable(interpolate_na, data, variable, {**options, "where": where})
    chosen = Options.of(options)
    if chosen.block or chosen.trend:
        raise XVariographyError(
            "interpolate_na keeps valid values, so it takes no block or trend. Use krige."
        )
    source = source_for(data, variable, chosen)
    target, values = own_target(source), source.array.data
    gaps = np.isnan(values)
    wanted = cells_to_fill(source, gaps, where, may_read=chosen.model is None)
    plan = make_plan(source, target, chosen, wanted)
    error = 0.0 if chosen.error is None else as_field("error", chosen.error, source)
    return _dataset(plan, with_observed(predict(plan), chosen, gaps, values, error))


def _dataset(plan: Plan, results: Results) -> xr.Dataset:
    source = plan.source
    dataset = results_dataset(source, plan.target, results, plan.options, recorded(plan, {}))
    units = None if plan.inverse.scale or plan.applied.circle else source.array.attrs.get("units")
    maps = plan.local.maps(source, units) if plan.local else {}
    return dataset.assign({f"{source.name}_{suffix}": each for suffix, each in maps.items()})
