"""How well a fit predicts, and whether to trust it, in words for someone who did not make it."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from gpytorch_alf.inference.diagnostics import Diagnostics

SCORES_NOTE = (
    "Lower is better, but for r2 and coverage. coverage is a mean over the draws, each with its "
    "own 95% interval, so it need not be a whole number of runs."
)


def number(value: float) -> str:
    """Return four significant digits, but no exponent for a height or a count."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


@dataclass
class Verdict:
    """The scores of one output, or of one output curve.

    Attributes:
        predictions: With `lower`, `upper` and `actual`.
        is_held_out: Whether they are of test rows, and not left out in turn from the training rows.
        folds: How many folds the training rows were cross-validated in; 0 for leave-one-out.
    """

    output: str
    scores: pd.Series
    predictions: pd.DataFrame
    is_held_out: bool
    folds: int = 0

    @property
    def rows(self) -> str:
        """Which rows were predicted."""
        count = len(self.predictions)
        if self.is_held_out:
            return f"{count:,} held-out runs"
        if self.folds:
            return f"{count:,} training runs, each predicted by a new fit without it"
        return f"{count:,} training runs, each predicted without itself"

    def figures(self) -> list[tuple[str, str, str]]:
        """Return each figure's name, its value and how to read it."""
        lower, upper, actual = (
            np.asarray(self.predictions[k]) for k in ("lower", "upper", "actual")
        )
        inside, count = int(((lower <= actual) & (actual <= upper)).sum()), actual.size
        spread = float(np.sqrt(actual.var(axis=0).mean()))
        rmse, r2 = self.scores["rmse"], self.scores["r2"]
        figures = [
            (
                "Typical error (RMSE)",
                f"{rmse:.3g}" if rmse < 1e3 else number(rmse),
                f"In the units of {self.output}, which varies by {spread:.3g}. Lower is better.",
            ),
            (
                "Variation explained (R²)",
                f"{r2:.3g}" if r2 < -10 else f"{r2:.3f}",
                "1 is perfect, and 0 is no better than guessing the mean.",
            ),
            (
                "Within the 95% interval",
                f"{inside:,} of {count:,}",
                f"That is {inside / count:.0%}. Well under 95% means they are too narrow.",
            ),
        ]
        return [one for one in figures if one[1] != "nan"]

    def __str__(self) -> str:
        lines = [f"  {name + ':':<26}{value:<11} {gloss}" for name, value, gloss in self.figures()]
        return "\n".join([f"Predicting {self.output}, on {self.rows}", *lines])

    def is_overconfident(self) -> bool:
        """Tell whether so few rows lie within their intervals that chance does not explain it."""
        table = self.predictions
        inside = np.asarray(
            (table["lower"] <= table["actual"]) & (table["actual"] <= table["upper"])
        )
        return bool(inside.mean() < min(0.9, 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(table))))


def doubts(verdicts: list[Verdict], diagnostics: Diagnostics) -> list[str]:
    """Return the reasons not to trust the fit: its own problems, and those that the scores show."""
    found = list(diagnostics.problems)
    for verdict in verdicts:
        if verdict.is_overconfident():
            found.append(f"The intervals of {verdict.output} are too narrow on {verdict.rows}.")
        if verdict.is_held_out and verdict.scores["r2"] <= 0:
            found.append(f"On {verdict.rows}, the mean of {verdict.output} would predict as well.")
    return found


def trust(verdicts: list[Verdict], diagnostics: Diagnostics) -> str:
    """Say in a sentence or two whether to trust the fit."""
    count = len(doubts(verdicts, diagnostics))
    said = f"Use with care: the checks found {count} problem(s)."
    if not count:
        said = "The checks found no problem."
    if diagnostics.acceptance is None:
        said += " Nothing was sampled, so the intervals leave out the parameters' uncertainty."
    return said


def as_html(verdicts: list[Verdict], diagnostics: Diagnostics) -> str:
    """Return the scores and the trust as plain elements, which take any page's style."""
    parts = []
    for verdict in verdicts:
        parts.append(f"<p><b>{escape(verdict.output)}</b>, on {escape(verdict.rows)}</p><table>")
        for row in verdict.figures():
            name, value, gloss = map(escape, row)
            parts.append(f"<tr><th>{name}</th><td><b>{value}</b></td><td>{gloss}</td></tr>")
        parts.append("</table>")
    problems = "".join(f"<li>{escape(text)}</li>" for text in doubts(verdicts, diagnostics))
    said = f"<p><b>{escape(trust(verdicts, diagnostics))}</b></p>"
    kind = "doubtful" if problems else "sound"
    return f'{"".join(parts)}<div class="{kind}">{said}{problems and f"<ul>{problems}</ul>"}</div>'
