"""A filter bank whose bands follow the noise faster the higher they lie.

It works on the cosine transform of a whole piece of EEG. A band's coefficients, tapered
and transformed back, are that band's signal at a rate that suits its width. So a blink
is seen in steps of a quarter of a second, and a heartbeat in steps of milliseconds. The
squared tapers add up to 1: splitting and merging gives the signal back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from ..types import FloatArray

# Hertz, 1.4 octaves apart: blinks lie in the lowest band, and a heartbeat in about two.
_CROSSOVERS = (5, 13, 35, 95, 260, 700, 1900, 5000)
_OVERLAP = 0.45  # of a crossover, to each side; a sharper one would ring
_WIDEST_OVERLAP = 150  # hertz, which rings for no more than 3 ms
_CELL_SAMPLES = 4  # of a band's signal; fewer would not tell a burst from chance
_SHORTEST_CELL = 0.004  # seconds: well below a heartbeat's QRS complex


@dataclass(frozen=True)
class Band:
    """One band of a cosine transform. Its signal is cut into cells of equal length."""

    index: int
    first: int
    taper: FloatArray
    n_cells: int
    cell: int

    @property
    def span(self) -> slice:
        """The coefficients that the band takes."""
        return slice(self.first, self.first + len(self.taper))

    @cached_property
    def width(self) -> float:
        """The number of coefficients that the band counts for."""
        return float(self.taper @ self.taper)

    @cached_property
    def n_free(self) -> float:
        """The number of independent values in a cell."""
        return self.width**2 / float(np.sum(self.taper**4)) / self.n_cells

    def split(self, coef: FloatArray) -> FloatArray:
        """Return the band's signal, as ``(..., n_cells, cell)``."""
        tapered = coef[..., self.span] * self.taper
        size = self.n_cells * self.cell
        signal = fft.idct(tapered, n=size, norm="ortho", overwrite_x=True)
        return signal.reshape(*coef.shape[:-1], self.n_cells, self.cell)

    def merge(self, signal: FloatArray, coef: FloatArray) -> None:
        """Add the transpose of `split` to some coefficients. It spoils the signal."""
        flat = signal.reshape(*signal.shape[:-2], -1)
        back = fft.dct(flat, norm="ortho", overwrite_x=True)[..., : len(self.taper)]
        back *= self.taper
        coef[..., self.span] += back

    def power(self, signal: FloatArray, other: FloatArray | None = None) -> FloatArray:
        """Return each cell's mean product, which is about 1 in white noise of 1."""
        scale = np.full(self.cell, self.n_cells / self.width, signal.dtype)
        products = signal * (signal if other is None else other)
        return (products.reshape(-1, self.cell) @ scale).reshape(signal.shape[:-1])


def crossovers(sfreq: float) -> list[int]:
    """Return the frequencies between bands, which leave room for the top one."""
    return [edge for edge in _CROSSOVERS if edge * (1 + _OVERLAP) < sfreq / 2]


def band_shares(frequencies: FloatArray, sfreq: float) -> Iterator[FloatArray]:
    """Yield each band's share of each frequency."""
    rest = np.ones(len(frequencies))
    for edge in crossovers(sfreq):
        position = (frequencies - edge) / min(_OVERLAP * edge, _WIDEST_OVERLAP)
        above = (1 + np.sin(np.pi / 2 * np.clip(position, -1, 1))) / 2
        yield rest - above
        rest = above
    yield rest


@lru_cache(maxsize=16)
def filter_bank(length: int, sfreq: float, top: float = np.inf) -> list[Band]:
    """Return the bands of a transform below some frequency. Some may be missing."""
    bands = []
    frequencies = np.arange(length) * (sfreq / 2 / length)
    for index, share in enumerate(band_shares(frequencies[frequencies < top], sfreq)):
        if len(inside := np.flatnonzero(share > 1e-9)):
            rate = len(inside) * sfreq / length
            cell = max(round(_SHORTEST_CELL * rate), _CELL_SAMPLES)
            cell = fft.next_fast_len(cell, real=True)
            n_cells = fft.next_fast_len(-(-len(inside) // cell), real=True)
            taper = np.sqrt(share[inside]).astype(np.float32)
            bands.append(Band(index, int(inside[0]), taper, n_cells, cell))
    return bands


def rebin(values: FloatArray, n_bins: int) -> FloatArray:
    """Average values by cosine order onto bins that run from 0 Hz to Nyquist."""
    length = values.shape[-1]
    starts = np.ceil((np.arange(n_bins) - 0.5) * length / (n_bins - 1)).astype(int)
    starts = np.clip(starts, 0, length - 1)
    counts = np.maximum(np.diff(starts, append=length), 1)
    return np.add.reduceat(values, starts, axis=-1) / counts.astype(values.dtype)


def resample(values: FloatArray, length: int) -> FloatArray:
    """Interpolate ``(n, n_bins)`` from 0 Hz to Nyquist at each cosine order."""
    positions = np.arange(length) * ((values.shape[1] - 1) / length)
    bins = np.arange(values.shape[1])
    return np.array([np.interp(positions, bins, row) for row in values], np.float32)
