import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood

import gpytorch_alf as alf
from gpytorch_alf.selection.noise import Noise
from gpytorch_alf.selection.trials import Trial
from gpytorch_alf.storage import checkpoint
from tests.examples import QUICK, TRAIN, OwnGP, Y, quietly, two_parameters

SAMPLERS = ("nuts", "guided")
DRAWS = 60


def trainer(sampler, path=None):
    options = {"warmup": 5, "draws": DRAWS, "sampler": sampler, "checkpoint": path}
    return alf.Trainer(two_parameters(), **QUICK | options)


def run_until_killed(folder):
    """Run each sampler until part of its draws are on disk, and there wait for the kill."""
    put, stalled = checkpoint.Checkpoint.put, threading.Semaphore(0)

    def put_and_stall(self, key, state):
        put(self, key, state)
        if "chain" in key and 0 < len(state["points"]) < DRAWS:
            stalled.release()
            threading.Event().wait()

    checkpoint._SECONDS_BETWEEN_WRITES = -1
    checkpoint.Checkpoint.put = put_and_stall
    for sampler in SAMPLERS:
        threading.Thread(target=trainer(sampler, Path(folder, sampler)).fit, daemon=True).start()
        assert stalled.acquire(timeout=300)
    sys.stdout.write("stalled\n")
    sys.stdout.flush()
    sys.stdin.read()


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoints")
    code = f"import sys, {__name__} as here; here.run_until_killed(sys.argv[1])"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", code, folder]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as child:
        try:
            assert child.stdout.readline() == "stalled\n"
        finally:
            child.kill()
    return folder


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_killed_run_resumes_to_the_draws_of_an_unbroken_one(killed, sampler):
    unbroken, resumed = (quietly(trainer(sampler, path).fit) for path in (None, killed / sampler))
    assert (resumed.sampler, len(resumed.draws)) == (sampler, DRAWS)
    assert resumed.draws.equals(unbroken.draws)
    assert resumed.sampler_statistics.equals(unbroken.sampler_statistics)
    assert 1 < sum(resumed.evaluations.values()) < sum(unbroken.evaluations.values()) / 3

    finished = quietly(trainer(sampler, killed / sampler).fit)
    assert finished.draws.equals(unbroken.draws)
    assert finished.evaluations["gradients"] == 0


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def with_prior(scale):
    model = alf.FunctionalGP(TRAIN)
    model.kernels["x"].rate_prior = alf.priors.HalfNormalPrior(scale)
    return model


def with_noise(variance):
    return OwnGP(likelihood=FixedNoiseGaussianLikelihood(0 * Y + variance))


@pytest.mark.parametrize(
    ("build", "first", "second", "difference"),
    [
        (alf.FunctionalGP, TRAIN, TRAIN[::-1], "training data"),
        (with_noise, 0.1, 0.2, "training data"),
        (with_prior, 1.0, 2.0, "model"),
        (lambda name: alf.FunctionalGP(TRAIN, name), "ADE", "ASE", "model"),
        (lambda name: alf.FunctionalGP(TRAIN, name), "auto", "ADE", "model"),
        (lambda nu: alf.FunctionalGP(TRAIN, nu=nu), 1.5, 2.5, "model"),
        (lambda count: alf.FunctionalGP(TRAIN, inducing=count), 5, 6, "model"),
    ],
)
def test_the_checkpoint_of_other_data_or_another_model_is_refused(
    path, build, first, second, difference
):
    alf.Trainer(build(first), checkpoint=path)
    before = path.read_bytes()
    alf.Trainer(build(first), checkpoint=path)
    with pytest.raises(alf.DataError, match=f"differs in: {difference}"):
        alf.Trainer(build(second), checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("change", [{"seed": 1}, {"draws": 9}, {"sampler": "nuts"}], ids=str)
def test_the_checkpoint_of_other_settings_is_refused(path, change):
    alf.Trainer(OwnGP(), checkpoint=path)
    with pytest.raises(alf.DataError, match=f"differs in: {next(iter(change))}"):
        alf.Trainer(OwnGP(), checkpoint=path, **change)


def test_a_change_in_the_models_code_is_refused(path, monkeypatch):
    alf.Trainer(two_parameters(), checkpoint=path, **QUICK).fit()
    monkeypatch.setattr(alf.ALFKernel, "log_weight", lambda self, t: -5 * t)
    with pytest.raises(alf.DataError, match="differs in: model"):
        alf.Trainer(two_parameters(), checkpoint=path, **QUICK).fit()


def test_a_random_seed_and_the_inducing_rows_are_resumed(path):
    options = QUICK | {"seed": None, "checkpoint": path}
    first = quietly(alf.Trainer(two_parameters(inducing=20), **options).fit)
    again = quietly(alf.Trainer(two_parameters(inducing=20), **options).fit)
    assert (again.seed, again.evaluations["gradients"]) == (first.seed, 0)
    assert again.predict(TRAIN).equals(first.predict(TRAIN))


def test_the_choice_of_a_model_is_resumed_and_saved(path, monkeypatch):
    ranking = pd.DataFrame({"model": ["Edn on x", "ADE on x"], "log_evidence": [1.0, -np.inf]})
    trial = Trial(alf.FunctionalGP(TRAIN, "Edn").specification, {}, 1.0, 1.0, 4)
    choices, options = [(trial, ranking, Noise())], QUICK | {"widen": False}
    monkeypatch.setattr("gpytorch_alf.stages.select", lambda *_, **__: choices.pop())
    first, again = (alf.fit(TRAIN, "auto", checkpoint=path, **options) for _ in "ab")
    again.save(path.with_suffix(".alf"))
    loaded = alf.load(path.with_suffix(".alf"))
    assert "Edn on x" in repr(loaded)
    assert loaded.ranking.equals(ranking)
    assert loaded.predict(TRAIN).equals(first.predict(TRAIN))
    with pytest.raises(alf.DataError, match="differs in: model"):
        alf.fit(TRAIN, "auto", pooling=False, checkpoint=path, **options)


def test_a_saved_fit_is_not_overwritten_by_a_checkpoint(path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "format1.alf", path)
    with pytest.raises(alf.DataError, match="holds a fit, not a checkpoint"):
        alf.Trainer(OwnGP(), checkpoint=path)


def test_an_unwritable_checkpoint_is_caught_before_the_fit(path):
    with pytest.raises(OSError, match="Cannot write"):
        alf.Trainer(OwnGP(), checkpoint=path / "absent" / "run.ckpt")
