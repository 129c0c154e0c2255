"""Decimal marks, bad cells and gaps."""

import pytest

from gpytorch_alf.errors import DataWarning


def table(*cells):
    return "y;t_0;t_1;t_4\n7;" + ";".join(cells) + "\n"


@pytest.mark.parametrize("cell", ["1_0", "inf", "1e999", "#DIV/0!", "<0.1", "(2)", "10²", "1.2.3"])
def test_a_bad_cell_is_located(refusal, cell):
    message = refusal("Title\n\n" + table("1.5", cell, "3"), "y", interpolate=True)
    assert f"runs.csv, row 4, column 't_1': {cell!r}" in message


def test_a_comma_before_three_digits_is_ambiguous(read, refusal):
    content = table("1,234", "5", "6")
    assert "decimal=',' or thousands=','" in refusal(content)
    assert read(content, decimal=",")["t"].values[0, 0] == 1.234
    assert read(content, thousands=",")["t"].values[0, 0] == 1234


def test_any_cell_can_settle_the_decimal_mark(read, refusal):
    assert read("w;t_0;t_1\n0,5;1,234;2\n")["t"].values[0, 0] == 1.234
    assert "thousands='.'" in refusal("w;t_0;t_1\n0,5;1.234;2\n")


def test_mixed_decimal_marks_are_refused(refusal):
    assert "decimal mark '.' of '1.5'" in refusal(table("1.5", "2,5", "3"))


@pytest.mark.parametrize(
    ("cell", "other", "thousands"),
    [("1,234.5", "0.5", ","), ("1.234,5", "0,5", "."), ("1\xa0234,5", "0,5", " ")],
)
def test_thousands_need_the_option(read, refusal, cell, other, thousands):
    content = table(cell, other, "3")
    assert f"thousands={thousands!r}" in refusal(content)
    assert read(content, thousands=thousands)["t"].values.tolist() == [[1234.5, 0.5, 3]]


@pytest.mark.parametrize("gap", ["", "NA", "nan", "#N/A", "-999.0", "bdl", "inf"])
def test_gaps_are_filled_only_on_request(read, refusal, gap):
    content, missing = table("2", gap, "10"), ["-999", "bdl", "inf"]
    message = refusal(content, missing=missing)
    assert "row 2, column 't_1'" in message
    assert "interpolate=True" in message
    with pytest.warns(DataWarning):
        assert read(content, missing=missing, interpolate=True)["t"].values.tolist() == [[2, 4, 10]]


def test_gaps_at_the_ends_need_their_own_consent(read, refusal):
    content = table("2", "4", "")
    assert "column 't_4'" in refusal(content, interpolate=True)
    with pytest.warns(DataWarning):
        data = read(content, interpolate=True, extrapolate=True)
    assert data["t"].values.tolist() == [[2, 4, 4]]
    assert "too few" in refusal(table("", "", ""), interpolate=True, extrapolate=True)


def test_unused_columns_may_hold_anything(read):
    assert read("y,a_0,a_1,b_0,b_1\n,1,2,?,\n", inputs="a")["a"].values.tolist() == [[1, 2]]
