"""Choosing the components of an output curve that the kernel is learnt from."""

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.models.basis import MOST_FITTED
from gpytorch_alf.results.components import left_out_errors
from gpytorch_alf.selection.trials import at_point, climb

_SCREENING_ROWS, _LEAST_R2 = 300, 0.1
# The share of the variance that the dominant components hold, and that of the squared error which
# they must save for the others to lose their say.
_DOMINANT_SHARE, _CLEAR_SAVING = 0.9, 0.25


def telling_components(model: FunctionalGP, seed: int) -> list[int]:
    """Return the leading components that a quick fit to some of the rows can predict.

    They share one ratio of noise to signal, which those that are mere noise would drag up. And
    each has one vote, so slight ones can draw the kernel away from those that matter.
    """
    process, basis = Process(model), model.encoder.basis
    assert basis is not None
    rows = np.sort(process.shuffled_rows(stream(seed, "screening rows"))[:_SCREENING_ROWS])
    few, picked = process.export(), rows.tolist()
    few.component_scores, few.inducing_rows = few.component_scores[:, picked], None
    few.observations = process.row_noise and process.observations[rows]
    few.set_train_data(process.x[picked], process.y[picked], strict=False)

    def r2_from(count: int) -> Array:
        few.fitted_components = count
        target = Target(few)
        fitted = at_point(target, climb(target, None, seed).points[0])
        return left_out_errors(fitted)[3].cpu().numpy().clip(0)

    shares = np.square(basis.components / np.abs(basis.components).max()).sum(axis=1)
    shares, r2 = shares / shares.sum(), r2_from(len(basis.fitted))
    is_slight = shares.cumsum() - shares >= _DOMINANT_SHARE
    # Another fit is worth its time only if the dominant ones lose more than the slight ones gain.
    lost, gained = (shares * (1 - r2))[~is_slight].sum(), (shares * r2)[is_slight].sum()
    if is_slight[basis.fitted].any() and lost > gained:
        alone = r2_from(int((~is_slight).sum()))
        if shares @ (1 - alone) < (1 - _CLEAR_SAVING) * shares @ (1 - r2):
            r2 = alone * ~is_slight
    return np.flatnonzero(r2 > _LEAST_R2)[:MOST_FITTED].tolist() or [0]
