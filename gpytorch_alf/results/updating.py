"""Conditioning a fitted model on more rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.target.inducing import with_more_rows
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.models import interface_of
from gpytorch_alf.results.residuals import find_outliers


def extended(before: Process, new: Any, y: Tensor) -> tuple[ExactGP, list[str]]:
    """Return a copy of the model that has the new rows too, and notes on what was done."""
    model, first_new, raw = before.export(), len(before.y), before.present_raw()
    if isinstance(model.likelihood, FixedNoiseGaussianLikelihood):
        raise DataError("New rows have no fixed noise. Build the model on all rows and refit.")
    interface_of(model).extend(new, y)
    notes = [f"{len(y):,} row(s) were added after the parameters had been fitted."]
    process = Process(model)
    if before.inducing_rows is not None:
        model.inducing_rows = with_more_rows(process, process.split(raw), first_new)
        added = len(model.inducing_rows) - len(before.inducing_rows)
        notes[0] += f" {added:,} of them joined the inducing curves."
        process = Process(model)
    process.check_memory()
    if "robust" in interface_of(model).pending:
        aside = np.append(before.observations.set_aside, find_outliers(process, raw)[0][first_new:])
        if count := int(aside[first_new:].sum()):
            model.observations = replace(process.observations, set_aside=aside)
            notes.append(f"robust=True set {count} of the added rows aside. See fit.outliers().")
    return model, notes
