"""Means over splits, their standard errors and the best in class, as numbers and as text."""

import html
import math
import re
from collections.abc import Sequence

import pandas as pd
from scipy.special import stdtrit

from gpytorch_alf.results.scores import LEAST_PPLD_DRAWS

LEGEND = (
    "Mean (standard error) over splits. * Best for its input, or not worse than the best by a "
    "paired t-test at 5%."
)

# Coverage is left out: neither more nor less of it is better.
_SIGN_OF_LOSS = {"rmse": 1, "r2": -1, "neg_ppld": 1, "crps": 1, "dawid_sebastiani": 1}
_SIGN_OF_LOSS |= {"log_score": 1}


class Table(pd.DataFrame):
    """A DataFrame of text that shows all of itself, and its legend."""

    def __repr__(self) -> str:
        return f"{self.to_string()}\n" + LEGEND.replace(" *", "\n*")

    def _repr_html_(self) -> str:
        body = re.sub(r"<td>([^<]*\*)</td>", r"<td><b>\1</b></td>", self.to_html())
        return f"{body}<p>{html.escape(LEGEND)}</p>"


def summarise(scores: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Return a row for each input and model: see `Comparison.summary`."""
    scores = scores.assign(finished=scores["error"].isna())
    cells = scores.groupby(["input", "model"], sort=False)
    summary = {}
    for name in columns:
        summary[name] = cells[name].mean().astype(float)
        summary[f"{name}_se"] = cells[name].sem().astype(float)
        if name in _SIGN_OF_LOSS:
            best = {
                (label, model)
                for label, rows in scores.groupby("input")
                if name != "neg_ppld" or not _rests_on_few_draws(rows)
                for model in _best_in_class(
                    _SIGN_OF_LOSS[name] * rows.pivot(index="split", columns="model", values=name)
                )
            }
            summary[f"{name}_best"] = [key in best for key in summary[name].index]
    counts = {"fits": cells.size(), "finished": cells["finished"].sum(), "ok": cells["ok"].sum()}
    return pd.DataFrame(summary | counts)


def _rests_on_few_draws(rows: pd.DataFrame) -> bool:
    """Whether any model's `neg_ppld` is typically too unreliable to rank by."""
    if "ppld_draws" not in rows:
        return False
    return bool((rows.groupby("model")["ppld_draws"].median() < LEAST_PPLD_DRAWS).any())


def _best_in_class(losses: pd.DataFrame) -> list[str]:
    """Name the best of the models (columns), given their losses on the same splits (rows)."""
    # A model that missed a split may have missed the hardest, so its mean cannot compete.
    counts = losses.count()
    losses = losses.loc[:, counts == counts.max()].dropna()
    if losses.empty:
        return []
    excess = losses.sub(losses[losses.mean().idxmin()], axis=0)
    margin = stdtrit(len(losses) - 1, 0.975) * excess.sem() if len(losses) > 1 else 0.0
    return list(losses.columns[excess.mean() <= margin])


def formatted(summary: pd.DataFrame, columns: Sequence[str]) -> Table:
    """Write each cell as `mean (standard error)`, with a star for the best in class."""
    text = {}
    for name in columns:
        means, errors = summary[name], summary[f"{name}_se"]
        marks = summary.get(f"{name}_best", [False] * len(summary))
        style = _number_format(means, errors)
        text[name] = [_cell(*cell, style) for cell in zip(means, errors, marks, strict=True)]
    for name in ("finished", "ok"):
        if name == "ok" or (summary[name] < summary["fits"]).any():
            text[name] = [f"{n}/{of}" for n, of in zip(summary[name], summary["fits"], strict=True)]
    return Table(text, index=summary.index)


def _number_format(means: pd.Series, errors: pd.Series) -> str:
    """Show two digits of a column's typical standard error, or else three of its means."""
    error, size = errors[errors > 1e-9 * means.abs()].median(), means.abs().median()
    if not error > 0 and (means.dropna() % 1 == 0).all():
        return ".0f"
    unit = error / 10 if error > 0 else size / 100
    if not 1e-7 < unit < 1e7:
        return ".3g"
    return f".{max(0, -math.floor(math.log10(unit)))}f"


def _cell(mean: float, error: float, best: bool, style: str) -> str:
    if math.isnan(mean):
        return "- "
    spread = "" if math.isnan(error) else f" ({error:{style}})"
    return f"{mean:{style}}{spread}{'*' if best else ' '}"
