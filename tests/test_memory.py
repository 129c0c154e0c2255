"""Limits on memory, and the branches for a GPU, with the device's answers mocked."""

import copy
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf import memory
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.solvers import inducing
from gpytorch_alf.studies.comparison import local
from gpytorch_alf.studies.comparison.tasks import Task
from tests.examples import QUICK, TRAIN, quietly, scattered_fit, two_parameters

CPU, CUDA = torch.device("cpu"), torch.device("cuda")


@pytest.fixture
def card(monkeypatch):
    """Three cards of 16 GB. Torch has cached 1 GB on this one that it does not use."""
    state = SimpleNamespace(total_memory=16 * 10**9, free=10 * 10**9)
    answers = {
        "get_device_properties": lambda _: state,
        "mem_get_info": lambda _: (state.free, state.total_memory),
        "memory_reserved": lambda _: 3 * 10**9,
        "memory_allocated": lambda _: 2 * 10**9,
        "device_count": lambda: 3,
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, answer)
    return state


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (None, {"memory.max": "12345"}),
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "12345", "slurm/job/step/memory.max": "max"},
        ),
        ("5:cpu:/other\n4:blkio,memory:/a/b", {"memory/a/b/memory.limit_in_bytes": "12345"}),
    ],
)
def test_the_least_limit_of_the_nested_control_groups_counts(monkeypatch, tmp_path, own, files):
    for name, text in ({"memory.max": "99999", "other/memory.max": "1"} | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    if own:
        (tmp_path / "own").write_text(f"{own}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.available_memory(CPU) == 12345


@pytest.mark.parametrize("options", [{"nu": 2.5}, {"linear": True}])
def test_richer_kernels_are_allowed_more_matrices(monkeypatch, options):
    monkeypatch.setattr(memory, "available_memory", lambda device: 8 * 7 * len(TRAIN) ** 2)
    alf.Trainer(alf.FunctionalGP(TRAIN))
    with pytest.raises(alf.DataError, match="inducing"):
        alf.Trainer(alf.FunctionalGP(TRAIN, **options))


def test_batches_and_chunks_take_a_share_of_the_card(card):
    target = Target(two_parameters())
    on_cpu, there = target.batch_size, copy.copy(target)
    there.device, rows = CUDA, SimpleNamespace(device=CUDA, split=int)
    assert there.batch_size == 2 * 10**9 // 72 // (30 * 38) > on_cpu
    assert inducing.row_chunks(rows, 300) == 2 * 10**9 // 72 // 300
    card.free = 10**9
    assert there.batch_size == 10**9 // 72 // (30 * 38)
    with pytest.raises(alf.DataError, match="but 2.0 GB is free on cuda"):
        memory.check_memory(10_000, 6, CUDA, "A fit", "")


@pytest.mark.parametrize("method", ["values", "gradients"])
def test_a_batch_that_runs_out_of_memory_is_halved(monkeypatch, method):
    def limited(self, z):
        sizes.append(z[..., 0].numel())
        if sizes[-1] > room:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return log_density(self, z)

    target, points = Target(two_parameters()), np.random.default_rng(0).normal(size=(21, 2))
    call, log_density, sizes, room = getattr(target, method), Target.log_density, [], 6
    expected = call(points)
    monkeypatch.setattr(Target, "log_density", limited)
    for _ in range(2):
        np.testing.assert_allclose(
            np.hstack([*map(np.ravel, call(points))]), np.hstack([*map(np.ravel, expected)])
        )
    assert sizes == [21, 10, *[5, 5, 5, 5, 1] * 2]
    room = 0
    with pytest.raises(torch.OutOfMemoryError):
        call(points)


def test_running_out_of_memory_is_not_blamed_on_the_file(monkeypatch, tmp_path):
    def full(*_):
        raise torch.OutOfMemoryError("CUDA out of memory")

    scattered_fit(two_parameters()).save(tmp_path / "fit.alf")
    monkeypatch.setattr("gpytorch_alf.storage.snapshot.Process", full)
    with pytest.raises(torch.OutOfMemoryError):
        alf.load(tmp_path / "fit.alf")


def test_a_checkpoint_made_in_batches_resumes_without(monkeypatch, tmp_path):
    def run():
        options = {"draws": 20, "warmup": 0, "sampler": "guided", "checkpoint": tmp_path / "run"}
        return quietly(alf.Trainer(two_parameters(), **QUICK | options).fit)

    first = run()
    monkeypatch.setattr(Target, "batch_size", 1)
    assert first.sampler == "guided"
    assert run().draws.equals(first.draws)


def test_the_surrogate_sees_the_same_posterior_on_the_cpu(lazy):
    there, points = Target(two_parameters(), lazy), np.array([[-2.0, 0.5]])
    assert there.on_cpu().process.x.device == CPU
    np.testing.assert_allclose(there.on_cpu().values(points), there.values(points))


@pytest.mark.parametrize(("device", "used"), [("cuda", 3), (CUDA, 3), ("cuda:1", 1)])
def test_workers_are_dealt_out_to_the_cards(card, monkeypatch, device, used):
    def submit(pool, task, data):
        (future := Future()).set_result(task.options["device"])
        return future

    monkeypatch.setattr(local, "_submit", submit)
    tasks = [Task("SE", "SE", ("x",), at, None, 0, {"device": device}) for at in range(4)]
    found = dict(local.run_on_processes(tasks, TRAIN, 4))
    assert set(found) == set(tasks)
    assert len(set(found.values())) == used
