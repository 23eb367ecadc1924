"""The command ``simulate``."""

from typing import Any

import click

import xvariography as xv
from xvariography.cli import options
from xvariography.cli.job import job_from
from xvariography.cli.kriging import write_fields


@click.command()
@options.inputs_and_output("A .nc, .zarr, .csv or .dat path. With {var} in it, one for each variable.")
@options.places("--to", required=False)
@options.to_crs
@click.option("-n", "--realizations", type=options.COUNT, metavar="N", help="How many to draw.")
@options.seed
@click.option("--unconditional", is_flag=True, help="Do not make the realisations pass through the data.")
@options.kriging
@options.secondary
@options.block
@options.piecewise
@options.field_plot
@options.reading
@options.running
def simulate(to: tuple[str, ...], unconditional: bool, **given: Any) -> None:
    """Draw random fields that vary as the model says, and pass through the data.

    Without --to they lie on the data's own cells. A run that was stopped carries on when it is started again.

    \b
    Examples:
      xvariography simulate stations.nc --var tmax --to terrain.nc -n 20 -o draws.nc
      xvariography simulate cloudy.nc --model model.json -n 100 --seed 1 -o draws.zarr
    """
    with job_from(given) as job:
        job.keywords["conditional"] = not unconditional
        write_fields(job, _simulated, to)


def _simulated(*arguments: Any, **keywords: Any) -> Any:
    """The realisations as a Dataset, which holds the record of their making as a kriged one does."""
    draws = xv.simulate(*arguments, **keywords)
    record = {key: draws.attrs.pop(key) for key in list(draws.attrs) if key.startswith("xvariography_")}
    return draws.to_dataset().assign_attrs(
        Conventions="CF-1.10", title=f"Realisations of {draws.name}", **record
    )
