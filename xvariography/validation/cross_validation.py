"""Cross-validation: kriging of held-out values, and its scores."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from xvariography.engine.core.arrays import Known
from xvariography.errors import XVariographyError, warn
from xvariography.geometry.units import conversion
from xvariography.io.read.containers import Data
from xvariography.io.read.source import Source, read_source
from xvariography.io.read.target import Target, own_target
from xvariography.kriging.results import Results
from xvariography.plan.account import recorded
from xvariography.plan.making import make_plan
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.plan import Plan
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.pairing import pair_for, source_for
from xvariography.plan.reading.request import as_field
from xvariography.plan.run import predict
from xvariography.plan.stages.transforms import is_learned
from xvariography.runtime.counts import generator
from xvariography.runtime.progress import progress_bar
from xvariography.validation.clusters import warn_if_clustered
from xvariography.validation.distances import Matcher
from xvariography.validation.folds import LeaveOut, fold_numbers
from xvariography.validation.record import with_held_out_record
from xvariography.validation.scorecard import compared, scorecard
from xvariography.validation.secondary import (
    check_hiding,
    hiding,
    in_memory,
    loaded,
    secondary_folds,
    title_note,
)

_TRANSFORM_FOLDS = 10  # Refitting the transforms for each held-out value is too slow, so it is done per fold.


class _Fold(NamedTuple):
    """A plan, the cells of its target that are scored, and the same cells in the source."""

    plan: Plan
    picked: np.ndarray
    where: np.ndarray
    number: int


def cross_validate(
    data: Data,
    variable: Hashable | None = None,
    *,
    leave_out: LeaveOut = "point",
    folds: int | None = None,
    against: Data | None = None,
    like: Any = None,
    seed: int = 0,
    hide_secondary: bool = False,
    **options: Unpack[KrigingKeywords],
) -> xr.Dataset:
    """Predict held-out values and score the predictions. The result is computed, not lazy.

    Without a model, one is fitted once, to all of `data`. What it learns about particular stations is
    fitted again without the held-out values.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant.
    leave_out
        ``"point"``, a dimension (a station or a time step at a time), or contiguous blocks as cells per
        dimension, such as ``{"lat": 5, "lon": 5, "time": 1}``.
    folds, seed
        Deal those units at random into this many folds. By default each is its own fold.
    against
        A second data set with the same variable. All of `data` then predicts it, and nothing is left out.
    like
        A target, as `to` in `krige`. Up to 500 values are then held out as far from the rest as its cells lie
        from the data, so that the scores are those of that map. Cells that have a value do not count, so the
        data themselves stand for their gaps. A boolean DataArray stands for the cells where it is true.
    hide_secondary
        By default the secondary values at a held-out place stay visible, which tests filling a gap where
        they were measured. True hides them too, which tests a place where nothing was. The result's title
        and settings say which.
    **options
        As in `krige`.

    Returns
    -------
    Dataset
        ``observed``, ``estimate``, ``standard_error`` (with the measurement `error`, if given) and
        ``residual`` (estimate minus observed), and the scalars ``rmse``, ``mae``, ``bias``,
        ``correlation``, ``coverage`` (of the 95% interval), ``crps`` and ``count``. ``rank`` is the
        predicted chance of a value below the observed one, which is uniform if the distributions are true.
        Interval, quantiles and exceedance are named as `krige` names them.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 13.0, 14.0], coords={"x": [0.0, 1.0, 2.0]}, name="depth")
    >>> result = depth.stvario.cross_validate(model=xv.Sum({"space": xv.Linear(4, 4)}))
    >>> result.residual.values.round(2), float(result.mae.round(2))
    (array([ 3., -1., -1.]), 1.67)
    """
    chosen = Options.of(options)
    if chosen.trend or (chosen.block and against is None):
        raise XVariographyError(
            "Held-out values are points of the field, so they cannot check a trend or block."
        )
    source = source_for(data, variable, chosen)
    check_hiding(source, chosen.model, hide_secondary, against)
    if like is not None:
        if against is not None or leave_out != "point" or folds is not None or hide_secondary:
            raise XVariographyError(
                "like= chooses what is left out. Drop against, leave_out, folds and hide_secondary."
            )
        source, chosen = loaded(source), replace(chosen, chunks=None)
        source, results, plan, observed = _like(source, like, chosen, seed)
        target = own_target(source)
    elif against is None:
        source, chosen = loaded(source), replace(chosen, chunks=None)
        target, observed = own_target(source), source.values
        results, plan = _held_out(source, chosen, leave_out, folds, seed, hide_secondary)
    elif leave_out != "point" or folds is not None:
        raise XVariographyError(
            "against= predicts a second data set from all the data. Drop leave_out and folds."
        )
    else:
        name, axes = None if isinstance(against, xr.DataArray) else source.name, source.layout.axes
        keep = [axis.name for axis in axes]
        second = read_source(against, name, chosen.axes, keep=keep, quality=chosen.further_quality)
        source, target = pair_for(source, second.dataset, chosen)
        target = replace(target, observed=True)
        factor = conversion(second.array.attrs.get("units"), source.array.attrs.get("units"))
        observed = np.broadcast_to(np.asarray(target.aligned(second.array)) * factor, target.layout.shape)
        plan = make_plan(source, target, chosen, ~np.isnan(observed))
        results = compared(predict(plan), observed, _noise(target, chosen), chosen)
    settings = {"leave_out": "nothing" if against is not None else leave_out, "folds": folds, "seed": seed}
    settings |= {"leave_out": "as far from the rest as the cells of a map"} if like is not None else {}
    settings |= {"hide_secondary": hide_secondary} if source.secondary else {}
    if missed := np.count_nonzero(~np.isnan(observed) & np.isnan(results["estimate"])):
        warn(f"{missed} held-out values could not be predicted, and are not in the scores.")
    card = scorecard(source, target, observed, results, chosen, recorded(plan, settings))
    return card.assign_attrs(title=card.title + title_note(source, plan.model, hide_secondary))


def _held_out(
    source: Source, options: Options, leave_out: LeaveOut, folds: int | None, seed: int, hide_secondary: bool
) -> tuple[Results, Plan]:
    """Every valid value, predicted without its fold."""
    source = replace(source, secondary=tuple(map(in_memory, source.secondary)))
    layout, valid = source.layout, ~np.isnan(source.values)
    one_by_one = leave_out == "point" and folds is None
    learned = is_learned(options)
    if one_by_one and not learned:
        numbers = np.zeros((1,) * valid.ndim, dtype=np.int64)
    elif one_by_one:
        numbers = fold_numbers(layout, leave_out, min(_TRANSFORM_FOLDS, valid.size), 0)
    else:
        numbers = fold_numbers(layout, leave_out, folds, seed)
    along = [dim for dim, size in zip(layout.dims, numbers.shape, strict=True) if size > 1]
    by_station = not one_by_one and len(along) == 1 and _holds_stations(source, along[0])
    target, purpose = own_target(source), Purpose(by_station, one_by_one, one_by_one and hide_secondary)
    plan = with_held_out_record(make_plan(source, target, options, purpose=purpose), numbers)
    if one_by_one or (by_station and folds is None):
        warn_if_clustered(layout, plan.model)
    folds_of = secondary_folds(source, numbers) if hide_secondary and not one_by_one else ()

    def fold(number: int) -> _Fold:
        out = numbers == number
        where, visible = out & valid, hiding(source, folds_of, number)
        if one_by_one:
            return _Fold(plan.on(source, target, where, out & learned), where, where, number)
        if by_station:  # exactly as if kriging to a new station
            kept, held = (visible.select({along[0]: np.flatnonzero(side)}) for side in (~out, out))
            picked = ~np.isnan(held.values)
            return _Fold(plan.on(kept, own_target(held), picked), picked, where, number)
        rest = visible.with_values(np.where(out, np.nan, source.values))
        return _Fold(plan.on(rest, target, where), where, where, number)

    in_use = np.unique(np.broadcast_to(numbers, layout.shape)[valid]).tolist()
    return _predicted(source, options, map(fold, in_use), len(in_use)), plan


def _like(source: Source, like: Any, options: Options, seed: int) -> tuple[Source, Results, Plan, np.ndarray]:
    """The source on the map's axes, the results, the plan, and the values that were scored."""
    source, wanted = pair_for(source, like, options)
    source = replace(source, secondary=tuple(map(in_memory, source.secondary)))
    mask = np.asarray(wanted.aligned(like)) if isinstance(like, xr.DataArray) and like.dtype == bool else None
    target, observed = own_target(source), np.full(source.layout.shape, np.nan)
    plan = make_plan(source, target, options, purpose=Purpose(new_sites=True))
    matcher = Matcher(Known(source.layout, source.values), plan.model)
    groups = matcher.groups(wanted.layout, mask, generator(seed))

    def fold(number: int) -> _Fold:
        hidden, where = matcher.cells(groups[number])
        observed[where] = source.values[where]
        rest = source.with_values(np.where(hidden, np.nan, source.values))
        return _Fold(plan.on(rest, target, where), where, where, number)

    return source, _predicted(source, options, map(fold, range(len(groups))), len(groups)), plan, observed


def _predicted(source: Source, options: Options, folds: Iterable[_Fold], count: int) -> Results:
    """The results of all folds, in the source's cells."""
    shape, whole = source.layout.shape, Results()
    noise = np.broadcast_to(_noise(own_target(source), options), shape)
    with progress_bar("Cross-validating", total=count) as advance:
        for plan, picked, where, number in folds:
            results = compared(
                predict(plan).select(picked), source.values[where], noise[where], options, number
            )
            for name, array in results.items():
                if name not in whole:
                    whole[name] = np.full(array.shape[:-1] + shape, np.nan)
                whole[name][..., where] = array
            advance()
    return whole


def _holds_stations(source: Source, dim: str) -> bool:
    factor = next((factor for factor in source.layout.factors if factor.dims == (dim,)), None)
    return factor is not None and any(len(axis.coordinates) > 1 for axis in factor.axes)


def _noise(target: Target, options: Options) -> np.ndarray:
    """The standard deviation of the held-out values' own measurement errors."""
    return np.asarray(0.0 if options.error is None else as_field("error", options.error, target))
