import pytest
import torch
from gpytorch.constraints import GreaterThan, Interval, LessThan, Positive

from gpytorch_alf.inference.target.parameters import Parameter, free_parameters
from gpytorch_alf.kernels import exp_positive
from tests.examples import OWN_MODELS


@pytest.mark.parametrize(
    "constraint",
    [None, Positive(), exp_positive(0.5), LessThan(2.0), Interval(-1.0, 3.0), GreaterThan(1, None)],
    ids=str,
)
def test_the_three_forms_agree_and_the_jacobian_is_the_slope(constraint):
    constraint = constraint and constraint.double()
    parameter = Parameter("p", torch.Size([3]), slice(0, 3), [], constraint, unit=7.0)
    z = torch.tensor([-4.0, 0.3, 2.5], dtype=torch.float64, requires_grad=True)
    value = parameter.value_at(z)
    (slope,) = torch.autograd.grad(value.sum(), z)
    torch.testing.assert_close(parameter.coordinate_of(value), z)
    torch.testing.assert_close(parameter.value_of(parameter.raw_at(z)), value)
    torch.testing.assert_close(parameter.log_jacobian(z), slope.abs().log())


def test_a_shared_parameter_counts_once_and_a_frozen_one_not_at_all():
    parameters = free_parameters(OWN_MODELS["shared and frozen"]())
    for name, sites in {"rate": [2], "location": [1], "asymmetry": [1, 1]}.items():
        assert [len(p.sites) for p in parameters if p.attribute == name] == sites
