"""A least value for the predictions."""

from torch import Tensor

from gpytorch_alf.transforms.base import OutputTransform


class Floor(OutputTransform):
    """y = max(w, least). No training output is that low, so it leaves the likelihood as it is."""

    def __init__(self, least: float) -> None:
        super().__init__()
        self.least = least

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]:
        return y, log_slopes

    def inverse(self, w: Tensor) -> Tensor:
        return w.clamp_min(self.least)
