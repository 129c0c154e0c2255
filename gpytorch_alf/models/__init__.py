"""FunctionalGP, and the one place where it is told from a model of the user's own."""

from gpytorch.models import ExactGP

from gpytorch_alf.models.configure import configure
from gpytorch_alf.models.gp import FunctionalGP, build
from gpytorch_alf.models.interface import Interface
from gpytorch_alf.models.named import NamedInterface
from gpytorch_alf.models.outputs import set_up_parts, setup_of
from gpytorch_alf.models.own import OwnInterface

__all__ = ["FunctionalGP", "Interface", "configure", "interface_of", "set_up_again"]


def interface_of(model: ExactGP) -> Interface:
    """Return what stands between the model's tensors and its user."""
    return NamedInterface(model) if isinstance(model, FunctionalGP) else OwnInterface(model)


def set_up_again(model: ExactGP) -> None:
    """Undo what was learnt from outputs: the transforms, and for "auto" the kernel too."""
    if "auto" in setup_of(model).specification.model.values():
        build(model, model.specification)
    else:
        set_up_parts(model)
