"""A sample variogram as a weighted least-squares problem."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import cosdg, sindg

from xvariography.empirical.result import SampleVariogram
from xvariography.errors import XVariographyError
from xvariography.fitting.form.lags import Lags, lags_after_zero, measure
from xvariography.fitting.form.specification import Specification, choose
from xvariography.fitting.least_squares.misfit import Loss, Misfit
from xvariography.fitting.minimize.search import Effort

LOSSES: dict[str, Loss] = {"auto": "deviance", "equal": "squared", "pairs": "squared", "cressie": "relative"}
# Bins hardly show how smooth a field is, and kriging with a wrong Gaussian overshoots.
BINNED_EFFORT = Effort(gaussian_handicap=1.25)


def binned_misfit(sample: SampleVariogram, weights: str | np.ndarray, options: Specification) -> Misfit:
    """The misfit over the bins that hold pairs, each at its mean lag."""
    factors = bin_weights(sample, weights)
    used = filled_bins(sample) & (factors > 0)
    gamma, factors = sample.gamma[used], factors[used]
    if not np.isfinite([gamma, *(lag[used] for lag in sample.mean_lags.values())]).all() or (gamma < 0).any():
        raise XVariographyError(
            "The variogram has negative or infinite entries. Set them to NaN to skip them."
        )
    if len(gamma) < 2:
        raise XVariographyError(
            f"The variogram has {len(gamma)} bin(s) with pairs and weight, too few to fit. Use more data, or "
            "other lags, or method='likelihood' on the data."
        )
    loss = LOSSES[weights] if isinstance(weights, str) else "squared"
    return misfit(_lags(sample, used, options), gamma, factors, loss)


def filled_bins(sample: SampleVariogram) -> np.ndarray:
    """Which bins have pairs, a value and a lag."""
    lagged = np.any([lag > 0 for lag in sample.mean_lags.values()], axis=0)
    return (sample.n_pairs > 0) & ~np.isnan(sample.gamma) & lagged


def misfit(lags: Lags, gamma: np.ndarray, weights: np.ndarray, loss: Loss) -> Misfit:
    """The misfit of semivariances, on their own scales."""
    variance = float(np.mean(gamma))
    if not variance > 0:
        raise XVariographyError("The values are constant, so there is no variation to fit a model to.")
    weights = weights / weights.max()
    return Misfit(
        lags, gamma, weights, loss, measure([lags], variance), weights.sum() ** 2 / (weights @ weights)
    )


def given_weights(weights: Any, variogram: xr.DataArray) -> xr.DataArray:
    """A user's weights, laid out like the variogram and with its attributes."""
    try:
        if isinstance(weights, xr.DataArray):
            weights = xr.align(weights, variogram, join="exact")[0].variable.set_dims(dict(variogram.sizes))
        values = np.nan_to_num(np.broadcast_to(np.asarray(weights, dtype=float), variogram.shape), posinf=-1)
    except (TypeError, ValueError) as error:
        raise XVariographyError(
            f"weights must be one of {', '.join(map(repr, LOSSES))}, or numbers that broadcast to the "
            f"variogram's {dict(variogram.sizes)}."
        ) from error
    if (values < 0).any():
        raise XVariographyError("weights must be finite and not negative.")
    return variogram.copy(data=values)


def bin_weights(sample: SampleVariogram, weights: str | np.ndarray) -> np.ndarray:
    """The weight of each bin, before any division by the semivariance."""
    if not isinstance(weights, str):
        return weights
    choose("weights", weights, tuple(LOSSES))
    counts = sample.n_pairs.astype(np.float64)
    if weights != "auto":
        return np.ones(counts.shape) if weights == "equal" else counts
    # Pairs share observations, so a bin's precision grows far more slowly than its count. Kriging
    # uses the short lags, whose few bins would otherwise be outvoted by the many long ones.
    return np.sqrt(counts) * nearness(list(sample.mean_lags.values()), steepness=50)


def nearness(lags: list[np.ndarray], steepness: float) -> Any:
    """A weight that falls with the lag along each axis, measured against the longest."""
    shares = [np.nan_to_num(lag) / (np.nanmax(lag, initial=0) or 1.0) for lag in lags]
    return np.prod([1 / (1 + steepness * share) for share in shares], axis=0)


def _lags(sample: SampleVariogram, used: np.ndarray, options: Specification) -> Lags:
    chords = {axis.name: axis.chord(sample.mean_lags[axis.name][used]) for axis in sample.axes}
    if (axis := options.anisotropic) is None:
        return lags_after_zero(chords)
    if sample.directions is None or sample.direction_axis != axis.name:
        raise XVariographyError(
            f"Anisotropy of {axis.name!r} needs lags with directions. Compute the variogram with "
            "direction=[0, 45, 90, 135], or fit the data themselves."
        )
    azimuths = sample.directions[np.nonzero(used)[0]]
    frame = replace(axis, kind="euclidean", roles=())
    return lags_after_zero(chords, frame, chords[axis.name] * np.array([sindg(azimuths), cosdg(azimuths)]))
