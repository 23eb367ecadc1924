"""The defaults on every real data set, with wide voids too, beside the last release.

Run ``python -m benchmarks.real_data [--quick] [WORD ...]`` after any change to the defaults. Words pick the
jobs that have them in their names. The two releases run side by side, so the times are only a rough guide.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.releases import ROOT, output, unpack

LAST_RELEASE = "b709f97"


def lines(arguments: list[str]) -> Iterator[str]:
    """A table, and its summary."""

    def measured(package: Path) -> list[dict]:
        return [json.loads(line) for line in output(package, "benchmarks.real_jobs", *arguments).splitlines()]

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        if not unpack(LAST_RELEASE, Path(folder)):
            raise SystemExit(f"This needs a clone whose history has the commit {LAST_RELEASE}.")
        pairs = list(zip(*pool.map(measured, (ROOT, Path(folder))), strict=True))
    yield "| Job | RMSE | Change | Change of the CRPS | Coverage | Coverage before | Time |"
    yield "|---|" + "---:|" * 6
    changes = np.array(
        [[now[key] / then[key] - 1 for key in ("rmse", "crps", "seconds")] for now, then in pairs]
    )
    for (now, then), (rmse, crps, seconds) in zip(pairs, changes, strict=True):
        errors = f"{now['rmse']:#.4g} | {rmse:+.1%} | {crps:+.1%}"
        covered = f"{now['coverage']:.1%} | {then['coverage']:.1%}"
        yield f"| {now['name']} | {errors} | {covered} | {seconds:+.0%} |"
    worst = int(np.argmax(changes[:, 0]))
    yield f"\nThe RMSE changes by {np.median(changes[:, 0]):+.1%} at the median."
    yield f"The worst is {pairs[worst][0]['name']}, at {changes[worst, 0]:+.1%}."


if __name__ == "__main__":
    print(*lines(sys.argv[1:]), sep="\n")
