"""The command ``explain``."""

import click

import xvariography as xv
from xvariography.cli.job import printable


@click.command()
@click.argument("result", metavar="RESULT")
@click.option("--var", "variable", metavar="NAME", help="One variable, where the file holds several.")
def explain(result: str, variable: str | None) -> None:
    """Say how a result was made.

    That is what was read as which axis, and each stage that was applied or left out, why, and with what gain.

    \b
    Examples:
      xvariography explain tmax.nc
      xvariography explain ocean.zarr --var salinity
    """
    click.echo(printable(xv.explain(result, variable)))
