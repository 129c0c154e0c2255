import numpy as np
import pytest

import gpytorch_alf as alf
from tests.examples import QUICK, quietly, rows_of

DATA, TRUTH = rows_of(500)
TEST = DATA[100:]


def fit(data, model="ADE", **options):
    return quietly(lambda: alf.fit(data, model, **QUICK | options))


def spoilt(errors, rows=100):
    data = alf.Dataset(DATA[:rows].inputs, DATA.y[:rows], ids=[f"s{n}" for n in range(rows)])
    data.y[list(errors)] += list(errors.values())
    return data


def subjects(sd, spread):
    """Thirty subjects with four visits each, whose curves differ by `spread`."""
    rng, groups = np.random.default_rng(0), np.arange(120) // 4
    values = DATA["x"].values[groups] + spread * DATA["x"].values[200:320]
    y = np.sin(values[:, 2:6].mean(1)) + sd * rng.normal(size=30)[groups]
    y += 0.02 * rng.normal(size=120)
    return alf.Dataset({"x": alf.Curves(values, DATA["x"].index)}, y, groups=groups)


@pytest.fixture(scope="module")
def clean():
    return fit(DATA[:100])


@pytest.mark.parametrize(
    "errors", [{3: 2.0, 40: -1.5, 41: 3.0, 77: 1.0, 90: 2.0}, {5: -9999.0, 6: 1.0, 7: 1e20}]
)
def test_gross_errors_do_no_harm(clean, errors):
    robust = fit(spoilt(errors), robust=True)
    scores, before = robust.validate(TEST), clean.validate(TEST)
    assert scores["rmse"] < 1.05 * before["rmse"] < fit(spoilt(errors)).validate(TEST)["rmse"]
    assert scores["coverage"] == pytest.approx(before["coverage"], abs=0.02)
    found = robust.outliers()
    assert set(found.index) == {f"s{row}" for row in errors}
    assert found["set_aside"].all()
    np.testing.assert_allclose(found["mean"], TRUTH[[int(n[1:]) for n in found.index]], atol=0.2)
    assert robust.diagnostics.ok
    assert f"set aside {len(errors)} of 100 rows (ids 's" in robust.diagnostics.notes[0]


def test_clean_rows_give_the_plain_fit(clean):
    assert fit(DATA[:100], robust=True).predict(TEST).equals(clean.predict(TEST))


def test_a_robust_fit_samples_resumes_saves_and_updates(tmp_path):
    data, options = spoilt({3: 3.0}, 40), {"robust": True, "checkpoint": tmp_path / "run.ckpt"}
    first, again = (fit(data, "Edn", draws=40, warmup=10, **options) for _ in "ab")
    assert again.evaluations["gradients"] == 0
    assert first.draws["noise_sd"].max() < 0.3
    again.save(tmp_path / "fit.alf")
    loaded = alf.load(tmp_path / "fit.alf")
    assert loaded.predict(TEST).equals(first.predict(TEST))
    updated = loaded.update(spoilt({45: -3.0})[40:50])
    assert set(updated.outliers().query("set_aside").index) == {"s3", "s45"}
    with pytest.raises(alf.DataError, match="differs in: model"):
        fit(data, "Edn", draws=40, warmup=10, checkpoint=options["checkpoint"])


def test_the_stages_of_one_trainer_agree_and_keep_a_users_prior():
    model = alf.FunctionalGP(spoilt({3: 3.0}, 40), robust=True)
    model.kernels["x"].rate_prior = prior = alf.priors.HalfNormalPrior(20.0)
    trainer = alf.Trainer(model, **QUICK)
    first, second = trainer.optimize(), trainer.optimize()
    assert second.predict(TEST).equals(first.predict(TEST))
    assert second.evaluations["gradients"] == first.evaluations["gradients"]
    assert model.kernels["x"].rate_prior is prior


def test_auto_chooses_without_the_gross_errors(monkeypatch):
    monkeypatch.setattr("gpytorch_alf.selection.trials._EVIDENCE_ELEMENTS", 0)
    off = {"filter": False, "pooling": False, "transform": False, "nu": 2.5}
    found = fit(spoilt({3: 3.0, 9: -4.0}, 44), "auto", robust=True, **off)
    assert set(found.outliers().index) == {"s3", "s9"}
    assert found.ranking["rows"][0] == 42
    assert found.validate(TEST)["rmse"] < 0.1


def test_replicates_count_once():
    rng, (data, _) = np.random.default_rng(0), rows_of(440, noise_sd=0.2)
    rows = np.arange(120) // 3
    scans = alf.Curves(data["x"].values[rows] + 0.01 * rng.normal(size=(120, 12)), data["x"].index)
    found, single = fit(alf.Dataset({"x": scans}, data.y[rows], groups=rows)), fit(data[:40])
    for scores in (lambda one: one.validate(data[40:]), lambda one: one.loo().scores):
        np.testing.assert_allclose(*(scores(one)["rmse"] for one in (found, single)), rtol=0.02)
    assert found.validate(data[40:])["coverage"] > 0.9
    assert found.diagnostics.ok
    assert "leaves 40 observations" in found.diagnostics.notes[0]
    assert "group_sd" not in found.draws


def test_subjects_with_offsets_get_an_effect():
    data = subjects(sd=0.3, spread=0.05)
    found, without = fit(data), fit(data, group_effect=False)
    assert found.summary().loc["output.group_sd", "mean"] == pytest.approx(0.3, rel=0.3)
    assert "share a random effect" in found.diagnostics.notes[-1]
    new = TRUTH[100:] + 0.3 * np.random.default_rng(1).normal(size=400)
    scores, worse = (one.validate((TEST["x"], new)) for one in (found, without))
    assert scores["rmse"] < 0.9 * worse["rmse"]
    assert scores["coverage"] > 0.9
    assert found.validate(data)["rmse"] < 0.05 < 0.2 < found.loo().scores["rmse"]


def test_an_effect_that_predicts_worse_is_left_out(monkeypatch):
    def scores(target, point):
        return {"rmse": 1.0 if target.process.likelihood.group_effect is None else 1.2}

    monkeypatch.setattr("gpytorch_alf.selection.noise.left_out_scores", scores)
    found = fit(subjects(sd=0.3, spread=0.05))
    assert "group_sd" not in found.draws
    assert "no random effect: the leave-group-out RMSE was 1.2 with" in found.diagnostics.notes[-1]


def test_auto_ranks_subjects_by_leaving_them_out(monkeypatch):
    monkeypatch.setattr("gpytorch_alf.selection.trials._EVIDENCE_ELEMENTS", 0)
    off = {"filter": False, "pooling": False, "transform": False, "nu": 2.5}
    data, off["widen"] = subjects(sd=0.3, spread=0.05)[:64], False
    with_effect = fit(data, "auto", **off).ranking
    assert with_effect["model"].str.contains("group effect").all()
    assert "group_score" not in with_effect
    found = fit(data, "auto", group_effect=False, **off)
    best = found.ranking.iloc[0]
    assert best["loo_rmse"] == pytest.approx(found.loo().scores["rmse"], rel=0.01)
    expected = -found.loo().scores["neg_ppld"] / 4 - best["parameters"] / 2
    assert best["group_score"] == pytest.approx(expected, abs=0.2)
    assert best["group_score"] > found.ranking["group_score"].max() - 1


def test_options_that_need_groups_say_so():
    with pytest.raises(ValueError, match="Give the data groups="):
        alf.FunctionalGP(DATA, group_effect=True)
    with pytest.raises(alf.DataError, match="none can be left out"):
        alf.FunctionalGP(alf.Dataset(DATA.inputs, DATA.y, groups=["a"] * 500))


def test_errors_within_a_subject_are_set_aside():
    data = subjects(sd=1.0, spread=0.05)
    data.y[[5, 42, 99]] += [1.0, -1.0, 1.5]
    found = fit(data, robust=True)
    assert set(found.outliers().query("set_aside").index) == {5, 42, 99}
    assert found.summary().loc["output.noise_sd", "mean"] < 0.03
    assert fit(subjects(sd=1.0, spread=0.05)).outliers().empty


def test_an_effect_gets_no_allowance_unless_the_likelihood_favours_it(monkeypatch):
    def scores(target, point):
        return {"rmse": 1.0 if target.process.likelihood.group_effect is None else 1.1}

    monkeypatch.setattr("gpytorch_alf.selection.noise.left_out_scores", scores)
    assert "group_sd" not in fit(subjects(sd=0.0, spread=0.3)[:60]).draws
    assert "group_sd" in fit(subjects(sd=0.3, spread=0.05)[:60]).draws


def test_several_fill_values_are_set_aside():
    found = fit(spoilt(dict.fromkeys([5, 6, 7], 9.97e36)), robust=True)
    assert set(found.outliers().index) == {"s5", "s6", "s7"}
    assert found.validate(TEST)["rmse"] < 0.1
