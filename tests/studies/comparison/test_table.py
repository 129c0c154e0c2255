import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpytorch_alf import Comparison


def comparison(values):
    """Build a comparison from each (input, model)'s RMSE by split. NaN is a failed fit."""
    rows = [
        {"input": name, "model": model, "split": split, "n_train": 9, "n_test": 9}
        | (
            {"ok": False, "error": "failed"}
            if np.isnan(value)
            else {"ok": True, "rmse": value, "r2": 1 - value, "coverage": 0.95}
        )
        for (name, model), by_split in values.items()
        for split, value in enumerate(by_split)
    ]
    return Comparison(rows, [None] * len(next(iter(values.values()))), 0)


@pytest.mark.parametrize("seed", range(4))
def test_means_errors_and_stars_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    # The splits differ far more than the models, which only a paired test sees through.
    values = 5 + rng.normal(size=8) + rng.normal(np.arange(9)[:, None] * 0.03, 0.1, size=(9, 8))
    summary = comparison({("x", f"m{n}"): row for n, row in enumerate(values)}).summary()
    best = values[values.mean(axis=1).argmin()]
    stars = [(row == best).all() or stats.ttest_rel(row, best).pvalue >= 0.05 for row in values]
    assert 0 < sum(stars) < 9
    np.testing.assert_allclose(summary["rmse"], values.mean(axis=1))
    np.testing.assert_allclose(summary["rmse_se"], stats.sem(values, axis=1))
    assert list(summary["rmse_best"]) == list(summary["r2_best"]) == stars
    assert "coverage_best" not in summary


def test_each_input_has_its_own_best_and_the_order_is_kept():
    values = {("z", "b"): [1, 2], ("z", "a"): [3, 4], ("y", "b"): [9, 8], ("y", "a"): [7, 6]}
    table = comparison(values).table("rmse")
    assert isinstance(table, pd.DataFrame)
    assert list(table.index) == list(values)
    assert list(table["rmse"]) == ["1.50 (0.50)*", "3.50 (0.50) ", "8.50 (0.50) ", "6.50 (0.50)*"]


def test_a_model_that_missed_a_split_is_counted_and_gets_no_star():
    values = {("x", "a"): [1, np.nan], ("x", "b"): [2, 9], ("x", "c"): [np.nan] * 2}
    table = comparison(values).table("rmse")
    assert list(table["rmse"]) == ["1.0 ", "5.5 (3.5)*", "- "]
    assert list(table["finished"]) == ["1/2", "2/2", "0/2"]


def test_one_split_has_no_standard_error():
    table = comparison({("x", "a"): [0.01234], ("x", "b"): [0.02]}).table("rmse")
    assert list(table["rmse"]) == ["0.0123*", "0.0200 "]


def test_the_table_prints_whole_with_its_rule():
    result = comparison({("x", "<a>"): [1, 2], ("x", "b"): [3, 4]})
    with pd.option_context("display.max_columns", 2):
        text, html = str(result), result._repr_html_()
    assert "..." not in text
    assert "paired t-test" in text
    assert "<b>1.50 (0.50)*</b>" in html
    assert "<b>3.50" not in html
    assert "&lt;a&gt;" in html
    with pytest.raises(ValueError, match="'mse'.*Choose from rmse"):
        result.table("mse")


@pytest.mark.filterwarnings("error")
def test_hundreds_of_parameters_make_a_table_without_a_warning():
    row = {"input": "x", "model": "ARD", "split": 0, "n_train": 9, "n_test": 9, "ok": True}
    row |= {"rmse": 1.0} | {f"x.lengthscale[{at}]": 1.0 for at in range(200)}
    assert len(Comparison([row], [None], 0).table()) == 1
