"""The commands ``krige``, ``fill`` and ``validate``."""

from collections.abc import Callable
from typing import Any

import click
import xarray as xr

import xvariography as xv
from xvariography.cli import options
from xvariography.cli.job import Job, job_from
from xvariography.cli.options import keyword
from xvariography.cli.room import check_room
from xvariography.geometry.axes import HORIZONTAL_ROLES

_FIELD_OUTPUT = "A .nc, .zarr, .tif, .csv or .dat (GeoEAS) path. With {var} in it, one for each variable."


@click.command()
@options.inputs_and_output(_FIELD_OUTPUT)
@options.places("--to")
@options.to_crs
@options.kriging
@options.secondary
@options.levels
@options.block
@click.option("--trend", is_flag=True, help="Estimate the local mean and drift in place of the field.")
@options.piecewise
@options.field_plot
@options.reading
@options.running
def krige(to: tuple[str, ...], **given: Any) -> None:
    """Estimate a field and its standard error at new positions.

    A run that was stopped carries on when it is started again.

    \b
    Examples:
      xvariography krige stations.nc --var tmax --to terrain.nc -o tmax.nc
      xvariography krige pm10.csv --to lat=47:55:0.1 --to lon=6:15:0.1 --model model.json -o pm10.zarr
      xvariography krige stations.csv --var tmax --to terrain.tif --drift altitude -o tmax.tif
    """
    with job_from(given) as job:
        write_fields(job, xv.krige, to)


@click.command()
@options.inputs_and_output(_FIELD_OUTPUT)
@click.option(
    "--where",
    metavar="observed|everywhere|NAME|PATH",
    help="Fill only places that ever have a value (sparing land), where a variable is true, or in polygons.",
)
@options.kriging
@options.secondary
@options.levels
@options.piecewise
@options.field_plot
@options.reading
@options.running
def fill(**given: Any) -> None:
    """Fill missing values by kriging.

    Valid values stay as they are. A run that was stopped carries on when it is started again.

    \b
    Examples:
      xvariography fill cloudy.nc --var sst --where observed -o sst.nc
      xvariography fill 'ocean_*.nc' --var temperature --var salinity --where sea --workers 4 -o ocean.zarr
    """
    with job_from(given) as job:
        write_fields(job, xv.interpolate_na)


@click.command()
@options.inputs_and_output("A .nc, .zarr or .csv path for the residuals; may hold {var}.", required=False)
@keyword("--leave-out", "point|DIM|DIM=N", "Points, a dimension such as station, or blocks of N cells.")
@click.option("--folds", type=int, metavar="N", help="Deal what is left out into this many random folds.")
@click.option("--against", multiple=True, metavar="PATH", help="Predict this second data set instead.")
@click.option("--like", multiple=True, metavar="TARGET", help="Score as the map on this target, as in --to.")
@options.to_crs
@click.option(
    "--hide-secondary", is_flag=True, default=None, help="Hide the secondary values at a held-out place too."
)
@options.seed
@options.kriging
@options.secondary
@options.levels
@options.block
@options.plot
@options.reading
@options.running
def validate(against: tuple[str, ...], like: tuple[str, ...], **given: Any) -> None:
    """Predict held-out values, and print the scores.

    \b
    Examples:
      xvariography validate pm10.nc --var pm10 --leave-out station
      xvariography validate pm10.nc --var pm10 --like 10km
      xvariography validate sst.nc --leave-out lat=5 --leave-out lon=5 --folds 10 -o residuals.nc
    """
    with job_from(given) as job:
        job.require_own_outputs()
        second, places = job.further_files(against), job.places(like, "--like") if like else None
        outputs = {variable: job.output(variable) for variable in job.variables if job.destination}
        plots, data = job.plots(), job.data()
        job.keywords["against"] = job.second_data(second) if second else None
        job.keywords["like"] = places and job.positions(places, data)
        for variable in job.variables:
            with job.stage("Validating", variable):
                result = xv.cross_validate(data, variable, **job.keywords_for(variable))
            scores = {name: array for name, array in result.data_vars.items() if not array.ndim}
            job.say("\n".join([result.title, *(_score_line(array) for array in scores.values())]))
            if outputs:
                is_table = outputs[variable].path.suffix.lower() == ".csv"
                job.write(result.drop_vars(scores) if is_table else result, outputs[variable])
            if plots:
                job.draw(result, plots[variable])


def _field_outputs(job: Job) -> dict[Any, list[Any]]:
    """Each output, with the variables that go into it."""
    outputs: dict[Any, list[Any]] = {}
    for variable in job.variables:
        outputs.setdefault(job.output(variable), []).append(variable)
    return outputs


def write_fields(job: Job, method: Callable[..., xr.Dataset], to: tuple[str, ...] = ()) -> None:
    """Make each variable's field with `method`, at the places of `to` if there are any; write and draw it."""
    from xvariography.kriging.several import combined

    places = job.places(to, "--to") if to else None
    outputs, plots, at = _field_outputs(job), job.plots(), job.keywords.pop("at", None)
    if at is not None and not (plots and isinstance(at, dict)):
        raise click.UsageError("--at picks the slice for --plot, as in --plot map.png --at time=2005-03-01.")
    data = job.data()
    if places is not None:
        job.keywords["to"] = job.positions(places, data)
    job.keywords.setdefault("chunks", "auto")  # a lazy result is written piece by piece
    fields = {}
    for variable in job.variables:  # all first, so that a wrong name stops the run before the long part
        check_room(data, variable, job.keywords_for(variable), job.path(variable))
        with job.stage("Preparing", variable):
            fields[variable] = _time_first(method(data, variable, **job.keywords_for(variable)))
    for output, variables in outputs.items():
        job.write(combined([fields[variable] for variable in variables]), output)
    for variable, path in plots.items():
        job.draw(fields[variable], path, at=at, stations=data if to and _has_stations(data) else None)


def _has_stations(data: xr.Dataset) -> bool:
    """Whether both horizontal coordinates lie along one and the same dimension."""
    from xvariography.io.read.containers import as_dataset
    from xvariography.io.read.detection import candidates

    found = [each.dims for each in candidates(as_dataset(data)) if each.role in HORIZONTAL_ROLES]
    return len(found) > 1 and len(set(found)) == 1 and len(found[0]) == 1


def _time_first(field: xr.Dataset) -> xr.Dataset:
    """CDO reads no other order."""
    dims = [dim for dim in next(iter(field.values())).dims if "calendar" in field[dim].encoding]
    return field.transpose(*dims[:1], ...)


def _score_line(score: xr.DataArray) -> str:
    value = format(score.item(), "d" if score.dtype.kind in "iu" else ".4g")
    return f"  {score.name:<12}{value:>10} {score.attrs.get('units', '')}".rstrip()
