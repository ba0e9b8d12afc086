"""The learnt model of one short window, with dense matrices, as the tuning needs its derivatives.

Times count steps. The parameters are the logarithms of the rows of `LEARNT`, in their order.
"""

import numpy as np
from scipy.linalg import cho_factor, lapack, toeplitz
from series import Case

from sparsegp._auto.cycles import Cycle, Sampling
from sparsegp._auto.priors import learnt_inputs, measure, unknown_level
from sparsegp.kernels.periodic import harmonics

ROWS = ("slope", "trend", "trend_length", "wander", "wander_length")
ROWS += ("season", "shape", "memory", "noise")
_Z = 1.959964
_INTERVAL_WEIGHT = 0.04


class Window:
    def __init__(self, case: Case) -> None:
        self.case, self._season, count = case, case.seasons[0], len(case.past)
        t = np.arange(float(count))
        cycles = [Cycle(self._season, self._season // 2, True)] if self._season > 1 else []
        scales = [case.past, np.log(case.past)] if case.past.min() > 0 else [case.past]
        sizes = [measure(t, y - y.mean(), Sampling(t), cycles) for y in scales]
        # A rule that owes nothing to the weights: the scale whose changes are the likelier.
        gain = np.log(sizes[0].jump / sizes[-1].jump) / 2 - scales[-1].mean()
        self._log = len(scales) > 1 and gain > 1 / count
        y, own = scales[int(self._log)], sizes[int(self._log)]
        self._mean, self._y, self._level = y.mean(), y - y.mean(), unknown_level(own)
        self.features, units = learnt_inputs(own, Sampling(t), *cycles or [None], self._log)
        self.units = np.log([units.get(row, 1.0) for row in ROWS])
        self.used = np.array([row in units for row in ROWS])
        self._lags = np.arange(float(count + len(case.future)))
        self._places = self._lags - own.middle
        self.logs: np.ndarray | None = None  # of the last fit, from which the next one starts

    def fit(self, medians: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
        """By scoring with the average information. Returns that curvature, with the priors'."""
        logs = medians.copy() if self.logs is None else self.logs + (medians - self._medians) / 2
        floor = np.where([row.endswith("length") for row in ROWS], 0, medians - 12)
        for _ in range(8 if self.logs is None else 3):
            self.logs = logs = np.maximum(logs, floor)
            slope, curvature = self._likelihood()
            slope, curvature = slope - (logs - medians) / sigmas**2, curvature + np.diag(sigmas**-2)
            slope[(logs <= floor) & (slope < 0)] = 0
            step = np.linalg.solve(curvature, slope)
            if step @ slope < 0.1:
                break
            logs = logs + 0.85 * step / max(np.abs(step).max(), 1)
        self._medians = medians
        return curvature

    def loss(self) -> tuple[float, np.ndarray]:
        """MASE + 0.04 × the interval score of the last fit, and its derivatives by `logs`."""
        count, future = len(self._y), self.case.future
        covariance = self._covariance(len(self._lags))
        gains = np.vstack([-self._inverse @ covariance[:count, count:], np.eye(len(future))])
        centre = self._mean + covariance[count:, :count] @ self._alpha
        spread = np.sqrt(np.sum(gains * covariance[:, count:], axis=0))
        ends = np.array(
            [centre + self._log * spread**2 / 2, centre - _Z * spread, centre + _Z * spread]
        )
        mean, low, high = ends = np.exp(ends) if self._log else ends
        pulls = np.array(
            [np.sign(mean - future), 40 * (low > future) - 1, 1 - 40 * (high < future)]
        )
        pulls = pulls * [[1], [_INTERVAL_WEIGHT], [_INTERVAL_WEIGHT]] * (ends if self._log else 1)
        by_variance = self._log * pulls[0] / 2 + _Z * (pulls[2] - pulls[1]) / (2 * spread)
        by_covariance = gains * by_variance @ gains.T
        by_covariance[:, :count] += np.outer(gains @ pulls.sum(axis=0), self._alpha)
        mase, interval, _ = self.case.scores(mean, low, high)
        slope = self._pulled_back(by_covariance) / self.case.scale / len(future)
        return mase + _INTERVAL_WEIGHT * interval, slope

    def _likelihood(self) -> tuple[np.ndarray, np.ndarray]:
        self._tabulate()
        count = len(self._y)
        half = np.triu(lapack.dpotri(cho_factor(self._covariance(count), check_finite=False)[0])[0])
        self._inverse = inverse = half + np.triu(half, 1).T
        self._alpha = alpha = inverse @ self._y
        near = np.lib.stride_tricks.sliding_window_view(np.pad(alpha, count - 1), count)
        by_lag = near[count - 1 :] + near[:count, ::-1]
        by_lag[:, 0] = alpha
        images, places = by_lag @ self._slopes[:, :count].T, self._places[:count]
        images[:, 0] = self._line * (places @ alpha) * places
        slope = self._pulled_back(np.outer(alpha, alpha) - inverse) / 2
        return slope, images.T @ inverse @ images / 2

    def _tabulate(self) -> None:
        """The stationary part at each lag, and its derivatives."""
        self._line, trend, bend, wander, reach, season, shape, memory, noise = np.exp(self.logs)
        lags, slopes = self._lags, np.zeros((len(ROWS), len(self._lags)))
        x = lags * (3**0.5 / bend)
        slopes[1:3] = trend * np.exp(-x) * [1 + x, x * x]
        slopes[3:5] = wander * np.exp(-lags / reach) * [lags**0, lags / reach]
        if self._season > 1:
            weights, by_shape, _ = map(np.array, harmonics(float(shape), self._season // 2))
            waves = np.cos(np.outer(np.arange(len(weights)), lags * (2 * np.pi / self._season)))
            slopes[5:7] = season * np.exp(-lags / memory) * ([weights, weights * by_shape] @ waves)
            slopes[7] = slopes[5] * lags / memory
        slopes[8, 0] = noise
        self._slopes, self._values = slopes, self._level + slopes[[1, 3, 5, 8]].sum(axis=0)

    def _covariance(self, count: int) -> np.ndarray:
        places = self._places[:count]
        return toeplitz(self._values[:count]) + np.outer(self._line * places, places)

    def _pulled_back(self, by_covariance: np.ndarray) -> np.ndarray:
        count = len(by_covariance)
        by_lag = np.bincount(toeplitz(np.arange(count)).ravel(), by_covariance.ravel())
        found, places = self._slopes[:, :count] @ by_lag, self._places[:count]
        found[0] = self._line * places @ by_covariance @ places
        return found
