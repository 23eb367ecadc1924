"""The command ``design``."""

from typing import Any

import click
import xarray as xr

import xvariography as xv
from xvariography.cli import options
from xvariography.cli.job import job_from
from xvariography.cli.options import choice, keyword

_HIERARCHICAL = ("covariates", "period", "classes", "expansion", "penalty", "gaps", "seed")


@click.command()
@options.inputs_and_output("A .csv, .nc or .zarr path for the sites; may hold {var}.", required=False)
@options.places("--candidates")
@click.option("-n", "--sites", "count", type=options.COUNT, default=1, metavar="N", help="How many to add.")
@choice("--method", "hierarchical kriging", "Whose errors to use. Hierarchical, unless --model is given.")
@click.option("--model", metavar="PATH", help="A kriging model from 'fit', or a kriged file.")
@keyword("--covariates", "NAME,...", "Of the mean: harmonics, years, or variables that vary in time.")
@keyword("--period", "LAG", "Of the harmonics, as in 122d. By default a year.")
@click.option("--classes", metavar="NAME", help="The variable with each station's class.")
@keyword("--expansion", "auto|N", "The number of latent coordinates.")
@click.option("--penalty", type=float, metavar="NUMBER", help="On the latent coordinates.")
@choice("--gaps", "network harmonic harmonic_noise", "How gaps in a station's running period are filled.")
@options.quality
@options.seed
@options.reading
@options.running
def design(candidates: tuple[str, ...], count: int, method: str | None, **given: Any) -> None:
    """Choose sites for new stations by entropy, and print them.

    \b
    Examples:
      xvariography design ozone.nc --candidates lat=37:44:0.25 --candidates lon=-93:-83:0.25 -n 3
      xvariography design pm10.nc --var pm10 --candidates plots.csv -n 5 --model model.json -o sites.csv
    """
    kriging = method == "kriging" or given["model"] is not None
    if kriging and method == "hierarchical":
        raise click.UsageError("--model is a kriging model, so leave out --method hierarchical.")
    if kriging and (unused := [name for name in _HIERARCHICAL if given[name] is not None]):
        raise click.UsageError(f"--{unused[0]} is for the hierarchical method, not for kriging.")
    with job_from(given) as job:
        job.require_own_outputs()
        named = job.places(candidates, "--candidates")
        outputs = {variable: job.output(variable) for variable in job.variables if job.destination}
        data = job.data()
        places = job.positions(named, data)
        for variable in job.variables:
            keywords = job.keywords_for(variable)
            with job.stage("Choosing sites", variable):
                if kriging:
                    sites = xv.suggest_sites(data, variable, candidates=places, n=count, **keywords)
                else:
                    sites = xv.fit_hierarchical(data, variable, **keywords).suggest_sites(places, n=count)
            job.say(_table(sites))
            if outputs:
                job.write(sites, outputs[variable])


def _table(sites: xr.Dataset) -> str:
    table = sites.to_dataframe()[[*sites.coords, "standard_error"]].to_string(index=False)
    return f"{sites.title} ({sites.search}; entropy {float(sites.entropy):.4g})\n{table}"
