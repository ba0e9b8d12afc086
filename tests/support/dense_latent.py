"""Laplace's method and EP on a dense covariance, from the textbook formulas.

They share no code with sparsegp: the densities are SciPy's, and the integrals are on a fine grid.
"""

import numpy as np
from scipy import linalg, special, stats


def distribution(likelihood, f, trials=None):
    name = type(likelihood).__name__
    if name == "Poisson":
        return stats.poisson(np.exp(f))
    if name == "NegativeBinomial":
        size = 1 / likelihood.dispersion
        return stats.nbinom(size, size / (size + np.exp(f)))
    if name == "StudentT":
        return stats.t(likelihood.degrees, f, likelihood.scale)
    return stats.binom(1 if trials is None else trials, special.expit(f))


def log_density(likelihood, y, f, trials=None):
    name, lgamma = type(likelihood).__name__, special.gammaln
    if name == "Poisson":
        return y * f - np.exp(f) - lgamma(y + 1)
    if name == "StudentT":
        return stats.t.logpdf(y, likelihood.degrees, f, likelihood.scale)
    if name == "NegativeBinomial":
        size = 1 / likelihood.dispersion
        ways, logit, rest = lgamma(y + size) - lgamma(size) - lgamma(y + 1), f - np.log(size), size
    else:
        n = 1 if trials is None else trials
        ways, logit, rest = lgamma(n + 1) - lgamma(y + 1) - lgamma(n - y + 1), f, n - y
    return ways + y * special.log_expit(logit) + rest * special.log_expit(-logit)


def slope_and_weight(likelihood, y, f, trials=None):
    """The weight is minus the second derivative, or for Student's t that of the EM algorithm."""
    name = type(likelihood).__name__
    if name == "Poisson":
        return y - np.exp(f), np.exp(f)
    if name == "StudentT":
        weight = (likelihood.degrees + 1) / (
            likelihood.degrees * likelihood.scale**2 + (y - f) ** 2
        )
        return weight * (y - f), weight
    if name == "NegativeBinomial":
        size, rate = 1 / likelihood.dispersion, np.exp(f)
        return size * (y - rate) / (size + rate), (y + size) * size * rate / (size + rate) ** 2
    n, p = 1 if trials is None else trials, special.expit(f)
    return y - n * p, n * p * special.expit(-f)


class Gaussian:
    """N(0, K) times the sites exp(shift f − weight f² / 2), through B = I + √W K √W."""

    def __init__(self, covariance, weight, shift):
        self.root = root = np.sqrt(weight)
        self.factor = linalg.cho_factor(np.eye(len(root)) + np.outer(root, root) * covariance)
        self.log_det = 2 * np.log(self.factor[0].diagonal()).sum()
        self.pull = shift - root * linalg.cho_solve(self.factor, root * (covariance @ shift))
        self.weight, self.shift = weight, shift
        self.mean, matrix = self.predict(covariance, covariance)
        self.variance = matrix.diagonal()

    def predict(self, cross, own):
        """The mean and covariance of what has the covariance `cross` (M, N) with f."""
        scaled = cross * self.root
        return cross @ self.pull, own - scaled @ linalg.cho_solve(self.factor, scaled.T)

    def cavities(self):
        variance = 1 / (1 / self.variance - self.weight)
        return variance * (self.mean / self.variance - self.shift), variance


def laplace(covariance, likelihood, y, base=0.0, trials=None, start=None):
    """log Z, and the approximate posterior."""

    def height(pull):
        f = covariance @ pull
        with np.errstate(over="ignore"):
            return log_density(likelihood, y, f + base, trials).sum() - pull @ f / 2

    def at(f):
        slope, weight = slope_and_weight(likelihood, y, f + base, trials)
        return Gaussian(covariance, weight, weight * f + slope)

    pull = np.zeros(len(y)) if start is None else at(start).pull
    for _ in range(2000):
        posterior = at(covariance @ pull)
        step = posterior.pull - pull
        if np.abs(covariance @ step).max() < 1e-11 * max(1, covariance.max()):
            return height(posterior.pull) - posterior.log_det / 2, posterior
        while not height(pull + step) >= height(pull) - 1e-7:
            step /= 2
        pull = pull + step
    raise AssertionError("the dense Laplace did not converge")


def tilted(likelihood, y, mean, variance, base=0.0, trials=None, nodes=801):
    """The log mass, mean and variance, by the trapezoid rule on a grid that closes in on them."""
    low, high = mean - 40 * np.sqrt(variance), mean + 40 * np.sqrt(variance)
    each = np.arange(len(mean))
    for count in (101, 101, 101, nodes):
        f = np.linspace(low, high, count)
        with np.errstate(over="ignore"):
            logs = log_density(likelihood, y, f + base, trials) - (f - mean) ** 2 / (2 * variance)
        top, step = logs.max(axis=0), f[1] - f[0]
        alive = logs > top - 40
        low = f[alive.argmax(axis=0), each] - step
        high = f[count - 1 - alive[::-1].argmax(axis=0), each] + step
    density = np.exp(logs - top)
    mass = density.sum(axis=0)
    first = (density * f).sum(axis=0) / mass
    second = (density * (f - first) ** 2).sum(axis=0) / mass
    return top + np.log(mass * step / np.sqrt(2 * np.pi * variance)), first, second


def ep(covariance, likelihood, y, base=0.0, trials=None, share=0.7):
    """log Z, and the approximate posterior."""
    posterior = laplace(covariance, likelihood, y, base, trials)[1]
    for _ in range(2000):
        mean, variance = posterior.cavities()
        log_mass, first, second = tilted(likelihood, y, mean, variance, base, trials)
        errors = (first - posterior.mean) / np.sqrt(second), second / posterior.variance - 1
        if np.abs(errors).max() < 1e-9:
            # Each site is scaled so that it gives its cavity the tilted mass.
            own = posterior.mean**2 / posterior.variance - mean**2 / variance
            own += np.log(posterior.variance / variance)
            whole = posterior.shift @ posterior.mean - posterior.log_det
            return log_mass.sum() + (whole - own.sum()) / 2, posterior
        weight = np.maximum(1 / second - 1 / variance, 0)
        shift = first / second - mean / variance
        posterior = Gaussian(
            covariance,
            share * weight + (1 - share) * posterior.weight,
            share * shift + (1 - share) * posterior.shift,
        )
    raise AssertionError("the dense EP did not converge")


def elliptical_slices(covariance, likelihood, y, chains, steps, rng):
    """Draws of f from the exact posterior, (draws, N), by Murray, Adams and MacKay's sampler."""
    root = np.linalg.cholesky(covariance)

    def height(f):
        return log_density(likelihood, y, f).sum(axis=1)

    f, kept = np.zeros((chains, len(y))), []
    for _ in range(steps):
        other = rng.standard_normal(f.shape) @ root.T
        level = height(f) - rng.exponential(size=chains)
        angle = rng.uniform(0, 2 * np.pi, chains)
        low, high, rows = angle - 2 * np.pi, angle, np.arange(chains)
        while rows.size:
            trial = f[rows] * np.cos(angle)[:, None] + other[rows] * np.sin(angle)[:, None]
            good = height(trial) > level[rows]
            f[rows[good]] = trial[good]
            low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
            rows, low, high = rows[~good], low[~good], high[~good]
            angle = rng.uniform(low, high)
        kept.append(f.copy())
    return np.concatenate(kept[steps // 4 :])
