"""The program, its commands, and how it reports trouble: in one line, with a non-zero exit."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from xvariography._version import __version__
from xvariography.cli.design import design
from xvariography.cli.explanation import explain
from xvariography.cli.kriging import fill, krige, validate
from xvariography.cli.screen import screen
from xvariography.cli.simulation import simulate
from xvariography.cli.variography import fit, variogram
from xvariography.errors import XVariographyError, XVariographyWarning

_DEBUG = "XVARIOGRAPHY_TRACEBACK"


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of the work

    def main(self, *args: Any, **keywords: Any) -> NoReturn:
        keywords["standalone_mode"] = False
        if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that its encoding lacks.
            sys.stdout.reconfigure(errors="backslashreplace")
        status: int | None
        try:
            with _plain_warnings(), _interrupted_by_sigterm():
                status = super().main(*args, **keywords)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            status = error.exit_code
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "xvariography"
            status = _fail(f"{error.format_message()} See '{command} --help'.", error.exit_code)
        except click.Abort:
            status = _fail("Interrupted. Run the same command again to carry on.", 130)
        except Exception as error:
            if os.environ.get(_DEBUG):
                raise
            status = _fail(_explanation(error), 1)
        sys.exit(status or 0)


@click.group(
    "xvariography",
    cls=_Program,
    commands=[variogram, fit, krige, fill, simulate, validate, screen, explain, design],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def main() -> None:
    """Variograms and kriging over any number of axes, from NetCDF, Zarr, CSV or GeoEAS files.

    \b
    Examples:
      xvariography krige stations.nc --var tmax --to grid.nc -o tmax.nc
      xvariography fill cloudy.nc --var sst -o sst.nc
      xvariography krige --help
    """


def _explanation(error: Exception) -> str:
    if isinstance(error, XVariographyError):
        return str(error)
    if isinstance(error, MemoryError) or type(error).__name__ == "KilledWorker":
        return f"Out of memory, or a worker died ({error}). Give smaller --chunks, or use fewer threads."
    if isinstance(error, OSError) or str(error).startswith("NetCDF:"):
        return f"{error}. An input may be damaged or out of reach: check it, and run again."
    return f"{type(error).__name__}: {error}. Set {_DEBUG}=1 to see where it happened."


def _fail(message: str, status: int) -> int:
    _say("Error", message)
    return status


def _say(kind: str, message: object) -> None:
    """One line, without the control characters that a file's own text might bring."""
    text = "".join(character if character.isprintable() else " " for character in str(message))
    print(f"{kind}:", *text.split(), file=sys.stderr)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _say("Warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # they are for programmers
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        warnings.simplefilter("always", XVariographyWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """A batch system's request to stop cleans up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
