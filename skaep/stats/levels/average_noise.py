"""The noise of averages whose sweeps are gone.

Replicates show it directly. A bare average shows it outside the window or, failing
that, in what a neighbouring level does not explain. One record is too short to give a
spectrum, so the levels share its shape, and each departs from that as its data demand.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.assess.errors import Errors
from ...core.trials.stationary import band_covariances, fit_band_powers
from ...core.types import FloatArray
from ...core.window import Window
from .probes import delayed, likely_delays, smooth_probes, steps_for, wave_probes
from .replicates import combine_replicates

REPLICATES = "differences between replicates"
OUTSIDE = "samples outside the window"
INSIDE = "what the next level does not explain"

_TRUST = 8.0  # in each band, the shared spectrum is worth this many probes
_MOST_EXCESS = 4.0  # more than this over the shared spectrum may be a late response
_EVIDENT = 0.5  # a neighbour that explains this share of the power shows a response
_MISMATCH = 1.5  # a window this much noisier than its outside is not described by it
_FITTED = 3.0  # the probes' worth of noise that fitting a size and a delay takes away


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
    probes = wave_probes(times, window, samples_per_decade)
    means, contrasts = zip(
        *map(partial(combine_replicates, probes=probes), replicates, n_sweeps),
        strict=True,
    )
    steps = steps_for(times, window, samples_per_decade=samples_per_decade, margin=1)
    found: dict[int, tuple[FloatArray, float, str]] = {}
    if any(len(records) for records in contrasts):
        # Exports pad the time before the sound, or filter it differently.
        start = min(int(np.searchsorted(times, 0)), window.start)
        view = _View(smooth_probes(times, steps, slice(start, None)))
        shape = view.shape(np.vstack([*contrasts, controls]))
        found = {
            i: (
                view.powers(records, shape),
                view.dof(shape) * len(records),
                REPLICATES,
            )
            for i, records in enumerate(contrasts)
            if len(records)
        }
    if len(found) < len(levels):
        bare = _bare_noise(
            levels, np.array(means), controls, times, window, steps, probes
        )
        found = dict(enumerate(bare)) | found
    bands, measured = band_covariances(rows), []
    for i, mean in enumerate(means):
        powers, dof, source = found[i]
        covariance = np.tensordot(powers, bands, 1)[None, None]
        # `Errors` counts them at one frequency, and these are of the whole test.
        errors = Errors.independent(lags, rows, covariance, dof / np.sqrt(len(probes)))
        measured.append((mean, errors, source))
    return measured


def _bare_noise(
    levels: FloatArray,
    means: FloatArray,
    controls: FloatArray,
    times: FloatArray,
    window: slice,
    steps: FloatArray,
    probes: FloatArray,
) -> list[tuple[FloatArray, float, str]]:
    """Return each level's band powers, their degrees of freedom and their source."""
    inside = _View(smooth_probes(times, steps, window))
    rests, evident = _unexplained(levels, means, probes, window)
    lowest = np.arange(len(levels)) < max(len(levels) / 3, 2)
    silent = np.vstack([rests[lowest & ~evident], controls])
    sides = [slice(0, window.start), slice(window.stop, len(times))]
    pieces = [smooth_probes(times, steps, s) for s in sides if s.stop - s.start > 1]
    if sum(map(len, pieces)) >= inside.size / 2:
        outside = _View(np.vstack(pieces))
        # Responses that outlast the window are least at the low levels.
        records = np.vstack([means[: max((len(means) + 1) // 2, 3)], controls])
        shape = outside.shape(records)
        powers = [outside.powers(mean[None], shape, _MOST_EXCESS) for mean in means]
        expected = [powers[i] for i in np.flatnonzero(lowest & ~evident)]
        expected += [shape * outside.scale(one[None], shape) for one in controls]
        excess = list(map(inside.power, silent, expected))
        dof = outside.dof(shape) * min(len(records) / 3, 1)
        if len(levels) + len(controls) < 2 or np.median(excess or 0) < _MISMATCH:
            return [(each, dof, OUTSIDE) for each in powers]
    quiet = np.vstack([rests[(lowest | ~evident)], controls])
    shape = inside.shape(silent if len(silent) >= 3 else quiet)
    powers = [inside.powers(rest[None], shape, _MOST_EXCESS) for rest in rests]
    # The rest of a large response is mostly its change of shape, and not noise.
    ceiling = 2 * np.median([inside.scale(rest[None], shape) for rest in quiet]) * shape
    return [
        (np.minimum(each, ceiling) if clear else each, 2 * inside.size, INSIDE)
        for each, clear in zip(powers, evident, strict=True)
    ]


def _unexplained(
    levels: FloatArray, means: FloatArray, probes: FloatArray, window: slice
) -> tuple[FloatArray, np.ndarray]:
    """Subtract the best delayed copy of the next level, and mark where it fits well."""
    rests, evident = means.copy(), np.zeros(len(means), bool)
    values = means @ probes.T
    spectrum = np.mean(values**2 / (np.sum(values**2, 1, keepdims=True) + 1e-300), 0)
    spectrum = np.convolve(spectrum, np.ones(3), "same") + 1e-300
    n_free = spectrum.sum() ** 2 / (spectrum @ spectrum + 1e-300)
    for i in range(len(means) if len(means) > 1 else 0):
        other = i + 1 if i + 1 < len(means) else i - 1
        copies = delayed(means[other], likely_delays(window, levels[other] - levels[i]))
        copies -= copies[:, window].mean(axis=1, keepdims=True)
        shapes = copies @ probes.T
        sizes = np.maximum(shapes @ values[i], 0) / (np.sum(shapes**2, 1) + 1e-300)
        explained = sizes * (shapes @ values[i])
        best = np.argmax(explained)
        evident[i] = explained[best] > _EVIDENT * (values[i] @ values[i])
        rests[i] -= sizes[best] * copies[best]
        rests[i] /= np.sqrt(max(1 - _FITTED / 2 / max(n_free, 1), 0.5))
    return rests, evident


class _View:
    """Noise records as some probes see them."""

    def __init__(self, probes: FloatArray) -> None:
        self.probes, self.size = probes, len(probes)
        self.bands = band_covariances(probes)

    def shape(self, records: FloatArray) -> FloatArray:
        """Return the band powers that records share, whatever their sizes."""
        values = records @ self.probes.T
        # Differences between samples are many, so they give a record's size steadily.
        span = self.probes.any(axis=0)
        sizes = np.linalg.norm(np.diff(records[:, span]), axis=1)
        values = values[sizes > 0] / sizes[sizes > 0, None]
        return fit_band_powers(self.bands, values.T @ values / max(len(values), 1))

    def _white(self, records: FloatArray, powers: FloatArray) -> FloatArray:
        """Whiten records, leaving out the directions that a filter has emptied."""
        values, vectors = np.linalg.eigh(np.tensordot(powers, self.bands, 1))
        kept = values > 0.01 * np.mean(np.sqrt(np.abs(values))) ** 2
        return records @ self.probes.T @ vectors[:, kept] / np.sqrt(values[kept])

    def dof(self, shape: FloatArray) -> float:
        """Return the degrees of freedom with which one record gives its own noise.

        Half of them go on the spectrum's shape.
        """
        return max(self._white(self.probes[:1], shape).size / 2, 4)

    def power(self, record: FloatArray, powers: FloatArray) -> float:
        """Return a record's power, as a multiple of what the band powers predict."""
        return (
            float(np.mean(self._white(record, powers) ** 2)) if powers.any() else np.inf
        )

    def scale(self, records: FloatArray, shape: FloatArray) -> float:
        """Return the factor that takes a shape to the records, ignoring outliers."""
        if not shape.any():
            return 0.0
        squares = self._white(records, shape) ** 2
        scale = np.median(squares) / 0.455  # the median of a squared normal variable
        for _ in range(5):  # clipped at 3 standard deviations, which loses 0.5 %
            scale = np.minimum(squares, 9 * scale).mean() / 0.995
        return float(scale)

    def powers(
        self, records: FloatArray, shape: FloatArray, most: float = np.inf
    ) -> FloatArray:
        """Return the records' own band powers, at ``most`` times the scaled shape."""
        usual = shape * self.scale(records, shape)
        if not usual.all():
            return usual
        values = records @ self.probes.T
        scatter = values.T @ values / len(values)
        own = fit_band_powers(
            self.bands, scatter, usual=usual, trust=_TRUST / len(values)
        )
        return np.minimum(own, most * usual)
