"""The logarithm of the output."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.errors import DataError
from gpytorch_alf.transforms.warp import Warp


class LogWarp(Warp):
    """w = log(y − zero), standardised, where `zero` is the output's own 0."""

    table: Tensor

    def __init__(self, y: NDArray[np.float64], zero: float) -> None:
        super().__init__()
        logs = np.log(y - zero)
        self.register_exact("table", [zero, logs.mean(), logs.std(ddof=1)])

    def constants(self) -> Tensor:
        return self.table

    @staticmethod
    def warped(y: Tensor, constants: Tensor) -> tuple[Tensor, Tensor]:
        zero, centre, spread = (constants[at] for at in range(3))
        logs = (y - zero).log()
        return (logs - centre) / spread, -logs - spread.log()

    @staticmethod
    def unwarped(w: Tensor, constants: Tensor) -> Tensor:
        zero, centre, spread = (constants[at] for at in range(3))
        return zero + (centre + spread * w).exp()


def check_positive(y: NDArray[np.float64], name: str) -> None:
    """Refuse outputs that have no logarithm."""
    least = y.reshape(len(y), -1).min(axis=1)
    if len(bad := np.flatnonzero(least <= 0)):
        raise DataError(
            f"transform='log' needs a positive output, but {name!r} is {least[bad[0]]:g} in row "
            f"{bad[0]} ({len(bad)} of {len(y)} rows are not positive). Use transform='power'."
        )
