"""What a second core gives, warm, on threads and on worker processes.

Run ``python -m benchmarks.cores [--quick]``. One and two take turns, and the best of three counts.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from distributed import Client

import xvariography as xv
from benchmarks import workloads


def maps(side: int) -> xr.Dataset:
    """A lazy year of daily PM10 maps, in sixteen chunks."""
    grid = {"x": np.linspace(300, 900, side), "y": np.linspace(5300, 6100, side)}
    chunks = {"x": side // 4, "y": side // 4}
    return xv.krige(
        workloads.pm10(), to=grid, model=workloads.pm10_model(), axes=workloads.PM10_AXES, chunks=chunks
    )


def _seconds(compute: partial) -> float:
    start = time.perf_counter()
    compute()
    return time.perf_counter() - start


def rows(quick: bool) -> Iterator[str]:
    """The rows of the table."""
    field = maps(8 if quick else 80)
    cluster = partial(Client, threads_per_worker=1, dashboard_address="127.0.0.1:0", set_as_default=False)
    with cluster(n_workers=1) as one, cluster(n_workers=2) as two:
        for kind, ways in {
            "Threads": [{"scheduler": "threads", "num_workers": count} for count in (1, 2)],
            "Worker processes": [{"scheduler": client} for client in (one, two)],
        }.items():
            for way in ways:
                maps(8).compute(**way)
            turns = [[_seconds(partial(field.compute, **way)) for way in ways] for _ in range(3)]
            first, second = np.min(turns, axis=0)
            yield f"| {kind} | {first:.1f} | {second:.1f} | {first / second:.2f}× |"


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    print("| A year of 80 × 80 PM10 maps | One (s) | Two (s) | Speed-up |\n|---|---:|---:|---:|")
    for row in rows(quick):
        print(row, flush=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)
