"""A model as plain data, and back."""

import copy
from typing import Any

import numpy as np
import torch
from gpytorch.models import ExactGP

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import FunctionalKernel
from gpytorch_alf.likelihoods.gaussian import fixed_noise
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.migrations import span_gaps
from gpytorch_alf.models import FunctionalGP, interface_of
from gpytorch_alf.models.encoding import Encoder
from gpytorch_alf.models.gp import build
from gpytorch_alf.models.outputs import attach_setup, set_up_parts, setup_of
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.parts import parts_of, set_parts
from gpytorch_alf.transforms.components import PrincipalComponents
from gpytorch_alf.transforms.scaling import Scaling

_CHECKSUM_ROWS = 16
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
        "spans_gaps": any(kernel.grid.spans_gaps for kernel in _functional(model).values()),
        "x": process.x.cpu().numpy(),
        "y": model.train_targets.detach().cpu().double().numpy(),
        "parts": _parts_state(model),
        "checksum": _checksum(process, first_draw),
    }
    if (noise := fixed_noise(model.likelihood)) is not None:
        state["fixed_noise"] = noise.detach().cpu().numpy()
    if (setup := setup_of(model)) is not None:
        arguments = setup.specification.arguments()
        is_named = all(isinstance(family, str) for family in arguments["model"].values())
        state["specification"] = arguments if is_named else None
    state |= interface_of(model).state()
    if "encoder" in state:
        # Whether the specification alone gives this model's modules again.
        plain = type(model) is FunctionalGP and state["specification"] is not None
        built = structure(_build(state, FunctionalGP)) if plain else None
        state["self_contained"] = built == state["structure"]
    return state


def _parts_state(model: ExactGP) -> dict[str, Any] | None:
    if (setup := setup_of(model)) is None:
        return None
    parts, basis = parts_of(model), None
    if parts.basis is not None:
        buffers = {name: buffer.cpu().numpy() for name, buffer in parts.basis.named_buffers()}
        basis = buffers | {"chosen": parts.basis.chosen}
    return {
        "data": setup.data.to_state(),
        "data_rows": setup.data_rows,
        "n_fitted": parts.n_fitted,
        "observations": parts.observations and vars(parts.observations),
        "scaling": {"offset": parts.scaling.offset, "unit": parts.scaling.unit},
        "basis": basis,
        "floor": parts.floor,
    }


def _restore_parts(model: ExactGP, saved: dict[str, Any]) -> None:
    setup, scaling = setup_of(model), Scaling(**saved["scaling"])
    setup.data, setup.data_rows = Dataset.from_state(saved["data"]), saved["data_rows"]
    observations = saved["observations"] and Observations(**saved["observations"])
    set_parts(
        model,
        n_fitted=saved["n_fitted"],
        observations=observations,
        scaling=scaling,
        floor=saved["floor"],
    )
    if (basis := saved["basis"]) is not None:
        curves = (setup.data.y - scaling.offset) / scaling.unit
        set_parts(model, curves=curves, basis=PrincipalComponents(**basis))


def _functional(model: ExactGP) -> dict[str, FunctionalKernel]:
    return {name: m for name, m in model.named_modules() if isinstance(m, FunctionalKernel)}


def _grids(model: ExactGP) -> dict[str, Any]:
    return {name: k.unit_index.cpu().double().numpy() for name, k in _functional(model).items()}


def _checksum(process: Process, raw: Array) -> dict[str, Array]:
    """Evaluate the model on a few rows, which shows differences that lie in its code alone."""
    gp, first = (own := process.fork()).gp(own.split(raw)), slice(_CHECKSUM_ROWS)
    mean, covariance = gp.joint(process.x[first])
    noise = (gp.targets().noise * process.likelihood.rows.weights)[first]
    values = {"mean": mean, "covariance": covariance, "noise": noise}
    return {name: value.cpu().numpy() for name, value in values.items()}


def restore(
    state: dict[str, Any], draws: dict[str, Array], given: Any, device: torch.device | None
) -> tuple[ExactGP, Process, Array]:
    """Return the saved model, its process and its draws. `given` is changed only if it fits."""
    model = _build(state, given)
    # A float32 model rounds what it is given, and the fit's copy must not.
    exact = _configured(copy.deepcopy(model).double(), state)
    _check_same_modules(state, exact, strict=given is not None)
    _fill(exact, state, draws)
    process = Process(exact, device)
    raw = np.hstack([draws[parameter.name] for parameter in process.parameters])
    found = _checksum(process, raw[0])
    for name, saved in state["checksum"].items():
        if not np.allclose(found[name], saved, rtol=0, atol=1e-6 * np.abs(saved).max()):
            raise DataError(
                f"The model gives another {name} than the saved one did, from the same "
                f"parameters, so its code or a constraint differs. {_BUILD_IT}"
            )
    _fill(_configured(model, state), state, draws)
    return model, process, raw


def _build(state: dict[str, Any], given: Any) -> ExactGP:
    model = FunctionalGP if given is None and state.get("self_contained") else given
    if isinstance(model, type) and issubclass(model, FunctionalGP) and state.get("specification"):
        data = _first_rows(state)
        try:
            model = model(data, **state["specification"])
        except TypeError as error:
            raise DataError(
                f"{model.__name__} does not take FunctionalGP's arguments ({error}). {_BUILD_IT}"
            ) from None
        if given is None:
            # The saved encoding sets the kernels' widths, whatever this release would choose.
            build(model, model.specification, Encoder.from_state(state["encoder"]))
    if not isinstance(model, ExactGP) or (interface_of(model).data is None) == ("encoder" in state):
        raise DataError(
            f"The file holds a {state['class']} of your own making, and loading runs no code. "
            + _BUILD_IT
        )
    return model


def _first_rows(state: dict[str, Any]) -> Dataset:
    """Return the rows that the model was built on."""
    return Dataset.from_state(state["parts"]["data"])[: state["parts"]["n_fitted"]]


def _configured(model: ExactGP, state: dict[str, Any]) -> ExactGP:
    """Give a user's model the options that `configure` gave the saved one."""
    if "encoder" not in state and state["parts"] is not None:
        like, data = next(model.parameters()), _first_rows(state)
        model.set_train_data(
            like.new_tensor(state["x"][: len(data)]), like.new_tensor(data.y), False
        )
        attach_setup(model, data, Specification(**state["specification"]))
        set_up_parts(model)
    elif state["parts"] is None and setup_of(model) is not None:
        raise DataError(f"The saved model did not go through configure. {_BUILD_IT}")
    return model


def _fill(model: ExactGP, state: dict[str, Any], draws: dict[str, Array]) -> None:
    like = next(model.parameters())
    interface_of(model).restore(state)
    model.set_train_data(like.new_tensor(state["x"]), like.new_tensor(state["y"]), strict=False)
    if state["parts"] is not None:
        _restore_parts(model, state["parts"])
    if "fixed_noise" in state:
        model.likelihood.noise_covar.noise = like.new_tensor(state["fixed_noise"])
    if state["spans_gaps"]:
        span_gaps(model)
    if (rows := state["tensors"].get("inducing_rows")) is not None:
        model.inducing_rows = torch.tensor(rows, device=like.device)  # An update may add some.
    model.load_state_dict({name: torch.tensor(value) for name, value in state["tensors"].items()})
    for name, parameter in model.named_parameters():
        parameter.requires_grad_(name in draws)


def _check_same_modules(state: dict[str, Any], model: ExactGP, strict: bool) -> None:
    saved = {name: value.shape for name, value in state["tensors"].items()}
    found: dict[str, Any] = {name: tuple(value.shape) for name, value in model.state_dict().items()}
    was_updated = state["parts"] and len(state["y"]) > state["parts"]["n_fitted"]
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
