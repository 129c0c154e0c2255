"""GPyTorch kernels for curves, for vectors and for several inputs at once."""

from gpytorch_alf.kernels.alf import ALFKernel
from gpytorch_alf.kernels.ase import ASEKernel
from gpytorch_alf.kernels.combined import CombinedKernel
from gpytorch_alf.kernels.constraints import exp_positive
from gpytorch_alf.kernels.distance import ScaledDistanceKernel
from gpytorch_alf.kernels.filter import FilterKernel
from gpytorch_alf.kernels.fourier import FourierKernel
from gpytorch_alf.kernels.functional import FunctionalKernel
from gpytorch_alf.kernels.linear import LinearTermKernel
from gpytorch_alf.kernels.pooling import PoolingKernel
from gpytorch_alf.kernels.scale import FoldedScaleKernel
from gpytorch_alf.kernels.spline import SplineKernel
from gpytorch_alf.kernels.vector import VectorKernel

__all__ = [
    "ALFKernel",
    "ASEKernel",
    "CombinedKernel",
    "FilterKernel",
    "FoldedScaleKernel",
    "FourierKernel",
    "FunctionalKernel",
    "LinearTermKernel",
    "PoolingKernel",
    "ScaledDistanceKernel",
    "SplineKernel",
    "VectorKernel",
    "exp_positive",
]
