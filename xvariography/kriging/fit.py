"""Fitting a model to a variogram or to data, with no starting values."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, overload

from xvariography.empirical.estimation import Estimator
from xvariography.empirical.grouping import By
from xvariography.empirical.variogram import Lags, Tolerance
from xvariography.errors import XVariographyError
from xvariography.fitting.comparison import best_family
from xvariography.fitting.coregionalization import fit_several, holds_several
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.fitting.problems.posing import for_each_group
from xvariography.fitting.problems.prepared import Problem
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source
from xvariography.kriging.predictive import fit_predictive
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.base import Model
from xvariography.plan.options import KrigingKeywords

Kernels = Mapping[str, str | Sequence[str]] | str | Sequence[str] | None


@overload
def fit(
    data: Data | Source, variable: Hashable | None = None, *, by: None = None, **keywords: Any
) -> Model: ...
@overload
def fit(
    data: Data | Source, variable: Hashable | None = None, *, by: By, **keywords: Any
) -> dict[Any, Model]: ...
def fit(  # type: ignore[misc]
    data: Data | Source,
    variable: Hashable | None = None,
    *,
    family: str = "product_sum",
    kernels: Kernels = None,
    method: Literal["joint", "pairs", "sequential", "likelihood", "predictive"] = "joint",
    weights: Any = "auto",
    order: Sequence[str] | Literal["auto"] = "auto",
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    anisotropy: bool | str | Anisotropy | Mapping[str, bool | Anisotropy] | None = None,
    rotate: float | None = None,
    center: tuple[float, float] | None = None,
    norm: Literal["euclidean", "manhattan", "squared"] = "euclidean",
    axes: AxesLike = None,
    lags: Lags = None,
    estimator: Estimator = "matheron",
    tolerance: Tolerance = None,
    by: By | None = None,
    sample: float | None = None,
    seed: int = 0,
    neighbors: int | Literal["all"] | None = None,
    drift: Any = None,
    error: Any = None,
    interactions: bool = True,
    barrier: Any = None,
    **kriging: Any,
) -> Model | dict[Any, Model]:
    """Fit a covariance model. No starting values are needed, and every model tried is valid.

    Parameters
    ----------
    data, variable
        A variogram from `variogram`; or a Dataset, DataArray or DataFrame and the variable's name. A list of
        names, or their variograms, gives a `Coregionalized` model.
    family
        ``"product_sum"``, ``"general_product_sum"``, ``"product"``, ``"sum"``, ``"metric"``,
        ``"sum_metric"``, ``"gneiting"``, or ``"auto"`` for the first of `compare`'s ranking.
    kernels
        Per axis name, or ``"joint"`` for a metric term: ``"exponential"``, ``"spherical"``,
        ``"gaussian"``, ``"matern"``, ``"matern32"``, ``"matern52"``, ``"linear"``, ``"circular"``,
        ``"hole_effect"``, ``"damped_hole_effect"``, ``"cardinal_sine"`` or ``"auto"``, the default.
        A list nests structures. Nuggets are always fitted, unless `fixed` sets them.
    method
        ``"joint"``: all parameters at once, to the bins and the interactions. ``"pairs"``: to raw pairs at
        their exact lags. ``"sequential"``: the marginals, then each k. ``"likelihood"``: restricted maximum
        likelihood in Vecchia's approximation, with standard errors. ``"predictive"``: the automatic model,
        which `krige` fits when it is given none.
    weights
        Of the bins. ``"auto"`` is a relative misfit that favours short lags; ``"equal"``, ``"pairs"`` (N)
        and ``"cressie"`` (N / γ²) are the classical ones; an array weights the squared errors. Only
        ``"auto"`` uses the interactions.
    order
        The axes of a product-sum, in nesting order. By default the best order is picked.
    fixed, bounds
        Values, and (lower, upper), by the names in `Model.parameters`, such as ``"space.range"``.
    anisotropy
        True or an axis name to fit one, or an `Anisotropy` to keep. By default one is fitted only to a
        variogram with three or more directions.
    rotate
        An azimuth in degrees. The horizontal axis is split into the axes ``"along"`` and ``"across"``.
    center
        On the sphere, the (latitude, longitude) where azimuths hold. By default the middle of the data.
    norm
        Of a metric term; see `Metric`.
    axes, lags, estimator, tolerance, by, seed
        On data, as for `variogram`.
    sample
        As for `variogram`, but for ``"pairs"`` a number of pairs (100,000 by default). ``"likelihood"``
        takes at most 200,000 observations by default. False uses all.
    neighbors
        For ``"likelihood"``: how many earlier observations each one is conditioned on, by default 20.
    drift
        On data, a trend as `krige` takes it. The model describes what is left, and carries the drift, which
        kriging then uses unless it is given another. For a variogram, pass it to `variogram`.
    error
        The standard deviation of the measurement errors, as `krige` takes it; for a variogram, a number.
        The model then leaves that noise out, so krige with the same `error`.
    interactions
        False for the classical fit to bins or pairs alone, whose standard errors can be far too small.
    barrier
        Land that distances go round, as in `krige`. The model then needs it wherever it is used.
    **kriging
        For ``"predictive"``: the further keywords of `krige` that shape the model, such as `transform`.

    Returns
    -------
    Model
        With a `FitReport` as its ``report``. With `by`, or from a grouped variogram, a dict of models.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> lags = {"space": range(0, 301, 20), "time": 6}
    >>> vg = xv.variogram(ds, "pm10", axes={"space": ("x", "y"), "time": "time"}, lags=lags)
    >>> model = xv.fit(vg, kernels={"space": "exponential", "time": "spherical"}, weights="equal")
    >>> round(model.report.objective), model.report.converged
    (48, True)
    """
    model: dict[str, Any] = {"family": family, "kernels": kernels, "order": order, "fixed": fixed}
    model |= {"bounds": bounds, "anisotropy": anisotropy, "center": center, "norm": norm}
    request = FitKeywords(
        model,
        *(method, weights, axes, lags, estimator, tolerance, by, sample, seed, rotate),
        *(neighbors, drift, error, interactions, barrier),
    )
    if method == "predictive":
        return fit_predictive(data, variable, request, kriging)
    if unknown := kriging.keys() - KrigingKeywords.__annotations__.keys():
        raise TypeError(f"fit() got an unexpected keyword argument {min(unknown)!r}")
    if kriging:
        raise XVariographyError(f"{min(kriging)}= has no meaning with method={method!r}. Use 'predictive'.")
    if holds_several(data, variable):
        return fit_several(data, variable, request, _solve)
    return for_each_group(data, variable, request, _solve)


def _solve(problem: Problem) -> Model:
    return best_family(problem) if problem.options.family == "auto" else problem.solve(problem.options)
