import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from gpytorch_alf import FunctionalGP
from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.errors import DataError
from gpytorch_alf.models.encoding import Encoder, InputSpec
from tests.data.states import through_a_file

RNG = np.random.default_rng(0)
INDEX = np.linspace(1, 3, 20) ** 2
X = 100 + RNG.standard_normal((30, 20)).cumsum(axis=1)
Z, Y = RNG.uniform(size=(2, 30))
CURVE_FORMS = ["functional", "vector", "fpca", "ffpca"]


def make(x=X, index=INDEX, z=Z, y=Y, **options):
    return Dataset({"x": Curves(x, index, **options), "z": z}, y)


def fit(data, form="functional", scaling="pooled", **options):
    return Encoder.fit(data, {"z": InputSpec("scalar"), "x": InputSpec(form, **options)}, scaling)


@pytest.mark.parametrize(("form", "divisor"), [("functional", 1), ("vector", np.sqrt(20))])
def test_pooled_scaling_is_learnt_from_training_rows_only(form, divisor):
    encoder = fit(make()[:20], form)
    z = (Z[20:] - Z[:20].mean()) / Z[:20].std(ddof=1)
    x = (X[20:] - X[:20].mean(axis=0)) / np.sqrt(X[:20].var(axis=0, ddof=1).mean())
    assert_allclose(encoder.encode(make(y=None)[20:]), np.column_stack([z, x / divisor]))
    targets = FunctionalGP(make()[:20]).train_targets
    assert_allclose(targets, (Y[:20] - Y[:20].mean()) / Y[:20].std(ddof=1))


@pytest.mark.parametrize("form", ["functional", "vector"])
def test_minmax_maps_each_input_by_one_pair_of_bounds(form):
    expected = np.column_stack([(Z - Z.min()) / np.ptp(Z), (X - X.min()) / np.ptp(X)])
    assert_allclose(fit(make(), form, "minmax").encode(make()), expected)


@pytest.mark.parametrize("form", ["vector", "fpca", "ffpca"])
def test_all_models_meet_the_priors_with_a_total_variance_near_one(form):
    data = make(index=np.arange(20))
    assert fit(data, form).encode(data)[:, 1:].var(axis=0, ddof=1).sum() == pytest.approx(1, 0.05)


@pytest.mark.parametrize("form", ["fpca", "ffpca"])
def test_components_map_a_scaled_curve_to_its_scores(form):
    data = make()
    encoder = fit(data, form)
    encoded = encoder.inputs["x"]
    assert (encoded.n_columns == 12) == (form == "ffpca")
    scaled = fit(data).encode(data)[:, 1:]
    assert_allclose(encoder.encode(data)[:, 1:], scaled @ encoded.components)


@pytest.mark.parametrize("form", CURVE_FORMS)
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_units_do_not_matter(form, unit):
    other = make(X * unit, 1000 * INDEX - 7, Z * unit)
    found = fit(other, form, derivative=1).encode(other)
    assert_allclose(found, fit(make(), form, derivative=1).encode(make()), atol=1e-9)


def test_the_derivative_is_taken_before_scaling():
    data = make(log_index=True)
    slopes = make(data["x"].derivative(1, smoothing=5).values)
    assert_allclose(fit(data, derivative=1, smoothing=5).encode(data), fit(slopes).encode(slopes))


def test_extra_inputs_and_a_rounded_or_reversed_grid_change_nothing():
    encoder = fit(make(), derivative=2)
    other = Dataset({"extra": Y, "z": Z, "x": Curves(X[:, ::-1], INDEX[::-1].round(3))})
    assert_array_equal(encoder.encode(other), encoder.encode(make()))
    assert encoder.encode(other[:0]).shape == (0, 21)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (make().select("z"), r"needs the input\(s\) \['x'\]"),
        (make(index=INDEX + 0.05), "input 'x' is on another grid.*regrid"),
        (make(X[:, 1:], INDEX[1:]), "19 points.*not 20 points.*regrid"),
        (Dataset({"x": Z, "z": Z}), "input 'x' is a scalar"),
        (Dataset({"x": Curves(X, INDEX), "z": Curves(X, INDEX)}), "input 'z' is a curve"),
    ],
)
def test_new_data_must_match(data, message):
    with pytest.raises(DataError, match=message):
        fit(make()).encode(data)


@pytest.mark.parametrize(
    ("data", "derivative", "message"),
    [
        (make(y=None), 0, "no output"),
        (make()[:1], 0, "at least two"),
        (make(y=np.full(30, 0.1)), 0, "output 'y' is constant"),
        (make(z=np.zeros(30)), 0, "input 'z' is the same in all 30 rows"),
        (make(np.tile(X[0], (30, 1))), 0, "input 'x' is the same"),
        (make(np.outer(Z, INDEX)), 2, "input 'x' is the same.*derivative=2"),
    ],
)
def test_data_with_nothing_to_learn_is_refused(data, derivative, message):
    with pytest.raises(DataError, match=message):
        FunctionalGP(data, derivative=derivative)


def test_nan_written_in_place_is_caught():
    data = make()
    data["x"].values[3, 5] = np.nan
    with pytest.raises(DataError, match="input 'x' is nan in row 3"):
        fit(data)


@pytest.mark.parametrize("form", CURVE_FORMS)
def test_duplicate_curves_and_constant_grid_points_are_ordinary(form):
    data = make(np.where(np.arange(20) < 5, 1.0, X))[[0, 0, 1, 2]]
    encoded = fit(data, form).encode(data)
    assert np.isfinite(encoded).all()
    assert_allclose(encoded[0], encoded[1])


@pytest.mark.parametrize("form", CURVE_FORMS)
def test_state_round_trips_exactly(form):
    data = make(log_index=True, index_label="hPa")
    encoder = fit(data, form, derivative=np.int64(1), smoothing=np.int64(5))
    restored = Encoder.from_state(through_a_file(encoder.to_state()))
    assert_equal(restored.to_state(), encoder.to_state())
    assert_array_equal(restored.encode(data), encoder.encode(data))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: InputSpec("pca"), "representation"),
        (lambda: InputSpec("scalar", derivative=1), "scalar"),
        (lambda: fit(make(), scaling="unit"), "'pooled' or 'minmax'"),
    ],
)
def test_bad_options_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
