import gpytorch
import numpy as np
import pytest
import torch
from scipy.integrate import trapezoid

import gpytorch_alf as alf
from gpytorch_alf import plots
from gpytorch_alf.kernels import VectorKernel
from gpytorch_alf.models.interface import ModelInput
from gpytorch_alf.plots.weights import Weight
from tests.plots.conftest import PRESSURE, QUICK, quick_fit

T = np.log10(PRESSURE[::-1] / 100)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("vertical", [False, True])
def test_the_line_and_band_are_the_fits_relevance(sampled, ax, vertical):
    assert plots.relevance(sampled, level=0.5, vertical=vertical, ax=ax) is ax
    table, order = sampled.relevance(0.5).sort_values("index"), slice(None, None, 1 - 2 * vertical)
    np.testing.assert_allclose(ax.lines[0].get_xydata()[:, order], table[["index", "mean"]])
    outline = ax.collections[0].get_paths()[0].vertices[:, order]
    np.testing.assert_allclose(np.unique(outline[:, 1]), np.unique(table[["lower", "upper"]]))
    assert (ax.get_xlabel(), ax.get_ylabel())[order] == ("Pressure (hPa)", "Relevance ω")
    assert (ax.get_xscale(), ax.get_yscale())[order] == ("log", "linear")


def test_pressure_falls_with_height_however_often_it_is_drawn(sampled, several, ax):
    for fit in (sampled, several):
        plots.relevance(fit, inputs="rh", vertical=True, ax=ax)
        assert ax.get_ylim() == pytest.approx((1000, 100))
        assert ax.get_xlim()[0] == 0
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_each_curve_has_a_panel_and_a_fit_keeps_its_colour(sampled, several):
    rh, wind = plots.relevance({"one": sampled, "all": several})
    assert (rh.get_title(), wind.get_title()) == ("rh", "wind")
    assert legend_of(rh) == ["one", "all"]
    assert [line.get_color() for line in wind.lines] == [rh.lines[1].get_color()]


def test_unlike_models_are_drawn_with_unit_area(sampled, data, ax):
    others = [quick_fit(data[:20].select("rh"), model) for model in ("SE", "FPCA")]
    plots.relevance([sampled, *others, sampled], ax=ax)
    assert legend_of(ax) == ["Edn (1)", "SE", "FPCA", "Edn (4)"]
    assert [trapezoid(line.get_ydata(), T) for line in ax.lines] == pytest.approx([1] * 4)


def test_ard_with_the_distance_of_a_weight_is_drawn_as_that_weight():
    index = np.array([0, 1, 2, 5, 10.0])
    kernel = alf.ALFKernel(index).double()
    squared = (2 * kernel.log_column_scale()).exp().detach().numpy()
    ard = Weight(ModelInput(VectorKernel(5, ard=True), index=index), index, squared)
    omega = kernel.weight().detach().numpy()
    np.testing.assert_allclose(ard.density()[0], omega / trapezoid(omega, index / 10), rtol=1e-6)


def test_cumulative_weight_is_the_mean_share_of_the_integral(sampled, ax):
    plots.cumulative_weight(sampled, ax=ax)
    draws = sampled.weights["rh"].to_numpy()[:, ::-1]
    shares = [trapezoid(draws[:, :k], T[:k]) / trapezoid(draws, T) for k in range(1, 7)]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.mean(shares, axis=1))


class BumpKernel(alf.FunctionalKernel):
    def __init__(self, index, **options):
        super().__init__(index, **options)
        self.add_parameter("centre", 0.5, prior=alf.priors.BetaPrior(2.0, 2.0))

    def log_weight(self, t):
        return -5 * (t - self.centre) ** 2


class OwnGP(gpytorch.models.ExactGP):
    def __init__(self, x, y):
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.covar_module = BumpKernel(PRESSURE, log_index=True)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.covar_module(x))


def test_your_own_model_and_kernel_join_the_curve_on_their_grid(sampled, data, ax):
    model = OwnGP(torch.tensor(data["rh"].values), torch.tensor(data.y - 250) / 2).double()
    own = alf.Trainer(model, **QUICK).fit()
    plots.relevance([own, sampled], normalise=False, ax=ax)
    assert legend_of(ax) == ["Edn", "OwnGP"]
    expected = np.exp(-5 * (T - own.draws["centre"][0]) ** 2)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), expected, rtol=1e-6)


def test_what_cannot_be_drawn_is_explained(several, data, ax):
    with pytest.raises(ValueError, match=r"2 panel\(s\), but ax holds 1.*inputs="):
        plots.relevance(several, ax=ax)
    with pytest.raises(ValueError, match=r"can show \['rh', 'wind'\]"):
        plots.relevance(several, inputs="s")
    with pytest.raises(ValueError, match="use plots.importance"):
        plots.relevance(quick_fit(data.select("s")))
    with pytest.raises(ValueError, match="no fits"):
        plots.relevance([])
    with pytest.raises(TypeError, match="Give a Fit"):
        plots.relevance(several.relevance())
    with pytest.raises(TypeError, match="ax must be"):
        plots.relevance(several, ax=ax.figure)
