"""Comparison: the scores of every fit, and their table."""

from collections.abc import Sequence

import pandas as pd

from gpytorch_alf.results.scores import INTERVAL_COVERAGE, SCORES
from gpytorch_alf.studies.comparison.splits import Split
from gpytorch_alf.studies.comparison.table import formatted, summarise
from gpytorch_alf.studies.comparison.tasks import FIGURES, Row

_PAPER_COLUMNS = ("rmse", "r2", "neg_ppld", "crps", "coverage")
_COLUMNS = (
    *("model", "input", "split", *SCORES, INTERVAL_COVERAGE),
    *("seconds", "ok", "error", "problems", "warnings"),
    *("sampler", *FIGURES, "seed", "n_train", "n_test", "n_parameters"),
)


class Comparison:
    """The result of `compare`.

    Attributes:
        scores: A row for each fit: `model`, `input` and `split`, from 0; the scores of
            `Fit.validate`, the mean `log_score`, and `ppld_draws`, the effective draws behind
            `neg_ppld`; `seconds` to fit and score; `ok`, and the text of any `error`, `problems`
            and `warnings`; the diagnostics' figures; `seed`, `n_train`, `n_test` and
            `n_parameters`, which counts the signal and the noise; and each parameter's posterior
            mean, named as in `Fit.draws`.
        splits: For each split, the positions of its `train` and `test` rows in the data.
        seed: The seed, which is drawn at random if none was given.
    """

    def __init__(self, rows: Sequence[Row], splits: list[Split], seed: int) -> None:
        scores = pd.DataFrame(rows)
        parameters = [name for name in scores if name not in _COLUMNS]
        numbers = dict.fromkeys((*SCORES, INTERVAL_COVERAGE, "seconds", *FIGURES), float)
        texts = dict.fromkeys(("error", "problems", "warnings", "sampler"), object)
        self.scores = scores.reindex(columns=[*_COLUMNS, *parameters]).astype(numbers | texts)
        for name in texts:
            self.scores[name] = self.scores[name].where(self.scores[name].notna(), None)
        # astype leaves a block for each column, and ARD has hundreds. A copy joins them.
        self.scores = self.scores.copy()
        self.splits, self.seed = splits, seed

    def table(self, columns: str | Sequence[str] = _PAPER_COLUMNS) -> pd.DataFrame:
        """Return the paper's table as text: `mean (standard error)` for each input and model.

        A star marks the best in class: for each input, the model with the best mean, and those
        that a two-sided paired t-test over the splits cannot tell from it at the 5% level. `ok`
        counts the sound fits; unsound ones are in the means too. If any fit failed, `finished`
        counts those that have scores, and a model that finished fewer than another gets no star.

        Args:
            columns: Any numeric columns of `scores`, such as `"seconds"` or `"rh.location"`.
        """
        names = self._checked(columns)
        return formatted(summarise(self.scores, names), names)

    def summary(self, columns: str | Sequence[str] = SCORES) -> pd.DataFrame:
        """Return the numbers behind `table`, indexed by input and model.

        A column such as `rmse` gives its mean `rmse`, the standard error `rmse_se` and the star
        `rmse_best`. The counts `fits`, `finished` and `ok` follow.

        Args:
            columns: As for `table`.
        """
        return summarise(self.scores, self._checked(columns))

    def _checked(self, columns: str | Sequence[str]) -> list[str]:
        names = [columns] if isinstance(columns, str) else list(columns)
        numeric = self.scores.select_dtypes("number").columns
        if unknown := [name for name in names if name not in numeric]:
            raise ValueError(
                f"{unknown} is not among the numeric columns of scores. Choose from "
                f"{', '.join(SCORES)}, {INTERVAL_COVERAGE}, seconds, n_parameters or a "
                "parameter's name."
            )
        return names

    def _heading(self) -> str:
        def span(sizes: pd.Series) -> str:
            return " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))

        return (
            f"Comparison of {len(self.scores):,} fit(s) on {len(self.splits)} split(s) of "
            f"{span(self.scores['n_train'])} training and {span(self.scores['n_test'])} test rows"
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table()!r}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table()._repr_html_()}"
