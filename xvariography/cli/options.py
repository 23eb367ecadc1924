"""The options that commands share. One that is not given is not passed on, so defaults have one home."""

from collections.abc import Callable
from typing import Any

import click

from xvariography.cli.syntax import parse_values

Decorator = Callable[[Any], Any]


def keyword(name: str, metavar: str, help: str, **settings: Any) -> Decorator:
    """An option whose value may be a number, a word, a list or a mapping."""

    def parsed(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> Any:
        try:
            return parse_values(texts) if texts else None
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(name, multiple=True, callback=parsed, metavar=metavar, help=help, **settings)


def switch(name: str, metavar: str, help: str) -> Decorator:
    """A `keyword` that means True when it stands alone."""
    return keyword(name, f"[{metavar}]", help, is_flag=False, flag_value="true")


def choice(name: str, choices: str, help: str) -> Decorator:
    """An option that takes one of some words."""
    return click.option(name, type=click.Choice(choices.split()), help=help)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, in the order of the help."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def inputs_and_output(help: str, required: bool = True) -> Decorator:
    """What every command starts with."""
    return together(
        click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
        click.option(
            "--var", "variables", multiple=True, metavar="NAME", help="The variable. Repeat for several."
        ),
        click.option("-o", "--output", required=required, metavar="PATH", help=help),
        keyword(
            "--axes", "[AXIS=]COORD,...", "Coordinates per axis, as in space=lat,lon. Detected by default."
        ),
    )


COUNT = click.IntRange(min=1)

seed = click.option("--seed", type=int, metavar="N", help="Seed of the random choices.")

plot = click.option("--plot", metavar="PATH", help="Draw the result to a .png, .pdf or .svg; may hold {var}.")

field_plot = together(
    plot,
    keyword("--at", "DIM=LABEL", "The slice that --plot draws, as in time=2005-03-01. By default the first."),
)


def places(name: str, required: bool = True) -> Decorator:
    """An option that gives positions."""
    return click.option(
        name,
        required=required,
        multiple=True,
        metavar="PATH|COORD=VALUES|SPACING",
        help="A file with a grid, points or polygons; coordinates such as lat=47:55:0.1 or "
        "time=2005-06-01:2005-06-30:1d; or the spacing of a grid over the data, such as 0.1 or 10km.",
    )


reading = together(
    click.option("--group", metavar="NAME", help="The NetCDF or Zarr group to read."),
    click.option(
        "--crs", metavar="CODE", help="The reference system of the input's x and y, as in EPSG:32632."
    ),
    click.option("--encoding", metavar="NAME", help="A table's text encoding. Detected by default."),
    click.option("--separator", metavar="CHAR", help="A table's cell separator. Detected by default."),
    choice("--decimal", ". ,", "A table's decimal mark. Detected by default."),
    choice("--date-order", "dmy mdy ymd", "The order in a table's dates, where that is ambiguous."),
    click.option("--missing", multiple=True, metavar="TEXT", help="Marks a missing value in a table."),
    click.option(
        "--trim", type=(float, float), metavar="LOW HIGH", help="GSLIB's trimming limits for a table."
    ),
)

running = together(
    click.option("--scheduler", metavar="ADDRESS", help="Compute on the dask cluster with this scheduler."),
    click.option(
        "--workers", type=COUNT, metavar="N", help="Start N processes; with --scheduler, wait for N."
    ),
    click.option(
        "--threads", type=COUNT, metavar="N", help="Threads: all cores by default, or one a worker."
    ),
    click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
)

piecewise = together(
    keyword("--chunks", "[DIM=]N", "Size of the pieces in which the result is computed and saved."),
    click.option("--compress", is_flag=True, help="Deflate NetCDF or GeoTIFF output, without loss."),
    click.option("--restart", is_flag=True, help="Discard an unfinished run instead of resuming it."),
    click.option(
        "--append",
        is_flag=False,
        flag_value="time",
        metavar="[DIM]",
        help="Add the result's times, or its steps along DIM, to a NetCDF or Zarr output.",
    ),
)

to_crs = click.option("--to-crs", metavar="CODE", help="The reference system of the target's x and y.")

barrier = click.option(
    "--barrier",
    metavar="PATH[:VAR[=VALUE]]|NAME",
    help="Land to go round: polygons, or a grid that is 1 on land.",
)

quality = keyword(
    "--quality", "FLAG,...|false", "The quality flags to keep. By default all but the bad; false keeps all."
)

binning = together(
    keyword("--lags", "[AXIS=]N|EDGES", "A number of bins, or edges: space=0:300:20, time=0,6h,1d."),
    choice("--estimator", "matheron cressie", "Cressie's resists outliers."),
    keyword("--tolerance", "[AXIS=]LAG", "The largest lag that counts as zero."),
    click.option("--by", metavar="NAME", help="One result per group: season, time.month, a dimension."),
    keyword("--sample", "N|SHARE|false", "Use a random sample. With false, never sample."),
    barrier,
    quality,
    seed,
)

kriging = together(
    click.option("--model", metavar="PATH", help="From 'fit', or a kriged file. By default one is fitted."),
    keyword("--neighbors", "N|all", "The most observations that a target uses."),
    click.option("--min-neighbors", type=int, metavar="N", help="A target with fewer is left missing."),
    keyword("--radius", "[AXIS=]LAG", "The greatest lag to a neighbour, as in space=200km or time=3d."),
    click.option("--max-per-sector", type=int, metavar="N", help="The most observations from a quadrant."),
    choice("--search", "auto informative nearest", "How neighbours are picked."),
    keyword("--mean", "NUMBER|NAME", "The known mean, for simple kriging."),
    keyword("--drift", "DEGREE|NAME,...", "A polynomial drift, or variables that the mean is linear in."),
    keyword("--error", "NUMBER|NAME", "The standard deviation of the measurement error."),
    switch("--filter-nugget", "AXIS,...", "Leave the nuggets out of the estimate."),
    keyword("--window", "AXIS=LAG", "Refit the model in moving windows that reach this far each way."),
    keyword("--transform", "NAME|false", "log, sqrt, normal_score or normal_score_by_slice; false for none."),
    keyword("--limits", "LOW,HIGH|false", "The values that the variable can take, as in 0,none."),
    switch("--seasonal", "PERIOD,...", "Take out cycles, as in 1d,365d, and add them back."),
    switch("--detrend", "DEGREE", "Take out a trend in time, and add it back."),
    barrier,
    quality,
)

secondary = click.option(
    "--secondary",
    multiple=True,
    metavar="NAME,...|PATH[:NAME]",
    help="Cokrige with variables of the inputs, or of another file. Repeat for several.",
)

cross = click.option("--cross", is_flag=True, help="Take all --var together, with their cross-variograms.")

block = switch("--block", "AXIS=SIZE", "Estimate means over blocks. Alone: over the target's CF bounds.")

levels = together(
    keyword("--quantiles", "P,...", "Also give these quantiles, as in 0.05,0.5."),
    keyword("--exceedance", "VALUE,...", "Also give the chance of a value above each of these."),
)
