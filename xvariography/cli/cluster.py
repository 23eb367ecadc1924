"""The threads, processes or cluster that a command computes on."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from xvariography.errors import XVariographyError


@contextmanager
def computing_on(scheduler: str | None, workers: int | None, threads: int | None) -> Iterator[Any]:
    """Make dask use what the options ask for. Yields the client, if there is one."""
    import dask

    if scheduler and threads:
        raise click.UsageError("A cluster's workers have their own threads. Drop --threads or --scheduler.")
    # Dask's other way to rechunk needs the whole array at once, and would give a resumed run other names.
    with dask.config.set({"array.rechunk.method": "tasks"} | ({"num_workers": threads} if threads else {})):
        if scheduler:
            with _connect(scheduler) as client:
                client.wait_for_workers(workers or 1)
                yield client
        elif workers:
            with _start(workers, threads or 1) as client:
                yield client
        else:
            yield None


def visible_to_workers(client: Any, files: Sequence[Path]) -> bool:
    """Whether every worker finds these very files under their paths."""
    paths = [os.path.abspath(file) for file in files]
    return all(found == _stamps(paths) for found in client.run(_stamps, paths).values())


def _stamps(paths: Sequence[str]) -> str:
    found = (os.stat(path) for path in paths if os.access(path, os.R_OK))
    return str([(status.st_size, int(status.st_mtime)) for status in found])


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address)
    except (OSError, ValueError) as error:
        raise XVariographyError(
            f"Cannot reach a dask scheduler at {address} ({error}). Check the address, such as tcp://host:8786."
        ) from error


def _start(workers: int, threads: int) -> Any:
    import dask
    from distributed import Client

    # Dask's default makes the allocator map fresh pages for every working array, which slows kriging.
    with dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}):
        return Client(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
