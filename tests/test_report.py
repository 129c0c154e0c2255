"""The report, and a fit's short version in a notebook."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot

import gpytorch_alf as alf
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


def test_it_leads_with_the_scores_and_keeps_names_as_text(tmp_path):
    def renamed(data, error=0):
        y = data.y + error * (np.arange(len(data)) == 3)
        ids = [f"{HOSTILE}{at}" for at in range(len(data))]
        return alf.Dataset({f"x{HOSTILE}": data["x"]}, y, output_name=HOSTILE, ids=ids)

    fit, test = quietly(lambda: alf.fit(renamed(TRAIN, 300), "SDE", **QUICK)), renamed(TEST)
    open_figures, page = pyplot.get_fignums(), report(fit, tmp_path, test)
    table = fit.predict(test)
    inside = ((table["lower"] <= test.y) & (test.y <= table["upper"])).sum()
    order = [
        f"{HOSTILE}|, on 12 held-out runs",
        f"|{np.sqrt(np.mean((table['mean'] - test.y) ** 2)):.3g}|",
        f"|{inside} of 12|",
        "Use with care",
        "Where the curve matters",
        "Predicted against actual",
        f"|{HOSTILE}3|",
        "Technical detail",
    ]
    assert re.search(".*".join(map(re.escape, order)), page.text, re.DOTALL)
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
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
    assert page.text.count("Typical error") == len(page.links) // 2 == 1 + (kind == "named")
    assert "each predicted without itself" in fit._repr_html_()
