"""What follows a fit: saving it before anything else can fail, then scores and figures."""

import os
import tempfile
import textwrap
from pathlib import Path

import pandas as pd

from gpytorch_alf.cli import figures
from gpytorch_alf.cli.console import in_flags, note, show
from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import warn_fit
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.inference.diagnostics import describe
from gpytorch_alf.results.verdict import SCORES_NOTE, Verdict, doubts, number, trust
from gpytorch_alf.storage.archive import PathLike

_MOST_OUTLIERS, _MOST_OUTPUTS = 20, 20


def finish(
    fit: Fit,
    test: Dataset | None,
    save: PathLike | None,
    folder: PathLike | None,
    report: PathLike | None,
    vertical: bool,
) -> None:
    """Save, score, draw and report. A fit that a failure leaves unsaved goes to a spare file."""
    interrupted, saved, sections = fit.diagnostics.interrupted, False, []
    try:
        # A run that was cut short must not replace a whole one.
        if save is not None and not (interrupted and Path(save).expanduser().exists()):
            fit.save(save)
            saved = True
            note(f"Saved the fit to {save}")
        sections += _describe(fit)
        if interrupted:
            raise KeyboardInterrupt
        verdicts = fit.verdicts(test)
        sections.insert(0, "\n\n".join([*map(str, verdicts), _trust(fit, verdicts)]))
        if test is not None:
            scores = _table(verdicts[0].scores if len(verdicts) == 1 else fit.validate(test))
            gloss = textwrap.fill(SCORES_NOTE, 96)
            sections.append(f"Held-out scores on {len(test):,} runs\n{scores}\n{gloss}")
            if len(fit.outputs) > 1:
                table = fit.validate_by_output(test)
                shown = table.iloc[:: -(-len(table) // _MOST_OUTPUTS)]
                some = f", for {len(shown)} of {len(table):,}" * (len(shown) < len(table))
                sections.append(f"By output{some}\n{_table(shown)}")
        if folder is not None:
            figures.draw_fit(fit, test, folder, vertical)
        if report is not None:
            fit.report(report, test, vertical=vertical)
            note(f"Wrote {report}")
    except BaseException:
        if not saved:
            _rescue(fit)
        raise
    finally:
        # Last, so that a reader who closes the pipe early still gets the files.
        if sections:
            show("\n\n".join(sections) + "\n")


def _trust(fit: Fit, verdicts: list[Verdict]) -> str:
    """Fitting has warned of the fit's own problems."""
    every = doubts(verdicts, fit.diagnostics)
    for doubt in every[len(fit.diagnostics.problems) :]:
        warn_fit(doubt)
    return textwrap.fill(trust(verdicts, fit.diagnostics) + " See the warnings." * bool(every), 96)


def _describe(fit: Fit) -> list[str]:
    sections = [f"{fit.headline}, seed {fit.seed}, {fit.seconds:.1f} s"]
    if fit.ranking is not None:
        sections.append(f"Candidates, the chosen one first\n{_table(fit.ranking, index=False)}")
    summary = fit.summary()
    units = textwrap.fill(summary.attrs["units"], 96)
    sections.append(f"Parameters\n{_table(summary if fit.sampler else summary['mean'])}\n{units}")
    if len(fit.model.data.inputs) > 1:
        ranked = fit.importance()
        ranked = ranked if fit.sampler else ranked.drop(columns=["lower", "upper"])
        sections.append(f"Importance of the inputs\n{_table(ranked, index=False)}")
    if len(outliers := fit.outliers()):
        sections.append(f"Suspect runs, the worst first\n{_table(outliers.head(_MOST_OUTLIERS))}")
    # The problems have been shown as warnings.
    return [*sections, describe(fit.diagnostics, [], map(in_flags, fit.diagnostics.notes))]


def _table(table: pd.DataFrame | pd.Series, index: bool = True) -> str:
    return table.to_string(index=index, na_rep="", float_format=number)


def _rescue(fit: Fit) -> None:
    for folder in (tempfile.gettempdir(), os.getcwd()):
        try:
            handle, path = tempfile.mkstemp(".alf", "gpytorch-alf-", folder)
            os.close(handle)
            fit.save(path)
        except OSError:
            continue
        note(f"Kept the fit in {path}")
        return
    note("No file could be written to keep the fit in.")
