import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import gpytorch_alf as alf
from gpytorch_alf import plots
from gpytorch_alf.cli import figures
from tests.examples import quietly, scattered_fit
from tests.plots.conftest import quick_fit

NAME = "$x^{$"


def test_importing_the_package_does_not_import_pyplot():
    code = "import sys, gpytorch_alf; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_drawing_on_your_axes_opens_no_figure_and_changes_no_setting(sampled, ax):
    before = matplotlib.rcParams.copy()
    plots.relevance(sampled, ax=ax)
    assert pyplot.get_fignums() == []
    assert dict(dict.items(matplotlib.rcParams)) == dict(dict.items(before))


@pytest.fixture(scope="module")
def dollars():
    """Rows of each kind of output and their fits, with a broken formula in every name."""
    rng = np.random.default_rng(0)
    x = alf.Curves(rng.normal(size=(12, 6)), range(1, 7), index_label=NAME)
    inputs, y = {NAME: x, f"s{NAME}": rng.normal(size=12)}, x.values[:, :2]
    outputs = {"one": y[:, 0], "curve": x, "named": {f"a{NAME}": y[:, 0], f"b{NAME}": y[:, 1]}}
    found, ids = {}, [f"{NAME}{at}" for at in range(12)]
    for kind, output in outputs.items():
        data = alf.Dataset(inputs, output, output_name=f"y{NAME}", ids=ids)
        if kind == "named":
            found[kind] = data, quick_fit(data, "Edn", filter=True)
        else:
            found[kind] = data, scattered_fit(alf.FunctionalGP(data, "Edn", filter=True))
    return found


@pytest.mark.parametrize(
    ("figure", "kind"),
    [(name, "one") for name in plots.__all__]
    + [(name, kind) for name in ("predictions", "jacobian") for kind in ("curve", "named")]
    + [("influence", "named")],
)
def test_no_name_is_parsed_as_a_formula(dollars, figure, kind):
    (data, fit), row = dollars[kind], {"model": NAME, "input": NAME, "split": 0, "rmse": 1}
    arguments = {
        "curves": lambda: [data],
        "scores": lambda: [pd.DataFrame([row])],
        "pfdi": lambda: [quietly(lambda: alf.pfdi(fit, data, progress=False)), fit],
        "relevance": lambda: [{NAME: fit}],
    }.get(figure, lambda: [fit])()
    np.ravel(getattr(plots, figure)(*arguments))[0].figure.savefig(io.BytesIO(), dpi=20)


def test_the_command_lines_titles_are_no_formulas(ax, tmp_path):
    figures.save(ax, tmp_path, "title", f"Influence on {NAME}")


def test_your_own_formulas_and_powers_of_ten_stay_formulas(dollars, ax):
    own = ax.text(1, 1, r"$\alpha$")
    ax.set_yscale("log")
    ticks = ax.get_yticklabels()
    plots.relevance(dollars["one"][1], ax=ax)
    assert all(text.get_parse_math() for text in [own, *ticks])
    assert ax.get_xlabel() == NAME
