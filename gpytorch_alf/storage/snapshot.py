"""A model as plain data, and back."""

import copy
from typing import Any

import numpy as np
import torch
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import FunctionalKernel
from gpytorch_alf.kernels.functional import span_gaps
from gpytorch_alf.models import FunctionalGP, interface_of
from gpytorch_alf.models.encoding import Encoder
from gpytorch_alf.models.gp import configure

_WITNESS_ROWS = 16
_BUILD_IT = "Build the model as you did for the fit, and pass it as load(path, model=...)."


def structure(model: Any) -> dict[str, str]:
    """Name each submodule's class, with the settings that its `state_dict` leaves out."""
    return {
        name: type(module).__name__
        + "".join(f" {key}={vars(module)[key]}" for key in ("nu", "variant") if key in vars(module))
        for name, module in model.named_modules()
        if name
    }


def model_state(process: Process, first_draw: Array) -> dict[str, Any]:
    """Return the specification, scaling, training data and tensors of a model."""
    model = process.model
    state = {
        "class": type(model).__name__,
        "structure": structure(model),
        "tensors": {name: value.cpu().numpy() for name, value in model.state_dict().items()},
        "grids": _grids(model),
        "spans_gaps": any(getattr(module, "spans_gaps", False) for module in model.modules()),
        "x": process.x.cpu().numpy(),
        "y": process.y.cpu().numpy(),
        "witness": _witness(process, first_draw),
    }
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        state["fixed_noise"] = model.likelihood.noise_covar.noise.detach().cpu().numpy()
    state |= interface_of(model).state()
    if "specification" in state:
        # Whether the specification alone gives this model's modules again.
        plain = type(model) is FunctionalGP and state["specification"] is not None
        built = structure(_build(state, FunctionalGP)) if plain else None
        state["self_contained"] = built == state["structure"]
    return state


def _grids(model: ExactGP) -> dict[str, Any]:
    return {
        name: module.unit_index.cpu().double().numpy()
        for name, module in model.named_modules()
        if isinstance(module, FunctionalKernel)
    }


def _witness(process: Process, raw: Array) -> dict[str, Array]:
    """Evaluate the model on a few rows, which shows differences that lie in its code alone."""
    process = process.fork()
    with process.at(process.split(raw)):
        mean, covariance = process.joint(process.x[:_WITNESS_ROWS])
        noise = process.outputs().noise[:_WITNESS_ROWS]
    values = {"mean": mean, "covariance": covariance, "noise": noise}
    return {name: value.cpu().numpy() for name, value in values.items()}


def restore(
    state: dict[str, Any], draws: dict[str, Array], given: Any, device: torch.device | None
) -> tuple[ExactGP, Process, Array]:
    """Return the saved model, its process and its draws. `given` is changed only if it fits."""
    model = _build(state, given)
    _check_same_modules(state, model, strict=given is not None)
    # A float32 model rounds what it is given, and the fit's copy must not.
    exact = copy.deepcopy(model).double()
    _fill(exact, state, draws)
    process = Process(exact, device)
    raw = np.hstack([draws[parameter.name] for parameter in process.parameters])
    found = _witness(process, raw[0])
    for name, saved in state["witness"].items():
        if not np.allclose(found[name], saved, rtol=0, atol=1e-6 * np.abs(saved).max()):
            raise DataError(
                f"The model gives another {name} than the saved one did, from the same "
                f"parameters, so its code or a constraint differs. {_BUILD_IT}"
            )
    _fill(model, state, draws)
    return model, process, raw


def _build(state: dict[str, Any], given: Any) -> ExactGP:
    model = FunctionalGP if given is None and state.get("self_contained") else given
    if isinstance(model, type) and issubclass(model, FunctionalGP) and state.get("specification"):
        data = Dataset.from_state(state["data"])[: state["scaling_rows"]]
        try:
            model = model(data, **state["specification"])
        except TypeError as error:
            raise DataError(
                f"{model.__name__} does not take FunctionalGP's arguments ({error}). {_BUILD_IT}"
            ) from None
        if given is None:
            # The saved encoding sets the kernels' widths, whatever this release would choose.
            configure(model, model.specification, Encoder.from_state(state["encoder"]))
    if not isinstance(model, ExactGP) or (interface_of(model).data is None) == ("data" in state):
        raise DataError(
            f"The file holds a {state['class']} of your own making, and loading runs no code. "
            + _BUILD_IT
        )
    return model


def _fill(model: ExactGP, state: dict[str, Any], draws: dict[str, Array]) -> None:
    like = next(model.parameters())
    interface_of(model).restore(state)
    model.set_train_data(like.new_tensor(state["x"]), like.new_tensor(state["y"]), strict=False)
    if "fixed_noise" in state:
        model.likelihood.noise_covar.noise = like.new_tensor(state["fixed_noise"])
    if state.get("spans_gaps", True):
        span_gaps(model)
    if (rows := state["tensors"].get("inducing_rows")) is not None:
        model.inducing_rows = torch.tensor(rows, device=like.device)  # An update may add some.
    model.load_state_dict({name: torch.tensor(value) for name, value in state["tensors"].items()})
    for name, parameter in model.named_parameters():
        parameter.requires_grad_(name in draws)


def _check_same_modules(state: dict[str, Any], model: ExactGP, strict: bool) -> None:
    saved = {name: value.shape for name, value in state["tensors"].items()}
    found: dict[str, Any] = {name: tuple(value.shape) for name, value in model.state_dict().items()}
    was_updated = len(state["y"]) > state.get("scaling_rows", np.inf)
    if was_updated and "inducing_rows" in saved.keys() & found.keys():
        del saved["inducing_rows"], found["inducing_rows"]
    if strict:
        saved, found = saved | state["structure"], found | structure(model)
    for name in {**saved, **found}:
        if saved.get(name) != found.get(name):
            raise DataError(
                f"The model differs from the saved one at {name}: it has {found.get(name)} where "
                f"the file has {saved.get(name)}. {_BUILD_IT}"
            )
    for name, grid in _grids(model).items():
        before = state["grids"][name]
        if grid.shape != before.shape or abs(grid - before).max() > 1e-6:
            raise DataError(f"The kernel {name} has another grid than the saved one. Use the same.")
