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

# The time grows as the cube of the coefficients that are taken together. So the prior
# is learnt from some of the levels, in stretches of time that count as independent.
_MOST_LEARNT, LONGEST_STRETCH = 660, 20  # coefficients: in all, and of one level
_MOST_SOLVED = 2400  # a longer series is solved in overlapping parts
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
_TOL, _MEMORY = 1e-5, 30  # of L-BFGS

# Where the search starts, and how far each setting may be expected to lie from there.
# For fast and for slow waves: log reach in coefficients, rhythm in radians for each
# coefficient, log reach in dB, and the log of the share that is each level's own.
# Then the shift in coefficients for each 10 dB, and its growth towards low levels.
# Last, the log of the constant part's power over that of one level's noise.
_START = np.array([0.7, 0.8, 3.4, -4.0, 1.8, 0.2, 3.7, -4.0, 0.5, 0.0, -1.5])
_SPREAD = np.array([0.7, 0.7, 0.6, 1.0, 0.7, 0.3, 0.6, 1.0, 0.6, 0.4, 0.7])


def pool_levels(
    levels: FloatArray,
    coef: FloatArray,
    covariances: FloatArray,
    sizes: FloatArray,
    longest: int = LONGEST_STRETCH,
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
            levels[live], coef[live], covariances[live], sizes, longest
        )
        return coef, covariances
    coef = coef / unit
    noise = covariances / unit**2 + _RIDGE * np.eye(n_components)
    sizes = np.maximum(sizes / np.median(sizes), _LEAST_SIZE)
    count = min(n_levels, max(_MOST_LEARNT // n_components, _FEWEST_LEARNT))
    some = np.linspace(0, n_levels - 1, count).round().astype(int)
    span = levels[0], levels[-1]
    usual = noise[np.argsort(np.einsum("lii->l", noise))[: (n_levels + 1) // 2]].mean(0)
    learner = _Prior(levels[some], span, sizes, usual, longest)
    settings = learner.learn(coef[some], noise[some])

    pooled, errors = np.empty_like(coef), np.empty_like(noise)
    width = max(_MOST_SOLVED // n_components, _FEWEST_SOLVED)
    stride = n_levels if n_levels <= width else width // 2
    for start in range(0, n_levels, stride):
        first = np.clip(start - (width - stride) // 2, 0, max(n_levels - width, 0))
        part = slice(first, first + width)
        prior = _Prior(levels[part], span, sizes, usual, n_components)
        (total,) = np.sum(prior.covariances(settings), axis=0)
        inverse, _ = _inverse(total + linalg.block_diag(*noise[part]))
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
    knots in level and at knots in time. Time is cut into equal stretches of at most
    ``longest`` coefficients, and every matrix has a first axis for those.
    """

    def __init__(
        self,
        levels: FloatArray,
        span: tuple[float, float],
        sizes: FloatArray,
        usual_noise: FloatArray,
        longest: int,
    ) -> None:
        n_levels, n_stretches = len(levels), -(-len(sizes) // longest)
        n = -(-len(sizes) // n_stretches)
        starts = np.linspace(0, len(sizes) - n, n_stretches).round().astype(int)
        self._stretches = [slice(start, start + n) for start in starts]
        self._sizes, self._gaps = sizes, levels[:, None] - levels
        self._constant = np.array(
            [np.tile(usual_noise[s, s], (n_levels, n_levels)) for s in self._stretches]
        )
        self._depths = (span[1] - levels) / (span[1] - span[0])
        drops = (levels - span[1]) / 10 * np.array([np.ones(n_levels), self._depths])
        self._shifts = drops[..., None] - drops[:, None]  # for a unit of each setting
        level, place = np.divmod(np.arange(n_levels * n), n)
        self._pulses = starts[:, None] + place
        by_level = _hats(1 - self._depths, _LEVEL_KNOTS)[
            np.tile(level, (len(starts), 1))
        ]
        by_time = _hats(np.linspace(0, 1, len(sizes)), _TIME_KNOTS)[self._pulses]
        self._knots = np.concatenate([by_level, by_time], axis=2)
        # Correlations depend on two levels and one distance, so a table holds them.
        self._distances = np.arange(1 - n, n)
        pair = level[:, None] * n_levels + level
        self._cells = pair * (2 * n - 1) + place[:, None] - place + n - 1

    def _table(self, settings: FloatArray, kind: int) -> tuple[FloatArray, FloatArray]:
        """Return the fast or the slow waves' correlations, and their derivatives.

        Those are by the kind's own four settings, and then by the two of the shift.
        """
        reach, rhythm, level_reach, own = settings[4 * kind : 4 * kind + 4]
        shifts = np.tensordot(settings[8:10], self._shifts, 1)
        apart, gaps = shifts[..., None] + self._distances, self._gaps[..., None]
        alike, alike_slope = _matern(gaps / np.exp(level_reach))
        itself = np.exp(own) * (gaps == 0)
        near, near_slope = _matern(apart / np.exp(reach))
        cosine, sine = np.cos(rhythm * apart), np.sin(rhythm * apart)
        in_level, in_time = alike + itself, near * cosine
        fading = in_level * near_slope * cosine / np.exp(reach)
        turning = -in_level * near * sine
        derivatives = [
            -apart * fading,
            apart * turning,
            -gaps / np.exp(level_reach) * alike_slope * in_time,
            itself * in_time,
            *(self._shifts[..., None] * (fading + rhythm * turning)),
        ]
        return (in_level * in_time).ravel(), np.reshape(derivatives, (6, -1))

    def _products(self, settings: FloatArray, kind: int) -> FloatArray:
        """Return the products of every two coefficients' sizes."""
        logs = self._knots @ settings[len(_START) :].reshape(2, -1)[kind]
        heights = np.exp(logs) * self._sizes[self._pulses]
        return heights[:, :, None] * heights[:, None]

    def covariances(self, settings: FloatArray) -> list[FloatArray]:
        """Return the covariance of the fast, the slow and the constant part."""
        waves = [
            self._table(settings, kind)[0][self._cells] * self._products(settings, kind)
            for kind in range(2)
        ]
        return [*waves, np.exp(settings[len(_START) - 1]) * self._constant]

    def learn(self, coef: FloatArray, noise: FloatArray) -> FloatArray:
        """Return the settings of greatest posterior density."""
        power = np.sum(coef**2, axis=1)
        excess = np.maximum(power - np.einsum("lii->l", noise), _FAINTEST * power)
        logs = np.log((excess + 1e-12) / (2 * self._sizes @ self._sizes)) / 2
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
        data = self.by_stretch(coef, noise)

        def cost(step: FloatArray) -> tuple[float, FloatArray]:
            move = step * scale
            value, gradient = self.negative_log_likelihood(start + move, *data)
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

    def by_stretch(
        self, coef: FloatArray, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return all levels' coefficients in each stretch, and their noise."""
        return (
            np.array([coef[:, s].ravel() for s in self._stretches]),
            np.array([linalg.block_diag(*noise[:, s, s]) for s in self._stretches]),
        )

    def negative_log_likelihood(
        self, settings: FloatArray, coef: FloatArray, noise: FloatArray
    ) -> tuple[float, FloatArray]:
        """Return minus the log likelihood of `by_stretch`, and its gradient."""
        tables = [self._table(settings, kind) for kind in range(2)]
        products = [self._products(settings, kind) for kind in range(2)]
        correlations = [table[self._cells] for table, _ in tables]
        constant = np.exp(settings[len(_START) - 1]) * self._constant
        # Each stretch's covariance is replaced by the cost's slope against its cells.
        slopes = correlations[0] * products[0] + correlations[1] * products[1]
        slopes += constant + noise
        cost = 0.0
        for matrix, values in zip(slopes, coef, strict=True):
            inverse, log_determinant = _inverse(matrix)
            pulls = inverse @ values
            matrix[:] = inverse - np.outer(pulls, pulls)
            cost += float(values @ pulls + log_determinant) / 2
        by_shape, by_size = [], []
        for (_, derivatives), product, correlation in zip(
            tables, products, correlations, strict=True
        ):
            product *= slopes
            by_cell = np.bincount(self._cells.ravel(), product.sum(axis=0).ravel())
            by_shape.append(derivatives @ by_cell / 2)
            by_height = np.vecdot(product, correlation)
            by_size.append(np.tensordot(by_height, self._knots, 2))
        fast, slow = by_shape
        by_constant = np.vdot(slopes, constant) / 2
        return cost, np.r_[
            fast[:4], slow[:4], fast[4:] + slow[4:], by_constant, *by_size
        ]


def _inverse(total: FloatArray) -> tuple[FloatArray, float]:
    """Return the inverse and log determinant of a covariance, which is overwritten."""
    total[np.diag_indices_from(total)] *= 1 + 1e-10
    root = linalg.cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
    log_determinant = 2 * np.log(np.diag(root)).sum()
    half = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    inverse = half + half.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse, log_determinant


def _matern(distance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the Matérn correlation of order 3/2, and its derivative."""
    scaled = np.sqrt(3) * np.abs(distance)
    decay = np.exp(-scaled)
    return (1 + scaled) * decay, -3 * distance * decay


def _hats(positions: FloatArray, n_knots: int) -> FloatArray:
    """Return the weights that interpolate between even knots from 0 to 1."""
    return np.maximum(
        1 - np.abs(positions[:, None] * (n_knots - 1) - range(n_knots)), 0
    )
