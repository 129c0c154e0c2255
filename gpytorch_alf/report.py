"""One page about a fit, which holds its own figures and asks the network for nothing."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

import pandas as pd

from gpytorch_alf import plots
from gpytorch_alf.results import plain
from gpytorch_alf.results.influence import training_curves
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.verdict import SCORES_NOTE, Verdict, as_html, number

_MOST_SUSPECTS = 20
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; margin: 0 auto;
  max-width: 62rem; padding: 1rem 1rem 3rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: .3rem }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dbe0 }
table { border-collapse: collapse }
th, td { padding: .3rem 1rem .3rem 0; text-align: left; vertical-align: baseline }
.lead { font-size: 1.15rem; margin-bottom: 1.5rem }
.lead p { margin: .4rem 0 }
header th { font-weight: normal }
header td b { font-size: 1.25rem; white-space: nowrap }
header td:last-child, figcaption, footer { color: #55616c; font-size: .9rem }
.sound, .doubtful { margin-top: 1rem; padding: .1rem 1rem; border-left: 5px solid #009e73;
  background: #eef8f4 }
.doubtful { border-color: #d55e00; background: #fdf2e9 }
.figures { display: flex; flex-wrap: wrap; gap: 1rem }
figure { margin: 0; flex: 0 1 30rem }
figure.wide { flex-basis: 100% }
img { width: 100% }
.table, pre { overflow-x: auto; font-size: .85rem }
.table td, .table th { white-space: nowrap; border-bottom: 1px solid #e6eaed }
summary { cursor: pointer; padding: .3rem 0 }
footer { margin-top: 2rem }
@media (max-width: 36rem) {
  header tr { display: flex; flex-wrap: wrap; justify-content: space-between;
    align-items: baseline }
  header td:last-child { flex-basis: 100%; padding-top: 0 }
}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(fit: FitResult, test: Any, vertical: bool) -> str:
    """Return the HTML: plain words first, and all code in the technical detail."""
    verdicts = fit.verdicts(test)
    names = [verdict.output for verdict in verdicts]
    parts, tests = zip(*fit.split(test).values(), strict=True)
    data = fit.interface.data
    title = f"Predicting {', '.join(names)}" + (f" from {', '.join(data.inputs)}" if data else "")
    each = list(zip(parts, verdicts, strict=True))
    influences = [found for one, verdict in each for found in _influence(one, verdict, vertical)]
    places = dict.fromkeys(sentence for sentence, _ in influences)
    choices = [f"{v.output}: " * fit.has_named_outputs + plain.why(one) for one, v in each]
    checks = [_predictions(*three, vertical) for three in zip(parts, tests, verdicts, strict=True)]
    body = [
        f'<header><h1>{escape(title)}</h1><div class="lead">{_paragraphs(places)}</div>',
        f"{as_html(verdicts, fit.diagnostics, plain.reasons(fit, verdicts))}</header>",
        f"<h2>Why this model</h2>{_paragraphs(choices)}",
        _section("Where the curve matters", [figure for _, figure in influences if figure]),
        _section("Predicted against actual", checks),
        f"<h2>Suspect runs</h2>{_suspects(fit)}<h2>Technical detail</h2>",
        *_details(fit, parts, verdicts, vertical),
        f"<footer>A Gaussian process, fitted with gpytorch_alf {version('gpytorch_alf')}.</footer>",
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>"
        f"<body>{''.join(body)}</body></html>\n"
    )


def _section(heading: str, figures: list[str]) -> str:
    return f'<h2>{heading}</h2><div class="figures">{"".join(figures)}</div>' * bool(figures)


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _influence(fit: FitResult, verdict: Verdict, vertical: bool) -> Iterator[tuple[str, str]]:
    """Yield a sentence and a figure for each curve."""
    try:
        table, output = fit.influence(), verdict.output
    except TypeError:  # Autograd cannot follow the user's code.
        yield "Where the curves matter could not be worked out for this model.", ""
        return
    for name, curves in training_curves(fit.interface).items():
        sentence = plain.where(
            name, output, curves, table["mean"][table["input"] == name].to_numpy()
        )
        caption = (
            f"Where influence is high, the usual differences in {name} move the prediction of "
            f"{output} most. That need not mean that they cause it."
        )
        if verdict.is_no_better_than_mean():
            sentence = f"The fit predicts {output} too poorly to say where a curve matters."
            caption = f"{sentence} The line for {name} may be chance."
        yield sentence, _along_index(plots.influence, fit, name, caption, vertical)


def _relevance(fit: FitResult, output: str, vertical: bool) -> Iterator[str]:
    for name in fit.weights:
        caption = (
            f"The weight of {name} in the kernel for {output}, after any derivative or filter and "
            "without pooling. Unlike influence, it need not show where the raw curve matters."
        )
        yield _along_index(plots.relevance, fit, name, caption, vertical)


def _along_index(
    draw: Callable[..., object], fit: FitResult, name: str, caption: str, vertical: bool
) -> str:
    return _figure(
        lambda ax: draw(fit, inputs=name, vertical=vertical, ax=ax),
        caption + " The shading is a 95% band." * bool(fit.sampler),
        (5.2, 4.6 if vertical else 3.5),
    )


def _importance(fit: FitResult, part: FitResult) -> str:
    if not part.weights or len(part.importance()) < 2:
        return ""
    table = fit.importance().filter(["output", "input", "share"])
    table["share"] = table["share"].map("{:.0%}".format)
    return f"<p>Each input's share of Ω, its scale in the kernel:</p>{_table(table, index=False)}"


def _predictions(fit: FitResult, test: Any, verdict: Verdict, vertical: bool) -> str:
    caption = f"{verdict.output} on {verdict.rows}, with 95% intervals."
    count = min(len(verdict.predictions), 3) if len(fit.outputs) > 1 else 1
    size = (4.0 * count, 4.0) if len(fit.outputs) > 1 else (4.8, 4.8)
    return _figure(
        lambda ax: plots.predictions(fit, test, vertical=vertical, ax=ax), caption, size, count
    )


def _figure(
    draw: Callable[[Any], object], caption: str, size: tuple[float, float], count: int = 1
) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure(size, layout="constrained"), io.BytesIO()
    axes = figure.subplots(1, count)
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
    draw(axes)
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    source, text = base64.b64encode(image.getvalue()).decode(), escape(caption)
    return (
        f'<figure class="{"wide" * (count > 1)}"><img alt="{text}" '
        f'src="data:image/png;base64,{source}"><figcaption>{text}</figcaption></figure>'
    )


def _suspects(fit: FitResult) -> str:
    if not len(outliers := fit.outliers()):
        return "<p>No training run is far from what the others predict for it.</p>"
    shown = outliers.head(_MOST_SUSPECTS).rename(
        columns={"mean": "predicted", "set_aside": "set aside"}
    )
    return (
        f"<p>{len(outliers):,} training run(s) lie far from what the others predict for them, by z "
        f"standard deviations. Check them for errors. Here are the worst.</p>{_table(shown)}"
    )


def _details(
    fit: FitResult, parts: Sequence[FitResult], verdicts: list[Verdict], vertical: bool
) -> Iterable[str]:
    summary, scores = fit.summary(), pd.DataFrame({v.output: v.scores for v in verdicts})
    known = [part.interface.data for part in parts]
    pairs = zip(parts, verdicts, strict=True)
    weights = "".join(f for part, v in pairs for f in _relevance(part, v.output, vertical))
    sections = {
        "Model and checks": _text(f"{fit!r}\nSeed {fit.seed}, {fit.seconds:.1f} s"),
        "Training data": "".join(_text(repr(data)) for data in known if data is not None),
        "All scores": _table(scores) + f"<p>{escape(SCORES_NOTE)}</p>",
        "Candidate models": "" if fit.ranking is None else _table(fit.ranking, index=False),
        "Relevance": weights and f'<div class="figures">{weights}</div>',
        "Importance of the inputs": _importance(fit, parts[0]),
        "Parameters": _table(summary if fit.sampler else summary[["mean"]])
        + f"<p>{escape(summary.attrs['units'])}</p>",
        "Priors": _text(repr(fit.priors)),
    }
    return (
        f"<details><summary>{k}</summary>{html}</details>" for k, html in sections.items() if html
    )


def _table(table: pd.DataFrame, index: bool = True) -> str:
    html = pd.DataFrame(table).to_html(
        index=index, na_rep="", float_format=number, border=0, justify="left"
    )
    return f'<div class="table">{html}</div>'


def _text(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"
