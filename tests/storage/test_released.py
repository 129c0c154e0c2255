"""All that was saved with a release opens whole. `released.py` wrote the files."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from gpytorch_alf.results import reweighting
from gpytorch_alf.storage.archive import read_archive
from gpytorch_alf.studies.comparison import tasks
from tests import released, released_outputs
from tests.examples import quietly

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRAIN, TEST = released.split(FIXTURES / "format1")


@pytest.fixture(params=["format1", "format2"])
def saved(request):
    return FIXTURES / request.param


def opened(path, name):
    return alf.load(path, model=released.OwnGP(TEST) if name == "own" else None)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format*/*.alf")), ids=lambda p: f"{p.parent.name} {p.stem}"
)
def test_a_fit_gives_the_answers_that_it_gave_and_saves_again(path, tmp_path, monkeypatch):
    # The stored `loo` gave all draws the same weight, which was too kind.
    monkeypatch.setattr(reweighting, "smoothed", lambda ratios: 0 * ratios + 1 / len(ratios))
    name = path.stem
    first = opened(path, name)
    first.save(tmp_path / "again.alf")
    with np.load(path.parent / "expected.npz") as expected:
        for fit in (first, opened(tmp_path / "again.alf", name)):
            for key, found in released.answers(fit, name, TEST).items():
                stored, found = expected[f"{name} {key}"], found.copy()
                if key == "summary":
                    # The derived rows' ess and r_hat are not saved, and their estimator is newer.
                    derived = np.s_[fit.draws.shape[1] :, 5:]
                    found[derived] = stored[derived]
                np.testing.assert_allclose(found, stored, rtol=1e-7, err_msg=key)
            words = [repr(fit), repr(fit.priors), *fit.summary().index]
            assert words == expected[f"{name} words"].tolist()
    assert (first.ranking is not None) == (name == "auto")


def resumed(saved, name, folder):
    """Return the fit from a copy of the checkpoint, and the pieces that were in it."""
    model, options, _ = released.runs(TRAIN)[name]
    path = shutil.copy(saved / f"{name}.ckpt", folder)
    pieces = read_archive(path, "checkpoint")["states"]
    return quietly(alf.Trainer(model, checkpoint=path, **options).fit), pieces


@pytest.mark.parametrize("sampler", ["guided", "nuts"])
def test_a_chain_goes_on_from_its_saved_draws(saved, sampler, tmp_path):
    fit, pieces = resumed(saved, sampler, tmp_path)
    values = pieces[f"{sampler} chain 0"]["statistics"]["log_posterior"]
    assert (fit.sampler, len(values), len(fit.draws)) == (sampler, 50, 60)
    np.testing.assert_array_equal(fit.sampler_statistics["log_posterior"][:50], values)
    np.testing.assert_array_equal(fit.optima["log_posterior"], pieces["search"]["optima"]["values"])


def test_a_design_goes_on_from_its_saved_rounds(saved, tmp_path):
    fit, pieces = resumed(saved, "designing", tmp_path)
    after = read_archive(tmp_path / "designing.ckpt", "checkpoint")["states"]
    assert (fit.sampler, len(fit.draws)) == ("guided", 60)
    assert "design 2" in after.keys() - pieces.keys()
    np.testing.assert_array_equal(after["design 1"]["points"], pieces["design 1"]["points"])


def test_the_choice_of_a_model_is_kept_and_the_search_done(saved, tmp_path):
    fit, pieces = resumed(saved, "auto", tmp_path)
    assert "search" not in pieces
    pd.testing.assert_frame_equal(fit.ranking, pieces["selection"]["ranking"])
    assert fit.model.specification == alf.load(saved / "auto.alf").model.specification


def test_a_search_is_kept_with_its_inducing_curves(saved, tmp_path):
    fit, pieces = resumed(saved, "inducing", tmp_path)
    assert fit.evaluations["gradients"] == 0
    assert fit.model.inducing_rows.tolist() == pieces["search"]["optima"]["solver"]


def test_a_comparison_is_read_without_fitting(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "fit", None)
    folder = shutil.copytree(saved / "comparison", tmp_path / "comparison")
    scores = quietly(lambda: alf.compare(TRAIN, folder=folder, **released.COMPARISON)).scores
    expected = pd.read_csv(saved / "comparison.csv")
    assert scores.pop("interval_coverage").isna().all()
    assert list(scores) == list(expected)
    numbers = expected.select_dtypes("number").dropna(axis=1, how="all").columns
    np.testing.assert_allclose(scores[numbers].astype(float), expected[numbers])


@pytest.mark.parametrize("name", released_outputs.CASES)
@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("*/outputs")), ids=lambda p: p.parent.name)
def test_laboratory_data_and_several_outputs_open_and_resume(folder, name, tmp_path):
    stem, (model, options) = folder / name.replace(" ", "_"), released_outputs.case(name)
    given = released_outputs.case(name)[0] if name == "fixed" else None
    first = alf.load(stem.with_suffix(".alf"), model=given)
    first.save(tmp_path / "again.alf")
    path = shutil.copy(stem.with_suffix(".ckpt"), tmp_path)
    again = quietly(alf.Trainer(model, checkpoint=path, **options).fit)
    assert again.evaluations["gradients"] == 0
    with np.load(folder / "expected.npz") as expected:
        np.testing.assert_allclose(again.draws, expected[f"{name} draws"], rtol=1e-9)
        for fit in (first, alf.load(tmp_path / "again.alf", model=given)):
            for key, found in quietly(partial(released_outputs.answers, fit, name)).items():
                stored = expected[f"{name} {key}"]
                np.testing.assert_allclose(found, stored, rtol=1e-6, atol=1e-9, err_msg=key)
