"""Running fits in this process, or in worker processes on this machine."""

import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import replace

import psutil
import torch
from joblib import cpu_count

# Unlike the standard library's, loky's workers do not run the user's script again, and can be
# sent the classes that a notebook defines.
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from gpytorch_alf.data import Dataset
from gpytorch_alf.studies.comparison.tasks import Row, Task, run

Outcomes = Generator[tuple[Task, Row | None], None, None]

WORKER_DIED = (
    "The worker process died each time that it ran this fit, perhaps for lack of memory. "
    "Use fewer workers on each machine, or inducing curves."
)

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def run_here(tasks: list[Task], data: Dataset) -> Outcomes:
    """Yield each task with its row, one after another."""
    for task in tasks:
        yield task, run(task, data)


def run_on_processes(tasks: list[Task], data: Dataset, workers: int) -> Outcomes:
    """Yield each task with its row as it ends. A fit whose worker dies gets one more try."""
    workers = min(workers, len(tasks))
    threads = max(1, min(cpu_count(), torch.get_num_threads()) // workers)
    # A death breaks a whole pool, so each worker is a pool of its own.
    pools, idle = [_pool(threads) for _ in range(workers)], list(range(workers))
    running: dict[Future, tuple[Task, int]] = {}
    waiting, retried = deque(tasks), set()
    try:
        while waiting or running:
            while waiting and idle:
                task, worker = waiting.popleft(), idle.pop()
                running[_submit(pools[worker], on_own_card(task, worker), data)] = task, worker
            # Windows delivers Ctrl-C only between waits.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                task, worker = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenExecutor):
                    pools[worker].shutdown(kill_workers=True)
                    pools[worker] = _pool(threads)
                idle.append(worker)
                if error is None:
                    yield task, future.result()
                elif not isinstance(error, BrokenExecutor):
                    yield task, task.failed(error)
                elif task in retried:
                    # A task that the worker cannot unpickle also breaks its pool.
                    cause = str(error.__cause__ or "").strip('"\n').rpartition("\n")[2]
                    yield task, task.failed(f"{error} {cause}" if cause else WORKER_DIED)
                else:
                    retried.add(task)
                    waiting.append(task)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def on_own_card(task: Task, worker: int) -> Task:
    """Deal the workers out to the GPUs, unless the device names one."""
    if str(task.options.get("device")) != "cuda":
        return task
    card = worker % torch.cuda.device_count()
    return replace(task, options=task.options | {"device": f"cuda:{card}"})


def _pool(threads: int) -> ProcessPoolExecutor:
    limits = dict.fromkeys(_THREAD_LIMITS, str(threads))
    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=limits)


def _submit(pool: ProcessPoolExecutor, task: Task, data: Dataset) -> Future:
    try:
        return pool.submit(run, task, data)
    except BrokenExecutor as error:  # The worker died between two fits.
        future: Future = Future()
        future.set_exception(error)
        return future


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def follow() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    # Even a hidden bar makes a semaphore, which a worker that is killed would leak.
    tqdm.set_lock(threading.RLock())
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
