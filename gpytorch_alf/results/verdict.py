"""How well a fit predicts, and whether to trust it, in words for someone who did not make it."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from gpytorch_alf.inference.diagnostics import Diagnostics

SCORES_NOTE = (
    "Lower is better, but for r2 and the coverages, which should be near 0.95. interval_coverage "
    "is the share of values inside the 95% intervals that are predicted. coverage is a mean over "
    "the draws, each with its own 95% interval, so it need not be a whole number of runs."
)
# How the fit's own check of that opens, after the names of any named outputs.
EXPLAINS_NOTHING = "The fit explains nothing"
# Candidates within this in log evidence are tied: odds of no more than 7 to 1.
TIED = 2.0
# Intervals are too narrow if they hold under this share, and chance would do that this seldom.
_ENOUGH_COVERAGE, _FALSE_ALARMS = 0.93, 0.01
# On pure noise, R² seldom exceeds this over the number of groups; twice this if they trained fits.
_CHANCE_R2, _USEFUL_R2 = 4.0, (0.05, 0.3)


def number(value: float) -> str:
    """Return four significant digits, but no exponent for a height or a count."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


@dataclass
class Verdict:
    """The scores of one output, or of one output curve.

    Attributes:
        predictions: With `lower`, `upper` and `actual`.
        is_held_out: Whether they are of test rows, and not left out in turn from the training rows.
        folds: How many folds the fit's training rows were cross-validated in; 0 if none.
        groups: The group of each row of `predictions`; None if they are independent.
    """

    output: str
    scores: pd.Series
    predictions: pd.DataFrame
    is_held_out: bool
    folds: int = 0
    groups: ArrayLike | None = None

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
        actual = np.asarray(self.predictions["actual"])
        inside, count = int(self._inside().sum()), actual.size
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

    def _inside(self) -> NDArray[np.bool_]:
        """Return whether each of `rows x points` values lies within its interval."""
        lower, upper, actual = (
            np.asarray(self.predictions[k]) for k in ("lower", "upper", "actual")
        )
        return ((lower <= actual) & (actual <= upper)).reshape(len(actual), -1)

    def _group_codes(self) -> NDArray[np.intp]:
        if self.groups is None:
            return np.arange(len(self.predictions))
        return pd.factorize(np.asarray(self.groups))[0]

    def is_overconfident(self) -> bool:
        """Tell whether so few values lie within their intervals that chance does not explain it.

        It is a one-sided binomial test. The points of a curve and the rows of a group tend to miss
        together, so they count as the number of independent values that would vary as much.
        """
        inside, codes = self._inside(), self._group_codes()
        share, count, groups = inside.mean(), inside.size, codes.max() + 1
        if share >= _ENOUGH_COVERAGE:
            return False
        effective = groups
        if 1 < groups < count and share > 0:
            totals = np.bincount(codes, (inside - share).sum(axis=1))
            variance = np.square(totals).sum() / count**2 * groups / (groups - 1)
            # Few groups give a rough variance, as in a t test.
            variance *= (
                stats.t.isf(_FALSE_ALARMS, groups - 1) / stats.norm.isf(_FALSE_ALARMS)
            ) ** 2
            effective = max(
                share * (1 - share) / max(variance, share * (1 - share) / count), groups
            )
        # The binomial distribution function, for counts that need not be whole.
        chance = special.betainc(effective * (1 - share), effective * share + 1, 0.05)
        return bool(chance < _FALSE_ALARMS)

    def is_no_better_than_mean(self) -> bool:
        """Tell whether R² is too small to be of use, or to tell from chance."""
        chance = _CHANCE_R2 * (1 if self.is_held_out else 2)
        limit = np.clip(chance / (self._group_codes().max() + 1), *_USEFUL_R2)
        return bool(self.scores["r2"] <= limit)


def doubts(verdicts: list[Verdict], diagnostics: Diagnostics) -> list[str]:
    """Return the reasons not to trust the fit: its own problems, then those of the scores."""
    found = list(diagnostics.problems)
    for verdict in verdicts:
        output, rows = verdict.output, verdict.rows
        if verdict.is_overconfident():
            found.append(
                f"The intervals of {output} are too narrow on {rows}. Expect larger errors than "
                "they show."
            )
        is_said = not verdict.is_held_out and any(
            finding and (not names or output in names.removesuffix(": ").split(", "))
            for names, finding, _ in (p.partition(EXPLAINS_NOTHING) for p in diagnostics.problems)
        )
        if verdict.is_no_better_than_mean() and not is_said:
            found.append(
                f"On {rows}, the mean of {output} would predict "
                f"{'about ' * bool(verdict.scores['r2'] > 0)}as well. Do not rely on this fit."
            )
    return found


def trust(verdicts: list[Verdict], diagnostics: Diagnostics, count: int | None = None) -> str:
    """Say in a sentence or two whether to trust the fit. `count` is by default that of `doubts`."""
    count = len(doubts(verdicts, diagnostics)) if count is None else count
    said = f"Use with care: the checks found {count} problem{'s' * (count > 1)}."
    if not count:
        said = "The checks found no problem."
    if diagnostics.acceptance is None and not all(verdict.folds for verdict in verdicts):
        said += " This is a quick fit, so the intervals leave out the parameters' uncertainty."
    return said


def as_html(
    verdicts: list[Verdict], diagnostics: Diagnostics, reasons: list[str] | None = None
) -> str:
    """Return the scores and the trust as plain elements. `reasons` rewords the `doubts`."""
    parts = []
    for verdict in verdicts:
        parts.append(f"<p><b>{escape(verdict.output)}</b>, on {escape(verdict.rows)}</p><table>")
        for row in verdict.figures():
            name, value, gloss = map(escape, row)
            parts.append(f"<tr><th>{name}</th><td><b>{value}</b></td><td>{gloss}</td></tr>")
        parts.append("</table>")
    reasons = doubts(verdicts, diagnostics) if reasons is None else reasons
    problems = "".join(f"<li>{escape(text)}</li>" for text in reasons)
    said = f"<p><b>{escape(trust(verdicts, diagnostics, len(reasons)))}</b></p>"
    kind = "doubtful" if problems else "sound"
    return f'{"".join(parts)}<div class="{kind}">{said}{problems and f"<ul>{problems}</ul>"}</div>'
