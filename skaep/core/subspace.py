"""Orthonormal bases over the lags, and a bounded cache of them."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from scipy import fft

from .types import BoolArray, FloatArray, IntArray

CACHE_BYTES = 400_000_000  # the default grid of resolutions fits, at 14,700 lags
SPECTRUM_BLOCK = 516  # frequencies whose product stays in the second-level cache
_SHORTEST_TIER, _FEWEST_ROWS = 512, 16  # a smaller tier saves less than it costs

_cache: OrderedDict[Hashable, Subspace] = OrderedDict()
_lock = threading.Lock()


def circulant_size(n_lags: int) -> int:
    """Return a quick FFT size at which products of lags do not wrap around."""
    return 2 * fft.next_fast_len(n_lags, real=True)


class Subspace:
    """Orthonormal rows, ``(n_components, n_lags)``, and what is derived from them.

    ``centres`` places each function on the axis natural to its family.
    """

    def __init__(
        self, components: FloatArray, centres: FloatArray | None = None
    ) -> None:
        self.components = np.ascontiguousarray(components)
        self.components.flags.writeable = False  # the cache shares it
        self.n_components, self.n_lags = components.shape
        self.centres = np.zeros(0) if centres is None else centres

    @cached_property
    def lengths(self) -> IntArray:
        """For each row, the lag from which it and all earlier rows are zero."""
        return _lengths(self.components)

    @cached_property
    def tiers(self) -> list[tuple[int, int]]:
        """Counts of leading rows and the lags that hold them, halving from all."""
        tiers = [(self.n_components, self.n_lags)]
        while (limit := tiers[-1][1] // 2) >= _SHORTEST_TIER:
            count = int(np.searchsorted(self.lengths, limit, "right"))
            if count < _FEWEST_ROWS:
                break
            tiers.append((count, int(self.lengths[count - 1])))
        return tiers

    @property
    def groups(self) -> list[tuple[slice, FloatArray]]:
        """The rows that each tier has and the next lacks, cut to its lags."""
        firsts = [count for count, _ in self.tiers[1:]] + [0]
        return [
            (slice(first, count), self.components[first:count, :n_lags])
            for first, (count, n_lags) in zip(firsts, self.tiers, strict=True)
        ]

    @cached_property
    def spectra(self) -> list[FloatArray]:
        """Each tier's FFTs, as `_blocked_spectrum` lays them out."""
        return [
            _blocked_spectrum(self.components[:count, :n_lags])
            for count, n_lags in self.tiers
        ]

    @cached_property
    def power(self) -> FloatArray:
        """The rows' summed power by frequency: ``n_lags`` where all of it is kept."""
        n_fft = circulant_size(self.n_lags)
        squares = np.einsum("bkf,bkf->bf", self.spectra[0], self.spectra[0])
        power = squares.reshape(-1, 2).sum(axis=1)[: n_fft // 2 + 1] * n_fft / 2
        power[[0, -1]] *= 2
        return power

    def compress(self, response: FloatArray) -> FloatArray:
        """Map lags to coefficients, on the last axis."""
        flat = response.reshape(-1, self.n_lags)
        parts = [flat[:, : rows.shape[1]] @ rows.T for _, rows in self.groups[::-1]]
        return np.hstack(parts).reshape(*response.shape[:-1], self.n_components)

    def expand(self, coef: FloatArray) -> FloatArray:
        """Map coefficients to lags, on the last axis."""
        flat = coef.reshape(-1, self.n_components)
        out, *shorter = (flat[:, at] @ rows for at, rows in self.groups)
        for part in shorter:
            out[:, : part.shape[1]] += part
        return out.reshape(*coef.shape[:-1], self.n_lags)


def cached_subspace(key: Hashable, build: Callable[[], Subspace]) -> Subspace:
    """Return the subspace for a key. The least recently used ones are dropped."""
    with _lock:
        subspace = _cache.pop(key, None) or build()
        _cache[key] = subspace
        while sum(map(_footprint, _cache.values())) > CACHE_BYTES:
            _cache.popitem(last=False)
    return subspace


def _footprint(subspace: Subspace) -> int:
    """Count the bytes of the rows and of their spectra, computed yet or not."""
    spectra = sum(count * (n_lags + SPECTRUM_BLOCK) for count, n_lags in subspace.tiers)
    return subspace.components.nbytes + 16 * spectra


def _blocked_spectrum(rows: FloatArray) -> FloatArray:
    """Return the rows' FFTs as ``(n_blocks, n_rows, 2 * SPECTRUM_BLOCK)``.

    Real and imaginary parts alternate. The scale makes the sum over all
    blocks of ``block @ block.T`` equal to ``rows @ rows.T``.
    """
    n_fft = circulant_size(rows.shape[1])
    n_bins = n_fft // 2 + 1
    n_blocks = -(-n_bins // SPECTRUM_BLOCK)
    scale = np.full(n_bins, np.sqrt(2 / n_fft))
    scale[[0, -1]] = np.sqrt(1 / n_fft)
    out = np.empty((n_blocks, len(rows), SPECTRUM_BLOCK), complex)
    padded = np.zeros(n_blocks * SPECTRUM_BLOCK, complex)
    for k, row in enumerate(rows):
        padded[:n_bins] = fft.rfft(row, n_fft) * scale
        out[:, k] = padded.reshape(n_blocks, -1)
    return out.view(float)


def _lengths(rows: FloatArray) -> IntArray:
    trailing = np.argmax(rows[:, ::-1] != 0, axis=1)
    return np.maximum.accumulate(rows.shape[1] - trailing)


def orthonormalize(rows: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Run Gram-Schmidt from the first row on, dropping dependent rows.

    Returns the result and which rows were kept. Unlike a QR factorisation this
    keeps trailing zeros exact, which later products rely on to skip work.
    """
    out = np.array(rows, dtype=float, order="C")
    norms = np.linalg.norm(out, axis=1)
    lengths = _lengths(out)
    kept = np.zeros(len(out), bool)
    for start in range(0, len(out), 16):
        stop = min(start + 16, len(out))
        active = out[:, : lengths[stop - 1]]
        block = active[start:stop]
        for first_pass in (True, False):  # the second removes what rounding left
            block -= (block @ active[:start].T) @ active[:start]
            for k, row in enumerate(block):
                row -= (block[:k] @ row) @ block[:k]
                norm = np.linalg.norm(row)
                if first_pass:
                    kept[start + k] = norm > 1e-7 * norms[start + k]
                row *= 1 / norm if kept[start + k] else 0
    return out if kept.all() else out[kept], kept
