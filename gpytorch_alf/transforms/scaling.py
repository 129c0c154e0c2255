"""A change of origin and unit."""

import math

from torch import Tensor

from gpytorch_alf.transforms.base import OutputTransform


class Scaling(OutputTransform):
    """w = (y − offset) / unit."""

    is_affine = True

    def __init__(self, offset: float = 0.0, unit: float = 1.0) -> None:
        super().__init__()
        self.offset, self.unit = offset, unit

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]:
        return (y - self.offset) / self.unit, log_slopes - math.log(self.unit)

    def inverse(self, w: Tensor) -> Tensor:
        return self.offset + self.unit * w

    def inverse_slopes(self, change: Tensor) -> Tensor:
        return self.unit * change
