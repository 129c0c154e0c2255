"""Deciding what is noise: gross errors, a group's shared effect, an output's components."""

from dataclasses import dataclass, field

import numpy as np
import torch
from gpytorch.models import ExactGP

from gpytorch_alf.diagnostics.outliers import find_outliers
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models.outputs import (
    fit_basis,
    kept_rows,
    pending,
    set_aside,
    set_group_effect,
    use_basis,
)
from gpytorch_alf.parts import parts_of
from gpytorch_alf.selection.components import best_warp, predictable_components
from gpytorch_alf.selection.trials import Start, left_out_scores, optimize, start_at

_MOST_FITS, _GROSS_Z = 6, 10.0
# Without an effect, the parameters are tuned to each group's offset, which flatters the error when
# that group is left out. So an effect that gains this in log posterior may seem this much worse.
_CLEAR_GAIN, _FLATTERY = 3.0, 1.15


@dataclass
class Noise:
    """What was decided.

    Attributes:
        aside: The positions of the rows to set aside.
        group_effect: Whether there is one; None if that was not asked.
        notes: The reasons, for the fit's diagnostics.
        start: The mode that was found on the way.
        components: Those of an output curve to learn the kernel from; None if not asked.
        warp: The raw values of that curve's transform, if it has any.
    """

    aside: list[int] = field(default_factory=list)
    group_effect: bool | None = None
    notes: list[str] = field(default_factory=list)
    start: Start | None = None
    components: list[int] | None = None
    warp: list[float] | None = None

    def apply(self, model: ExactGP) -> None:
        """Change the model to match."""
        set_aside(model, np.isin(np.arange(len(model.train_targets)), self.aside))
        if self.group_effect is not None:
            set_group_effect(model, self.group_effect)
        if self.warp is not None:
            fit_basis(model, self.warp)
        if self.components is not None and (basis := parts_of(model).basis) is not None:
            # Fewer rows may have given fewer components.
            use_basis(
                model, basis.choosing([c for c in self.components if c < len(basis.components)])
            )


def choose_noise(
    model: ExactGP, so_far: Noise, device: torch.device, seed: int, progress: bool
) -> Noise:
    """Decide what is pending on a copy of the model, going on from an earlier guess."""
    trial, found = Process(model, device).export(), Noise(**vars(so_far))
    found.apply(trial)

    def fit(start: Start | None) -> tuple[Target, Array]:
        target = Target(trial)
        optima = optimize(target, start, seed)
        bar.update()
        return target.restored(optima.solver), optima.points[0]

    def choose_components() -> None:
        if "components" in pending(trial):
            found.warp = best_warp(trial, seed)
            found.apply(trial)
            found.components = predictable_components(trial, seed)
            found.apply(trial)

    def set_errors_aside() -> None:
        for _ in range(_MOST_FITS if "robust" in pending(trial) else 0):
            target, point = fit(so_far.start)
            aside, residuals = find_outliers(target.process_at(point))
            # Gross errors bend a curve's basis, so slighter ones are judged after it is refitted.
            is_gross = kept_rows(trial) & (residuals.z > _GROSS_Z)
            if parts_of(trial).basis is not None and (aside & is_gross).any():
                aside = aside & (is_gross | ~kept_rows(trial))
            found.aside, found.start = np.flatnonzero(aside).tolist(), start_at(target, point)
            if np.array_equal(~aside, kept_rows(trial)):
                break
            found.components = None  # Other rows give another basis.
            found.apply(trial)
            choose_components()

    with progress_bar("Judging the rows", None, progress) as bar:
        choose_components()
        set_errors_aside()
        if "group_effect" in pending(trial):
            errors, values, starts = {}, {}, {}
            for wanted in (False, True):
                set_group_effect(trial, wanted)
                target, point = fit(so_far.start)
                errors[wanted] = float(left_out_scores(target, point)["rmse"])
                values[wanted], starts[wanted] = target.value(point), start_at(target, point)
            allowance = _FLATTERY if values[True] > values[False] + _CLEAR_GAIN else 1.0
            found.group_effect = errors[True] < allowance * errors[False]
            found.start, found.notes = starts[found.group_effect], [_reason(found, errors)]
            if found.group_effect:  # It shows errors that the groups' offsets had hidden.
                set_errors_aside()
    return found


def _reason(found: Noise, errors: dict[bool, float]) -> str:
    is_close = found.group_effect and errors[True] > errors[False]
    return (
        f"The rows of a group share {'a' if found.group_effect else 'no'} random effect: the "
        f"leave-group-out RMSE was {errors[True]:.4g} with one and {errors[False]:.4g} without"
        + ", which is close, and the likelihood clearly favours one" * bool(is_close)
        + ". Set group_effect= to decide that yourself."
    )
