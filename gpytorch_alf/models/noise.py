"""The noise of a FunctionalGP beyond one variance: groups, known sds and rows set aside."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpytorch.module import Module
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.data import Dataset
from gpytorch_alf.data.dataset import OBSERVED
from gpytorch_alf.errors import DataError
from gpytorch_alf.kernels import exp_positive
from gpytorch_alf.kernels.base import prior_closures
from gpytorch_alf.observations import Observations, observations_of
from gpytorch_alf.priors import HalfNormalPrior, as_default


class GroupEffect(Module):
    """An offset that the rows of a group share, drawn for each group from N(0, `group_sd`²)."""

    register_constraint: Callable[..., None]
    register_prior: Callable[..., None]

    def __init__(self) -> None:
        super().__init__()
        self.register_parameter("raw_group_sd", torch.nn.Parameter(torch.tensor(-1.0)))
        self.register_constraint("raw_group_sd", exp_positive())
        prior = as_default(HalfNormalPrior(1.0))
        self.register_prior("group_sd_prior", prior, prior_closures("group_sd")[0])

    @property
    def group_sd(self) -> Tensor:
        return self.raw_group_sd_constraint.transform(self.raw_group_sd)


def set_group_effect(model: Any, wanted: bool) -> None:
    """Give the model a group effect or take it away, and leave the rest as it is."""
    model.specification = replace(model.specification, group_effect=wanted)
    if not wanted and hasattr(model, "group_effect"):
        del model.group_effect
    elif wanted and not hasattr(model, "group_effect"):
        model.group_effect = GroupEffect().to(model.likelihood.raw_noise)


def training_observations(data: Dataset, unit: float) -> Observations | None:
    """Return what the data say of their rows, for an output in that unit; None if nothing."""
    if all(getattr(data, key) is None for key in OBSERVED):
        return None
    found = Observations.plain(len(data))
    if data.groups is not None:
        found = replace(found, groups=pd.factorize(data.groups)[0].astype(np.int64))
        if not found.groups.any():
            raise DataError(
                f"All {len(data)} rows are in the group {str(data.groups[0])!r}, so none can be "
                "left out to check the fit. Label each sample or subject, or leave out groups."
            )
    if data.y_sd is not None:
        found = replace(found, known=(data.y_sd / unit) ** 2)
    if data.sample_weight is not None:
        found = replace(found, factors=data.sample_weight.mean() / data.sample_weight)
    return found


def new_observations(model: Any, new: Dataset) -> Observations:
    """Return what new rows say of themselves, in the terms of the training rows."""
    data = model.data
    trained = observations_of(model) or Observations.plain(len(model.train_targets))
    found = Observations.plain(len(new), first := int(trained.groups.max()) + 1)
    if new.groups is not None:
        labels = [] if data.groups is None else data.groups.astype(str).tolist()
        codes = dict(zip(labels, trained.groups[model.data_rows].tolist(), strict=False))
        own = pd.factorize(new.groups)[0] + first
        groups = list(map(codes.get, new.groups.astype(str).tolist(), own))
        found = replace(found, groups=np.array(groups, dtype=np.int64))
    if data.y_sd is not None:
        sds = np.full(len(new), np.nan) if new.y_sd is None else new.y_sd
        found = replace(found, known=(sds / model.encoder.output_sd) ** 2)
    if data.sample_weight is not None:
        weights = np.full(len(new), np.nan) if new.sample_weight is None else new.sample_weight
        found = replace(found, factors=data.sample_weight[: model.scaling_rows].mean() / weights)
    return found


def kept_rows(model: Any) -> NDArray[np.bool_]:
    """Mark the training rows that are not set aside."""
    observations = observations_of(model) or Observations.plain(len(model.train_targets))
    return ~observations.set_aside
