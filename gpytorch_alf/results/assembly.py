"""What the search and the sampler found, named and checked."""

from typing import Any

import numpy as np
import pandas as pd
from gpytorch.models import ExactGP

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.diagnostics import Diagnostics, diagnose
from gpytorch_alf.inference.sampling.run import Sampled
from gpytorch_alf.inference.search.multistart import Optima
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.results.fit import Fit, posterior_of
from gpytorch_alf.results.honesty import check_rows
from gpytorch_alf.results.quantities import Quantities, parameter_labels
from gpytorch_alf.results.record import Record
from gpytorch_alf.results.soundness import (
    explains_nothing,
    noise_on_floor,
    prior_conflicts,
    tied_leaders,
)

_NOT_FLOATS = {"diverging": bool, "tree_depth": int, "leapfrogs": int}


def assemble(
    model: ExactGP, target: Target, optima: Optima, sampled: Sampled | None, **record: Any
) -> Fit:
    """Return the checked fit. `record` has the fields of `Record` that are not found here."""
    raw, statistics = _draws_of(target, optima, sampled)
    at_mode = target.export()
    target.write_to(at_mode, target.raw_values(optima.points[:1])[0])
    record |= {
        "sampler": sampled.sampler if sampled and sampled.chains else None,
        "priors": _prior_descriptions(target),
        "optima": _optima_table(target, optima),
        "sampler_statistics": statistics,
    }
    fit = Fit(model, Process(at_mode), raw, Record(**record), Diagnostics())
    fit.diagnostics = check_fit(target, optima, sampled, fit)
    fit.diagnostics.notes += tied_leaders(fit.ranking)
    return fit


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
    table = Quantities(target, target.raw_values(optima.points)).parameters
    figures = {
        "log_posterior": optima.values,
        "starts": optima.starts,
        "converged": optima.converged,
    }
    return pd.concat([pd.DataFrame(figures), table], axis=1)


def _prior_descriptions(target: Target) -> dict[str, str]:
    """Say which prior each parameter had."""
    labels = parameter_labels(target)
    described = {labels[p.name]: "none: optimised, then held" for p in target.without_prior}
    for term in target.terms:
        described[", ".join(labels[p.name] for p in term.parameters)] = term.describe()
    last = {"signal_sd": 1, "noise_sd": 2}
    order = {label: (last.get(label, 0), at) for at, label in enumerate(labels.values())}
    return dict(sorted(described.items(), key=lambda item: order.get(item[0], (3, 0))))


def check_fit(target: Target, optima: Optima, sampled: Sampled | None, fit: Fit) -> Diagnostics:
    """Run every check on the chains, the model and the rows."""
    posterior, statistics = posterior_of(fit), fit.sampler_statistics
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
            f"Sampling was interrupted, and this fit holds the {kept}. The same Trainer's "
            "sample(), or the same checkpoint, goes on from there.",
        )
    problems += noise_on_floor(target, raw)
    problems += explains_nothing(posterior.at_mode)
    problems += prior_conflicts(target.model, target.terms, raw, labels)
    of_rows = check_rows(posterior.at_mode)
    problems += of_rows[0]

    notes += of_rows[1]
    notes += sampled.notes if sampled is not None else []
    if sampled is not None and sampled.fallback:
        notes.append(f"The guided sampler fell back to plain NUTS: {sampled.fallback}.")
    if supplied := [labels[t.parameters[0].name] for t in target.terms if t.supplied]:
        notes.append(
            f"The paper's priors, rescaled to the training data, were used for "
            f"{', '.join(supplied)}. See fit.priors."
        )
    if held:
        notes.append(f"Optimised without a prior, and then held: {', '.join(held)}.")
    return diagnostics
