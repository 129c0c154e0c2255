"""What every kernel owes to GPyTorch: batches, columns, composition and storage."""

import io
import pickle

import numpy as np
import pytest
import torch
from gpytorch.kernels import LinearKernel, MaternKernel, RBFKernel, ScaleKernel
from torch.testing import assert_close

from gpytorch_alf.errors import DataError
from gpytorch_alf.kernels import (
    ALFKernel,
    CombinedKernel,
    FoldedScaleKernel,
    LinearTermKernel,
    VectorKernel,
)
from tests.kernels.cases import FAMILIES, INDEX, curves, dense, shaken

COLUMNS = [8, 0, 2, 3, 5, 6, 7]


def test_each_member_of_a_batch_is_its_own_kernel(family, nu):
    # A batch as long as the grid, so that an indexed grid or active_dims would go unnoticed.
    kernel = shaken(family(INDEX, nu=nu, batch_shape=[7], active_dims=COLUMNS))
    x = curves(4, width=9)
    matrices = dense(kernel, x)
    assert matrices.shape == (7, 4, 4)
    single = family(INDEX, nu=nu).double()
    for raw, batched in zip(single.parameters(), kernel.parameters(), strict=True):
        raw.data = batched.data[3] if batched.dim() > raw.dim() else batched.data
    assert_close(matrices[3], dense(single, x[:, COLUMNS]))
    assert_close(dense(kernel[3], x), matrices[3])
    assert_close(dense(kernel[2:5], x), matrices[2:5])
    assert_close(kernel(x)[3].to_dense(), matrices[3])
    assert_close(kernel(x, diag=True), matrices.diagonal(dim1=-2, dim2=-1))
    assert_close(dense(kernel, x), matrices)


def test_expanding_a_batch_repeats_the_kernel(family):
    kernel, x = shaken(family(INDEX, active_dims=COLUMNS)), curves(4, width=9)
    expected = dense(kernel, x)
    assert_close(dense(kernel.expand_batch(torch.Size([2, 3])), x), expected.expand(2, 3, 4, 4))
    assert_close(dense(kernel.expand_batch(2), x), expected.expand(2, 4, 4))
    assert kernel.batch_shape == ()


def test_batches_of_inputs_broadcast(nu):
    kernel = shaken(ALFKernel(INDEX, nu=nu, batch_shape=[2]))
    x1, x2 = curves(3, 1, 4), curves(5)
    assert_close(dense(kernel, x1, x2)[2, 1], dense(kernel[1], x1[2, 0], x2))
    assert_close(dense(kernel, x2, x1), dense(kernel, x1, x2).mT)


def test_sums_and_products_with_stock_kernels(family):
    ours = shaken(family(INDEX, active_dims=COLUMNS))
    stock, linear = RBFKernel(active_dims=[1]).double(), LinearKernel(active_dims=[4]).double()
    scaled = shaken(ScaleKernel(ours))
    for inputs in ([curves(5, width=9)], [curves(5, width=9), curves(3, width=9)]):
        a, b, c = (dense(kernel, *inputs) for kernel in (ours, stock, linear))
        assert_close(dense(ours * stock + linear, *inputs), a * b + c)
        assert_close(dense(scaled, *inputs), scaled.outputscale * a)


def test_pickle_and_state_dict_restore_a_kernel(family):
    kernel, x = shaken(family(INDEX)), curves(4)
    assert torch.equal(dense(pickle.loads(pickle.dumps(kernel)), x), dense(kernel, x))
    file = io.BytesIO()
    torch.save(kernel.state_dict(), file)
    file.seek(0)
    fresh = family(INDEX).double()
    fresh.load_state_dict(torch.load(file, weights_only=True))
    assert torch.equal(dense(fresh, x), dense(kernel, x))


def test_everything_follows_the_device(family):
    kernel = family(INDEX, nu=2.5).to("meta")
    x = torch.empty(4, len(INDEX), device="meta")
    assert all(buffer.is_meta for buffer in kernel.buffers())
    assert dense(kernel, x).is_meta
    assert kernel(x, diag=True).is_meta


def test_every_prior_belongs_to_one_raw_parameter_and_can_set_it(family):
    kernel = family(INDEX, batch_shape=[2]).double()
    found = set()
    for name, module, prior, read, write in kernel.named_priors():
        parameter = name.rpartition(".")[2].removesuffix("_prior")
        shape = getattr(module, f"raw_{parameter}").shape
        draw = prior.expand(shape[: len(shape) - len(prior.event_shape)]).sample()
        write(module, draw)
        assert_close(read(module), draw)
        assert_close(getattr(module, parameter), draw)
        found.add(f"raw_{parameter}")
    names = {name.rpartition(".")[2] for name, _ in kernel.named_parameters()}
    assert found == names - {"raw_lengthscale", "raw_outputscale"}


@pytest.mark.parametrize(
    "wrap", [lambda kernel: kernel, ScaleKernel, FoldedScaleKernel, LinearTermKernel]
)
@pytest.mark.parametrize("shape", [(7,), (4, 6), (4, 1)])
def test_inputs_of_the_wrong_width_are_refused(wrap, shape):
    with pytest.raises(DataError, match=r"n x 7.*x\[None\]"):
        dense(wrap(ALFKernel(INDEX)), torch.zeros(shape))


def test_unusable_options_are_refused(family):
    with pytest.raises(TypeError, match="batchshape"):
        family(INDEX, batchshape=[2])
    with pytest.raises(ValueError, match="nu must be 1.5, 2.5 or None"):
        family(INDEX, nu=0.5)
    with pytest.raises(ValueError, match="active_dims selects 2 columns"):
        family(INDEX, active_dims=[0, 1])
    with pytest.raises(ValueError, match="last_dim_is_batch"):
        family(INDEX).forward(curves(2), curves(2), last_dim_is_batch=True)


def test_the_vector_kernel_equals_gpytorchs(nu):
    ours, x = shaken(VectorKernel(7, ard=True, nu=nu)), curves(5)
    stock = (RBFKernel(ard_num_dims=7) if nu is None else MaternKernel(nu, ard_num_dims=7)).double()
    stock.lengthscale = ours.lengthscale
    assert_close(dense(ours, x), dense(stock, x))


def test_the_default_vector_prior_grows_with_the_root_of_the_width():
    x = curves(30) * torch.arange(1, 8)
    prior = VectorKernel(7).double().default_lengthscale_prior(x)
    assert prior.concentration == 5
    assert prior.rate.item() == pytest.approx(5 * np.sqrt(x.numpy().var(0, ddof=1).sum()))


@pytest.mark.parametrize("base", [FAMILIES["ADE"], lambda _, nu: MaternKernel(nu or 0.5)])
def test_the_folded_scale_equals_gpytorchs_scale_kernel(base, nu):
    ours = shaken(FoldedScaleKernel(base(INDEX, nu=nu), batch_shape=[2]))
    stock = ScaleKernel(base(INDEX, nu=nu), batch_shape=torch.Size([2])).double()
    stock.load_state_dict(ours.state_dict())
    x1, x2 = curves(4), curves(4)
    assert_close(dense(ours, x1), dense(stock, x1))
    assert_close(dense(ours, x1, x2), dense(stock, x1, x2))
    assert_close(ours(x1, x2, diag=True), stock(x1, x2, diag=True))


def test_the_folded_scale_respects_a_subclass_forward():
    class Doubled(ALFKernel):
        def forward(self, x1, x2, **params):
            return 2 * super().forward(x1, x2)

    kernel = FoldedScaleKernel(Doubled(INDEX)).double()
    kernel.outputscale = 0.1
    assert dense(kernel, curves(1)).item() == pytest.approx(0.2, rel=1e-14)


def test_combining_squared_exponentials_multiplies_them():
    parts = {"rh": ALFKernel(INDEX), "a.b": VectorKernel(2), "temp": ALFKernel(INDEX[:3], "SDE")}
    kernel, x = shaken(CombinedKernel(parts)), curves(5, width=12)
    a, b, c = map(dense, parts.values(), x.split([7, 2, 3], dim=-1))
    assert kernel.names == ("rh", "a.b", "temp")
    assert_close(dense(kernel, x), a * b * c)


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ({}, ValueError, "at least one"),
        ({"a": RBFKernel()}, TypeError, "'a' is a RBFKernel"),
        ({"a": VectorKernel(1, active_dims=[3])}, ValueError, "'a' has active_dims"),
        ({"a": VectorKernel(1, nu=1.5)}, ValueError, "'a' has nu=1.5"),
    ],
)
def test_parts_that_cannot_be_combined_are_named(parts, error, message):
    with pytest.raises(error, match=message):
        CombinedKernel(parts)
