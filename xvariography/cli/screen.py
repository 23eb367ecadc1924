"""The command ``screen``."""

from typing import Any

import click
import numpy as np
import xarray as xr

import xvariography as xv
from xvariography.cli import options
from xvariography.cli.job import job_from

_MOST_LISTED = 50


@click.command()
@options.inputs_and_output("A .nc, .zarr or .csv path for all scores; may hold {var}.", required=False)
@click.option("--threshold", type=float, metavar="SCORE", help="The size of score that makes an outlier.")
@options.kriging
@options.secondary
@options.reading
@options.running
def screen(**given: Any) -> None:
    """List the values that their neighbours make implausible.

    The worst come first. Nothing is altered: an outlier may be a fault or a real event.

    \b
    Examples:
      xvariography screen pm10.nc --var pm10
      xvariography screen gauges.csv --var rain --threshold 4 -o scores.csv
    """
    with job_from(given) as job:
        job.require_own_outputs()
        outputs = {variable: job.output(variable) for variable in job.variables if job.destination}
        data = job.data()
        for variable in job.variables:
            with job.stage("Screening", variable):
                result = xv.flag_outliers(data, variable, **job.keywords_for(variable))
            job.say(_listing(result))
            if outputs:
                job.write(result, outputs[variable])


def _listing(result: xr.Dataset) -> str:
    cells = np.nonzero(result.outlier.values)
    heading = f"{result.title}: {len(cells[0]):,} of {int(result.observed.count()):,} values"
    if not len(cells[0]):
        return heading
    worst = np.argsort(-np.abs(result.score.values[cells]), kind="stable")[:_MOST_LISTED]
    index = {dim: ("row", along[worst]) for dim, along in zip(result.outlier.dims, cells, strict=True)}
    rows = result.isel({dim: xr.Variable(*picks) for dim, picks in index.items()})
    names = [name for name, coordinate in rows.coords.items() if coordinate.ndim]
    table = rows.to_dataframe()[[*names, "observed", "expected", "score"]]
    more = f"\nThe worst {_MOST_LISTED} are shown. Write all with -o." if len(cells[0]) > _MOST_LISTED else ""
    return f"{heading}\n{table.to_string(index=False, float_format='{:.6g}'.format)}{more}"
