"""Named outputs are separate fits, held as one."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf import stages
from gpytorch_alf.inference.target.target import Target
from tests.examples import QUICK, named_rows, quietly

DATA = named_rows(70)
TRAIN, TEST = DATA[:40], DATA[40:]
SHORT = QUICK | {"draws": 4, "warmup": 3, "sampler": "nuts"}


def alone(data, at):
    has = ~np.isnan(data.y[:, at])
    return alf.Dataset(data[has].inputs, data.y[has, at])


@pytest.fixture(scope="module")
def fit():
    return quietly(lambda: alf.fit(TRAIN, **QUICK))


@pytest.fixture(scope="module")
def separate():
    return [quietly(lambda at=at: alf.fit(alone(TRAIN, at), **QUICK)) for at in range(2)]


def test_each_output_is_predicted_as_by_a_fit_of_its_own(fit, separate):
    table, slopes, x = fit.predict(TEST), fit.jacobian(TEST)["x"], torch.tensor(TEST["x"].values)
    assert isinstance(fit, alf.Fit)
    assert table["mean"].columns.tolist() == fit.outputs.tolist() == ["fat", "water"]
    emulated = fit.emulator()(x), fit.emulator().mean_and_sd(x)[1]
    for at, (name, own) in enumerate(zip(fit.outputs, separate, strict=True)):
        np.testing.assert_array_equal(table.xs(name, axis=1, level=1), own.predict(TEST))
        np.testing.assert_allclose(slopes[:, at], own.jacobian(TEST)["x"])
        np.testing.assert_allclose(
            [e[:, at] for e in emulated], own.predict(TEST)[["mean", "sd"]].T
        )
        np.testing.assert_allclose(
            fit.validate_by_output(TEST).loc[name], own.validate(alone(TEST, at))
        )
    assert fit.emulator().float()(x[0]).dtype == torch.float32


def test_each_output_has_its_own_relevance(fit):
    summary = fit.summary()["mean"]
    assert summary["fat.x.peak"] < 0.3 < 0.7 < summary["water.x.peak"]
    assert summary["water.output.noise_sd"] > 100 * summary["fat.output.noise_sd"]
    assert fit.relevance()["output"].tolist() == ["fat"] * 12 + ["water"] * 12
    assert fit.draws["water.x.rate"].equals(fit["water"].draws["x.rate"])
    assert "ADE on x for water: 30 rows" in repr(fit)


def test_pooled_scores_count_each_value_once(fit):
    table, total = fit.predict(TEST), fit.validate(TEST)
    errors = (table["mean"] - TEST.y).to_numpy()
    assert total["rmse"] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
    inside = abs(errors) <= 1.96 * table["sd"].to_numpy()
    assert total["coverage"] == pytest.approx(inside.sum() / np.isfinite(errors).sum())
    assert total["r2"] == pytest.approx(fit.validate_by_output(TEST)["r2"].mean())
    expected = -stats.norm.logpdf(TEST.y, table["mean"], table["sd"])
    np.testing.assert_allclose(fit.log_score(TEST), expected)
    swapped = pd.DataFrame(TEST.y[:, ::-1], columns=["water", "fat"])
    for same in ((TEST, swapped), (TEST["x"], TEST.y), TEST.to_frame()):
        np.testing.assert_allclose(fit.validate(same), total)
    assert fit.validate_by_output(TEST.select_output("water")).index.tolist() == ["water"]


def test_loo_and_outliers_keep_the_rows_of_the_whole_table():
    data = TRAIN[:]
    data.y[6, 1] += 9000
    fit = quietly(lambda: alf.fit(data, robust=True, **QUICK))
    found = fit.loo()
    np.testing.assert_allclose(found.predictions["actual"], data.y)
    assert found.by_output.loc["fat"].equals(fit["fat"].loo().scores)
    rmse = np.sqrt(np.average(found.by_output["rmse"] ** 2, weights=[40, 29]))
    assert found.scores["rmse"] == pytest.approx(rmse)
    assert fit.outliers()["output"].to_dict() == {6: "water"}
    assert any(note.startswith("water: robust=True set aside") for note in fit.diagnostics.notes)


def test_simulated_outputs_are_independent(fit):
    draws = fit.simulate(TEST[:1], 4000, seed=0)[:, 0]
    np.testing.assert_allclose(draws.std(0), fit.predict(TEST[:1])["sd"].iloc[0], rtol=0.05)
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.06
    np.testing.assert_array_equal(fit.simulate(TEST[:1], 4000, seed=0)[:, 0], draws)


def test_updates_may_lack_an_output_and_are_saved(fit, separate, tmp_path):
    updated = fit.update(TEST[:8]).update((TEST[8:12], {"fat": TEST.y[8:12, 0]}))
    for name, own, more in zip(fit.outputs, separate, (TEST[:12], TEST[:8]), strict=True):
        expected = own.update(alone(more, int(name == "water"))).predict(TEST)["mean"]
        np.testing.assert_allclose(updated.predict(TEST)["mean"][name], expected)
    assert updated["water"].loo().predictions.index[-3:].tolist() == [44, 46, 47]
    updated.save(tmp_path / "fit.alf")
    for copy in (alf.load(tmp_path / "fit.alf"), pickle.loads(pickle.dumps(updated))):
        assert copy.predict(TEST).equals(updated.predict(TEST))
        assert copy.loo().predictions.equals(updated.loo().predictions)


def test_known_noise_and_groups_go_to_each_output():
    data = named_rows(30, y_sd={"water": np.linspace(100, 900, 30)}, groups=np.arange(30) // 2)
    fit = quietly(lambda: alf.fit(data, group_effect=False, inducing=10, **QUICK))
    sds = fit.predict(data)["sd"]
    assert sds["water"].iloc[-1] > 900 > 3 * sds["water"].iloc[0]
    assert sds["fat"].max() < 1
    assert fit.approximate


def test_a_subclass_serves_each_output(tmp_path):
    class Widened(alf.FunctionalGP):
        def __init__(self, data, width=20.0, **options):
            super().__init__(data, **options)
            self.kernels["x"].rate_prior = alf.priors.HalfNormalPrior(width)

    fit = quietly(alf.Trainer(Widened(TRAIN[:20], 30.0), **QUICK).fit)
    assert fit.model["water"].kernels["x"].rate_prior.scale == 30
    fit.save(tmp_path / "fit.alf")
    for given in (Widened, Widened(data=TRAIN[:20])):
        assert alf.load(tmp_path / "fit.alf", model=given).predict(TEST).equals(fit.predict(TEST))
    assert "inducing" in inspect.signature(alf.FunctionalGP).parameters


def test_ctrl_c_leaves_every_output_a_fit_and_one_checkpoint_resumes_all(tmp_path, monkeypatch):
    def run(data=TRAIN[:12], **options):
        return quietly(lambda: alf.fit(data, "Edn", **SHORT | options))

    def press_once(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    def sample(*arguments):
        monkeypatch.undo()
        monkeypatch.setattr(Target, "log_prior", press_once)
        return stages.sample(*arguments)

    monkeypatch.setattr(stages, "sample", sample)
    cut = run(checkpoint=(path := tmp_path / "run.ckpt"), seed=None)
    assert cut["water"].diagnostics.interrupted
    assert np.isfinite(cut.predict(TEST).to_numpy()).all()
    resumed = run(checkpoint=path, seed=None)
    assert resumed.draws.equals(run(seed=cut.seed).draws)
    assert not run(checkpoint=path, seed=None).evaluations.get("gradients")
    assert [file.name for file in tmp_path.iterdir()] == ["run.ckpt"]
    assert "water.x.weight" in resumed.to_arviz().posterior
    for other in (TRAIN[:13], alone(TRAIN[:12], 0)):
        with pytest.raises(alf.DataError, match="from another run"):
            run(other, checkpoint=path, seed=None)


def test_pfdi_and_compare_go_by_output(fit):
    table = alf.pfdi(fit, TEST, 3, repeats=2, seed=0, progress=False)
    assert table.groupby("output")["rmse"].idxmax().to_dict() == {"fat": 0, "water": 5}
    result = quietly(lambda: alf.compare(TRAIN, ["SE"], splits=1, train_size=30, **QUICK))
    row = result.scores.iloc[0]
    assert row["fat.rmse"] < 1 < row["rmse"] < row["water.rmse"]


def test_errors_name_the_outputs(fit):
    with pytest.raises(alf.DataError, match=r"these rows hold \['salt'\]"):
        fit.validate((TEST, {"salt": TEST.y[:, 0]}))
    with pytest.raises(KeyError, match="The outputs are"):
        fit["salt"]
    with pytest.raises(alf.DataError, match="rows that have 'water'.*at least two"):
        alf.fit(TRAIN[:2])
    with pytest.warns(alf.DataWarning, match="far outside") as caught:
        fit.predict(TEST["x"].values + 273)
    assert len(caught) == 1
