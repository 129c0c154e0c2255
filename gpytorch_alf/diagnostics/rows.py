"""Checks of the training rows' residuals against what the likelihood assumes."""

import numpy as np
from scipy import stats

from gpytorch_alf.diagnostics.outliers import Mask, Outliers, Residuals
from gpytorch_alf.diagnostics.repeats import distinct_rows, unlabelled_replicates
from gpytorch_alf.errors import Message
from gpytorch_alf.grid import describe_gaps
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import FunctionalKernel
from gpytorch_alf.parts import parts_of
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.transforms.power import PowerWarp

_MOST_NAMED = 8
# Outliers are a problem once they hold this share of the squared residuals.
_HARMFUL_SHARE = 0.4
_HARMFUL_TWINS = 0.25
_LEAST_GROUPS, _SIGNIFICANT_Z = 20, 3.5
_HARMFUL_RATIO, _HARMFUL_SPREAD = 2.0, 1.5
# The sd of the tilt below for Gaussian residuals, times the root of their number.
_TILT_SD = 1.85


def check_rows(posterior: Posterior, outliers: Outliers) -> tuple[list[str], list[str]]:
    """Return the problems and the notes on the training rows of a fit at one draw."""
    process, (suspect, residuals) = posterior.process, outliers
    problems: list[str] = []
    notes = _row_notes(process) + _gap_notes(posterior) + _basis_notes(posterior)
    twins, share = unlabelled_replicates(process)
    if share:
        # A few twins do no harm, unless the fit has learnt to predict each from the other.
        errors = np.abs(residuals.z) * np.sqrt(residuals.variance)
        is_harmful = share > _HARMFUL_TWINS or errors[twins].mean() < errors.mean() / 4
        (problems if is_harmful else notes).append(_replicates(posterior, share))
    is_named = posterior.interface.data is not None
    aside = process.observations.set_aside
    if aside.any():
        notes.append(
            f"robust=True set aside {_named(posterior, outliers, aside)} as gross errors. They are "
            "excluded from the fit and from the leave-one-out scores."
            + Message(" See fit.outliers().", "")
        )
    if (left := suspect & ~aside).any():
        remedy = (
            f", or {'fit with robust=True' if is_named else 'use configure(model, robust=True)'}"
        )
        remedy *= not aside.any()
        is_harmful = _distorts(residuals, left, aside)
        (problems if is_harmful else notes).append(
            f"The leave-one-out residual is extreme in {_named(posterior, outliers, left)}"
            f"{', which distorts the fit and its intervals' * bool(is_harmful)}. "
            + Message("See fit.outliers(), and correct", "Correct")
            + f" any errors{remedy}."
        )
    spread, groups = np.sqrt(np.mean(residuals.z[~suspect] ** 2)), process.observations.groups
    if spread > _HARMFUL_SPREAD and len(np.unique(groups)) < len(groups):
        problems.append(
            f"The errors on groups that are left out are {spread:.1f} times their predicted sd, so "
            "intervals for new groups will be too narrow. Add more groups, or try model='auto'."
        )
    is_curve = process.likelihood.rows.y.ndim == 2
    if not is_curve and (fault := _miscalibration(residuals, ~aside, ~suspect, groups)):
        text = f"The leave-one-out residuals {fault}, so intervals are too narrow for some rows."
        if parts_of(process.model).warp is not None:
            notes.append(f"{text} The transform does not mend that.")
        elif is_named:
            problems.append(f"{text} Try transform='power', or transform='log' if y is positive.")
        else:
            problems.append(f"{text} Transform y, as by configure(model, transform='power').")
    return problems, notes


def check_added_rows(posterior: Posterior, outliers: Outliers, count: int) -> list[str]:
    """Return the problem, if the last `count` rows have outliers that distort the fit."""
    (suspect, residuals), aside = outliers, posterior.process.observations.set_aside
    added = suspect & ~aside & (np.arange(len(aside)) >= len(aside) - count)
    if not _distorts(residuals, added, aside):
        return []
    return [
        "Among the added rows, the leave-one-out residual is extreme in "
        f"{_named(posterior, outliers, added)}, which distorts the predictions. See "
        "fit.outliers(), and update without any errors."
    ]


def _distorts(residuals: Residuals, rows: Mask, aside: Mask) -> bool:
    squares = residuals.z**2
    return bool(squares[rows].sum() > _HARMFUL_SHARE * squares[~aside].sum())


def _named(posterior: Posterior, outliers: Outliers, rows: Mask) -> str:
    """List rows, the worst first, by id or else by position."""
    ids = posterior.interface.ids()
    labels = ids[outliers.worst_first(rows)].tolist()
    more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
    kind = "id" if ids.name else "row"
    listed = f"{kind}{'s' * (len(labels) > 1)} {', '.join(map(repr, labels[:_MOST_NAMED]))}{more}"
    return f"{len(labels)} of {len(rows):,} rows ({listed}{', counting from 0' * (not ids.name)})"


def _miscalibration(residuals: Residuals, kept: Mask, usual: Mask, groups: np.ndarray) -> str:
    """Say how the residuals are not Gaussian, if that is beyond chance and enough to matter."""
    count, mean, z = len(np.unique(groups[kept])), residuals.mean[kept], residuals.z[kept]
    if count < _LEAST_GROUPS or np.ptp(mean) == 0:
        return ""
    trend = stats.spearmanr(mean, np.abs(z)).statistic * np.sqrt(count - 1)
    low, _, high = (np.abs(part).mean() for part in np.array_split(z[np.argsort(mean)], 3))
    if abs(trend) > _SIGNIFICANT_Z and max(low, high) > _HARMFUL_RATIO * min(low, high):
        ratio = max(low, high) / max(min(low, high), 1e-3)
        return f"{'grow' if high > low else 'shrink'} {ratio:.1f}-fold as the prediction rises"
    # Quantiles, since a third moment is at the mercy of a few rows.
    lowest, middle, highest = np.quantile(residuals.z[kept & usual], [0.05, 0.5, 0.95])
    tilt = np.log((highest - middle + 1e-9) / (middle - lowest + 1e-9))
    if abs(tilt) > max(np.log(_HARMFUL_RATIO), _SIGNIFICANT_Z * _TILT_SD / np.sqrt(count)):
        return f"are skewed, and reach {np.exp(abs(tilt)):.1f} times as far on one side"
    return ""


def _replicates(posterior: Posterior, share: float) -> str:
    data = posterior.interface.data
    remedy: str = "Name each row's sample with groups=" + Message(
        " in the Dataset or the reader.", "."
    )
    if data is None:
        remedy = "Name each row's sample with configure(model, groups=...)."
    elif data.groups is not None:
        remedy = "They are in different groups, so check groups=."
    return (
        f"{share:.0%} of the rows have a near-identical twin with the same output, as scans of one "
        f"sample do. Taken as independent, they make the noise and the leave-one-out error too "
        f"small. " + remedy
    )


def _row_notes(process: Process) -> list[str]:
    """Say what about the data or the approximation bears on reading the fit."""
    notes, observations, y = [], process.observations, process.y.cpu().numpy()
    notes += [process.solver.note] if process.solver.note else []
    if parts_of(process.model).floor is not None:
        notes.append(
            "The outputs are all positive, so the predictions are kept above 0. "
            + Message("transform=False", "--transform none")
            + " lifts that."
        )
    if observations.known.any():
        notes.append("New rows without a y_sd are given the training rows' mean known variance.")
    if (groups := len(np.unique(observations.groups))) < len(y):
        count = process.likelihood.rows.replicates.max() + 1
        replicates = f" Replicates count once, which leaves {count:,} observations."
        notes.append(
            f"The {len(y):,} rows are in {groups:,} groups, which loo() and the checks leave out "
            f"whole.{replicates * bool(count < len(y))} A new row of a known group "
            + (
                "is predicted like any other."
                if process.likelihood.group_effect is None
                else "gets that group's effect, "
                + Message("if its Dataset has groups.", "with --groups.")
            )
        )
    elif repeats := len(y) - len(distinct_rows(process)):
        notes.append(
            f"{repeats} row(s) repeat another in both inputs and output, which counts as evidence "
            "of little noise. If they are copies and not repeated runs, leave them out."
        )
    return notes


def _basis_notes(posterior: Posterior) -> list[str]:
    if (transform := posterior.response.transform).is_elementwise:
        return []
    basis, kept = transform.stages[-1], ~posterior.process.observations.set_aside
    curves = transform.elementwise().forward(posterior.training_outputs)[0].cpu().numpy()[kept]
    share = min(float(basis.rest.sum()) / curves.var(0, ddof=1).sum(), 1.0)
    notes = [
        f"The output's {len(basis.rest):,} points are predicted through {len(basis.kept)} "
        f"principal component(s). The {round(100 * share, 6):.3g}% of its variance that those "
        "leave out is in the intervals, which are scaled to the errors on left-out rows."
    ]
    if isinstance(warp := parts_of(posterior.process.model).warp, PowerWarp):
        notes.append(
            f"The curves' power is {float(warp.constants()[0]):.2f}, where 1 is no change."
        )
    return notes


def _gap_notes(posterior: Posterior) -> list[str]:
    notes = []
    for name, entry in posterior.interface.inputs().items():
        is_closed = isinstance(entry.kernel, FunctionalKernel) and not entry.kernel.grid.spans_gaps
        if is_closed and (
            gaps := describe_gaps(entry.kernel.exact_index, entry.log_index, entry.index_label)
        ):
            notes.append(
                f"The grid of {name!r} has nothing from {gaps}. That was taken as cut out, so "
                "the distance skips it. To bridge it instead, use Curves.regrid."
            )
    return notes
