"""MNE's default band-pass filter, applied a block at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...core.exceptions import warn_of_input
from ...core.threads import map_shares
from ...core.types import FloatArray
from ...core.wording import setting
from .samples import Read

# A lower edge than this share of the sampling rate needs over 3 million taps.
_LOWEST_EDGE = 1e-6
# Of the sampling rate. Nobody records at over 1000 times the highest frequency wanted.
_LOWEST_USUAL_LOW_PASS = 1e-3
# Transforms of four times the filter's length waste a quarter on overlap. Longer ones
# waste less, but lose more by leaving the processor's cache; so do larger batches.
_LENGTHS_PER_TRANSFORM = 4
_SHORTEST_TRANSFORM = 1024
_BATCH_VALUES = 2**17


def design_filter(
    sfreq: float, l_freq: float | None, h_freq: float | None
) -> BandPass | None:
    """Return the filter that ``raw.filter(l_freq, h_freq)`` uses, if any."""
    edges = [edge for edge in (l_freq, h_freq) if edge is not None]
    if not edges:
        return None
    lowest, highest = _LOWEST_EDGE * sfreq, (0.5 - _LOWEST_EDGE) * sfreq
    if not all(lowest <= e <= highest for e in edges) or np.any(np.diff(edges) <= 0):
        given = {"l_freq": l_freq, "h_freq": h_freq}
        named = [setting(key, edge) for key, edge in given.items() if edge is not None]
        raise ValueError(
            f"Cannot filter with {' and '.join(named)}: the edges are in hertz and "
            f"must rise, from {lowest:g} Hz to below half the sampling rate, "
            f"{sfreq / 2:g} Hz. Leave one out to keep that side open."
        )
    if h_freq is not None and h_freq < min(_LOWEST_USUAL_LOW_PASS * sfreq, 10):
        warn_of_kilohertz(h_freq, f"a recording at {sfreq:g} Hz")
    low, high = (None if edge is None else float(edge) for edge in (l_freq, h_freq))
    return BandPass(_taps(sfreq, low, high))


# MNE is slow to check a long filter, and the recordings of a study share theirs.
@lru_cache(maxsize=2)
def _taps(sfreq: float, l_freq: float | None, h_freq: float | None) -> FloatArray:
    taps = mne.filter.create_filter(None, sfreq, l_freq, h_freq, verbose="error")
    taps.flags.writeable = False
    return taps


def warn_of_kilohertz(h_freq: float, what: str) -> None:
    """Warn of a low-pass edge that is far too low for ``what``."""
    warn_of_input(
        f"{setting('h_freq', h_freq)} is in hertz, which is very low for {what}.",
        f"For {h_freq:g} kHz, write {h_freq * 1e3:g}.",
    )


class BandPass:
    """A zero-phase FIR filter, applied by overlap-save."""

    def __init__(self, taps: FloatArray) -> None:
        self.taps, self._gain = taps, taps.sum()
        self._spectra: dict[int, np.ndarray] = {}  # by the length of the transform

    def apply(
        self, read: Read, start: int, stretch: tuple[int, int], out: FloatArray
    ) -> FloatArray:
        """Fill ``out`` with the samples from ``start`` on of a stretch filtered whole.

        Return the same samples as they were before the filter.
        """
        n_out, overlap = out.shape[1], len(self.taps) - 1
        before, after = start - overlap // 2, start + n_out + overlap // 2
        first, last = max(before, stretch[0]), min(after, stretch[1])
        data = read(first, last)
        if (first, last) != (before, after):
            widths = (0, 0), (first - before, after - last)
            data = np.pad(data, widths, "reflect", reflect_type="odd")
        wanted = max(_LENGTHS_PER_TRANSFORM * overlap, _SHORTEST_TRANSFORM)
        n_fft = _transform_length(min(wanted, n_out + overlap))
        if n_fft not in self._spectra:
            self._spectra[n_fft] = fft.rfft(self.taps, n_fft)
        # At least four at a time, which the transform does with vector instructions.
        at_once, step = max(_BATCH_VALUES // n_fft, 4), n_fft - overlap
        n_rows, length = max(at_once // -(-n_out // step), 1), at_once * step

        def work(batches: Sequence[tuple[int, int]]) -> None:
            for row, column in batches:
                part = np.s_[row : row + n_rows, column:]
                self._convolve(data[part], n_fft, out[part][:, :length])

        map_shares(
            work, [*product(range(0, len(data), n_rows), range(0, n_out, length))]
        )
        return data[:, overlap // 2 :][:, :n_out]

    def _convolve(self, rows: FloatArray, n_fft: int, out: FloatArray) -> None:
        """Fill ``out`` from rows that begin half the filter's length before it."""
        n_out, overlap = out.shape[1], len(self.taps) - 1
        step, n_in = n_fft - overlap, n_out + overlap
        # Without its offset, a constant channel comes out exactly constant.
        offsets = rows[:, :1]
        padded = np.empty((len(rows), n_in + -n_out % step))
        np.subtract(rows[:, :n_in], offsets, out=padded[:, :n_in])
        padded[:, n_in:] = 0
        spectra = fft.rfft(sliding_window_view(padded, n_fft, axis=1)[:, ::step])
        spectra *= self._spectra[n_fft]
        valid = fft.irfft(spectra, n_fft, overwrite_x=True)[..., overlap:]
        np.add(valid.reshape(len(rows), -1)[:, :n_out], offsets * self._gain, out=out)


def _transform_length(at_least: int) -> int:
    """Round up to 4, 5, 6 or 8 times a power of two: fast, and few enough to cache."""
    power = 2 ** max(int(at_least).bit_length() - 3, 0)
    return next(k * power for k in (4, 5, 6, 8) if k * power >= at_least)
