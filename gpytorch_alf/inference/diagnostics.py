"""Whether a fit is sound, in figures and in words."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpytorch_alf.errors import Message, option
from gpytorch_alf.inference.sampling.convergence import LEAST_DRAWS, convergence_table
from gpytorch_alf.inference.sampling.pyro_nuts import MAX_TREE_DEPTH

_MOST_MCSE_RATIO = 0.1
_MOST_R_HAT = 1.05
_LEAST_TAIL_ESS = 100
_LEAST_NUTS_ACCEPTANCE = 0.7
# The chance that Geweke's test flags a sound fit, over all its quantities and chains.
_FALSE_ALARMS = 0.005
_WARMUP, _DRAWS, _TARGET = map(option, ("warmup", "draws", "target_accept"))


@dataclass(repr=False, eq=False)
class Diagnostics:
    """The checks on a fit. A figure that does not apply to its sampler is None.

    Attributes:
        problems: What is wrong and what to do about it, a sentence or two each.
        notes: What else to know, such as a prior that was supplied or an approximation.
        table: `ess`, `ess_tail`, `r_hat`, `mcse`, `mcse_ratio`, `geweke_z` and `geweke_p` for each
            parameter and each weight that is not constant. Empty at the mode.
        acceptance: The mean acceptance statistic of NUTS, or the mean probability with which the
            guided sampler's exact step accepted.
        divergences: The number of divergent NUTS transitions after warm-up.
        max_tree_depth: The deepest NUTS tree. The limit is 10.
        interrupted: Whether Ctrl-C cut the sampling short.
        widening: The factor on the predictive sd, if cross-validation has set one.
    """

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    acceptance: float | None = None
    divergences: int | None = None
    max_tree_depth: int | None = None
    interrupted: bool = False
    widening: float | None = None

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    @property
    def least_ess(self) -> float | None:
        """The smallest effective sample size in `table`."""
        return None if self.table.empty else float(self.table["ess"].min())

    @property
    def max_r_hat(self) -> float | None:
        """The largest split R-hat in `table`."""
        return None if self.table.empty else float(self.table["r_hat"].max())

    def __repr__(self) -> str:
        return describe(self, self.problems, self.notes)


def describe(checks: Diagnostics, problems: Iterable[str], notes: Iterable[str]) -> str:
    """Return the verdict and the figures, and then those messages."""
    count = f"{len(checks.problems)} problem(s)"
    lines = [f"Diagnostics: {'ok' if checks.ok else count}"]
    if checks.acceptance is None:
        lines = [
            f"Diagnostics: {'no problem found' if checks.ok else count} at the mode",
            "  Nothing was sampled, so there is no convergence to check, and intervals leave",
            "  out the uncertainty of the parameters.",
        ]
        if checks.widening is not None:
            lines[1:] = ["  Nothing was sampled, so there is no convergence to check."]
    figures = {
        "least ESS {:.0f}": checks.least_ess,
        "largest R-hat {:.3f}": checks.max_r_hat,
        "acceptance {:.2f}": checks.acceptance,
        "divergences {}": checks.divergences,
        "tree depth {}": checks.max_tree_depth,
    }
    if shown := [text.format(value) for text, value in figures.items() if value is not None]:
        lines.append("  " + ", ".join(shown))
    if not checks.table.empty:
        lines.append(
            f"  largest MCSE/sd {checks.table['mcse_ratio'].max():.3f}, largest Geweke |z| "
            f"{checks.table['geweke_z'].abs().max():.1f}, over {len(checks.table)} quantities"
        )
    for kind, texts in (("Problem", problems), ("Note", notes)):
        for text in texts:
            lines += textwrap.wrap(
                f"  {kind}: {text}", 96, subsequent_indent="    ", break_on_hyphens=False
            )
    return "\n".join(lines)


def diagnose(
    parameters: pd.DataFrame, weights: pd.DataFrame, statistics: pd.DataFrame
) -> Diagnostics:
    """Check the draws of parameters and weights, given the sampler's statistics for each draw."""
    diagnostics = Diagnostics(acceptance=float(statistics["acceptance"].mean()))
    if "diverging" in statistics:
        _check_nuts(diagnostics, statistics)
    whole, length = _whole_chains(statistics)
    if length < LEAST_DRAWS:
        diagnostics.problems.append(
            f"{length} draws are too few to check or to trust. Use the default draws=1500."
        )
        return diagnostics
    parameters, weights = parameters[whole], weights[whole]
    if stuck := list(parameters.columns[parameters.max() == parameters.min()]):
        diagnostics.problems.append(
            f"The sampler never moved {', '.join(stuck)}. Check that the mode is not on a bound "
            'of a prior or a constraint, and try sampler="nuts" with more warmup.'
        )
        return diagnostics
    varying = (weights.max() - weights.min()) > 1e-9 * weights.abs().max()
    quantities = pd.concat([parameters, weights.loc[:, varying]], axis=1)
    draws = quantities.to_numpy().reshape(-1, length, quantities.shape[1])
    diagnostics.table = convergence_table(draws, list(quantities.columns))
    _check_convergence(diagnostics, chains=len(draws), draws=length)
    return diagnostics


def mixing(quantities: pd.DataFrame, statistics: pd.DataFrame) -> pd.DataFrame:
    """Return the `ess` and `r_hat` of those further quantities that move in every chain."""
    whole, length = _whole_chains(statistics)
    draws = quantities[whole].to_numpy().reshape(whole.sum() // length, length, -1)
    moving = (np.ptp(draws, axis=1) > 0).all(axis=0)
    if not moving.any():
        return pd.DataFrame(columns=["ess", "r_hat"], dtype=float)
    return convergence_table(draws[..., moving], list(quantities.columns[moving]))[["ess", "r_hat"]]


def _whole_chains(statistics: pd.DataFrame) -> tuple[np.ndarray, int]:
    """Mark the draws of the longest chains: one that was cut short cannot be lined up with them."""
    lengths = statistics["chain"].value_counts()
    whole = statistics["chain"].isin(lengths.index[lengths == lengths.max()])
    return whole.to_numpy(), int(lengths.max())


def _check_nuts(diagnostics: Diagnostics, statistics: pd.DataFrame) -> None:
    diagnostics.divergences = int(statistics["diverging"].sum())
    diagnostics.max_tree_depth = int(statistics["tree_depth"].max())
    if diagnostics.divergences:
        diagnostics.problems.append(
            f"{diagnostics.divergences} of {len(statistics)} transitions diverged, so part of the "
            "posterior may be missed. Raise " + _TARGET + " to 0.95, or use a simpler model."
        )
    if (acceptance := statistics["acceptance"].mean()) < _LEAST_NUTS_ACCEPTANCE:
        diagnostics.problems.append(
            f"The mean acceptance statistic is {acceptance:.2f}, well under 0.8, so the step size "
            "is too long. Raise " + _WARMUP + " or " + _TARGET + "."
        )
    if at_limit := int((statistics["tree_depth"] >= MAX_TREE_DEPTH).sum()):
        diagnostics.problems.append(
            f"{at_limit} transitions reached the tree depth limit of {MAX_TREE_DEPTH}. Raise "
            + _WARMUP
            + ", or remove parameters that the data cannot tell apart."
        )


def _check_convergence(diagnostics: Diagnostics, chains: int, draws: int) -> None:
    table, problems = diagnostics.table, diagnostics.problems
    if (ratio := table["mcse_ratio"].max()) > _MOST_MCSE_RATIO:
        wanted = int(np.ceil(2 * draws * min((ratio / _MOST_MCSE_RATIO) ** 2, 50) / 500) * 500)
        problems.append(
            f"The Monte Carlo error of {table['mcse_ratio'].idxmax()} is {ratio:.0%} of its "
            f"posterior sd, and should be under 10%. Raise " + _DRAWS + f" to about {wanted}."
        )
    elif (tail := table["ess_tail"].min()) < _LEAST_TAIL_ESS:
        problems.append(
            f"The tails of {table['ess_tail'].idxmin()} rest on {tail:.0f} effective draws, so the "
            f"ends of its interval are rough. Raise "
            + _DRAWS
            + f" until there are {_LEAST_TAIL_ESS}."
        )
    if (r_hat := table["r_hat"].max()) > _MOST_R_HAT:
        problems.append(
            f"Split R-hat is {r_hat:.2f} for {table['r_hat'].idxmax()}, so the chains or their "
            "halves disagree. Raise "
            + _WARMUP
            + " and "
            + _DRAWS
            + Message(", and look in fit.optima for a second mode.", ".")
        )
    if table["geweke_p"].min() < _FALSE_ALARMS / (len(table) * chains):
        worst = table["geweke_p"].idxmin()
        problems.append(
            f"Geweke's test fails for {worst} (z = {table.at[worst, 'geweke_z']:.1f}): the start "
            "of the chain differs from its end. Raise " + _WARMUP + " and " + _DRAWS + "."
        )
