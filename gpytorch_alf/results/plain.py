"""A fit in words for a reader who writes no code."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpytorch_alf.data import Curves
from gpytorch_alf.grid import describe_span, trapezoid_weights
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.results.influence import positions
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.verdict import EXPLAINS_NOTHING, TIED, Verdict, doubts
from gpytorch_alf.times import DATES, unit_in

# The stretches named hold this share of a curve's influence, and join across this much index.
_SHARE, _JOINED, _MOST_STRETCHES, _WIDE = 0.8, 0.04, 3, 0.6
# As a share of the output's variance.
_NEGLIGIBLE = 0.01
# What to say of a problem whose first sentence matches. A template may quote the match's groups.
_PROBLEMS = {
    EXPLAINS_NOTHING: "The fit predicts no better than the mean, so do not rely on it. Check that "
    "each result belongs to its run, or gather more runs.",
    "interrupted": "The calculation was stopped early. Have it run to the end.",
    "draws|sampler|transitions|acceptance statistic|Monte Carlo|R-hat|Geweke|optimiser": "The "
    "calculation had not settled, so the intervals and the shaded bands may be off. Have it run "
    "again as the technical detail advises.",
    "overshoots": "Some predictions are far too large. Go by the intervals instead.",
    "tail of its prior": "The data push the model beyond its usual settings. Predictions may "
    "still be good: judge them on runs that the fit has not seen.",
    "noise variance rests": "The model was made to assume more noise than the data have, which "
    "blurs its predictions. Have it fitted again with less.",
    r"residual is extreme in ([\d,]+ of [\d,]+)": r"Of the training runs, \1 disagree with the "
    "rest enough to distort the fit. Check the suspect runs below for errors.",
    "groups that are left out": "The intervals will be too narrow for a new group of runs. "
    "Gather runs from more groups.",
    "leave-one-out residuals": "The errors are uneven or lopsided, so the intervals are too "
    "narrow for some runs. Have it fitted again with the output on another scale.",
    r"(\d+%) of the rows have a near-identical twin": r"\1 of the runs look like repeat "
    "measurements of one sample, which makes the errors look too small. Have it fitted again with "
    "the repeats labelled.",
    "Pareto": "Some runs sway the fit so much that its error is hard to estimate from them. Judge "
    "it on runs that it has not seen.",
}
_CODE = re.compile(r"\w[_.=(\[]\S*[A-Za-z)\]]|--\w|=")
_UNKNOWN = "A technical check failed. Ask whoever made the fit to read the technical detail."


def reasons(fit: FitResult, verdicts: list[Verdict]) -> list[str]:
    """Return the `doubts`, each kind once, with what to do and without code."""
    found = [
        f"{name}: " * fit.has_named_outputs + problem(text)
        for name, (part, _) in fit.split().items()
        for text in part.diagnostics.problems
    ]
    of_scores = doubts(verdicts, fit.diagnostics)[len(fit.diagnostics.problems) :]
    return list(dict.fromkeys(found + of_scores))


def problem(text: str) -> str:
    """Reword one of a fit's problems. An unknown one keeps its finding, unless that has code."""
    finding = re.split(r"(?<=\.) (?=[A-Z])", text)[0]
    # A finding may go on to quote a user's names, so the earliest match counts.
    if matches := [match for pattern in _PROBLEMS if (match := re.search(pattern, finding))]:
        first = min(matches, key=re.Match.start)
        return first.expand(_PROBLEMS[first.re.pattern])
    return _UNKNOWN if _CODE.search(finding) else finding


def where(name: str, output: str, curves: Curves, influence: Array) -> str:
    """Say on which stretches of its index a curve matters."""
    order = np.argsort(curves.index)
    index, t, density = curves.index[order], positions(curves)[order], influence[order]
    widths = trapezoid_weights(t)
    if (area := density @ widths) < _NEGLIGIBLE:
        return f"{name} has almost no effect on the predictions of {output}."
    mass, ranked = density * widths / area, np.argsort(-density)
    # The tolerance keeps together points that differ only by rounding.
    least = density[ranked[np.searchsorted(mass[ranked].cumsum(), _SHARE)]] * (1 - 1e-9)
    high = np.flatnonzero(density >= least)
    breaks = np.flatnonzero((np.diff(high) > 1) & (np.diff(t[high]) > _JOINED)) + 1
    runs = [np.arange(run[0], run[-1] + 1) for run in np.split(high, breaks)]
    runs = sorted(runs, key=lambda run: -mass[run].sum())[:_MOST_STRETCHES]
    points, label = np.concatenate(runs), curves.index_label
    axis = (label or "the index").removesuffix(f" ({DATES})")
    if widths[points].sum() > _WIDE or mass[points].sum() < 0.5:
        peak = _span(index, ranked[:1], label)
        return f"For {output}, {name} matters over much of its range, most where {axis} is {peak}."
    spans = ", or ".join(_span(index, run, label) for run in runs)
    return (
        f"For {output}, {name} matters most where {axis} is {spans}. "
        f"That is {mass[points].sum():.0%} of its influence."
    )


def _span(index: Array, run: NDArray[np.intp], label: str | None) -> str:
    ends = index[run[[0, -1]]]
    if unit_in(label) != DATES:
        steps = np.gradient(index)[run[[0, -1]]]
        digits = np.maximum(1 - np.floor(np.log10(steps)), 0).astype(int)
        ends = np.array([round(end, n) for end, n in zip(ends, digits, strict=True)])
    text = describe_span(ends[0], ends[1], label, digits=12)
    return text if len(run) > 1 else text.partition(" to ")[0]


def why(fit: FitResult) -> str:
    """Say how the model of one output was chosen, and how it reads the curves."""
    readers: dict[str, list[str]] = {}
    for name, entry in fit.interface.inputs().items():
        ways = {
            f"reads the {'curvature' if entry.derivative > 1 else 'slope'}": entry.derivative,
            "keeps only the main patterns": entry.components is not None,
            "learns whether broad shapes or fine detail count": entry.filter,
            "looks for peaks and dips wherever they fall": entry.pooling,
        }
        if used := [way for way, is_used in ways.items() if is_used]:
            readers.setdefault(", and ".join(used), []).append(name)
    said = [f"For {' and '.join(names)}, the model {way}." for way, names in readers.items()]
    return " ".join([_choice(fit.ranking), *said])


def _choice(ranking: pd.DataFrame | None) -> str:
    if ranking is None:
        return "Whoever made the fit named this model or kept the default. No other was tried."
    merits = ranking.get("group_score", ranking["log_evidence"]).to_numpy()
    leads = merits[1:] - merits[0]
    test = "accounts for the training runs"
    if "group_score" in ranking:
        test = "predicts groups of runs that it has not seen"
    said = (
        f"This model was chosen automatically from {len(ranking)} candidates, by how well each "
        f"{test}, with a penalty for complexity. "
    )
    if (leads > TIED).any():
        return said + "Another scored higher, but has too many settings to learn from so few runs."
    if close := int((leads > -TIED).sum()):
        return said + f"It was a close call: {close} other{'s' * (close > 1)} did about as well."
    return said + "It was clearly the best."
