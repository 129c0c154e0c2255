"""The method in plain NumPy and SciPy, which shares no code with the package."""

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

NAMES = ("lengthscale", "location", "rate", "asymmetry", "signal_sd", "noise_sd")


def unit(index):
    return (index - index.min()) / np.ptp(index)


def weight(t, p):
    below, above = p["rate"] / p["asymmetry"], p["rate"] * p["asymmetry"]
    return np.exp(-np.where(t <= p["location"], below, above) * abs(t - p["location"]))


def kernel(left, right, index, p):
    t = unit(index)
    trapezoid = np.convolve(abs(np.diff(t)), [0.5, 0.5])
    distance = cdist(left, right, "sqeuclidean", w=trapezoid * weight(t, p))
    return p["signal_sd"] ** 2 * np.exp(-distance / p["lengthscale"] ** 2 / 2)


def log_normal(residual, covariance):
    misfit = np.linalg.slogdet(covariance)[1] + residual @ np.linalg.solve(covariance, residual)
    return -(misfit + len(residual) * np.log(2 * np.pi)) / 2


def ade_parameters(z, least_noise):
    """From the logs of the two variances, then log φ, logit τ, log λ and log κ."""
    values = (np.exp(z[2]), special.expit(z[3]), *np.exp(z[4:]), np.exp(z[1] / 2))
    return dict(zip(NAMES, (*values, np.sqrt(least_noise + np.exp(z[0]))), strict=True))


def ade_log_prior(z, p):
    """The paper's priors, and the Jacobian of `ade_parameters`."""
    density = (
        stats.invgamma(5, scale=5).logpdf(p["lengthscale"])
        + stats.halfnorm(scale=10**0.5).logpdf(p["rate"])
        + stats.lognorm(1).logpdf(p["asymmetry"])
        + stats.halfnorm.logpdf([p["signal_sd"], p["noise_sd"]]).sum()
    )
    slopes = [p["lengthscale"], p["location"] * (1 - p["location"]), p["rate"], p["asymmetry"]]
    slopes += [p["signal_sd"] / 2, np.exp(z[0]) / (2 * p["noise_sd"])]
    return density + np.log(slopes).sum()


def slopes(function, z, step=1e-3):
    """Differentiate by the five-point rule, whose error is of the order of step⁴."""
    rule = {-2: 1, -1: -8, 1: 8, 2: -1}
    sums = [sum(c * function(z + k * step * e) for k, c in rule.items()) for e in np.eye(len(z))]
    return np.array(sums) / (12 * step)


class Reference:
    """ADE on the curve `x`, scaled by `train`, in the output's units."""

    def __init__(self, train):
        values, self.index = train["x"].values, train["x"].index
        self.centre, self.scale = values.mean(0), values.var(0, ddof=1).mean() ** 0.5
        self.offset, self.unit = train.y.mean(), train.y.std(ddof=1)

    def kernel(self, left, right, p):
        left, right = ((rows["x"].values - self.centre) / self.scale for rows in (left, right))
        return self.unit**2 * kernel(left, right, self.index, p)

    def noise(self, rows, p):
        return (self.unit * p["noise_sd"]) ** 2 * np.eye(len(rows))

    def log_likelihood(self, rows, p):
        covariance = self.kernel(rows, rows, p) + self.noise(rows, p)
        return log_normal((rows.y - self.offset) / self.unit, covariance / self.unit**2)

    def predictive(self, rows, new, p, noise=True):
        cross = self.kernel(rows, new, p)
        gain = np.linalg.solve(self.kernel(rows, rows, p) + self.noise(rows, p), cross).T
        covariance = self.kernel(new, new, p) - gain @ cross + noise * self.noise(new, p)
        return self.offset + gain @ (rows.y - self.offset), covariance


def ade_draws(fit):
    return fit.draws.rename(columns=lambda name: name.removeprefix("x.")).to_dict("records")


def mixture(moments):
    """Return the mean and covariance of an equal mixture of Gaussians."""
    means, covariances = (np.array(column) for column in zip(*moments, strict=True))
    return means.mean(0), covariances.mean(0) + np.cov(means.T, ddof=0)


def forgetting(y, moments):
    """Return the means and sds of a group's rows under draws that are reweighted to forget it."""
    means, sds = np.array([(mean, np.diag(full) ** 0.5) for mean, full in moments]).swapaxes(0, 1)
    weights = special.softmax(-stats.norm.logpdf(y, means, sds).mean(1))
    return weights @ means, np.sqrt(weights @ (sds**2 + (means - weights @ means) ** 2))


def crps(y, mean, sd):
    """Integrate (F(x) − [x ≥ y])² numerically, on either side of y."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    reach = abs(y - mean) + 9 * sd
    offsets = (nodes[:, None] + 1) / 2 * reach
    squares = stats.norm.cdf(y - offsets, mean, sd) ** 2 + stats.norm.sf(y + offsets, mean, sd) ** 2
    return weights @ squares * reach / 2


def scores(y, moments):
    rows, densities, below = [], [], []
    for mean, covariance in moments:
        error, sd = y - mean, np.sqrt(np.diag(covariance))
        below.append(stats.norm.cdf(error / sd))
        densities.append(stats.multivariate_normal(mean, covariance).logpdf(y))
        rows.append(
            {
                "rmse": np.linalg.norm(error) / np.sqrt(len(y)),
                "r2": 1 - error @ error / np.sum((y - y.mean()) ** 2),
                "neg_ppld": np.nan,
                "crps": crps(y, mean, sd).mean(),
                "dawid_sebastiani": -2 * densities[-1] - len(y) * np.log(2 * np.pi),
                "coverage": np.mean(abs(error) <= 1.96 * sd),
            }
        )
    means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    means["interval_coverage"] = np.mean(abs(np.mean(below, axis=0) - 0.5) <= 0.475)
    return means | {"neg_ppld": np.log(len(rows)) - special.logsumexp(densities)}
