"""Data drawn from the model itself, with a known weight."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats, as_floats
from gpytorch_alf.grid import check_index, closed_gaps, trapezoid_weights, unit_index

MAX_EXACT_ROWS = 2000
N_FEATURES = 2048
CHUNK_ROWS = 512
# The curves are Matérn 3/2 with this correlation length, cut off at this many frequencies.
CURVE_LENGTH = 0.15
N_FREQUENCIES = 48


@dataclass(frozen=True, eq=False)
class Truth:
    """What simulated data were drawn from.

    Attributes:
        weight: ω at each grid point.
        lengthscale: φ, on the pooled scale, as a fit reports it.
        signal_sd: σ_f in the output's units. A fit reports it divided by the sd of the output.
        noise_sd: σ_ε, likewise.
        location: τ on [0, 1]; None if the weight was given as a function.
        rate: λ, or None.
        asymmetry: κ, or None.
    """

    weight: Floats
    lengthscale: float
    signal_sd: float
    noise_sd: float
    location: float | None = None
    rate: float | None = None
    asymmetry: float | None = None


class SimulatedDataset(Dataset):
    """A `Dataset` with a `truth`, which its slices keep."""

    truth: Truth


def simulate(
    n: int = 200,
    k: int = 40,
    *,
    weight: Callable[[Floats], ArrayLike] | None = None,
    location: float = 0.3,
    rate: float = 8.0,
    asymmetry: float = 1.0,
    lengthscale: float = 1.0,
    signal_sd: float = 1.0,
    noise_sd: float = 0.1,
    index: ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
) -> SimulatedDataset:
    """Draw smooth random curves `"x"`, and an output from the functional Gaussian process.

    Up to 2,000 rows the draw is exact. Above that the function is a sum of 2,048 random Fourier
    features, evaluated in chunks, so time and memory are linear in `n` and 100,000 rows are
    quick. Each call draws its own function: for training and test rows, slice one result.

    Args:
        n: The number of rows.
        k: The number of grid points, evenly spaced on [0, 1], unless `index` is given.
        weight: ω as a function of an array of t in [0, 1]. By default it is the asymmetric
            Laplace weight with the next three parameters.
        location: τ, the peak, on [0, 1].
        rate: λ, how fast the weight falls away from the peak.
        asymmetry: κ. The rate is λ/κ below the peak and λκ above it.
        lengthscale: φ, for curves scaled to a pooled standard deviation of 1.
        signal_sd: σ_f, the standard deviation of the function.
        noise_sd: σ_ε, the standard deviation of the noise; may be 0.
        index: A grid of your own, in any units.
        seed: Makes the draw repeatable.

    Returns:
        A `Dataset` whose `truth` holds the weight on the grid and the parameters.
    """
    for name, count in {"n": n, "k": k}.items():
        if not isinstance(count, Integral) or count < 2:
            raise ValueError(f"{name} must be an integer of 2 or more, not {count!r}.")
    for name, value in {"lengthscale": lengthscale, "asymmetry": asymmetry}.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    for name, value in {"rate": rate, "signal_sd": signal_sd, "noise_sd": noise_sd}.items():
        if not 0 <= value < np.inf:
            raise ValueError(f"{name} must be finite and not negative, not {value!r}.")
    if not 0 <= location <= 1:
        raise ValueError(f"location must be on [0, 1], whatever the index, not {location!r}.")

    grid = np.linspace(0, 1, k) if index is None else check_index(index)
    t = unit_index(grid)
    if weight is None:
        rates = np.where(t <= location, rate / asymmetry, rate * asymmetry)
        omega = np.exp(-rates * np.abs(t - location))
        truth = Truth(omega, lengthscale, signal_sd, noise_sd, location, rate, asymmetry)
    else:
        truth = Truth(_evaluate(weight, t), lengthscale, signal_sd, noise_sd)

    rng = np.random.default_rng(seed)
    curves = _random_curves(n, t, rng)
    pooled_sd = np.sqrt(curves.var(axis=0, ddof=1).mean())
    quadrature = trapezoid_weights(closed_gaps(t))
    points = curves * np.sqrt(quadrature * truth.weight) / (pooled_sd * lengthscale)
    draw = _exact_draw if n <= MAX_EXACT_ROWS else _fourier_draw
    y = signal_sd * draw(points, rng) + noise_sd * rng.standard_normal(n)
    data = SimulatedDataset({"x": Curves(curves, grid)}, y)
    data.truth = truth
    return data


def _evaluate(weight: Callable[[Floats], ArrayLike], t: Floats) -> Floats:
    omega = as_floats(weight(t.copy()), "weight(t)")
    if omega.shape not in ((), t.shape) or not (np.isfinite(omega) & (omega >= 0)).all():
        raise ValueError("weight(t) must return a finite number, 0 or more, for each t.")
    return omega * np.ones_like(t)


def _random_curves(n: int, t: Floats, rng: np.random.Generator) -> Floats:
    # A period of 2 leaves the two ends of a curve unrelated.
    frequency = np.pi * (np.arange(N_FREQUENCIES)[:, None] + 0.5)
    amplitude = 1 / (3 + (frequency * CURVE_LENGTH) ** 2)
    amplitude /= np.linalg.norm(amplitude)
    basis = np.vstack([amplitude * np.cos(frequency * t), amplitude * np.sin(frequency * t)])
    return rng.standard_normal((n, len(basis))) @ basis


def _exact_draw(points: Floats, rng: np.random.Generator) -> Floats:
    covariance = np.exp(-cdist(points, points, "sqeuclidean") / 2)
    covariance[np.diag_indices_from(covariance)] += 1e-10
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(points))


def _fourier_draw(points: Floats, rng: np.random.Generator) -> Floats:
    # Single precision makes the cosines several times faster, and its error is about 1e-6.
    frequencies = rng.standard_normal((points.shape[1], N_FEATURES), dtype=np.float32)
    phases = 2 * np.pi * rng.random(N_FEATURES, dtype=np.float32)
    amplitudes = rng.standard_normal(N_FEATURES, dtype=np.float32)
    chunks = np.split(points.astype(np.float32), range(CHUNK_ROWS, len(points), CHUNK_ROWS))
    sums = [np.cos(chunk @ frequencies + phases) @ amplitudes for chunk in chunks]
    return np.concatenate(sums, dtype=np.float64) * np.sqrt(2 / N_FEATURES)
