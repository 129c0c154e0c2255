import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import RBFKernel, ScaleKernel
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import gpytorch_alf as alf
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import CombinedKernel, VectorKernel
from gpytorch_alf.solvers import exact
from gpytorch_alf.studies import importance

pytestmark = pytest.mark.filterwarnings("ignore::gpytorch_alf.FitWarning")

QUICK = {"draws": 0, "candidates": 5, "starts": 1, "progress": False, "seed": 0}
INDEX = np.array([0.0, 1, 3, 4, 8, 10])
SCORES = ["rmse", "neg_ppld"]


def pfdi(*args, **options):
    return alf.pfdi(*args, **{"seed": 0, "progress": False, "repeats": 2, **options})


def orders(n, repeats=2):
    rng = np.random.default_rng(0)
    return [importance._derangement(n, rng) for _ in range(repeats)]


def permuted(values, columns, order):
    values = values.copy()
    values[:, columns] = values[order][:, columns]
    return values


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    a, b, s = rng.normal(size=(40, 6)), rng.normal(size=(40, 4)), rng.normal(size=40)
    inputs = {"a": alf.Curves(a, INDEX), "s": s, "b": alf.Curves(b, [900, 500, 300, 100])}
    return alf.Dataset(inputs, 50 + 3 * a[:, 2] + 2 * s + b[:, 0] + 0.1 * rng.normal(size=40))


@pytest.fixture(scope="module")
def fit(data):
    return alf.fit(data[:28], **QUICK)


@pytest.fixture(scope="module")
def sampled(data):
    return alf.fit(data[:20].select("a"), "Edn", **QUICK | {"warmup": 3, "draws": 4})


def numpy_scores(fit, train, x, y):
    a, t = train["a"].values, INDEX / 10
    scale, errors, densities = np.sqrt(a.var(axis=0, ddof=1).mean()), [], []
    for _, draw in fit.draws.iterrows():
        both = np.vstack([a, x]) / scale
        integrand = np.exp(-draw["a.rate"] * t) * (both[:, None] - both) ** 2
        d = (integrand[..., 1:] + integrand[..., :-1]) @ np.diff(t) / 2 / draw["a.lengthscale"] ** 2
        k = draw["signal_sd"] ** 2 * np.exp(-d / 2) + draw["noise_sd"] ** 2 * np.eye(len(d))
        k, n = k * train.y.var(ddof=1), len(a)
        gain = np.linalg.solve(k[:n, :n], k[:n, n:]).T
        mean = train.y.mean() + gain @ (train.y - train.y.mean())
        errors.append(np.sqrt(np.mean((y - mean) ** 2)))
        densities.append(multivariate_normal.logpdf(y, mean, k[n:, n:] - gain @ k[:n, n:]))
    return np.array([np.mean(errors), np.log(len(errors)) - logsumexp(densities)])


def test_scores_and_their_errors_match_plain_numpy(sampled, data):
    train, x, y = data[:20], data["a"].values[28:], data.y[28:]
    rises = np.array(
        [
            [numpy_scores(sampled, train, permuted(x, block, order), y) for order in orders(12, 3)]
            for block in ([0, 1, 2, 3], [4, 5])
        ]
    ) - numpy_scores(sampled, train, x, y)
    table, mean = pfdi(sampled, data[28:], 2, repeats=3), rises.mean(axis=1)
    np.testing.assert_allclose(table[SCORES], mean, rtol=1e-6)
    errors = rises.std(axis=1, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(table[["rmse_se", "neg_ppld_se"]], errors, rtol=1e-6)
    np.testing.assert_allclose(table.filter(like="normalised"), mean / mean.max(axis=0), rtol=1e-6)


def test_it_peaks_at_the_true_peak_and_vanishes_with_the_weight():
    data = alf.datasets.simulate(180, 21, location=0.68, rate=15, lengthscale=0.5, seed=0)
    fit = alf.fit(data[:100], **QUICK | {"candidates": 30})
    table = pfdi(fit, data[100:], 5)
    for column in ("rmse_normalised", "neg_ppld_normalised"):
        assert table.loc[table[column].idxmax(), ["start", "end"]].tolist() == pytest.approx(
            [0.6, 0.8]
        )
        assert abs(table[column][0]) < 0.05


@pytest.mark.parametrize("n", [2, 3, 50])
def test_no_row_keeps_its_own_values(n):
    for order in orders(n, 30):
        assert sorted(order) == list(range(n))
        assert (order != np.arange(n)).all()


@pytest.mark.parametrize(("options", "factors"), [({}, 4), ({"draws": 2}, 2)])
def test_the_training_rows_are_factorised_once_a_draw(sampled, data, monkeypatch, options, factors):
    calls, factorize = [], exact.factorize
    monkeypatch.setattr(exact, "factorize", lambda *a: calls.append(1) or factorize(*a))
    pfdi(sampled, data[28:], 3, **options)
    assert len(calls) == factors


@pytest.mark.parametrize(
    "options", [{"model": "FPCA"}, {"model": "ARD"}, {"derivative": 1}, {"inducing": 8}], ids=str
)
def test_the_observed_values_are_what_is_permuted(data, options):
    train, test = data[:28].select(["s", "a"]), data[28:]
    fit = alf.fit(train, **options, **QUICK)
    table, order = pfdi(fit, test, [2, 5], repeats=1), orders(12)[0]
    a, s = test["a"].values, test["s"]
    changed = [{"a": a, "s": s[order]}, {"a": permuted(a, [2, 3], order), "s": s}]
    expected = [(fit.validate((new, test.y)) - fit.validate(test))[SCORES] for new in changed]
    np.testing.assert_allclose(table[SCORES], expected, rtol=1e-8)
    assert table["rmse_se"].isna().all()


def test_each_input_has_its_own_blocks_and_an_empty_one_has_no_score(fit, data):
    table = pfdi(fit, data[28:], {"a": [0, 4, 7, 10], "b": 2})
    assert table["input"].tolist() == ["a", "a", "a", "s", "b", "b"]
    np.testing.assert_array_equal(table["end"], [4, 7, 10, np.nan, 500, 900])
    assert table["points"].tolist() == [4, 0, 2, 1, 3, 1]
    scores = table.filter(regex="rmse|ppld")
    assert scores.loc[1].isna().all()
    assert scores.drop(index=1).notna().all(axis=None)


def test_clusters_leave_no_block_empty(fit, data):
    assert pfdi(fit, data[28:], 6, inputs="a", cluster=True)["points"].tolist() == [1] * 6


def test_a_seed_gives_the_same_scores_however_the_rows_come(fit, data):
    test = data[28:]
    table = pfdi(fit, test, 2)
    flipped = alf.Curves(test["a"].values[:, ::-1], INDEX[::-1])
    for form in (test.to_frame(), (test.inputs | {"a": flipped}, test.y)):
        pd.testing.assert_frame_equal(pfdi(fit, form, 2), table)
    np.testing.assert_array_equal(pfdi(fit, test, 2, inputs="b")["rmse"], table["rmse"][-2:])
    assert not pfdi(fit, test, 2, seed=1).equals(table)


class OwnGP(gpytorch.models.ExactGP):
    def __init__(self, x, y, kernel, prepare):
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.covar_module, self.prepare = ScaleKernel(kernel), prepare

    def forward(self, x):
        covariance = self.covar_module(self.prepare(x))
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), covariance)


def own_fit(kernel, prepare=torch.clone):
    x = torch.tensor(np.random.default_rng(0).normal(size=(24, 4)))
    y = x.sum(1) / 2
    return (
        alf.Trainer(OwnGP(x[:16], y[:16], kernel, prepare).double(), **QUICK).fit(),
        x[16:],
        y[16:],
    )


def curve(**options):
    return alf.ALFKernel([10, 20, 40], variant="Edn", **options)


@pytest.mark.parametrize(
    ("kernel", "prepare", "blocks", "names", "columns"),
    [
        (RBFKernel(), torch.clone, 2, ["x", "x"], [[0, 1], [2, 3]]),
        (RBFKernel(), torch.clone, 10, [f"x[{j}]" for j in range(4)], [[0], [1], [2], [3]]),
        (
            curve(active_dims=[3, 0, 2]) * RBFKernel(active_dims=[1]),
            torch.clone,
            2,
            ["x", "x", "x[1]"],
            [[3, 0], [2], [1]],
        ),
        (curve(), lambda x: 2 * x[:, 1:] - 1, 2, ["x", "x", "x[0]"], [[1, 2], [3], [0]]),
        (
            CombinedKernel({"s": VectorKernel(1), "c": curve()}),
            torch.clone,
            2,
            ["s", "c", "c"],
            [[0], [1, 2], [3]],
        ),
    ],
    ids=["plain", "few columns", "active_dims", "sliced in forward", "combined"],
)
def test_your_own_model_is_screened_by_the_columns_it_reads(
    kernel, prepare, blocks, names, columns
):
    fit, x, y = own_fit(kernel, prepare)
    table, base = pfdi(fit, (x, y), blocks, repeats=1), fit.validate((x, y))
    variants = [permuted(x.numpy(), block, orders(8)[0]) for block in columns]
    assert table["input"].tolist() == names
    expected = [(fit.validate((new, y)) - base)[SCORES] for new in variants]
    np.testing.assert_allclose(table[SCORES], expected, atol=1e-9)


def test_columns_mixed_before_the_kernel_go_by_number_with_a_warning():
    fit, x, y = own_fit(curve(), torch.diff)
    with pytest.warns(alf.FitWarning, match="by column number"):
        assert pfdi(fit, (x, y), 2)["end"].tolist() == [1.5, 3]


def test_nothing_is_normalised_when_no_block_matters(fit, data):
    with pytest.warns(alf.FitWarning, match="No block raises rmse or neg_ppld"):
        table = pfdi(fit, (data[[30, 30]], [49, 51]), 1)
    assert (table["rmse"] == 0).all()
    assert table["rmse_normalised"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeats": 0}, "repeats must be"),
        ({"draws": 101}, "at most 100"),
        ({"inputs": "c"}, r"model's are \['a', 's', 'b'\]"),
        ({"blocks": {"s": 2}}, r"curves are \['a', 'b'\]"),
        ({"blocks": [0, 0.5, 1]}, "no grid point of 'b'.*100 to 900"),
    ],
)
def test_bad_options_are_named(fit, data, options, message):
    with pytest.raises(ValueError, match=message):
        pfdi(fit, data[28:], **options)


def test_it_needs_a_fit_and_two_rows_with_outputs(fit, data):
    with pytest.raises(TypeError, match="takes a Fit"):
        pfdi(fit.model, data)
    with pytest.raises(alf.DataError, match="at least two"):
        pfdi(fit, data[:1])
    with pytest.raises(alf.DataError, match="need their outputs"):
        pfdi(fit, alf.Dataset(data.inputs))


def split_by_narrowing(tensor, sizes):
    if isinstance(sizes, int):
        sizes = [min(sizes, len(tensor) - start) for start in range(0, len(tensor), sizes)]
    return tuple(tensor.narrow(0, sum(sizes[:at]), size) for at, size in enumerate(sizes))


def test_it_runs_on_the_models_device(data, lazy, monkeypatch):
    named = alf.fit(data[:10].select("a"), "Edn", **QUICK)
    own, x, y = own_fit(curve(active_dims=[3, 0, 2]))
    # The lazy backend's own split and iteration give tensors that it then refuses.
    monkeypatch.setattr(torch.Tensor, "split", split_by_narrowing)
    monkeypatch.setattr(torch.Tensor, "__iter__", lambda t: (t[at] for at in range(len(t))))
    for fit, test in ((named, data[28:]), (own, (x, y))):
        process = Process(fit.model, lazy)
        moved = alf.Fit(fit.model, process, fit._posterior.raw, fit._record, fit.diagnostics)
        expected = pfdi(fit, test, 1, inputs=list(fit.weights))
        pd.testing.assert_frame_equal(pfdi(moved, test, 1, inputs=list(fit.weights)), expected)
