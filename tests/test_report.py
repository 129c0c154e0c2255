"""The report, and a fit's short version in a notebook."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import gpytorch_alf as alf
from gpytorch_alf.results import plain
from tests.examples import (
    QUICK,
    TEST,
    TRAIN,
    X_TEST,
    Y_TEST,
    OwnGP,
    curve_rows,
    quietly,
    scattered_fit,
)

HOSTILE = '<script src="//x">$\\oops$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "|"


def report(fit, folder, *test):
    fit.report(folder / "report.html", *test)
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_it_leads_with_plain_words_and_keeps_names_as_text(tmp_path):
    def renamed(data, error=0):
        y = data.y + error * (np.arange(len(data)) == 3)
        ids = [f"{HOSTILE}{at}" for at in range(len(data))]
        return alf.Dataset({f"x{HOSTILE}": data["x"]}, y, output_name=HOSTILE, ids=ids)

    fit, test = quietly(lambda: alf.fit(renamed(TRAIN, 300), "SDE", **QUICK)), renamed(TEST)
    open_figures, page = pyplot.get_fignums(), report(fit, tmp_path, test)
    table = fit.predict(test)
    inside = ((table["lower"] <= test.y) & (test.y <= table["upper"])).sum()
    order = [
        f"The fit predicts {HOSTILE} too poorly to say where",
        f"{HOSTILE}|, on 12 held-out runs",
        f"|{np.sqrt(np.mean((table['mean'] - test.y) ** 2)):.3g}|",
        f"|{inside} of 12|",
        "Use with care",
        "Of the training runs, 1 of 30 disagree",
        "named this model",
        "Where the curve matters",
        "Predicted against actual",
        f"|{HOSTILE}3|",
        "Technical detail",
    ]
    assert re.search(".*".join(map(re.escape, order)), page.text, re.DOTALL)
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 3
    assert "script" not in page.tags + Page(fit._repr_html_()).tags
    assert pyplot.get_fignums() == open_figures


def test_held_out_rows_can_show_what_the_fits_own_checks_do_not(tmp_path):
    fit = quietly(lambda: alf.fit(TRAIN, **QUICK))
    assert "The checks found no problem" in Page(fit._repr_html_()).text
    text = report(fit, tmp_path, alf.Dataset(TEST.inputs, TEST.y[::-1])).text
    assert "are too narrow on 12 held-out runs" in text
    assert "would predict as well" in text


@pytest.mark.parametrize("kind", ["own", "curve", "named"])
def test_every_kind_of_fit_has_a_report(kind, tmp_path):
    if kind == "own":
        fit, test = scattered_fit(OwnGP(), 3), (X_TEST, Y_TEST)
    else:
        data = curve_rows(20)[0]
        if kind == "named":
            data = alf.Dataset(data.inputs, {"a": data.y[:, 1], "b": data.y[:, 5]})
        fit, test = quietly(lambda: alf.fit(data[:15], **QUICK)), data[15:]
    page = quietly(lambda: report(fit, tmp_path, test))
    assert page.text.count("Typical error") == len(page.links) // 3 == 1 + (kind == "named")
    assert "each predicted without itself" in fit._repr_html_()


def test_it_opens_with_where_the_curve_matters_and_keeps_code_for_the_end(tmp_path):
    fit = quietly(lambda: alf.fit(TRAIN, filter=True, **QUICK))
    fit.diagnostics.problems += [
        "Split R-hat is 1.20 for x.rate, so the chains or their halves disagree. Raise warmup.",
        "3 draws are too few to check or to trust. Use the default draws=1500.",
    ]
    top, technical = report(fit, tmp_path).text.split("|Technical detail|")
    assert re.search(r"Predicting y from x\|For y, x matters .* the index is \d", top)
    assert "found 1 problem." in top
    assert "fine detail" in top
    assert not re.search(r"R-hat|x\.rate|draws=|ADE|filter|ω", top.split("}")[-1])
    assert all(code in technical for code in ("x.rate", "draws=1500", "|Relevance|"))
    assert "draws=1500" in fit._repr_html_()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("The posterior of x.rate is far in the tail of its prior, Gamma. Widen it.", "usual"),
        ("The leave-one-out residual is extreme in 1 of 9 rows (id 'sampler').", "1 of 9 disagree"),
        ("The fit explains nothing: its R² is 0.01. Try model='auto'.", "no better than the mean"),
        ("40% of the rows have a near-identical twin. Use groups=.", "40% of the runs"),
        ("The moon is 0.5 full. Pass moon=False.", "The moon is 0.5 full."),
        ("The value of noise_sd is odd. Look.", "A technical check failed"),
    ],
)
def test_problems_lose_their_code(text, said):
    assert said in plain.problem(text)
    assert not re.search("[=_]", plain.problem(text))


HEIGHT = alf.Curves(np.eye(41), np.arange(41) * 250.0, index_label="Height (m)")
PRESSURE = alf.Curves(np.eye(41), np.geomspace(1000, 10, 41), log_index=True, index_label="hPa")
DAYS = alf.Curves(np.eye(41), np.datetime64("2024-03-01") + np.arange(41))


@pytest.mark.parametrize(
    ("curves", "high", "said"),
    [
        (HEIGHT, range(8, 13), "where Height (m) is 2000 to 3000. That is 100%"),
        (HEIGHT, [4, 30, 31], "is 7500 to 7750, or 1000."),
        (HEIGHT, range(41), "over much of its range"),
        (HEIGHT, [], "almost no effect"),
        (PRESSURE, range(20, 26), "where hPa is 56.2 to 100."),
        (DAYS, [1, 2, 3], "where Date is 2024-03-02 to 2024-03-04."),
    ],
)
def test_the_place_is_given_in_the_units_of_the_index(curves, high, said):
    assert said in plain.where("x", "y", curves, 1.0 * np.isin(range(41), high))


@pytest.mark.parametrize(
    ("merits", "said"),
    [([9, 1, 0], "clearly the best"), ([9, 9.5, 0], "1 other did"), ([9, 15, 0], "too many")],
)
def test_it_says_why_the_model_was_chosen(merits, said):
    fit = scattered_fit(OwnGP(), 1)
    fit.ranking = pd.DataFrame({"log_evidence": merits})
    assert "from 3 candidates" in plain.why(fit)
    assert said in plain.why(fit)
