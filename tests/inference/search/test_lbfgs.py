import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from gpytorch_alf.inference.search.lbfgs import Ascent


def optimize(function, start, **options):
    ascent = Ascent(np.array(start, dtype=float), 1e-12, **options)
    while ascent.trial is not None:
        ascent.tell(*function(ascent.trial))
    return ascent


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_the_optimum_that_scipy_finds(seed):
    start = np.random.default_rng(seed).uniform(0, 2, size=6)
    ascent = optimize(lambda x: (-rosen(x), -rosen_der(x)), start)
    assert ascent.converged
    assert ascent.point == pytest.approx(minimize(rosen, start, jac=rosen_der).x, abs=1e-3)


def test_it_ends_on_a_kink():
    def tent(x):
        return -abs(x[0] - 1) - (x[1] - x[0]) ** 2, np.array(
            [-np.sign(x[0] - 1) + 2 * (x[1] - x[0]), -2 * (x[1] - x[0])]
        )

    assert optimize(tent, [-3, 4]).point == pytest.approx([1, 1], abs=1e-3)


def test_it_steps_back_from_where_the_function_fails():
    def cliff(x):
        return (-np.inf, 0 * x) if x[0] > 0.3 else (-50 * (x[0] - 0.25) ** 2, -100 * (x - 0.25))

    assert optimize(cliff, [-0.2]).point == pytest.approx([0.25], abs=1e-5)


def test_a_failed_start_and_a_cut_run_are_not_converged():
    assert not optimize(lambda x: (-np.inf, 0 * x), [0.0]).converged
    assert not optimize(lambda x: (-rosen(x), -rosen_der(x)), [-1, 2], max_iterations=3).converged
