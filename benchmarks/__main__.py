"""Run ``python -m benchmarks [--quick] [NAME ...]`` for the Markdown tables of the docs; by default all."""

import argparse
import subprocess
import sys

NAMES = (
    "accuracy",
    "real_data",
    "sweep",
    "totals",
    "variogram_path",
    "cokriging",
    "defaults",
    "speed",
    "cores",
    "fitting",
    "simulation",
    "network",
    "barriers",
    "large",
    "scale",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
parser.add_argument("--quick", action="store_true", help="small sizes that only show that it runs")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"no benchmark is called {min(unknown)!r}; choose from {', '.join(NAMES)}")
for name in arguments.names or NAMES:
    print(f"\n## {name}\n", flush=True)
    # A process each, so that one's memory and thread limits do not reach the next.
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick], check=True)
