"""The default path, fit included, against the first release and against GPBoost, each on one thread.

Run ``python -m benchmarks.defaults [--quick]``. The first release is taken from the git history, and GPBoost
from PyPI. Either is left out if it is not there.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from benchmarks import arithmetic, cloudy
from benchmarks.default_work import WORK, Work, filling, measure, scores
from benchmarks.peers import peer
from benchmarks.timing import duration

FIRST_RELEASE = "3cd2209"
_ROOT = Path(__file__).parents[1]


def _first_release(folder: Path) -> bool:
    """Unpack its package into a folder, if the history has it."""
    command = ["git", "-C", str(_ROOT), "archive", FIRST_RELEASE, "xvariography"]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True


def _measured(name: str, package: Path, quick: bool) -> list[float]:
    command = [sys.executable, "-P", "-m", "benchmarks.default_work", name, *["--quick"] * quick]
    paths = {"PYTHONPATH": os.pathsep.join([str(package), str(_ROOT)]), "XVARIOGRAPHY_QUIET": "1"}
    return [float(word) for word in subprocess.check_output(command, env=os.environ | paths).split()]


def against_first_release(quick: bool) -> Iterator[str]:
    """The lines of a table."""
    yield "| Work | Targets | Ours | Per target | First release | Ratio | RMSE | CRPS | From the limit |"
    yield "|---|" + "---:|" * 8
    with tempfile.TemporaryDirectory() as folder:
        found = _first_release(Path(folder))
        for name, (label, make) in WORK.items():
            work, (seconds, *ours) = make(quick), _measured(name, _ROOT, quick)
            compared = [""] * 4
            if found:
                before, *theirs = _measured(name, Path(folder), quick)
                changes = (f"{now / then - 1:+.1%}" for now, then in zip(ours, theirs, strict=True))
                compared = [duration(before), f"{before / seconds:.1f}×", *changes]
            own = (label, f"{work.targets:,}", duration(seconds), duration(seconds / work.targets))
            limit = arithmetic.distance(seconds, arithmetic.in_tiles(work.call))
            yield f"| {' | '.join([*own, *compared, limit])} |"


def against_gpboost(quick: bool) -> Iterator[str]:
    """The lines of a table."""

    def cloudy_cube(small: bool) -> tuple:
        field = cloudy.global_cube(6 if small else 3, 5 if small else 8, seed=15)
        return field, cloudy.cloud_mask(field, 2, seed=16)

    def make(small: bool) -> Work:
        return filling(*cloudy_cube(small))

    (field, clouds), (seconds, rmse, crps) = cloudy_cube(quick), measure(make, quick)
    yield (
        f"| {clouds.sum():,} gaps in a global cube | Time | RMSE (K) | CRPS (K) | Ratio |\n|---|"
        + "---:|" * 4
    )
    yield f"| xvariography | {duration(seconds)} | {rmse:.3f} | {crps:.3f} | |"
    if module := peer("GPBoost"):
        theirs = module.fill(field, clouds)
        rmse, crps = scores(field.values[clouds], *theirs.result)
        cells = (duration(theirs.seconds), f"{rmse:.3f}", f"{crps:.3f}", f"{theirs.seconds / seconds:.1f}×")
        yield f"| GPBoost {module.VERSION} | {' | '.join(cells)} |"


def main(quick: bool = False) -> None:
    """Print the tables. With `quick`, on sizes that only show that it runs."""
    for table in (against_first_release, against_gpboost):
        for line in table(quick):
            print(line, flush=True)
        print()
    print(f"The limit is {arithmetic.rate() / 1e9:.0f} billion multiply-adds a second.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
