"""The commands ``variogram`` and ``fit``."""

from typing import Any

import click

import xvariography as xv
from xvariography.cli import options
from xvariography.cli.job import Job, job_from
from xvariography.cli.options import choice, keyword, switch

_FAMILIES = "product_sum general_product_sum product sum metric sum_metric gneiting auto"
_BINNING = ("axes", "lags", "estimator", "tolerance", "by", "sample", "seed", "drift", "barrier", "quality")
_DRIFT = keyword("--drift", "DEGREE|NAME,...", "A trend to take out. The model carries it on to kriging.")
_NO_INTERACTIONS = click.option(
    "--no-interactions",
    "interactions",
    flag_value=False,
    default=None,
    type=bool,
    help="Leave out the interactions between axes, without which standard errors can be far too small.",
)


@click.command()
@options.inputs_and_output("A .nc, .zarr or .csv path. {var} in it stands for the variable.")
@options.cross
@options.binning
@_DRIFT
@_NO_INTERACTIONS
@keyword("--direction", "AZIMUTH,...", "Directions, in degrees clockwise from north.")
@click.option("--direction-tolerance", type=float, metavar="DEGREES", help="Half the width of a direction.")
@keyword("--bandwidth", "LAG", "How far a pair may stray from a direction's line.")
@options.plot
@options.reading
@options.running
def variogram(direction_tolerance: float | None, bandwidth: Any, **given: Any) -> None:
    """Compute the sample variogram.

    \b
    Examples:
      xvariography variogram pm10.nc --var pm10 -o variogram.nc
      xvariography variogram pm10.nc --var pm10 --lags space=0:300:20 --lags time=6 -o variogram.csv
    """
    with job_from(given) as job:
        job.require_own_outputs()
        outputs = {variable: job.output(variable) for variable in job.variables}
        keywords = job.keywords | _directions(given["direction"], direction_tolerance, bandwidth)
        plots, data = job.plots(), job.data()
        for variable, output in outputs.items():
            with job.stage("Pairing", variable):
                result = xv.variogram(data, variable, **keywords)
            job.write(result, output)
            if plots:
                job.draw(result, plots[variable])


@click.command()
@options.inputs_and_output("A .json path, where {var} and {group} stand for those.", required=False)
@click.option(
    "--family", type=click.Choice(_FAMILIES.split()), metavar="NAME", help=_FAMILIES.replace(" ", ", ") + "."
)
@keyword("--kernels", "[AXIS=]NAME,...", "Such as exponential, spherical or matern. A list nests them.")
@choice(
    "--method",
    "joint pairs sequential likelihood predictive",
    "Predictive gives the automatic model. It, pairs and likelihood need the data themselves.",
)
@choice("--weights", "auto equal pairs cressie", "Of the bins.")
@keyword("--order", "AXIS,...", "The nesting order of a product-sum. By default the best.")
@keyword("--fixed", "PARAMETER=VALUE", "Hold a parameter, as in space.range=200.")
@keyword("--bounds", "PARAMETER=LOW,HIGH", "Bound a parameter.")
@switch("--anisotropy", "AXIS", "Fit a geometric anisotropy.")
@click.option("--rotate", type=float, metavar="AZIMUTH", help="Split space into the axes along and across.")
@keyword("--center", "LAT,LON", "Where on the sphere azimuths hold.")
@choice("--norm", "euclidean manhattan squared", "Of a metric term.")
@click.option("--neighbors", type=int, metavar="N", help="Size of the likelihood's conditioning sets.")
@_DRIFT
@keyword("--error", "NUMBER|NAME", "The standard deviation of the measurement error, which is left out.")
@_NO_INTERACTIONS
@keyword("--mean", "NUMBER|NAME", "With predictive: the known mean.")
@keyword("--transform", "NAME|false", "With predictive: as for krige.")
@keyword("--limits", "LOW,HIGH|false", "With predictive: as for krige.")
@switch("--seasonal", "PERIOD,...", "With predictive: as for krige.")
@switch("--detrend", "DEGREE", "With predictive: as for krige.")
@options.secondary
@options.cross
@options.binning
@options.plot
@options.reading
@options.running
def fit(**given: Any) -> None:
    """Fit a model to a variogram or to data, and print it.

    \b
    Examples:
      xvariography fit variogram.nc -o model.json
      xvariography fit cloudy.nc --method predictive -o model.json
      xvariography fit pm10.nc --var pm10 --kernels space=exponential --by season -o 'model_{group}.json'
    """
    from xvariography.empirical.result import held_variogram
    from xvariography.io.write.staging import writable

    with job_from(given) as job:
        job.require_own_outputs()
        if given["secondary"] and given["method"] != "predictive":
            raise click.UsageError("--secondary needs --method predictive. To fit variograms, use --cross.")
        for variable in job.variables if job.destination else ():
            if writable(job.path(variable)).suffix.lower() != ".json":
                raise click.UsageError(f"A model is saved as JSON, so end {job.destination} in .json.")
        plots, data = job.plots(), job.data()
        stored = held_variogram(data)
        for variable in job.variables:
            with job.stage("Fitting", variable):
                fitted = xv.fit(data, variable, **job.keywords_for(variable))
            _save(job, variable, fitted if isinstance(fitted, dict) else {None: fitted})
            if plots:
                binning = {name: value for name, value in job.keywords.items() if name in _BINNING}
                sample = xv.variogram(data, variable, **binning) if stored is None else stored
                job.draw(sample, plots[variable], model=fitted)


def _directions(azimuths: Any, tolerance: float | None, bandwidth: Any) -> dict[str, Any]:
    shape = {k: v for k, v in {"tolerance": tolerance, "bandwidth": bandwidth}.items() if v is not None}
    if not shape:
        return {}
    if azimuths is None:
        raise click.UsageError("--direction-tolerance and --bandwidth need --direction.")
    if isinstance(azimuths, list):
        return {"direction": [xv.Direction(azimuth, **shape) for azimuth in azimuths]}
    return {"direction": xv.Direction(azimuths, **shape)}


def _save(job: Job, variable: str | None, models: dict[Any, "xv.Model"]) -> None:
    paths = {group: job.path(variable, group=str(group)) for group in models if job.destination}
    if len(set(paths.values())) < len(paths):
        raise click.UsageError(
            "Each group needs its own output. Put {group} in it, as in 'model_{group}.json'."
        )
    for group, model in models.items():
        heading = [
            str(part) for part in (variable if len(job.variables) > 1 else None, group) if part is not None
        ]
        job.say(f"{', '.join(heading)}:\n{model}" if heading else model)
        if paths:
            model.save(paths[group])
            job.say(f"Wrote {paths[group]}")
