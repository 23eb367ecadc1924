"""What a second core gives, warm, on threads and on worker processes.

Run ``python -m benchmarks.cores [--quick]``. One and two take turns, and the best of three counts.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial

import dask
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


def _turn(field: xr.Dataset, way: dict) -> tuple[float, float]:
    """The seconds that it takes, and those of a processor that this process spends."""
    start, spent = time.perf_counter(), time.process_time()
    field.compute(**way)
    return time.perf_counter() - start, time.process_time() - spent


def _row(kind: str, field: xr.Dataset, ways: list[dict]) -> str:
    for way in ways:
        maps(8).compute(**way)
    (first, _), (second, spent) = np.min([[_turn(field, way) for way in ways] for _ in range(3)], axis=0)
    scheduling = "" if "num_workers" in ways[0] else f"{spent:.1f}"
    return f"| {kind} | {first:.1f} | {second:.1f} | {first / second:.2f}× | {scheduling} |"


def rows(quick: bool) -> Iterator[str]:
    """The rows of the table."""
    field = maps(8 if quick else 80)
    yield _row("Threads", field, [{"scheduler": "threads", "num_workers": count} for count in (1, 2)])
    cluster = partial(
        Client,
        silence_logs="critical",
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        set_as_default=False,
    )
    untrimmed = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    # Dask leaves its setting in this process's environment, so the workers without it come first.
    for kind, settings in (
        ("Worker processes, as `--workers` starts them", untrimmed),
        ("Dask's default workers", {}),
    ):
        with dask.config.set(settings), cluster(n_workers=1) as one, cluster(n_workers=2) as two:
            yield _row(kind, field, [{"scheduler": client} for client in (one, two)])


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    print("| A year of 80 × 80 PM10 maps | One (s) | Two (s) | Speed-up | Client and scheduler (s) |")
    print("|---|---:|---:|---:|---:|")
    for row in rows(quick):
        print(row, flush=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)
