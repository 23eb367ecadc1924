"""What all commands do around their one call: read, check the output, show progress and write."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import xarray as xr

import xvariography as xv
from xvariography.cli.cluster import computing_on
from xvariography.cli.inputs import expand, fingerprint, open_input, open_region
from xvariography.cli.places import Places
from xvariography.cli.secondary import Secondary, secondary_data
from xvariography.errors import XVariographyError
from xvariography.runtime.quiet import quietly

if TYPE_CHECKING:
    from xvariography.io.write.writing import Output

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # all but the line feed
_DIALECT = ("encoding", "separator", "decimal", "date_order")
_READING = (*_DIALECT, "group", "missing", "trim", "crs")
_OWN = (
    "inputs",
    "variables",
    "output",
    "plot",
    "model",
    "scheduler",
    "workers",
    "threads",
    "quiet",
    "compress",
    "restart",
    "append",
    "to_crs",
    "secondary",
    "cross",
)


class Job:
    """One run of a command.

    Attributes
    ----------
    variables
        Their names, or a single None where the data are to tell. With --cross, one tuple of all.
    keywords
        The options that were given and that the Python function takes.
    """

    def __init__(self, options: Mapping[str, Any], stack: ExitStack) -> None:
        given = {name: value for name, value in options.items() if value is not None and value != ()}
        self._own = {name: given.pop(name, None) for name in _OWN}
        self._reading = {name: given.pop(name) for name in _READING if name in given}
        self._stack, self._client = stack, None
        self.keywords = given
        self.variables: list[Any] = list(dict.fromkeys(self._own["variables"] or [None]))
        if self._own["cross"]:
            if len(self.variables) < 2:
                raise click.UsageError("--cross needs two or more variables, as in --var a --var b.")
            self.variables = [tuple(self.variables)]
        self.destination: str | None = self._own["output"]
        self._inputs = expand(self._own["inputs"])
        self._files = list(self._inputs)  # all that is read
        self._models: dict[Any, xv.Model] = {}
        for variable in self.variables if self._own["model"] else ():
            file = Path(_filled_in(self._own["model"], var=variable)).expanduser()
            self._models[variable] = xv.load_model(file, variable)
            output = Path(_filled_in(str(self.destination), var=variable)) if self._own["append"] else None
            if output is None or not _lies_in(output.expanduser(), file):  # Appending keeps that model.
                self._files.append(file)
        for name in {"barrier", "where"} & self.keywords.keys():
            self.keywords[name], files = open_region(self.keywords[name])
            self._files += files
        self._secondary = [Secondary.parse(text) for text in self._own["secondary"] or ()]
        self._files += [file for each in self._secondary for file in each.files]

    def data(self) -> xr.Dataset:
        """Start the workers and open the inputs."""
        scheduler, workers, threads = (self._own[name] for name in ("scheduler", "workers", "threads"))
        with self.stage("Waiting for workers" if scheduler or workers else "Starting", None):
            self._client = self._stack.enter_context(computing_on(scheduler, workers, threads))
        if self._secondary:  # Such files share only the dialect of a table with the inputs.
            dialect = {name: value for name, value in self._reading.items() if name in _DIALECT}
            self.keywords["secondary"] = secondary_data(
                self._secondary,
                lambda files: self._stack.enter_context(open_input(files, dialect, self._client)),
            )
        return self._stack.enter_context(open_input(self._inputs, self._reading, self._client))

    def further_files(self, patterns: Sequence[str]) -> list[Path]:
        """Files that are read besides the inputs, and so may not be overwritten either."""
        files = expand(patterns)
        self._files += files
        return files

    def second_data(self, files: Sequence[Path]) -> xr.Dataset:
        """More observations, in the form of the inputs."""
        return self._stack.enter_context(open_input(files, self._reading, self._client))

    def places(self, texts: Sequence[str], flag: str) -> tuple[Places, list[Path]]:
        """The coordinates that a flag spells out, and the files that it names, for `positions`."""
        try:
            places = Places.parse(texts)
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint=f"'{flag}'") from None
        return places, self.further_files(places.files) if places.files else []

    def positions(self, named: tuple[Places, list[Path]], data: xr.Dataset) -> dict[str, Any] | xr.Dataset:
        """A target, which shares only the dialect of a table with the inputs."""
        from xvariography.io.read.shapes import as_shapes, geometry_dims
        from xvariography.io.read.source import read_source

        (places, files), crs, variable = named, self._own["to_crs"], self.variables[0]
        if crs is not None and places.spacing is not None:
            raise click.UsageError("A spacing follows the data's coordinates. With --to-crs, give x and y.")
        axes = self.keywords.get("axes") or (self._models[variable].axes if self._models else None)
        spelled = places.target(
            lambda: read_source(data, variable, axes, quality=self.keywords.get("quality"))
        )
        if not files:
            return spelled if crs is None else spelled | {"crs": crs}
        dialect = {name: value for name, value in self._reading.items() if name in _DIALECT}
        target = self._stack.enter_context(open_input(files, dialect | {"crs": crs}, self._client))
        labels = [name for name, array in target.items() if array.ndim == 1 and array.dtype.kind in "OSU"]
        target = target.set_coords(labels)  # so that the result keeps the names of the points
        if spelled and as_shapes(target) is None:
            raise click.UsageError("Only a file of polygons takes further coordinates. Put them in the file.")
        return {geometry_dims(target)[0]: target, **spelled} if spelled else target

    def keywords_for(self, variable: str | None) -> dict[str, Any]:
        """The keywords, with the variable's model if one was given."""
        keywords = dict(self.keywords)
        if self._secondary and len(self.variables) > 1:  # so that several variables can help one another
            keywords["secondary"] = [
                s for s in keywords["secondary"] if not (isinstance(s, str) and s == variable)
            ]
        return keywords | ({"model": self._models[variable]} if self._models else {})

    def require_own_outputs(self) -> None:
        """Refuse one path for the results of several variables."""
        if len(self.variables) > 1 and self.destination and "{var}" not in self.destination:
            raise click.UsageError(
                "Each variable needs its own output. Put {var} in it, as in -o 'out_{var}'."
            )

    def path(self, variable: str | None, **fields: Any) -> Path:
        """The output path for a variable, if it harms no input."""
        return self._harmless(_filled_in(str(self.destination), var=variable, **fields))

    def plots(self) -> dict[Any, Path]:
        """The checked path of each variable's figure; empty if none was asked for."""
        from xvariography.io.write.staging import writable

        if not (template := self._own["plot"]):
            return {}
        paths = {name: self._harmless(_filled_in(template, var=name)) for name in self.variables}
        if Path(template).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise click.UsageError(f"End the figure {template} in .png, .pdf or .svg.")
        if len({writable(path) for path in paths.values()}) < len(paths):
            raise click.UsageError("Each variable needs its own figure, as in --plot 'plot_{var}.png'.")
        return paths

    def draw(self, result: xr.Dataset | xr.DataArray, path: Path, **keywords: Any) -> None:
        """Save the plot of a result, and say so."""
        import matplotlib.pyplot as plt

        figure = xv.plot(result, **keywords)
        figure.savefig(path, dpi=150)
        plt.close(figure)
        self.say(f"Wrote {path}")

    def _harmless(self, text: str) -> Path:
        path = Path(text).expanduser()
        for file in self._files:
            if _lies_in(path, file) or _lies_in(file, path):
                raise XVariographyError(
                    f"The output {path} would overwrite the input {file}. Choose another."
                )
        return path

    def output(self, variable: str | None) -> "Output":
        """The checked output for a variable."""
        from xvariography.io.write.writing import Output

        compress, restart, quiet = (bool(self._own[name]) for name in ("compress", "restart", "quiet"))
        inputs = fingerprint(self._files)
        output = Output(self.path(variable), compress, not restart, not quiet, inputs, self._own["append"])
        output.check()
        return output

    def write(self, result: xr.Dataset | xr.DataArray, output: "Output") -> None:
        """Write a result, and say so."""
        output.write(result)
        self.say(f"Wrote {output.path}")

    def stage(self, label: str, variable: str | None) -> AbstractContextManager[Any]:
        """Show that a step of unknown length is under way."""
        from xvariography.runtime.progress import progress_bar

        named = ", ".join(variable) if isinstance(variable, tuple) else variable
        return progress_bar(f"{label} {named or ''}".strip(), not self._own["quiet"], at_once=True)

    def say(self, text: object) -> None:
        """Print to standard output, unless asked to be quiet."""
        if not self._own["quiet"]:
            click.echo(printable(text))


def printable(text: object) -> str:
    """Text in which no name from a file can steer the terminal."""
    return _CONTROL_CHARACTERS.sub(" ", str(text))


@contextmanager
def job_from(options: Mapping[str, Any]) -> Iterator[Job]:
    """A job whose files and workers are closed at the end."""
    with ExitStack() as stack:
        if options.get("quiet"):
            stack.enter_context(quietly())
        yield Job(options, stack)


def _filled_in(template: str, **fields: Any) -> str:
    """A path with its placeholders replaced. A name from a file cannot lead to another folder."""
    for name, value in fields.items():
        if value is None and f"{{{name}}}" in template:
            raise click.UsageError(f"{template} has {{{name}}} in it, so give --var.")
        value = "_".join(value) if isinstance(value, tuple) else value
        template = template.replace(f"{{{name}}}", re.sub(r"^\.|[^\w.+-]", "_", str(value)))
    return template


def _lies_in(path: Path, other: Path) -> bool:
    """Whether a path is another, by any link, or is inside it."""
    real = Path(os.path.realpath(path))
    return other.exists() and any(part.exists() and part.samefile(other) for part in (real, *real.parents))
