"""Conditioning a fitted model on more rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from gpytorch.models import ExactGP
from torch import Tensor

from gpytorch_alf.diagnostics.outliers import find_outliers
from gpytorch_alf.errors import Message
from gpytorch_alf.inference.target.checks import matrices_per_gradient
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.models import interface_of
from gpytorch_alf.parts import set_parts


def extended(before: Process, new: Any, y: Tensor) -> tuple[ExactGP, list[str]]:
    """Return a copy of the model that has the new rows too, and notes on what was done."""
    model, first_new = before.export(), len(before.y)
    interface_of(model).extend(new, y)
    process = Process(model)
    solver, change = process.solver.extended(process.gp(), first_new)
    solver.check_memory(process.x, matrices_per_gradient(model))
    set_parts(model, solver=solver)
    notes = [f"{len(y):,} row(s) were added after the parameters had been fitted.{change}"]
    if "robust" in interface_of(model).pending:
        aside = find_outliers(process.solved_by(solver)).rows
        aside = np.append(before.observations.set_aside, aside[first_new:])
        if count := int(aside[first_new:].sum()):
            set_parts(model, observations=replace(process.observations, set_aside=aside))
            notes.append(
                f"robust=True set {count} of the added rows aside."
                + Message(" See fit.outliers().", "")
            )
    return model, notes
