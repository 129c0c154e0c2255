"""The search and the samplers work on the CPU, in float64."""

import numpy as np
import torch
from numpy.typing import NDArray

Array = NDArray[np.float64]


def as_tensor(array: Array) -> torch.Tensor:
    """Copy to the CPU. A copy is aligned alike in every process, and so are BLAS's roundings."""
    return torch.tensor(array, dtype=torch.float64, device="cpu")
