import inspect
import os
import pickle
import subprocess
import sys
import warnings

import pytest

import gpytorch_alf as alf
from gpytorch_alf.choices import MODEL_NAMES
from gpytorch_alf.cli.console import in_flags
from gpytorch_alf.cli.flags import TRAINER, TRAINER_DEFAULTS, flag
from gpytorch_alf.errors import Message, message_of, option
from gpytorch_alf.models.specification import BASELINES, WEIGHTS
from tests.cli.conftest import FIT, fail_with, refusal


def test_version(run):
    result = run("--version")
    assert (result.status, result.out) == (0, f"gpytorch-alf {alf.__version__}\n")


@pytest.mark.parametrize(
    ("command", "calls"),
    [
        ("fit", [alf.read_table, alf.FunctionalGP, alf.Trainer]),
        ("predict", [alf.read_table]),
        ("compare", [alf.read_table, alf.FunctionalGP, alf.compare]),
    ],
)
def test_every_keyword_has_a_flag(run, command, calls):
    keywords = {name for call in calls for name in inspect.signature(call).parameters}
    unflagged = {"path", "data", "progress", "options", *["model"] * (command == "compare")}
    assert {flag(name) for name in keywords - unflagged} <= set(
        run(f"{command} --help").out.replace(",", " ").split()
    )


@pytest.mark.parametrize("command", ["", "train", "fit runs.csv", f"{FIT} --draw 5"])
def test_wrong_usage_is_one_line(run, command):
    result = run(command)
    assert result.status == 2
    assert "--help" in refusal(result)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass interpolate=True, or decimal=','.", "Pass --interpolate, or --decimal ,."),
        ("with skip_rows=[3, 4] (header_row=).", "with --skip-rows 3 4 (--header-row)."),
        ("Pass inputs=['a b'] or thousands=\"'\"", "Pass --inputs 'a b' or --thousands ''\"'\"''"),
        ("seed=1/id=2.csv: bad cell 'id=3'", "seed=1/id=2.csv: bad cell 'id=3'"),
    ],
)
def test_advice_names_flags_and_spares_the_users_text(message, expected):
    assert in_flags(message) == expected


def test_a_problem_keeps_both_wordings_when_it_is_joined_copied_or_raised():
    problem = "Raise " + option("target_accept") + Message(", and see fit.optima", "") + "."
    for same in (problem, pickle.loads(pickle.dumps(problem)), message_of(ValueError(problem))):
        assert same == "Raise target_accept, and see fit.optima."
        assert in_flags(same) == "Raise --target-accept."
    # Only the value is reworded, and never a user's text that reads the same.
    assert in_flags(str(problem)) == problem


def test_ctrl_c_ends_quietly_and_restores_the_warning_settings(run, monkeypatch):
    before = warnings.showwarning, list(warnings.filters)
    monkeypatch.setattr(alf.Trainer, "fit", fail_with(KeyboardInterrupt()))
    result = run(f"{FIT} --quiet")
    assert (result.status, result.err) == (130, "Interrupted.\n")
    assert (warnings.showwarning, warnings.filters) == before


def test_an_unforeseen_error_is_one_line_unless_its_traceback_is_asked_for(run, monkeypatch):
    monkeypatch.setattr(alf.Trainer, "fit", fail_with(RuntimeError("two\nlines")))
    assert "RuntimeError: two lines" in refusal(run(f"{FIT} --quiet"))
    with pytest.raises(RuntimeError):
        run(f"{FIT} --traceback")


@pytest.mark.skipif(os.name != "posix", reason="other systems report a closed pipe differently")
def test_a_closed_pipe_ends_a_real_process_silently(run, fitted):
    fitted.save("m.alf")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gpytorch_alf", "predict", "m.alf", "runs.csv", "--quiet"]
    with os.fdopen(writer, "wb") as pipe:
        result = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr) == (141, "")


def test_help_and_mistakes_import_nothing_heavy():
    code = (
        "import sys; from gpytorch_alf.cli import main\n"
        "print([main(w.split()) for w in ('--version', 'fit --help', 'fit a --modle b')],"
        " {'torch', 'numpy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).endswith(b"[0, 0, 2] set()\n")


def test_ctrl_c_during_the_imports_shows_no_traceback():
    code = (
        "import signal, sys; from gpytorch_alf.cli import main\n"
        "def hook(event, a): event == 'import' and a[0] == 'torch' and signal.raise_signal(2)\n"
        "sys.addaudithook(hook)\n"
        # A background job inherits a Ctrl-C that is ignored.
        "signal.signal(2, signal.default_int_handler)\n"
        "main(['demo'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (130, b"Interrupted.\n")


def test_the_light_copies_of_names_and_defaults_are_true():
    defaults = {key: one.default for key, one in inspect.signature(alf.Trainer).parameters.items()}
    assert {key: defaults[key] for key in TRAINER if defaults[key] is not None} == TRAINER_DEFAULTS
    assert (*WEIGHTS, *BASELINES, "auto") == MODEL_NAMES
    assert all(getattr(alf, name).__name__.endswith(name) for name in alf.__all__)
    assert not hasattr(alf, "nothing")
