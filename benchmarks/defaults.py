"""The default path, fit included, against the first release and against GPBoost, each on one thread.

Run ``python -m benchmarks.defaults [--quick]``. The first release is taken from the git history, and GPBoost
from PyPI. Either is left out if it is not there.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import arithmetic, cloudy
from benchmarks.default_work import WORK, Work, filling, measure, scores
from benchmarks.peers import peer
from benchmarks.releases import ROOT, output, unpack
from benchmarks.timing import duration

FIRST_RELEASE = "3cd2209"


def _measured(name: str, package: Path, quick: bool) -> list[float]:
    return [
        float(word) for word in output(package, "benchmarks.default_work", name, *["--quick"] * quick).split()
    ]


def against_first_release(quick: bool) -> Iterator[str]:
    """The lines of a table."""
    yield "| Work | Targets | Ours | Per target | First release | Ratio | RMSE | CRPS | From the limit |"
    yield "|---|" + "---:|" * 8
    with tempfile.TemporaryDirectory() as folder:
        found = unpack(FIRST_RELEASE, Path(folder))
        for name, (label, make) in WORK.items():
            work, (seconds, *ours) = make(quick), _measured(name, ROOT, quick)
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
