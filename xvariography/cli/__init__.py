"""The command line: one thin command per method. The numerical code loads only when one runs."""

from xvariography.cli.program import main as main
