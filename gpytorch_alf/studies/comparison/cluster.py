"""Running fits on a Dask cluster. Rows come back to the caller, so no disk need be shared."""

from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from gpytorch_alf.data import Dataset
from gpytorch_alf.studies.comparison.local import WORKER_DIED, Outcomes
from gpytorch_alf.studies.comparison.tasks import Row, Task, run


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a client for an address or a cluster. The user's own client is left open."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("scheduler= needs Dask: pip install 'gpytorch_alf[dask]'.") from error
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if scheduler in ("", "threads", "processes", "synchronous") or not (
        isinstance(scheduler, str) or hasattr(scheduler, "scheduler_address")
    ):
        raise ValueError(
            f"scheduler must be a Dask Client, a cluster or its address, not {scheduler!r}. "
            "For processes on this machine use workers=."
        )
    with Client(scheduler, set_as_default=False) as client:
        yield client


def run_on_cluster(tasks: list[Task], data: Dataset, client: Any) -> Outcomes:
    """Yield each task with its row as it ends. Dask moves the fits of a worker that dies."""
    blamed = yield from _run_together(tasks, data, client)
    # Dask gives up on a fit that kills workers, but also on those that waited beside it.
    for task in blamed:
        if (yield from _run_together([task], data, client)):
            yield task, task.failed(WORKER_DIED)


def _run_together(
    tasks: list[Task], data: Dataset, client: Any
) -> Generator[tuple[Task, Row | None], None, list[Task]]:
    """Yield the outcomes, and return the tasks that Dask blames for the deaths of workers."""
    from distributed import KilledWorker, as_completed

    # The result of a task can be made again after its worker has died; scattered data cannot.
    shared = client.submit(_data, data, pure=False)
    futures = {client.submit(run, task, shared, pure=False): task for task in tasks}
    blamed = []
    try:
        for future in as_completed(futures, loop=client.loop):
            task = futures.pop(future)
            try:
                row = future.result()
            except CancelledError as error:
                raise ConnectionError(
                    "The Dask scheduler was lost, or the fits were cancelled there. With "
                    "folder=, the same call goes on from the fits that are done."
                ) from error
            except KilledWorker:
                blamed.append(task)
                continue
            except Exception as error:
                row = task.failed(error)
            finally:
                # Or Dask would fit it again if the worker that holds its row died.
                future.release()
            yield task, row
    finally:
        if client.status == "running":
            client.cancel([*futures, shared])
    return blamed


def _data(data: Dataset) -> Dataset:
    return data
