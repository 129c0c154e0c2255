"""An output that is a curve, against plain NumPy and SciPy."""

import pickle

import numpy as np
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.parts import parts_of
from gpytorch_alf.solvers.density import gaussian_log_density
from tests import formulas
from tests.examples import GRID, QUICK, curve_rows, quietly, scattered_fit

DATA, TRUTH = curve_rows(240)
TRAIN, NEW, TEST = DATA[:24], DATA[24:30], DATA[60:]
GROUPS = np.arange(24) // 3


def components(y, count):
    """Return the mean curve, `rows x count` scores of variance 1, and their curves."""
    left, sizes, right = np.linalg.svd(y - y.mean(0), full_matrices=False)
    root = np.sqrt(len(y) - 1)
    return y.mean(0), root * left[:, :count], sizes[:count, None] * right[:count] / root


def covariance(left, right, p):
    reference = formulas.Reference(alf.Dataset(TRAIN.inputs, TRAIN.y[:, 0]))
    return reference.kernel(left, right, p) / reference.unit**2


def training_covariance(p, groups):
    shared = p.get("group_sd", 0) ** 2 * (groups[:, None] == groups)
    return covariance(TRAIN, TRAIN, p) + shared + p["noise_sd"] ** 2 * np.eye(24)


def left_out(p, groups):
    """Refit without each group."""
    scores, full = components(TRAIN.y, 12)[1], training_covariance(p, groups)
    means, variances = np.empty_like(scores), np.empty(24)
    for out in (groups == group for group in set(groups)):
        gain = np.linalg.solve(full[~out][:, ~out], full[~out][:, out]).T
        means[out] = gain @ scores[~out]
        variances[out] = np.diag(full[out][:, out] - gain @ full[~out][:, out])
    return means, variances


def calibration(mode, groups):
    """Return the kept components, the errors' covariance along the curve, and the rest's."""
    centre, scores, curves = components(TRAIN.y, 12)
    means, variances = left_out(mode, groups)
    kept = ((scores - means) ** 2).sum(0) < (scores**2).sum(0)
    errors = (scores - means)[:, kept] @ curves[kept] / np.sqrt(variances)[:, None]
    design = np.column_stack([np.ones(24), scores[:, kept]])
    rest = [
        TRAIN.y[row] - design[row] @ np.linalg.lstsq(design[others], TRAIN.y[others])[0]
        for row, others in enumerate(~np.eye(24, dtype=bool))
    ]
    assert 1 < kept.sum() < 12
    return kept, errors.T @ errors / 24, np.transpose(rest) @ rest / 24


def predictive(fit, groups, noise=True):
    """Return each draw's `rows x points` means and the rows' shared covariance, and the above."""
    mode = formulas.ade_draws(scattered_fit(fit.model, 1, 0.0))[0]
    (centre, scores, curves), found = components(TRAIN.y, 12), calibration(mode, groups)
    means, shared = [], []
    for p in formulas.ade_draws(fit):
        cross = covariance(TRAIN, NEW, p)
        gain = np.linalg.solve(training_covariance(p, groups), cross).T
        own = noise * (p["noise_sd"] ** 2 + p.get("group_sd", 0) ** 2)
        means.append(centre + (gain @ scores)[:, found[0]] @ curves[found[0]])
        shared.append(covariance(NEW, NEW, p) - gain @ cross + own * np.eye(len(NEW)))
    return np.array(means), np.array(shared), *found[1:]


def model_of(grouped, **options):
    data = alf.Dataset(
        TRAIN.inputs, TRAIN.output, output_name="flux", groups=GROUPS if grouped else None
    )
    return alf.FunctionalGP(data, group_effect=grouped or None, **options)


@pytest.fixture(scope="module")
def fitted():
    return alf.fit(DATA[:60], **QUICK)


@pytest.mark.parametrize("inducing", [None, 24])
def test_the_log_posterior_and_its_gradient(inducing):
    def expected(z):
        p, scores = formulas.ade_parameters(z, 1e-8), components(TRAIN.y, 10)[1]
        full = training_covariance(p, np.arange(24))
        others = stats.multivariate_t(np.zeros(24), full, df=2).logpdf(scores.T[1:]).sum()
        return formulas.log_normal(scores[:, 0], full) + others + formulas.ade_log_prior(z, p)

    posterior = alf.LogPosterior(model_of(False, inducing=inducing))
    z = torch.tensor([-3.0, 0.3, 0.2, -0.5, 0.6, 0.1], dtype=torch.float64, requires_grad=True)
    (value := posterior(z)).backward()
    assert value.item() == pytest.approx(expected(z.detach().numpy()), abs=1e-5)
    np.testing.assert_allclose(z.grad, formulas.slopes(expected, z.detach().numpy()), atol=1e-4)


@pytest.mark.parametrize("inducing", [None, 48])
def test_replicated_curves_count_once(inducing):
    rows = np.tile(np.arange(24), 2)
    twice = alf.Dataset(TRAIN[rows].inputs, TRAIN[rows].output, groups=rows)
    posteriors = [
        alf.LogPosterior(alf.FunctionalGP(data, scaling="minmax", inducing=inducing))
        for data in (TRAIN, twice)
    ]
    z = posteriors[0].position()
    # The scores' sd differs a little, since it divides by 23 or by 47.
    assert posteriors[1](z).item() == pytest.approx(posteriors[0](z).item(), rel=0.01)


@pytest.mark.parametrize("inducing", [None, 24])
@pytest.mark.parametrize(("grouped", "noise"), [(False, True), (False, False), (True, True)])
def test_predictions_and_the_emulator(grouped, noise, inducing):
    fit = scattered_fit(model_of(grouped, inducing=inducing))
    means, shared, spread, rest = predictive(fit, GROUPS if grouped else np.arange(24), noise)
    variances = np.outer(np.diag(shared.mean(0)), np.diag(spread)) + np.diag(rest) + means.var(0)
    table = fit.predict(NEW, noise=noise, level=0.8)
    assert table["mean"].columns.tolist() == GRID.tolist() == fit.outputs.tolist()
    np.testing.assert_allclose(table["mean"], means.mean(0), atol=1e-6)
    np.testing.assert_allclose(table["sd"], np.sqrt(variances), rtol=1e-5)
    np.testing.assert_allclose(table["upper"], stats.norm.ppf(0.9, table["mean"], table["sd"]))
    np.testing.assert_allclose(fit.predict(NEW, noise=noise, level=0.8, exact=True), table)
    batch = torch.tensor(NEW["x"].values).reshape(2, 3, -1)
    for found, key in zip(
        fit.emulator().mean_and_sd(batch, noise=noise), ("mean", "sd"), strict=True
    ):
        np.testing.assert_allclose(found, table[key].to_numpy().reshape(2, 3, -1))


@pytest.mark.parametrize("inducing", [None, 24])
@pytest.mark.parametrize("grouped", [False, True])
def test_leaving_out_matches_refitting(grouped, inducing):
    fit = scattered_fit(model_of(grouped, inducing=inducing), 1, 0.0)
    groups, (p,) = GROUPS if grouped else np.arange(24), formulas.ade_draws(fit)
    (centre, _, curves), (means, variances) = components(TRAIN.y, 12), left_out(p, groups)
    kept, spread, rest = calibration(p, groups)
    found, mean = fit.loo(), centre + means[:, kept] @ curves[kept]
    np.testing.assert_allclose(found.predictions["mean"], mean, atol=1e-6)
    sd = np.sqrt(np.outer(variances, np.diag(spread)) + np.diag(rest))
    np.testing.assert_allclose(found.predictions["sd"], sd, rtol=1e-5)
    np.testing.assert_allclose(found.predictions["actual"], TRAIN.y)
    np.testing.assert_allclose(found.by_output["rmse"] ** 2, ((mean - TRAIN.y) ** 2).mean(0), 1e-5)


def test_simulated_curves_are_coherent_along_the_curve_and_between_rows():
    fit = scattered_fit(model_of(False), 1, 0.0)
    (mean,), (shared,), spread, rest = predictive(fit, np.arange(24))
    draws = fit.simulate(NEW, 20_000, seed=0)
    expected = np.kron(shared, spread) + np.kron(np.eye(len(NEW)), rest)
    sds = np.sqrt(np.diag(expected))
    assert (abs(draws.mean(0) - mean).ravel() < 0.04 * sds).all()
    errors = (np.cov(draws.reshape(20_000, -1).T) - expected) / np.outer(sds, sds)
    assert abs(errors).max() < 0.05


def test_scores_by_output_and_pooled():
    fit = scattered_fit(model_of(False))
    means, shared, spread, rest = predictive(fit, np.arange(24))
    table, total = fit.validate_by_output(NEW), fit.validate(NEW)
    for at in (0, 7):
        variances = [np.diag(np.diag(one) * spread[at, at] + rest[at, at]) for one in shared]
        expected = formulas.scores(NEW.y[:, at], zip(means[..., at], variances, strict=True))
        assert table.iloc[at].to_dict() == pytest.approx(expected, rel=1e-6)
    assert total["rmse"] == pytest.approx(np.sqrt((table["rmse"] ** 2).mean()))
    assert total["r2"] == pytest.approx(1 - total["rmse"] ** 2 / NEW.y.var(0).mean())
    assert total["neg_ppld"] == pytest.approx(table["neg_ppld"].sum())
    backwards = alf.Curves(NEW.y[:, ::-1], GRID[::-1])
    for same in ((NEW["x"], NEW.y), (NEW, backwards), NEW.to_frame()):
        np.testing.assert_allclose(fit.validate(same), total)


def test_the_jacobian_matches_finite_differences(fitted):
    def mean(values):
        return fitted.predict(values[None])["mean"].to_numpy()[0]

    slopes = fitted.jacobian(NEW)["x"]
    assert slopes.shape == (6, len(GRID), 12)
    np.testing.assert_allclose(slopes[2], formulas.slopes(mean, NEW["x"].values[2]).T, atol=1e-7)
    backwards = {"x": alf.Curves(NEW["x"].values[:, ::-1], NEW["x"].index[::-1])}
    np.testing.assert_allclose(fitted.jacobian(backwards)["x"], slopes[..., ::-1])


def test_a_fit_finds_the_signal_and_is_calibrated(fitted):
    assert fitted.outliers().empty
    assert (
        max(parts_of(fitted.model).basis.chosen)
        < 3
        == len(fitted._posterior.response.transform.stages[-1].kept)
    )
    # Closer to the noise-free curves than the noisy ones are.
    assert np.sqrt(((fitted.predict(TEST)["mean"] - TRUTH[60:]) ** 2).to_numpy().mean()) < 0.02
    assert 0.92 < fitted.validate(TEST)["coverage"] < 0.98
    assert "principal component(s)" in fitted.diagnostics.notes[0]


def test_a_leading_component_of_pure_noise_is_left_to_the_intervals():
    offsets = 3 * np.random.default_rng(1).normal(size=(240, 1)) * np.cos(9 * np.pi * GRID / 28)
    data = alf.Dataset(DATA.inputs, alf.Curves(DATA.y + offsets, GRID))
    fit = quietly(lambda: alf.fit(data[:60], **QUICK))
    assert 0 not in parts_of(fit.model).basis.chosen
    assert fit.validate(data[60:])["coverage"] > 0.9


def test_a_point_that_never_varies_has_finite_scores():
    data = alf.Dataset(DATA.inputs, alf.Curves(DATA.y * (GRID[0] < GRID), GRID))
    fit = scattered_fit(alf.FunctionalGP(data[:24]))
    assert np.isfinite(fit.validate(data[24:40])).all()
    assert fit.predict(NEW[:0])["mean"].shape == (0, len(GRID))


def test_slight_components_do_not_draw_the_kernel_from_the_dominant():
    x, rng = DATA["x"].values, np.random.default_rng(0)
    y = np.sin(2 * x[:, [1]]) * (GRID < 5) + 0.03 * np.sin(np.outer(x[:, 10], GRID / 8)) * (
        GRID >= 5
    )
    data = alf.Dataset(DATA.inputs, alf.Curves(y + 1e-4 * rng.normal(size=y.shape), GRID))
    fit = quietly(lambda: alf.fit(data[:60], **QUICK))
    assert parts_of(fit.model).basis.chosen == [0]
    assert fit.validate(data[60:])["r2"] > 0.95


def test_the_covariance_of_rows_and_the_residuals_gradient():
    fit = scattered_fit(model_of(False), 1, 0.0)
    _, (shared,), spread, rest = predictive(fit, np.arange(24))
    found = fit._posterior.covariance(fit.model.encode(NEW))[1][..., 3]
    np.testing.assert_allclose(found, shared * spread[3, 3] + rest[3, 3] * np.eye(6), atol=1e-9)
    full, residuals = torch.tensor(shared), torch.tensor(NEW.y.T[:3] - 5, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda r: gaussian_log_density(full, full[0] ** 2, r, 6), residuals
    )


def test_replicates_count_once_in_the_intervals():
    rows = np.r_[0:24, [3] * 12]
    model = alf.FunctionalGP(alf.Dataset(TRAIN[rows].inputs, TRAIN[rows].output, groups=rows))
    process = Process(model)
    shares = process.likelihood.left_out(next(process.condition())).shares
    np.testing.assert_allclose(np.bincount(rows, shares), 1 / 24)


@pytest.mark.parametrize("error", [[1.0, 2.0, 1.0], [0.0, 0.6, 0.0]])
def test_a_wrong_curve_is_named_at_its_worst_point(error):
    data = DATA[:60]
    data.y[17, 4:7] += error
    fit = quietly(lambda: alf.fit(data, **QUICK))
    assert fit.outliers()["output"].to_dict() == {17: GRID[5]}
    said = " ".join(fit.diagnostics.problems + fit.diagnostics.notes)
    assert "row 17" in said
    assert "robust=True" in said


def test_an_update_saves_loads_and_pickles(fitted, tmp_path):
    updated = fitted.update(TEST[:60])
    assert updated.validate(TEST[60:])["rmse"] < fitted.validate(TEST[60:])["rmse"]
    assert len(updated.loo().predictions) == 120
    updated.save(tmp_path / "fit.alf")
    copies = [alf.load(tmp_path / "fit.alf", model=given) for given in (None, alf.FunctionalGP)]
    for copy in (*copies, pickle.loads(pickle.dumps(updated))):
        assert copy.predict(NEW).equals(updated.predict(NEW))


def test_auto_samples_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("gpytorch_alf.selection.trials._EVIDENCE_ELEMENTS", 0)
    options = QUICK | {"filter": False, "pooling": False, "nu": 2.5, "draws": 4, "warmup": 3}
    first, again = (
        quietly(lambda: alf.fit(DATA[:40], "auto", checkpoint=tmp_path / "c", **options))
        for _ in "ab"
    )
    assert again.evaluations["gradients"] == 0
    assert again.predict(NEW).equals(first.predict(NEW))
    assert not first.ranking["model"].str.contains("transform").any()
    assert first.validate(TEST)["r2"] > 0.95


def test_pfdi_and_compare_pool_the_curve(fitted):
    table = alf.pfdi(fitted, TEST[:40], 3, repeats=2, seed=0, progress=False)
    assert table["rmse"].idxmax() < 2
    assert table["rmse"][2] < 0.2 * table["rmse"].max()
    result = quietly(lambda: alf.compare(DATA[:60], ["SE"], splits=1, train_size=40, **QUICK))
    assert result.scores["r2"][0] > 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: alf.fit(alf.Dataset(NEW.inputs, NEW.output[[0] * 6])), "the same curve"),
        (lambda fit: fit.validate((NEW, alf.Curves(NEW.y, GRID + 1))), "another grid"),
        (lambda fit: fit.validate(alf.Dataset(NEW.inputs, NEW.y[:, 0])), "one output"),
        (lambda fit: fit.update(alf.Dataset(NEW.inputs)), "need their outputs"),
    ],
)
def test_errors_name_the_remedy(fitted, call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted)
