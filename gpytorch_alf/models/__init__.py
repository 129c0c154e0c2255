"""FunctionalGP, and the one place where it is told from a model of the user's own."""

from gpytorch.models import ExactGP

from gpytorch_alf.models.configure import configure
from gpytorch_alf.models.gp import FunctionalGP
from gpytorch_alf.models.interface import Interface
from gpytorch_alf.models.named import NamedInterface
from gpytorch_alf.models.own import OwnInterface

__all__ = ["FunctionalGP", "Interface", "configure", "interface_of"]


def interface_of(model: ExactGP) -> Interface:
    """Return what stands between the model's tensors and its user."""
    return NamedInterface(model) if isinstance(model, FunctionalGP) else OwnInterface(model)
