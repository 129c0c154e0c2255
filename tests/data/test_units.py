import warnings

import numpy as np
import pytest

import gpytorch_alf as alf
from tests.examples import TEST, TRAIN, scattered_fit


def labelled(data, label):
    return alf.Dataset({"x": alf.Curves(data["x"].values, range(8), index_label=label)}, data.y)


def fit_on(label):
    return scattered_fit(alf.FunctionalGP(labelled(TRAIN, label)))


@pytest.mark.parametrize(("known", "new"), [("m", "ft"), ("Height (m)", "km"), ("nm", "k [cm-1]")])
def test_an_index_in_another_unit_gets_a_warning(known, new):
    fit, rows = fit_on(known), labelled(TEST, new)
    for ask in (fit.predict, fit.emulator(), lambda rows: fit.predict(rows.regrid(fit.model.data))):
        with pytest.warns(alf.DataWarning, match="Units are not converted"):
            ask(rows)


@pytest.mark.parametrize(
    ("known", "new"),
    [("Height (m)", "metres"), ("hPa", "mb"), ("µm", "um"), ("z", "m"), ("m", None)],
)
def test_a_label_that_names_no_other_unit_gets_none(known, new):
    fit = fit_on(known)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_array_equal(
            fit.predict(labelled(TEST, new)), fit.predict(TEST["x"].values)
        )
