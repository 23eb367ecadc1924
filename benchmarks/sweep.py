"""The worst cases of the defaults, among hundreds of random crops of real and simulated fields.

Run ``python -m benchmarks.sweep [--quick] [--first SEED] [--count N]``. After a change to the defaults, try
seeds that the change has not seen.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks import crops

_LISTED = 6


def lines(seeds: range) -> Iterator[str]:
    """A table by view, and the worst crops."""
    fields = (*crops.SIMULATED, *(name for name, (path, _) in crops.REAL.items() if path.exists()))
    jobs = [crops.crop(seed, fields) for seed in seeds]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ratios, coverages = np.array([crops.score(job) for job in jobs]).T
    yield "| Seen as | Crops | Median ratio | Worst ratio | Over 1.25 | Mean coverage | Under 80% |"
    yield "|---|" + "---:|" * 6
    for view in (*crops.VIEWS, "all"):
        if (own := np.array([view in (job.view, "all") for job in jobs])).any():
            ratio, coverage = ratios[own], coverages[own]
            errors = f"{np.median(ratio):.2f} | {ratio.max():.2f} | {np.mean(ratio > 1.25):.1%}"
            covered = f"{coverage.mean():.1%} | {np.mean(coverage < 0.8):.1%}"
            yield f"| {view} | {own.sum()} | {errors} | {covered} |"
    yield ""
    for n in dict.fromkeys([*np.argsort(-ratios)[:_LISTED], *np.argsort(coverages)[:_LISTED]]):
        scores = f"ratio {ratios[n]:.2f}, coverage {coverages[n]:.0%}"
        yield f"- Seed {seeds[n]}, {jobs[n].field}, {jobs[n].view}: {scores}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--first", type=int, default=10_000)
    parser.add_argument("--count", type=int, default=288)
    given = parser.parse_args()
    print(*lines(range(given.first, given.first + (2 if given.quick else given.count))), sep="\n")
