"""The manual's variational example, on spectra whose output is a faint, narrow peak."""

import re
from pathlib import Path

import gpytorch
import torch

import gpytorch_alf as alf

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"
EXAMPLE = re.search(r"(?s)```python\n(class VariationalGP.*?)```", PAGE.read_text("utf-8"))[1]


def spectra(rows):
    """Return the index, cubic baselines plus a peak of a twentieth their size, and its height."""
    t = torch.linspace(0, 1, 40, dtype=torch.float64)
    height = torch.randn(rows, dtype=torch.float64)
    baselines = torch.randn(rows, 4, dtype=torch.float64) @ torch.linalg.vander(t, N=4).T
    peak = (-(((t - 0.6) / 0.08) ** 2)).exp()
    return t, baselines + height[:, None] * peak / 20, height


def held_out_error(source, index, x, y, rows=80):
    """Run the example on the first rows, and return its RMSE on the others."""
    train = x[:rows]
    names = {"alf": alf, "gpytorch": gpytorch, "torch": torch}
    names |= {"index": index, "x": train, "y": y[:rows]}
    exec(source, names)
    mean = names["model"]((x[rows:] - train.mean(0)) / train.var(0).mean().sqrt()).mean
    return (mean * y[:rows].std() + y[:rows].mean() - y[rows:]).square().mean().sqrt().item()


def test_the_example_learns_with_a_filter_because_its_inducing_curves_are_fixed():
    data = spectra(120)
    fixed = held_out_error(EXAMPLE, *data)
    learned = held_out_error(EXAMPLE.replace("locations=False", "locations=True"), *data)
    assert fixed < 0.05
    assert learned > 3 * fixed
