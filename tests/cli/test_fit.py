import io
import itertools
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from gpytorch_alf.cli import duration
from tests.cli.conftest import FIT, QUICK, fail_with, refusal


def test_it_saves_and_scores_what_the_python_calls_give(run, data, fitted):
    result = run(f"{FIT} --inputs rh --split-column split --save m.alf --checkpoint c.alf")
    assert result.status == 0
    assert alf.load("m.alf").draws.equals(fitted.draws)
    (line,) = [line for line in result.out.splitlines() if line.startswith("rmse")]
    assert float(line.split()[1]) == pytest.approx(fitted.validate(data[18:])["rmse"], rel=1e-3)
    assert "Dataset of 24" in result.err
    assert "Dataset of 24" not in result.out
    assert "checkpoint c.alf" in refusal(run(f"{FIT} --checkpoint c.alf --quiet"))


def test_model_options_may_be_given_by_curve(run, canned_fit):
    run(f"{FIT} --model rh=sde,temp=SE --derivative rh=1 --nu 2.5 --inducing 9 --log-index temp")
    (model,) = canned_fit
    assert str(model.specification) == "SDE on rh′, SE on temp, nu=2.5, inducing=9"
    assert [curves.log_index for curves in model.data.inputs.values()] == [False, True]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--filter --linear --transform power", "rh (filter), ADE on temp (filter), linear, trans"),
        ("--pooling rh=yes,temp=no --no-linear --transform none", "rh (pooling), ADE on temp."),
    ],
)
def test_the_richer_model_has_flags(run, canned_fit, flags, words):
    run(f"{FIT} {flags}")
    assert words in f"{canned_fit[0].specification}."


def test_a_filter_gets_its_figure(run):
    assert run(f"{FIT} --inputs rh --filter --figures out").status == 0
    assert Path("out/gain.png").stat().st_size > 5000


def test_a_fraction_holds_out_whole_groups_and_repeats(run, canned_fit, frame):
    for _ in range(2):
        result = run("fit runs.csv --output y --test-fraction 0.25 --groups site")
    first, second = (model.data.ids.tolist() for model in canned_fit)
    assert first == second
    assert frame.set_index("id").loc[first, "site"].value_counts().tolist() == [6, 6, 6]
    assert "scores on 6 runs" in result.out


def test_row_options_do_not_reach_the_test_file(run, canned_fit, frame):
    frame[18:].to_csv("test.csv", index=False)
    assert "scores on 6 runs" in run(f"{FIT} --test test.csv --skip-rows 2").out
    assert "scores on 5 runs" in run(f"{FIT} --test test.csv --test-skip-rows 2").out
    assert [len(model.data) for model in canned_fit] == [23, 24]


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--save nowhere/m.alf", "Cannot write"),
        ("--save .", "it is a folder"),
        ("--save ./runs.csv", "overwrite an input"),
        ("--save link.csv", "overwrite an input"),
        ("--outputs-from coarse.csv --checkpoint coarse.csv", "overwrite an input"),
        ("--save m.alf --checkpoint m.alf", "two purposes"),
        ("--figures runs.csv", "Cannot make the folder"),
        ("--device cuda:99", "cannot be used"),
        ("--test absent.csv", "absent.csv"),
        ("--test coarse.csv", "--regrid"),
        ("--test-fraction 0.001", "0 to test on"),
        ("--test-fraction 20", "between 0 and 1"),
        ("--split-column site", "--test-values"),
        ("--split-column site --test-values a z", "but not 'z'"),
        ("--split-column fold", "no 'fold' for --split-column"),
        ("--groups nowhere", "--groups"),
        ("--model ADF", "Choose from"),
        ("--model wind=SE", "the data's curves are"),
        ("--derivative 1,2", "CURVE=VALUE"),
        ("--starts 0", "1 or more"),
        ("--output z", "no 'z' for --output"),
    ],
)
def test_a_mistake_is_refused_before_the_fit(run, canned_fit, frame, flags, advice):
    frame.drop(columns="rh_10").to_csv("coarse.csv", index=False)
    Path("link.csv").hardlink_to("runs.csv")
    command = FIT.replace("--output y", "") if "--output " in flags else FIT
    assert advice in refusal(run(f"{command} --quiet {flags}"))
    assert not canned_fit


@pytest.mark.parametrize("flags", ["", "--save m.alf"])
def test_a_later_failure_loses_neither_the_fit_nor_its_summary(
    run, canned_fit, fitted, monkeypatch, flags
):
    monkeypatch.setattr(alf.Fit, "validate", fail_with(MemoryError("no room")))
    result = run(f"{FIT} --split-column split {flags}")
    (kept,) = Path().glob("*.alf")
    assert result.status == 1
    assert kept.name in result.err
    assert "rh.lengthscale" in result.out
    assert alf.load(kept).draws.equals(fitted.draws)


def test_a_fit_whose_folder_vanishes_is_kept_elsewhere(run, fitted, monkeypatch):
    Path("gone").mkdir()
    monkeypatch.setattr(alf.Trainer, "fit", lambda self: Path("gone").rmdir() or fitted)
    assert run(f"{FIT} --save gone/m.alf").status == 1
    np.testing.assert_array_equal(alf.load(*Path().glob("*.alf")).draws, fitted.draws)


def test_an_interrupted_fit_is_kept_but_replaces_no_file(run, canned_fit, fitted, monkeypatch):
    monkeypatch.setattr(fitted.diagnostics, "interrupted", True)
    Path("m.alf").write_text("an earlier fit")
    assert run(f"{FIT} --save m.alf").status == 130
    assert Path("m.alf").read_text() == "an earlier fit"
    assert alf.load(*Path().glob("gpytorch-alf-*.alf")).diagnostics.interrupted


def test_a_sampled_fit_of_two_inputs_gets_every_figure_and_a_plain_warning(run):
    result = run(f"{FIT} --model SE --warmup 5 --draws 5 --figures figs --vertical --quiet")
    drawn = {path.stem for path in Path("figs").iterdir()}
    assert drawn == {"influence", "relevance", "predictions", "importance", "traces"}
    assert result.status == 0
    assert result.err.startswith("warning: ")
    assert "--draws 1500" in result.err.splitlines()[0]
    assert "Importance of the inputs" in result.out


def test_laboratory_columns_reach_the_fit_and_the_predictions(run, frame):
    frame = frame.assign(sd=0.01, kind=list("uv") * 12, sample=np.arange(24) // 2)
    frame.loc[5, "y"] = 50
    frame.to_csv("lab.csv", index=False)
    frame.drop(columns=["sd", "sample"])[6:].to_csv("new.csv", index=False)
    flags = "--inputs rh kind --groups sample --y-sd sd --no-group-effect --test new.csv"
    assert "fit with --robust" in run(f"fit lab.csv --output y {QUICK} {flags}").err
    result = run(f"fit lab.csv --output y {QUICK} {flags} --robust --save lab.alf")
    assert re.search(r"Suspect runs.*\n.*\n.*\nrun 5 .* True\n", result.out)
    frame.assign(sd=100).to_csv("lab.csv", index=False)
    for flag, is_wide in (("", False), ("--y-sd sd", True)):
        table = pd.read_csv(io.StringIO(run(f"predict lab.alf lab.csv {flag}").out))
        assert (table["sd"] > 99).tolist() == [is_wide] * 24


def test_the_scores_lead_in_words_and_each_warning_comes_once(run, frame):
    frame.assign(y=frame["y"].to_numpy()[::-1]).to_csv("runs.csv", index=False)
    done = run(f"{FIT} --split-column split --report r.html --checkpoint run.ckpt")
    assert done.out.startswith("Predicting y, on 6 held-out runs\n  Typical error (RMSE):")
    assert (done.out + done.err).count("explains nothing") == 1
    assert "--model auto" in done.err
    assert "\r" not in done.err
    assert "resuming" not in done.err
    assert "6 held-out runs" in Path("r.html").read_text(encoding="utf-8")
    assert "resuming from run.ckpt" in run(f"{FIT} --split-column split --checkpoint run.ckpt").err


def test_the_flag_that_an_error_offers_works_and_the_index_can_be_named(run, data, canned_fit):
    np.savetxt("bare.csv", np.column_stack([data["rh"].values, data.y + 900, data.y]))
    command = "fit bare.csv --header-row 0 --output 6"
    offered = run(command).err.partition("that would be ")[2].rstrip(".\n")
    assert run(f"{command} {offered} --index-label 'x=Depth, m'").status == 0
    curves = canned_fit[0].data["x"]
    assert (curves.index.tolist(), curves.index_label) == ([1, 2, 3, 4], "Depth, m")


def test_only_a_long_exact_fit_gets_a_forecast(monkeypatch):
    clock = itertools.count(step=0.1)
    monkeypatch.setattr(duration, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    model = alf.FunctionalGP(alf.datasets.simulate(1000, 4, seed=0))
    assert "about 4 minutes. --inducing 300" in duration.forecast(model, {}, None)
    assert duration.forecast(model, {"draws": 0}, None) is None
    assert duration.forecast(model, {}, 300) is None


def test_runs_without_ids_are_named_by_their_rows_in_the_file(run, frame):
    frame = frame.drop(columns="id")
    frame.loc[[0, 9], "y"] = np.nan, 50
    frame.loc[20, "rh_20"] = 1e6
    frame.to_csv("bare.csv", index=False)
    flags = "--inputs rh --split-column split --skip-missing-outputs --robust"
    result = run(f"fit bare.csv --output y {QUICK} {flags}")
    assert re.search(r"Suspect runs.*\n.*\n.*\nrow 11 .* 50 ", result.out)
    assert "The furthest is id 'row 22'" in result.err


def test_a_hopeless_score_stays_readable(run, frame):
    frame.loc[18:, "y"] = 1e12 + np.arange(6)
    frame.to_csv("runs.csv", index=False)
    assert re.search(r"\(R²\): -\d\.\d+e\+23 +1 is perfect", run(f"{FIT} --split-column split").out)


def test_cross_validation_follows_the_fit_and_too_many_folds_are_refused_first(run):
    assert re.search(
        r"Cross-validation of \d+ rows in 2 folds\nrmse", run(f"{FIT} --cross-validate 2").out
    )
    refused = run(f"{FIT} --cross-validate 5000 --save m.alf")
    assert (refused.status, refused.out) == (1, "")
    assert "cannot fill 5000 folds" in refused.err
