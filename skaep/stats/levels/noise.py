"""The noise of averages whose sweeps are gone.

Replicates show it directly. A bare average shows it outside the window or, failing
that, in what a neighbouring level does not explain. One record is too short to give a
spectrum, so the levels share its shape, and each departs from that as its data demand.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft, linalg, ndimage

from ...core.assess.errors import Errors
from ...core.trials.stationary import band_covariances, fit_band_powers
from ...core.types import TINY, FloatArray
from ...core.window import Window
from .projections import (
    delayed,
    likely_delays,
    smooth_projections,
    steps_for,
    wave_projections,
)

REPLICATES = "differences between replicates"
OUTSIDE = "samples outside the window"
INSIDE = "what the next level does not explain"

_TRUST = 8.0  # in each band, the shared spectrum is worth this many projections
_MOST_EXCESS = 4.0  # more than this over the shared spectrum may be a late response
_EVIDENT = 0.5  # a neighbour that explains this share of the power shows a response
_MISMATCH = 1.5  # a window this much noisier than its outside is not described by it
_FITTED = 3.0  # projections' worth of noise that fitting a size and a delay takes away
_SILENT_SHARE = 1 / 3  # of the levels, the lowest, which likely have no response
_FOR_SHAPE = 3  # records, which are enough to give the spectrum's shape
_CEILING = 2  # times the quiet levels' noise, for a level with a large response
_STOP_BAND = 0.01  # of the usual power: a direction with less was emptied by a filter
_LEAST_DOF = 4  # below this, an F distribution has no variance
_MEDIAN_SQUARE = 0.455  # the median of a squared normal variable
# Outliers are clipped at so many standard deviations, which keeps this share of power.
_CLIP, _KEPT_BY_CLIP, _N_CLIPPINGS = 3, 0.995, 5

# One waveform shows its noise power only to within this factor, so smaller departures
# from what the sweep counts predict are not followed. That costs 0.5 dB at worst.
_BY_CHANCE = 2.0
_BLUR = 16  # the weight of a response's power against that of a difference in noise
_MOST_LEAD, _MOST_LOG = 0.98, 30  # keep a ratio of noise finite: by power, by frequency
_N_BINS, _EMPTY = 9, 1e-3  # frequencies that average under this of the peak are unused
_N_PASSES, _ROUNDING = 3, 1e-12  # of reweighting replicates, and the floor of a power


def measure_averages(
    levels: FloatArray,
    replicates: Sequence[FloatArray],
    n_sweeps: Sequence[FloatArray],
    controls: FloatArray,
    lags: Window,
    window: slice,
    rows: FloatArray,
    samples_per_decade: float | None = None,
) -> list[tuple[FloatArray, Errors, str]]:
    """Return each level's combined average, its errors, and what served as noise.

    ``levels`` rise, and each has ``(n_replicates, n_lags)`` with their sweep counts.
    ``controls``, (n_controls, n_lags), were recorded without sound. The errors are
    given on the orthonormal ``rows``. ``samples_per_decade`` is that of a lin-log basis
    that the averages lie in.
    """
    times = lags.times
    projections = wave_projections(times, window, samples_per_decade)
    means, contrasts = zip(
        *map(
            partial(combine_replicates, projections=projections), replicates, n_sweeps
        ),
        strict=True,
    )
    steps = steps_for(times, window, samples_per_decade=samples_per_decade, margin=1)
    found: dict[int, tuple[FloatArray, float, str]] = {}
    if any(len(records) for records in contrasts):
        # Exports pad the time before the sound, or filter it differently.
        start = min(int(np.searchsorted(times, 0)), window.start)
        projected = _Projected(smooth_projections(times, steps, slice(start, None)))
        shape = projected.shape(np.vstack([*contrasts, controls]))
        found = {
            i: (
                projected.powers(records, shape),
                projected.dof(shape) * len(records),
                REPLICATES,
            )
            for i, records in enumerate(contrasts)
            if len(records)
        }
    if len(found) < len(levels):
        bare = _bare_noise(
            levels, np.array(means), controls, times, window, steps, projections
        )
        found = dict(enumerate(bare)) | found
    bands, measured = band_covariances(rows), []
    for i, mean in enumerate(means):
        powers, dof, source = found[i]
        covariance = np.tensordot(powers, bands, 1)[None, None]
        # `Errors` counts them at one frequency, and these are of the whole test.
        errors = Errors.independent(
            lags, rows, covariance, dof / np.sqrt(len(projections))
        )
        measured.append((mean, errors, source))
    return measured


def _bare_noise(
    levels: FloatArray,
    means: FloatArray,
    controls: FloatArray,
    times: FloatArray,
    window: slice,
    steps: FloatArray,
    projections: FloatArray,
) -> list[tuple[FloatArray, float, str]]:
    """Return each level's band powers, their degrees of freedom and their source."""
    inside = _Projected(smooth_projections(times, steps, window))
    rests, evident = _unexplained(levels, means, projections, window)
    lowest = np.arange(len(levels)) < max(_SILENT_SHARE * len(levels), 2)
    silent = np.vstack([rests[lowest & ~evident], controls])
    sides = [slice(0, window.start), slice(window.stop, len(times))]
    pieces = [
        smooth_projections(times, steps, s) for s in sides if s.stop - s.start > 1
    ]
    if sum(map(len, pieces)) >= inside.size / 2:
        outside = _Projected(np.vstack(pieces))
        # Responses that outlast the window are least at the low levels.
        records = np.vstack([means[: max((len(means) + 1) // 2, _FOR_SHAPE)], controls])
        shape = outside.shape(records)
        powers = [outside.powers(mean[None], shape, _MOST_EXCESS) for mean in means]
        expected = [powers[i] for i in np.flatnonzero(lowest & ~evident)]
        expected += [shape * outside.scale(one[None], shape) for one in controls]
        excess = list(map(inside.power, silent, expected))
        dof = outside.dof(shape) * min(len(records) / _FOR_SHAPE, 1)
        if len(levels) + len(controls) < 2 or np.median(excess or 0) < _MISMATCH:
            return [(each, dof, OUTSIDE) for each in powers]
    quiet = np.vstack([rests[(lowest | ~evident)], controls])
    shape = inside.shape(silent if len(silent) >= _FOR_SHAPE else quiet)
    powers = [inside.powers(rest[None], shape, _MOST_EXCESS) for rest in rests]
    # The rest of a large response is mostly its change of shape, and not noise.
    usual = np.median([inside.scale(rest[None], shape) for rest in quiet])
    ceiling = _CEILING * usual * shape
    return [
        (np.minimum(each, ceiling) if clear else each, 2 * inside.size, INSIDE)
        for each, clear in zip(powers, evident, strict=True)
    ]


def _unexplained(
    levels: FloatArray, means: FloatArray, projections: FloatArray, window: slice
) -> tuple[FloatArray, np.ndarray]:
    """Subtract the best delayed copy of the next level, and mark where it fits well."""
    rests, evident = means.copy(), np.zeros(len(means), bool)
    values = means @ projections.T
    spectrum = np.mean(values**2 / (np.sum(values**2, 1, keepdims=True) + TINY), 0)
    spectrum = np.convolve(spectrum, np.ones(3), "same") + TINY
    n_values = spectrum.sum() ** 2 / (spectrum @ spectrum + TINY)
    for i in range(len(means) if len(means) > 1 else 0):
        other = i + 1 if i + 1 < len(means) else i - 1
        copies = delayed(means[other], likely_delays(window, levels[other] - levels[i]))
        copies -= copies[:, window].mean(axis=1, keepdims=True)
        shapes = copies @ projections.T
        sizes = np.maximum(shapes @ values[i], 0) / (np.sum(shapes**2, 1) + TINY)
        explained = sizes * (shapes @ values[i])
        best = np.argmax(explained)
        evident[i] = explained[best] > _EVIDENT * (values[i] @ values[i])
        rests[i] -= sizes[best] * copies[best]
        rests[i] /= np.sqrt(max(1 - _FITTED / 2 / max(n_values, 1), 0.5))
    return rests, evident


class _Projected:
    """The spectrum of noise records, in a projected basis."""

    def __init__(self, projections: FloatArray) -> None:
        self.projections, self.size = projections, len(projections)
        self.bands = band_covariances(projections)

    def shape(self, records: FloatArray) -> FloatArray:
        """Return the band powers that records share, whatever their sizes."""
        values = records @ self.projections.T
        # Differences between samples are many, so they give a record's size steadily.
        span = self.projections.any(axis=0)
        sizes = np.linalg.norm(np.diff(records[:, span]), axis=1)
        values = values[sizes > 0] / sizes[sizes > 0, None]
        return fit_band_powers(self.bands, values.T @ values / max(len(values), 1))

    def _white(self, records: FloatArray, powers: FloatArray) -> FloatArray:
        """Whiten records, leaving out the directions that a filter has emptied."""
        values, vectors = np.linalg.eigh(np.tensordot(powers, self.bands, 1))
        kept = values > _STOP_BAND * np.mean(np.sqrt(np.abs(values))) ** 2
        return records @ self.projections.T @ vectors[:, kept] / np.sqrt(values[kept])

    def dof(self, shape: FloatArray) -> float:
        """Return the degrees of freedom with which one record gives its own noise.

        Half of them go on the spectrum's shape.
        """
        return max(self._white(self.projections[:1], shape).size / 2, _LEAST_DOF)

    def power(self, record: FloatArray, powers: FloatArray) -> float:
        """Return a record's power, as a multiple of what the band powers predict."""
        if not powers.any():
            return np.inf
        return float(np.mean(self._white(record, powers) ** 2))

    def scale(self, records: FloatArray, shape: FloatArray) -> float:
        """Return the factor that takes a shape to the records, ignoring outliers."""
        if not shape.any():
            return 0.0
        squares = self._white(records, shape) ** 2
        scale = np.median(squares) / _MEDIAN_SQUARE
        for _ in range(_N_CLIPPINGS):
            scale = np.minimum(squares, _CLIP**2 * scale).mean() / _KEPT_BY_CLIP
        return float(scale)

    def powers(
        self, records: FloatArray, shape: FloatArray, most: float = np.inf
    ) -> FloatArray:
        """Return the records' own band powers, at ``most`` times the scaled shape."""
        usual = shape * self.scale(records, shape)
        if not usual.all():
            return usual
        values = records @ self.projections.T
        scatter = values.T @ values / len(values)
        own = fit_band_powers(
            self.bands, scatter, usual=usual, trust=_TRUST / len(values)
        )
        return np.minimum(own, most * usual)


def combine_replicates(
    waveforms: FloatArray, n_sweeps: FloatArray, projections: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the weighted mean of ``(n_replicates, n_lags)``, and records of its noise.

    The records, one fewer than the replicates, are contrasts in which the response
    cancels. Each is as noisy as the mean.
    """
    weights = n_sweeps / n_sweeps.sum()
    if len(waveforms) > 1:
        if len(waveforms) == 2:
            excess = _noise_of_two(waveforms, weights, projections) * n_sweeps
        else:
            excess = _noise_of_many(waveforms @ projections.T) * n_sweeps
        excess = np.log(excess / np.quantile(excess, 0.5, method="lower"))
        limit = np.log(_BY_CHANCE)
        # From twice the limit on, the measured noise counts in full.
        followed = np.clip(np.abs(excess) / limit - 1, 0, 1)
        weights = weights * np.exp(-followed * excess)
        weights /= weights.sum()
    roots = np.sqrt(weights)
    return weights @ waveforms, linalg.null_space(roots[None]).T * roots @ waveforms


def _noise_of_two(
    waveforms: FloatArray, weights: FloatArray, projections: FloatArray
) -> FloatArray:
    """Return the relative noise of two replicates, whose difference holds both."""
    first, second = waveforms @ projections.T
    total = np.sum((first - second) ** 2) + TINY
    # The one with more power is the noisier, unless a large response blurs that.
    lead = (first @ first - second @ second) / total
    blur = _BLUR * max(first @ second, 0) / (total * len(first))
    share = (lead + blur * (weights[1] - weights[0])) / (1 + blur)
    by_power = 2 * np.arctanh(np.clip(share, -_MOST_LEAD, _MOST_LEAD))
    # A response fills few frequencies, so most of them compare noise with noise.
    spectra = fft.dct(waveforms)[:, 1:]
    noise = ndimage.uniform_filter1d((spectra[0] - spectra[1]) ** 2, _N_BINS)
    logs = np.log(spectra[:, noise >= _EMPTY * noise.max()] ** 2 + TINY)
    by_frequency = np.mean(logs[0] - logs[1])
    expected = np.log(weights[1] / weights[0])
    same_way = (by_power - expected) * (by_frequency - expected) > 0
    further = same_way and abs(by_frequency - expected) > abs(by_power - expected)
    return np.exp(
        [np.clip(by_frequency, -_MOST_LOG, _MOST_LOG) if further else by_power, 0]
    )


def _noise_of_many(values: FloatArray) -> FloatArray:
    """Estimate each replicate's noise from what it does not share with the others."""
    tiny = _ROUNDING * np.sum(values**2) + TINY
    powers = np.sum((values - np.median(values, axis=0)) ** 2, axis=1)
    powers = np.maximum(powers, np.median(powers) / 2) + tiny
    for _ in range(_N_PASSES):
        precision = np.sum(1 / powers)
        mean = (1 / powers) @ values / precision
        powers = np.sum((values - mean) ** 2, axis=1) + 1 / precision + tiny
    return powers
