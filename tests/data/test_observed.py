"""The groups, known noise and weights of new rows are used, or else the user is told."""

import numpy as np
import pytest

import gpytorch_alf as alf
from gpytorch_alf.fitted.several import SeveralFits
from tests.examples import (
    TEST,
    TRAIN,
    X_TEST,
    Y_TEST,
    OwnGP,
    curve_rows,
    laboratory,
    named_rows,
    scattered_fit,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::gpytorch_alf.FitWarning", "error::gpytorch_alf.DataWarning"
)
SIZES = np.linspace(0.1, 1, 42)
GIVEN = {"groups": np.arange(42) % 7, "sample_weight": SIZES}
CURVE = curve_rows(42)[0]
KINDS = {
    "one": laboratory(**GIVEN),
    "curve": alf.Dataset(CURVE.inputs, CURVE.output, output_name="flux", y_sd=SIZES / 50, **GIVEN),
    "named": named_rows(42, y_sd={"fat": SIZES, "water": 300 * SIZES}, **GIVEN),
}


def fitted(data, **options):
    model = alf.FunctionalGP(data, **options)
    if not hasattr(model, "by_output"):
        return scattered_fit(model, 1)
    return SeveralFits(model, {name: scattered_fit(m, 1) for name, m in model.by_output.items()})


def bare(data):
    return alf.Dataset(data.inputs, data.output, output_name=data.output_name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_gives_what_its_dataset_gives(kind):
    fit, new = fitted(KINDS[kind][:30], group_effect=True), KINDS[kind][30:]
    frame = new.to_frame()
    for call in (
        fit.predict,
        fit.validate,
        fit.log_score,
        lambda rows: fit.validate((rows, new.output)),
        lambda rows: fit.simulate(rows, seed=0),
        lambda rows: fit.update(rows).predict(new),
    ):
        np.testing.assert_allclose(call(frame), call(new), rtol=1e-10)
    assert not np.allclose(fit.predict(frame), fit.predict(bare(new)))


@pytest.mark.parametrize("kind", KINDS)
def test_an_update_brings_noise_and_weights_to_a_fit_without_them(kind, tmp_path):
    old, more = bare(KINDS[kind][:30]), KINDS[kind][30:36]
    (first := fitted(old)).update(more).save(tmp_path / "fit.alf")
    old.y_sd, old.sample_weight = np.zeros_like(KINDS[kind].y_sd[:30]), np.ones(30)
    found, expected = alf.load(tmp_path / "fit.alf"), fitted(old).update(more)
    np.testing.assert_allclose(found.predict(more), expected.predict(more))
    assert found.model.data.fingerprint() == expected.model.data.fingerprint()
    assert first.model.data.y_sd is None


@pytest.mark.parametrize("given", [{"sample_weight": 1e-12}, {"y_sd": 1e7}])
def test_an_added_row_of_no_worth_changes_nothing(given):
    own = alf.Dataset({"x": alf.Curves(X_TEST, TEST["x"].index)}, Y_TEST)
    for fit, new in ((fitted(TRAIN), TEST), (scattered_fit(alf.configure(OwnGP())), own)):
        more = alf.Dataset(new[:1].inputs, new.y[:1] + 1, **given)
        np.testing.assert_allclose(fit.update(more).predict(new)["mean"], fit.predict(new)["mean"])


@pytest.mark.parametrize("key", ["y_sd", "sample_weight"])
def test_noise_that_the_fit_has_no_place_for_is_reported(key):
    fit, new = fitted(TRAIN), alf.Dataset(TEST.inputs, TEST.y, **{key: 2.0})
    for rows in (new, new.to_frame()):
        with pytest.warns(alf.DataWarning, match=f"{key} was not used"):
            assert fit.predict(rows).equals(fit.predict(TEST))


@pytest.mark.parametrize("key", ["groups", "y_sd", "sample_weight"])
def test_a_column_with_gaps_is_reported_and_left_out(key):
    fit, frame = fitted(KINDS["one"][:30]), KINDS["one"][30:].to_frame()
    with pytest.warns(alf.DataWarning, match=f"{key} column was not used"):
        found = fit.predict(frame.assign(**{key: np.nan}))
    assert found.equals(fit.predict(frame.drop(columns=key)))


def test_an_input_of_such_a_name_stays_an_input():
    data = alf.Dataset({"x": TRAIN["x"], "sample_weight": SIZES[:30]}, TRAIN.y)
    assert fitted(data).predict(data.to_frame()).equals(fitted(data).predict(data))
