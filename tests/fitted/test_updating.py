import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from tests.examples import DATA, TEST, rows_of, scattered_fit


@pytest.mark.filterwarnings("ignore::gpytorch_alf.FitWarning")
@pytest.mark.parametrize("groups", [None, range(42)])
def test_rows_from_a_fantasy_model_are_kept(groups, tmp_path):
    data = alf.Dataset(DATA.inputs, DATA.y, ids=[f"r{n}" for n in range(42)], groups=groups)
    model = alf.FunctionalGP(data[:20], derivative=1).eval()
    y = (data.y[20:25] - data.y[:20].mean()) / data.y[:20].std(ddof=1)
    with torch.no_grad():
        model(model.encode(TEST))
        fantasy = model.get_fantasy_model(model.encode(data[20:25]), torch.tensor(y))
    scattered_fit(fantasy).update(data[25:30]).save(tmp_path / "fit.alf")
    found, expected = alf.load(tmp_path / "fit.alf"), scattered_fit(model).update(data[20:30])
    np.testing.assert_allclose(found.predict(TEST), expected.predict(TEST))
    assert found.loo().predictions.index[[19, 20, 25]].tolist() == ["r19", 20, "r25"]


def test_new_rows_join_the_inducing_curves_only_if_they_are_needed(tmp_path):
    data = rows_of(70)[0]
    model = alf.FunctionalGP(data[:60], inducing=20)
    model.likelihood.noise = 1e-3
    fit, far = scattered_fit(model, 2, 0.01), data[60:]
    far["x"].values[:] *= 2
    assert "0 of them joined" in fit.update(data[model.inducing_rows]).diagnostics.notes[-1]
    fit.update(far).save(tmp_path / "fit.alf")
    before, after = (one.predict(far) for one in (fit, alf.load(tmp_path / "fit.alf")))
    assert (after["sd"] < 0.04).all()
    assert after["sd"].mean() < before["sd"].mean() / 3
