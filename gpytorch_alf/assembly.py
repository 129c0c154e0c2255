"""What the search and the sampler found, named and checked."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpytorch_alf.diagnostics.model import (
    explains_nothing,
    noise_on_floor,
    prior_conflicts,
    tied_leaders,
)
from gpytorch_alf.diagnostics.outliers import Outliers
from gpytorch_alf.diagnostics.rows import check_rows
from gpytorch_alf.errors import Message
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.diagnostics import Diagnostics, diagnose
from gpytorch_alf.inference.sampling.run import Sampled
from gpytorch_alf.inference.search.multistart import Optima
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.refitting import CrossValidation
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.quantities import Quantities, parameter_labels
from gpytorch_alf.results.record import Record

_NOT_FLOATS = {"diverging": bool, "tree_depth": int, "leapfrogs": int}


class Outcome(NamedTuple):
    """The arguments of `Fit`, after the model."""

    process: Process
    raw: Array
    record: Record
    diagnostics: Diagnostics


def posterior_from(
    target: Target, optima: Optima, sampled: Sampled | None
) -> tuple[Posterior, pd.DataFrame]:
    """Return the draws, with a process that holds the best optimum, and each draw's statistics."""
    raw, statistics = _draws_of(target, optima, sampled)
    at_mode = Process(target.process_at(optima.points[0]).export())
    return Posterior(at_mode, raw), statistics


def assemble(target: Target, optima: Optima, sampled: Sampled | None, **record: Any) -> Outcome:
    """Return the checked fit. `record` has the fields of `Record` that are not found here."""
    posterior, statistics = posterior_from(target, optima, sampled)
    record |= {
        "sampler": sampled.sampler if sampled and sampled.chains else None,
        "priors": _prior_descriptions(target),
        "optima": _optima_table(target, optima),
        "sampler_statistics": statistics,
    }
    refitted = record["folds"] and CrossValidation.of(record["folds"], posterior).scores
    diagnostics = check_fit(target, optima, sampled, posterior, statistics, refitted)
    diagnostics.notes += tied_leaders(record["ranking"])
    if refitted is not None:
        diagnostics.widening = record["folds"]["widening"]
        diagnostics.notes.insert(0, _folds_note(record["folds"], refitted))
    return Outcome(posterior.process, posterior.raw, Record(**record), diagnostics)


def _folds_note(folds: dict[str, Any], scores: pd.Series) -> str:
    factor = folds["widening"]
    change = f"are widened by a factor of {factor:.2f} to match" if factor > 1.005 else "suit it"
    return (
        f"The cross-validated RMSE is {scores['rmse']:.4g} (R² {scores['r2']:.3f}), from "
        f"{folds['folds'].max() + 1} new fits that each chose and tuned their model without some "
        f"of the rows. The intervals {change}. "
        + Message("widen=False", "--no-widen")
        + " skips this."
    )


def _draws_of(
    target: Target, optima: Optima, sampled: Sampled | None
) -> tuple[Array, pd.DataFrame]:
    """Return the raw draws and the statistics of each; the best optimum if there are no draws."""
    if sampled is None or not sampled.chains:
        statistics = pd.DataFrame({"chain": [0], "log_posterior": optima.values[:1]})
        return target.raw_values(optima.points[:1]), statistics
    points = np.concatenate([chain.points for chain in sampled.chains])
    tables = [pd.DataFrame({"chain": n, **c.columns()}) for n, c in enumerate(sampled.chains)]
    statistics = pd.concat(tables, ignore_index=True)
    types = {name: kind for name, kind in _NOT_FLOATS.items() if name in statistics}
    return target.holding(optima.points[0]).raw_values(points), statistics.astype(types)


def _optima_table(target: Target, optima: Optima) -> pd.DataFrame:
    """Return the optima with their parameters by name."""
    table = Quantities(target.process, target.raw_values(optima.points)).parameters
    figures = {
        "log_posterior": optima.values,
        "starts": optima.starts,
        "converged": optima.converged,
    }
    return pd.concat([pd.DataFrame(figures), table], axis=1)


def _prior_descriptions(target: Target) -> dict[str, str]:
    """Say which prior each parameter had."""
    labels = parameter_labels(target.process)
    described = {labels[p.name]: "none: optimised, then held" for p in target.without_prior}
    for term in target.terms:
        described[", ".join(labels[p.name] for p in term.parameters)] = term.describe()
    last = {"signal_sd": 1, "noise_sd": 2}
    order = {label: (last.get(label, 0), at) for at, label in enumerate(labels.values())}
    return dict(sorted(described.items(), key=lambda item: order.get(item[0], (3, 0))))


def check_fit(
    target: Target,
    optima: Optima,
    sampled: Sampled | None,
    posterior: Posterior,
    statistics: pd.DataFrame,
    refitted: pd.Series | None,
) -> Diagnostics:
    """Run every check on the chains, the model and the rows."""
    raw, quantities, labels = posterior.raw, posterior.quantities, posterior.quantities.labels
    held = [labels[parameter.name] for parameter in target.without_prior]
    diagnostics = Diagnostics()
    if sampled is not None and sampled.chains:
        parameters = quantities.parameters
        free = [
            name for name in parameters if name not in held and name.rpartition("[")[0] not in held
        ]
        diagnostics = diagnose(parameters[free], quantities.labelled_weights(), statistics)
    elif not optima.converged[0]:
        diagnostics.problems.append(
            "The optimiser ran out of steps before it reached the mode. Give priors to the "
            "parameters that have none, or use a simpler model."
        )
    problems, notes = diagnostics.problems, diagnostics.notes
    if sampled is not None and sampled.interrupted:
        diagnostics.interrupted = True
        kept = f"{len(raw):,} draws so far" if sampled.chains else "posterior mode alone"
        problems.insert(
            0,
            f"Sampling was interrupted, and this fit holds the {kept}. "
            + Message(
                "The same Trainer's sample(), or the same checkpoint,",
                "With --checkpoint, the same command",
            )
            + " goes on from there.",
        )
    problems += noise_on_floor(target.process, raw)
    problems += explains_nothing(at_mode := Posterior.at_present(posterior.process), refitted)
    problems += prior_conflicts(target.process.model, target.terms, raw, labels)
    of_rows = check_rows(at_mode, Outliers.of(at_mode.process))
    problems += of_rows[0]

    notes += of_rows[1]
    notes += sampled.notes if sampled is not None else []
    if sampled is not None and sampled.fallback:
        notes.append(f"The guided sampler fell back to plain NUTS: {sampled.fallback}.")
    if supplied := [labels[t.parameters[0].name] for t in target.terms if t.supplied]:
        notes.append(
            f"The paper's priors, rescaled to the training data, were used for "
            f"{', '.join(supplied)}." + Message(" See fit.priors.", "")
        )
    if held:
        notes.append(f"Optimised without a prior, and then held: {', '.join(held)}.")
    return diagnostics
