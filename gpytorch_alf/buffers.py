"""A torch module of constants."""

from typing import TYPE_CHECKING, Any

from torch import Tensor, nn


class Buffers(nn.Module):
    """A module whose buffers are derived from a fit, and so stay out of `state_dict`."""

    def __init__(self, **buffers: Tensor | None) -> None:
        super().__init__()
        for name, buffer in buffers.items():
            self.register_buffer(name, buffer, persistent=False)

    if TYPE_CHECKING:  # So that a buffer counts as a tensor.

        def __getattr__(self, name: str) -> Any: ...
