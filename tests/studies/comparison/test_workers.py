"""Real processes, really killed. Each takes seconds to import torch, so the tests are few."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import pandas as pd
import psutil
import pytest
import torch

import gpytorch_alf as alf
from tests.studies.comparison.conftest import QUICK, quick, untimed

# It has no __main__ guard, and its workers stall in a function that only the script defines.
SCRIPT = f"""
import os, pathlib, time
import torch
import gpytorch_alf as alf

def stall(index):
    pathlib.Path(f"worker-{{os.getpid()}}-{{torch.get_num_threads()}}").touch()
    time.sleep(600)

data = alf.datasets.load_sounder(inputs="rh")[:100]
alf.compare(data, {{"SE": "SE", "stall": stall}}, folder="results", workers=2, **{QUICK})
"""


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def killer(folder, deaths):
    """Return Edn, in a form that first kills some processes and leaves a file for each."""
    tests = os.getpid()

    def build(index):
        assert os.getpid() != tests
        for death in range(deaths):
            with suppress(FileExistsError):
                (folder / f"death-{death}").touch(exist_ok=False)
                psutil.Process().kill()
        return alf.ALFKernel(index, variant="Edn")

    return build


def assert_same_fits(scores, reference):
    # Another number of threads rounds differently.
    pd.testing.assert_frame_equal(scores, reference, rtol=1e-4)
    assert list(scores["seed"]) == list(reference["seed"])


@pytest.mark.slow
def test_a_killed_script_leaves_no_workers_and_a_rerun_does_the_rest(
    data, reference, tmp_path, fitted
):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    script = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment)
    try:
        wait_until(lambda: script.poll() is not None or len([*tmp_path.glob("worker-*")]) == 2)
        assert script.poll() is None
        wait_until(lambda: len([*tmp_path.glob("results/fits/*.alf")]) == 2)
    finally:
        script.kill()
        script.wait()
    workers = [tuple(map(int, file.name.split("-")[1:])) for file in tmp_path.glob("worker-*")]
    wait_until(lambda: all(has_ended(pid) for pid, _ in workers))
    assert sum(threads for _, threads in workers) <= max(2, os.cpu_count())

    result = quick(data, folder=tmp_path / "results")
    assert fitted == ["Edn", "Edn"]
    assert_same_fits(untimed(result), untimed(reference))


@pytest.mark.slow
def test_a_fit_that_kills_its_workers_is_tried_twice_and_the_rest_go_on(data, reference, tmp_path):
    models = {"SE": "SE", "Edn": "Edn", "fatal": killer(tmp_path, 9)}
    before = torch.get_num_threads(), dict(os.environ)
    with pytest.warns(alf.FitWarning, match="1 of 3 fits failed.*worker process died"):
        result = quick(data, models, splits=1, workers=2)
    assert len([*tmp_path.glob("death-*")]) == 2
    expected = untimed(reference).query("split == 0").reset_index(drop=True)
    assert_same_fits(untimed(result)[:2].astype({"n_parameters": int}), expected)
    assert (torch.get_num_threads(), dict(os.environ)) == before


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_fits(data, reference, tmp_path, fitted):
    distributed = pytest.importorskip("distributed")
    models = {"SE": "SE", "Edn": killer(tmp_path, 1)}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    ) as cluster:
        run = partial(quick, data, models, folder=tmp_path / "results")
        result = run(scheduler=cluster.scheduler_address)
        assert (tmp_path / "death-0").exists()
        assert_same_fits(untimed(result), untimed(reference))

        next(tmp_path.glob("results/fits/*.alf")).unlink()
        with distributed.Client(cluster) as client:
            assert_same_fits(untimed(run(scheduler=client)), untimed(reference))
            assert client.status == "running"
    assert not fitted


def test_a_scheduler_that_is_no_cluster_is_refused(data):
    pytest.importorskip("distributed")
    with pytest.raises(ValueError, match="use workers="):
        quick(data, scheduler="processes")
