"""A model's transforms, likelihood and solver, from its training outputs and its options."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpytorch.models import ExactGP
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.data import Dataset
from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.dataset import OBSERVED
from gpytorch_alf.data.observed import ready_for
from gpytorch_alf.errors import DataError
from gpytorch_alf.likelihoods.gaussian import fixed_noise
from gpytorch_alf.likelihoods.group_effect import GroupEffect
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.models.encoding import RESOLUTION, check_finite, pooled_sd
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.parts import Parts, parts_of, set_parts
from gpytorch_alf.solvers.exact import Exact
from gpytorch_alf.solvers.inducing import Inducing
from gpytorch_alf.transforms.components import PrincipalComponents
from gpytorch_alf.transforms.log import LogWarp, check_positive
from gpytorch_alf.transforms.power import PowerWarp
from gpytorch_alf.transforms.scaling import Scaling


class Setup:
    """What the user gave. A `FunctionalGP` is one, and `configure` gives one to any other model.

    Attributes:
        data: The training rows. For a user's model, the inputs are placeholders.
        specification: The options.
        data_rows: Where those rows are in the tensors, to which `get_fantasy_model` may add others.
    """

    data: Dataset
    specification: Specification
    data_rows: NDArray[np.intp]


def setup_of(model: ExactGP) -> Any:
    """Return the model's `Setup`, or None for a plain GPyTorch model."""
    return model if isinstance(model, Setup) else vars(model).get("_alf_setup")


def attach_setup(model: ExactGP, data: Dataset, specification: Specification) -> None:
    """Give a user's model a `Setup`."""
    vars(model)["_alf_setup"] = setup = Setup()
    setup.data, setup.specification = data, specification


def placeholder_rows(count: int, y: Any = None, **observed: Any) -> Dataset:
    """Return a `Dataset` of outputs, groups and weights, for rows whose inputs are a tensor."""
    return Dataset({"x": np.zeros(count)}, y, **observed)


def check_outputs(data: Dataset) -> None:
    """Refuse outputs that nothing can be learnt from."""
    if data.y is None:
        raise DataError(
            "The data have no output to learn from. Give Dataset a y, or read_table an output."
        )
    if len(data) < 2:
        raise DataError(f"The data have {len(data)} row(s). Fitting needs at least two.")
    check_finite(data.y.reshape(len(data), -1), f"output {data.output_name!r}")
    if np.ptp(data.y, axis=0).max() <= RESOLUTION * np.abs(data.y).max():
        value = f"{data.y[0]:g}" if data.y.ndim == 1 else "the same curve"
        raise DataError(
            f"output {data.output_name!r} is constant: {value} in all {len(data)} rows. "
            "Check that it is the right column."
        )
    if data.groups is not None and len(set(data.groups)) == 1:
        raise DataError(
            f"All {len(data)} rows are in the group {str(data.groups[0])!r}, so none can be "
            "left out to check the fit. Label each sample or subject, or leave out groups."
        )


def set_up_parts(model: ExactGP) -> None:
    """Give the model the parts that its `Setup` calls for."""
    setup = setup_of(model)
    data, count, solver = setup.data, setup.specification.inducing, Exact()
    if setup.specification.transform == "log":
        check_positive(data.y, data.output_name)
    if count is not None:
        count = min(count, len(data))
        solver = Inducing(torch.arange(count, device="cpu") * len(data) // count)  # type: ignore[assignment]
    setup.data_rows = np.arange(len(data))
    scaling, observations = _scaling(model, data.y), None
    if any(vars(data)[key] is not None for key in OBSERVED):
        observations = _observations(data, data, scaling.unit, len(data))
    set_parts(
        model,
        solver=solver,
        n_fitted=len(data),
        floor=None,
        scaling=scaling,
        observations=observations,
    )
    _fit_transforms(model, data.y)
    if not parts_of(model).targets_are_scaled:  # Its prior depends on the transform.
        set_parts(model, group_effect=None)
    set_group_effect(model, setup.specification.group_effect)


def _scaling(model: ExactGP, y: Floats) -> Scaling:
    transform = setup_of(model).specification.transform
    if not transform and (y.ndim == 2 or not parts_of(model).targets_are_scaled):
        return Scaling()
    # A curve's tail can be smaller than the rounding of its mean, and must keep its logarithm.
    offset = 0.0 if y.ndim == 2 and transform == "log" else float(y.mean())
    return Scaling(offset, pooled_sd(y.reshape(-1)))


def _fit_transforms(model: ExactGP, y: Floats) -> None:
    """Fit those that follow the scaling to the rows that are not set aside."""
    parts, kind = parts_of(model), setup_of(model).specification.transform
    scaled, warp = (y - parts.scaling.offset) / parts.scaling.unit, None
    kept = scaled[kept_rows(model)]
    if kind:
        zero = -parts.scaling.offset / parts.scaling.unit
        warp = LogWarp(kept, zero) if kind == "log" else PowerWarp(kept)
    set_parts(model, warp=warp, curves=scaled if y.ndim == 2 else None)
    if y.ndim == 2:
        fit_basis(model)
    elif parts.targets_are_scaled:
        model.set_train_data(targets=model.train_inputs[0].new_tensor(scaled), strict=False)


def fit_basis(model: ExactGP, warp_values: Sequence[float] | None = None) -> None:
    """Find the components of the output curves. They depend on the warp, so that is held fixed."""
    parts = parts_of(model)
    curves = model.train_inputs[0].new_tensor(parts.curves, dtype=torch.float64)
    if parts.warp is not None:
        parts.warp.requires_grad_(False)
        for parameter, value in zip(parts.warp.parameters(), warp_values or (), strict=False):
            parameter.fill_(value)
        curves = parts.warp.forward(curves, curves)[0]
    use_basis(model, PrincipalComponents.fit(curves.cpu().numpy()[kept_rows(model)]))


def use_basis(model: ExactGP, basis: PrincipalComponents) -> None:
    """Give the model that basis, and the first scores as its training targets."""
    set_parts(model, basis=basis)
    parts, x = parts_of(model), model.train_inputs[0]
    scores = parts.transform.to(x.device).forward(x.new_tensor(parts.curves, dtype=torch.float64))[
        0
    ]
    model.set_train_data(targets=scores[0].to(x.dtype), strict=False)


def set_aside(model: ExactGP, rows: NDArray[np.bool_]) -> None:
    """Exclude those rows, and no others, from the likelihood and from the output transforms."""
    if np.array_equal(~rows, kept_rows(model)):
        return
    setup, parts = setup_of(model), parts_of(model)
    y = parts.scaling.inverse(parts.scaled_targets(model)).cpu().numpy()
    y = y if parts.curves is None else np.empty_like(parts.curves)
    y[setup.data_rows] = setup.data.y  # A wild value leaves the others few digits once scaled.
    set_parts(model, observations=replace(_trained(model), set_aside=rows))
    _rescale(model, _scaling(model, y[~rows]))
    _fit_transforms(model, y)
    if not parts.targets_are_scaled and parts.group_effect is not None:
        set_parts(model, group_effect=_group_effect(model))


def _rescale(model: ExactGP, scaling: Scaling) -> None:
    parts = parts_of(model)
    if (observations := parts.observations) is not None:
        known = observations.known * (parts.scaling.unit / scaling.unit) ** 2
        observations = replace(observations, known=known)
    set_parts(model, scaling=scaling, observations=observations)


def adopt_transforms(model: ExactGP, source: Parts) -> None:
    """Give a model of output curves the transforms that were fitted to other rows."""
    assert source.basis is not None
    _rescale(model, source.scaling)
    curves = (setup_of(model).data.y - source.scaling.offset) / source.scaling.unit
    set_parts(model, warp=copy.deepcopy(source.warp), curves=curves)
    use_basis(model, source.basis)


def kept_rows(model: ExactGP) -> NDArray[np.bool_]:
    """Mark the training rows that are not set aside."""
    return ~_trained(model).set_aside


def set_group_effect(model: ExactGP, wanted: bool | None) -> None:
    """Give the model a group effect or take it away, and leave the rest as it is."""
    setup = setup_of(model)
    setup.specification = replace(setup.specification, group_effect=wanted)
    if bool(wanted) != (parts_of(model).group_effect is not None):
        set_parts(model, group_effect=_group_effect(model) if wanted else None)


def _group_effect(model: ExactGP) -> GroupEffect:
    """Its prior is on the scale of the outputs that the kernel describes."""
    if parts_of(model).targets_are_scaled or setup_of(model).specification.transform:
        return GroupEffect()
    return GroupEffect(float(model.train_targets.detach().cpu()[kept_rows(model)].std()))


def pending(model: ExactGP) -> tuple[str, ...]:
    """Name what the `Trainer` still has to decide about the rows and the output."""
    if (setup := setup_of(model)) is None or model.train_targets is None:
        return ()
    parts, options, found = parts_of(model), setup.specification, []
    if options.robust:
        found.append("robust")
    y = model.train_targets.detach().cpu().numpy()
    if options.group_effect is None and parts.observations and _trained(model).has_subjects(y):
        found.append("group_effect")
    is_open = parts.basis is not None and parts.basis.chosen is None
    if is_open and (len(parts.basis.components) > 1 or parts.warp is not None):  # type: ignore[union-attr]
        found.append("components")
    return tuple(found)


def _trained(model: ExactGP) -> Observations:
    return parts_of(model).observations_of(model) or Observations.plain(len(model.train_inputs[0]))


def _observations(new: Dataset, data: Dataset, unit: float, n_fitted: int | None) -> Observations:
    """Return the rows' groups, from 0, and such noise as the training `data` have too."""
    found, missing = Observations.plain(len(new)), np.full(len(new), np.nan)
    if new.groups is not None:
        found = replace(found, groups=pd.factorize(new.groups)[0].astype(np.int64))
    if data.y_sd is not None:
        found = replace(found, known=((missing if new.y_sd is None else new.y_sd) / unit) ** 2)
    if data.sample_weight is not None:
        weights = missing if new.sample_weight is None else new.sample_weight
        found = replace(found, factors=data.sample_weight[:n_fitted].mean() / weights)
    return found


def new_observations(model: ExactGP, setup: Setup, new: Dataset) -> Observations:
    """Return those of new rows, with the training rows' codes for the groups that they share."""
    data, parts, trained = setup.data, parts_of(model), _trained(model).groups
    found = _observations(new, data, parts.scaling.unit, parts.n_fitted)
    groups = found.groups + trained.max() + 1
    if new.groups is not None and data.groups is not None:
        codes = dict(zip(data.groups.astype(str), trained[setup.data_rows], strict=True))
        groups = np.array(list(map(codes.get, new.groups.astype(str), groups)), dtype=np.int64)
    return replace(found, groups=groups)


def add_rows(model: ExactGP, x: Tensor, y: Tensor, more: Dataset) -> None:
    """Append rows to the training data, and keep the transforms as they are."""
    setup, parts, before = setup_of(model), parts_of(model), len(model.train_targets)
    scaled = (y - parts.scaling.offset) / parts.scaling.unit
    if setup is not None:
        more.y, more.output_name = y.cpu().numpy(), setup.data.output_name
        more.output_axis = setup.data.output_axis
        setup.data = ready_for(setup.data, more)
        data = setup.data.concat(more)
        if parts.observations is not None or any(vars(more)[key] is not None for key in OBSERVED):
            if setup.data.sample_weight is not None:
                more.sample_weight = data[len(setup.data) :].sample_weight
            observations = _trained(model).followed_by(new_observations(model, setup, more))
            set_parts(model, observations=observations)
        setup.data, setup.data_rows = data, np.append(setup.data_rows, before + np.arange(len(y)))
    if (fixed := fixed_noise(model.likelihood)) is not None:  # The new rows' is in their y_sd.
        model.likelihood.noise_covar.noise = torch.cat([fixed, fixed.new_zeros(len(y))])
    model.set_train_data(torch.cat([model.train_inputs[0], x]), strict=False)
    if parts.basis is None or parts.curves is None:
        targets = torch.cat([model.train_targets, scaled if parts.targets_are_scaled else y])
        model.set_train_data(targets=targets, strict=False)
    else:
        set_parts(model, curves=np.vstack([parts.curves, scaled.cpu().numpy()]))
        use_basis(model, parts.basis)
