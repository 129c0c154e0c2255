import unittest

import numpy as np
from gpytorch.test import base_kernel_test_case

from gpytorch_alf import FilterKernel, PoolingKernel
from tests.kernels.cases import FAMILIES, INDEX, curves


class GPyTorchCase(base_kernel_test_case.BaseKernelTestCase):
    """GPyTorch's own kernel tests, on inputs as wide as the index."""

    family: str

    def create_kernel_no_ard(self, **options):
        columns = options.get("active_dims")
        # The active_dims tests build a second kernel, of the same width, without the option.
        self.width = len(columns) if columns else getattr(self, "width", len(INDEX))
        return FAMILIES[self.family](INDEX[: self.width], **options)

    def create_data_single_batch(self):
        return curves(2, 3).float()

    def create_data_double_batch(self):
        return curves(3, 2, 10).float()


class TestALF(GPyTorchCase, unittest.TestCase):
    family = "ADE"


class TestEdn(GPyTorchCase, unittest.TestCase):
    family = "Edn"


class TestASE(GPyTorchCase, unittest.TestCase):
    family = "ASE"


class TestSpline(GPyTorchCase, unittest.TestCase):
    family = "spline"


class TestFourier(GPyTorchCase, unittest.TestCase):
    family = "fourier"


class TestVector(GPyTorchCase, unittest.TestCase):
    family = "ARD"


class TestCombined(GPyTorchCase, unittest.TestCase):
    family = "combined"


class TestFoldedScale(GPyTorchCase, unittest.TestCase):
    family = "scaled"


class TestLinearTerm(GPyTorchCase, unittest.TestCase):
    family = "linear"


class TestFilterAndPooling(GPyTorchCase, unittest.TestCase):
    family = "ADE"

    def create_kernel_no_ard(self, **options):
        base = super().create_kernel_no_ard(**options)
        training = np.random.default_rng(0).normal(size=(20, self.width))
        kernel = PoolingKernel(FilterKernel(base, training), training)
        kernel.base_kernel.gain_steps = 0.5
        return kernel
