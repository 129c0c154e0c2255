import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from tests.cli.conftest import QUICK, refusal


@pytest.mark.parametrize(
    ("output", "labels"), [("y temp_2", ["y", "temp_2"]), ("temp", ["1", "2", "3", "4"])]
)
def test_several_outputs_are_fitted_scored_and_predicted(run, data, output, labels):
    figures = "--figures ." * (output == "temp")
    options = f"--inputs rh --split-column split --save m.alf {figures} {QUICK}"
    assert "By output" in run(f"fit runs.csv --output {output} {options}").out
    assert Path("jacobian.png").exists() == bool(figures)
    table = pd.read_csv(io.StringIO(run(f"predict m.alf runs.csv --output {output}").out))
    means = table[[f"mean_{label}" for label in labels]]
    np.testing.assert_allclose(means, alf.load("m.alf").predict(data)["mean"])
    np.testing.assert_allclose(table[f"actual_{labels[1]}"], data["temp"].values[:, 1])


def test_the_file_may_still_follow_one_output(run, canned_fit):
    assert run(f"fit --output y runs.csv {QUICK}").status == 0
    assert canned_fit[0].data.output_name == "y"
    assert "only the last --output" in run(f"fit runs.csv --output z --output y {QUICK}").err
    assert "unrecognized arguments: more" in refusal(run("fit runs.csv --output y --seed 0 more"))
