"""Whether code may use a cache, or branch on its input."""

import torch


def is_traced() -> bool:
    """Whether the calls are being recorded as a program, which must serve other inputs too."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()
