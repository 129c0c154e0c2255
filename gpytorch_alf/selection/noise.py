"""Deciding what is noise: gross errors, a group's shared effect, an output's components."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models import FunctionalGP, interface_of
from gpytorch_alf.models.gp import set_aside, use_basis
from gpytorch_alf.models.noise import kept_rows, set_group_effect
from gpytorch_alf.results.residuals import find_outliers
from gpytorch_alf.selection.components import telling_components
from gpytorch_alf.selection.trials import Start, climb, left_out_scores, start_at

_MOST_FITS = 6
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
    """

    aside: list[int] = field(default_factory=list)
    group_effect: bool | None = None
    notes: list[str] = field(default_factory=list)
    start: Start | None = None
    components: list[int] | None = None

    def apply(self, model: FunctionalGP) -> None:
        """Change the model to match."""
        set_aside(model, np.isin(np.arange(len(model.train_targets)), self.aside))
        if self.group_effect is not None:
            set_group_effect(model, self.group_effect)
        if self.components is not None and model.encoder.basis is not None:
            use_basis(model, replace(model.encoder.basis, chosen=self.components))


def choose_noise(
    model: FunctionalGP, so_far: Noise, device: torch.device, seed: int, progress: bool
) -> Noise:
    """Decide what is pending on a copy of the model, going on from an earlier guess."""
    trial, found = Process(model, device).export(), Noise(**vars(so_far))
    found.apply(trial)

    def fit(start: Start | None) -> tuple[Target, Array]:
        target = Target(trial)
        optima = climb(target, start, seed)
        bar.update()
        return target.inducing_on(optima.inducing), optima.points[0]

    def set_errors_aside() -> None:
        for _ in range(_MOST_FITS if "robust" in interface_of(trial).pending else 0):
            target, point = fit(so_far.start)
            aside = find_outliers(target, target.raw_values(point[None])[0])[0]
            found.aside, found.start = np.flatnonzero(aside).tolist(), start_at(target, point)
            if np.array_equal(~aside, kept_rows(trial)):
                break
            found.apply(trial)

    with progress_bar("Judging the rows", None, progress) as bar:
        if "components" in interface_of(trial).pending:
            found.components = telling_components(trial, seed)
            found.apply(trial)
        set_errors_aside()
        if "group_effect" in interface_of(trial).pending:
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
