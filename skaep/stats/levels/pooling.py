"""Sharing what neighbouring levels have in common.

A response changes little from one level to the next, apart from growing and coming
earlier. That is put as a Gaussian prior ``K`` on all levels' coefficients ``c``, whose
error covariance is ``S``, and the estimate is ``K inv(K + S) c``. The prior's settings
are those under which the series itself is most likely.

The prior is the sum of fast waves and slow ones. Each has its own growth with level,
envelope in time, rhythm, and reach in time and in level. They share the latency shift.
A third part is the same at every level and is shaped like the noise: what is left of
hum or heartbeats that keep step with the stimulus.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from ...core.types import FloatArray

_MOST_LEARNT = 660  # coefficients; the time to learn grows as their cube
_MOST_SOLVED = 2400  # likewise; a longer series is solved in overlapping parts
_N_EVALUATIONS = 45  # the estimate has stopped changing by then
# The prior is learnt from the same few data, and is surest where it knows least: near
# the threshold. So this share of the variance that it claims to remove is kept.
_KEPT_VARIANCE = 0.15
_LEVEL_KNOTS, _TIME_KNOTS = 5, 8  # of the growth and of the envelope
_FEWEST_LEARNT, _FEWEST_SOLVED = 4, 3  # levels, however many coefficients each has
_RIDGE = 1e-9  # of the coefficients' power; keeps a noiseless direction invertible
_LEAST_SIZE = 0.3  # of the median pulse's, for one that the window's end cuts
_FAINTEST = 0.1  # of a level's power, at least, is taken for response at the start
_SIZE_PRECISION = 0.1  # so that a log size may lie about 3 from where it starts
_REACH = 5  # spreads from its start, that the search may move a setting
_TOL, _MEMORY, _STEP = 1e-5, 30, 1e-6  # of L-BFGS, and of a numerical derivative

# Where the search starts, and how far each setting may be expected to lie from there.
# For fast and for slow waves: log reach in coefficients, rhythm in radians for each
# coefficient, log reach in dB, and the log of the share that is each level's own.
# Then the shift in coefficients for each 10 dB, and its growth towards low levels.
# Last, the log of the constant part's power over that of one level's noise.
_START = np.array([0.7, 0.8, 3.4, -4.0, 1.8, 0.2, 3.7, -4.0, 0.5, 0.0, -1.5])
_SPREAD = np.array([0.7, 0.7, 0.6, 1.0, 0.7, 0.3, 0.6, 1.0, 0.6, 0.4, 0.7])


def pool_levels(
    levels: FloatArray, coef: FloatArray, covariances: FloatArray, sizes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the pooled coefficients, and their error covariance at each level.

    ``levels`` rise. ``coef`` is (n_levels, n_components), for pulses in order of time,
    and ``sizes`` is each pulse's coefficient for a waveform of constant height.
    """
    n_levels, n_components = coef.shape
    unit = np.sqrt(np.mean(coef**2))
    live = np.einsum("lii->l", covariances) > 0
    if live.sum() < 2 or not unit > 0:
        return coef, covariances
    if not live.all():
        coef, covariances = coef.copy(), covariances.copy()
        coef[live], covariances[live] = pool_levels(
            levels[live], coef[live], covariances[live], sizes
        )
        return coef, covariances
    coef = coef / unit
    noise = covariances / unit**2 + _RIDGE * np.eye(n_components)
    sizes = np.maximum(sizes / np.median(sizes), _LEAST_SIZE)
    count = min(n_levels, max(_MOST_LEARNT // n_components, _FEWEST_LEARNT))
    some = np.linspace(0, n_levels - 1, count).round().astype(int)
    span = levels[0], levels[-1]
    usual = noise[np.argsort(np.einsum("lii->l", noise))[: (n_levels + 1) // 2]].mean(0)
    settings = _Prior(levels[some], span, sizes, usual).learn(coef[some], noise[some])

    pooled, errors = np.empty_like(coef), np.empty_like(noise)
    width = max(_MOST_SOLVED // n_components, _FEWEST_SOLVED)
    stride = n_levels if n_levels <= width else width // 2
    for start in range(0, n_levels, stride):
        first = np.clip(start - (width - stride) // 2, 0, max(n_levels - width, 0))
        part = slice(first, first + width)
        prior = np.sum(
            _Prior(levels[part], span, sizes, usual).covariances(settings), 0
        )
        inverse, _ = _inverse(prior, noise[part])
        pulls = (inverse @ coef[part].ravel()).reshape(-1, n_components)
        for i in range(start, min(start + stride, n_levels)):
            own = slice((i - first) * n_components, (i - first + 1) * n_components)
            pooled[i] = coef[i] - noise[i] @ pulls[i - first]
            errors[i] = noise[i] - noise[i] @ inverse[own, own] @ noise[i]
    errors += _KEPT_VARIANCE * (noise - errors)
    return pooled * unit, errors * unit**2


class _Prior:
    """The prior covariance of some levels' coefficients, as a function of its settings.

    The settings are those of ``_START``, and then for each kind of wave the log size at
    knots in level and at knots in time.
    """

    def __init__(
        self,
        levels: FloatArray,
        span: tuple[float, float],
        sizes: FloatArray,
        usual_noise: FloatArray,
    ) -> None:
        n_levels, n = len(levels), len(sizes)
        self._levels, self._sizes = levels, sizes
        self._constant = np.tile(usual_noise, (n_levels, n_levels))
        self._drops = (levels - span[1]) / 10
        self._depths = (span[1] - levels) / (span[1] - span[0])
        self._knots = np.hstack(
            [
                np.repeat(_hats(1 - self._depths, _LEVEL_KNOTS), n, axis=0),
                np.tile(_hats(np.linspace(0, 1, n), _TIME_KNOTS), (n_levels, 1)),
            ]
        )
        # Correlations depend on two levels and one distance, so a table holds them.
        self._distances = np.arange(1 - n, n)
        level, place = np.divmod(np.arange(n_levels * n), n)
        pair = level[:, None] * n_levels + level
        self._cells = pair * (2 * n - 1) + place[:, None] - place + n - 1

    def _tables(self, shape: FloatArray) -> FloatArray:
        shifts = self._drops * (shape[8] + shape[9] * self._depths)
        apart = (shifts[:, None] - shifts)[..., None] + self._distances
        gaps = self._levels[:, None] - self._levels
        tables = []
        for reach, rhythm, level_reach, own in shape[:8].reshape(2, 4):
            alike = _matern(gaps / np.exp(level_reach)) + np.exp(own) * (gaps == 0)
            in_time = _matern(apart / np.exp(reach)) * np.cos(rhythm * apart)
            tables.append((alike[..., None] * in_time).ravel())
        return np.array(tables)

    def _heights(self, settings: FloatArray) -> FloatArray:
        logs = settings[len(_START) :].reshape(2, -1) @ self._knots.T
        return np.exp(logs) * np.tile(self._sizes, len(self._levels))

    def covariances(self, settings: FloatArray) -> list[FloatArray]:
        """Return the covariance of the fast, the slow and the constant part."""
        tables = self._tables(settings[: len(_START)])
        waves = [
            table[self._cells] * np.outer(height, height)
            for table, height in zip(tables, self._heights(settings), strict=True)
        ]
        return [*waves, np.exp(settings[len(_START) - 1]) * self._constant]

    def learn(self, coef: FloatArray, noise: FloatArray) -> FloatArray:
        """Return the settings of greatest posterior density."""
        power = np.sum(coef**2, axis=1)
        excess = (
            np.maximum(power - np.einsum("lii->l", noise), _FAINTEST * power) + 1e-12
        )
        logs = np.log(excess / (2 * self._sizes @ self._sizes)) / 2
        line = np.polyfit(1 - self._depths, logs, 1)
        growth = np.polyval(line, np.linspace(0, 1, _LEVEL_KNOTS))
        start = np.r_[_START, np.tile(np.r_[growth, np.zeros(_TIME_KNOTS)], 2)]
        # Growth bends and the envelope changes by about a factor of e at each knot.
        bends = np.diff(np.eye(_LEVEL_KNOTS), 2, axis=0)
        changes = np.diff(np.eye(_TIME_KNOTS), axis=0)
        sizes = linalg.block_diag(2 * bends.T @ bends, changes.T @ changes)
        sizes += _SIZE_PRECISION * np.eye(len(sizes))
        precision = linalg.block_diag(np.diag(_SPREAD**-2.0), sizes, sizes)
        scale = np.r_[_SPREAD, np.ones(2 * len(sizes))]

        def cost(step: FloatArray) -> tuple[float, FloatArray]:
            move = step * scale
            value, gradient = self.negative_log_likelihood(
                start + move, coef.ravel(), noise
            )
            pull = precision @ move
            return value + move @ pull / 2, (gradient + pull) * scale

        found = optimize.minimize(
            cost,
            np.zeros(len(start)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_REACH, _REACH)] * len(start),
            options={"maxfun": _N_EVALUATIONS, "ftol": _TOL, "maxcor": _MEMORY},
        )
        return start + found.x * scale

    def negative_log_likelihood(
        self, settings: FloatArray, coef: FloatArray, noise: FloatArray
    ) -> tuple[float, FloatArray]:
        """Return minus the log marginal likelihood, and its gradient."""
        *parts, constant = self.covariances(settings)
        inverse, log_determinant = _inverse(parts[0] + parts[1] + constant, noise)
        pulls = inverse @ coef
        slopes = inverse - np.outer(pulls, pulls)
        shape = settings[: len(_START)]
        tables = self._tables(shape)
        by_cell = [
            np.bincount(self._cells.ravel(), (slopes * np.outer(h, h)).ravel()) / 2
            for h in self._heights(settings)
        ]
        # The table is small, so its own derivatives are taken numerically.
        by_shape = [
            np.sum(by_cell * (self._tables(shape + step) - tables)) / _STEP
            for step in _STEP * np.eye(len(shape))
        ]
        by_shape[-1] = np.vdot(slopes, constant) / 2
        by_size = [np.einsum("ij,ij->i", slopes, part) @ self._knots for part in parts]
        return float(coef @ pulls + log_determinant) / 2, np.r_[by_shape, *by_size]


def _inverse(prior: FloatArray, noise: FloatArray) -> tuple[FloatArray, float]:
    """Return the inverse of prior plus noise, and the log determinant of that sum."""
    total = prior + linalg.block_diag(*noise)
    total[np.diag_indices_from(total)] *= 1 + 1e-10
    root = linalg.cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
    log_determinant = 2 * np.log(np.diag(root)).sum()
    half = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    inverse = half + half.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse, log_determinant


def _matern(distance: FloatArray) -> FloatArray:
    """Return the Matérn correlation of order 3/2."""
    scaled = np.sqrt(3) * np.abs(distance)
    return (1 + scaled) * np.exp(-scaled)


def _hats(positions: FloatArray, n_knots: int) -> FloatArray:
    """Return the weights that interpolate between even knots from 0 to 1."""
    return np.maximum(
        1 - np.abs(positions[:, None] * (n_knots - 1) - range(n_knots)), 0
    )
