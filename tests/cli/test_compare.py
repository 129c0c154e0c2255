from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from tests.cli.conftest import fail_with, refusal

COMPARE = "compare runs.csv --output y --models se --splits 2 --train-size 0.75 --quiet"


@pytest.mark.filterwarnings("ignore::gpytorch_alf.FitWarning")
def test_it_gives_the_scores_of_the_python_call(run, data, frame):
    result = run(
        f"{COMPARE} --inputs rh rh+temp --groups site --draws 0 --candidates 0 --starts 1 "
        "--seed 3 --scores out/s.csv --figures out --folder kept"
    )
    options = {"draws": 0, "candidates": 0, "starts": 1, "seed": 3, "progress": False}
    splits = {"splits": 2, "train_size": 0.75}
    data = alf.Dataset(data.inputs, data.y, groups=frame["site"])
    expected = alf.compare(data, ["SE"], inputs=["rh", ["rh", "temp"]], **splits, **options)
    assert result.status == 0, result.err
    assert result.out == f"{expected!r}\nSeed 3\n"
    np.testing.assert_allclose(pd.read_csv("out/s.csv")["rmse"], expected.scores["rmse"])
    assert Path("out/scores.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(Path("kept/fits").iterdir())) == 4


def test_failed_fits_give_their_reason_and_a_failing_status(run, monkeypatch):
    monkeypatch.setattr(alf.Trainer, "fit", fail_with(MemoryError("no room")))
    result = run(f"{COMPARE} --figures out")
    assert result.status == 1
    assert "no room" in result.err
    assert result.err.endswith("error: 4 of 4 fits failed, and have no scores.\n")
    assert "0/2" in result.out


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--scores runs.csv", "overwrite an input"),
        ("--device cuda:99", "cannot be used"),
        ("--scheduler threads", "use --workers"),
        ("--test-size 20", "too few"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(run, canned_fit, flags, advice):
    assert advice in refusal(run(f"{COMPARE} {flags}"))
    assert not canned_fit
