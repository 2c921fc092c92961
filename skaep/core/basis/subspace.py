"""Orthonormal bases over the lags, and a bounded cache of them."""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from scipy import fft

from ..types import BoolArray, FloatArray, IntArray

CACHE_BYTES = 400_000_000  # the default grid of resolutions fits, at 14,700 lags
SPECTRUM_BLOCK = 516  # frequencies whose product stays in the second-level cache
_SHORTEST_TIER, _FEWEST_ROWS = 512, 16  # a smaller tier saves less than it costs

_cache: OrderedDict[Hashable, Subspace] = OrderedDict()
_lock = threading.Lock()


def circulant_size(n_lags: int) -> int:
    """Return a quick FFT size at which products of lags do not wrap around."""
    return 2 * fft.next_fast_len(n_lags, real=True)


def block_length(n_bins: int) -> int:
    """Return the length of equal blocks that hold a spectrum with little to spare."""
    return -(-n_bins // -(-n_bins // SPECTRUM_BLOCK))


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
    def digest(self) -> bytes:
        """A key that only equal rows share."""
        return hashlib.sha256(self.components.data).digest()

    @cached_property
    def lengths(self) -> IntArray:
        """For each row, the lag from which it and all earlier rows are zero."""
        return _lengths(self.components)

    @cached_property
    def tiers(self) -> list[tuple[slice, int]]:
        """Groups of rows, last first, each with the lag by which it has ended.

        Each group is at most half as long as the one before it in this list.
        """
        tiers, stop, n_lags = [], self.n_components, self.n_lags
        while n_lags // 2 >= _SHORTEST_TIER:
            start = int(np.searchsorted(self.lengths, n_lags // 2, "right"))
            if start < _FEWEST_ROWS:
                break
            tiers.append((slice(start, stop), n_lags))
            stop, n_lags = start, int(self.lengths[start - 1])
        return [*tiers, (slice(0, stop), n_lags)]

    @cached_property
    def spectra(self) -> list[FloatArray]:
        """For each tier, the `_blocked_spectrum` of its rows and all earlier ones."""
        return [
            _blocked_spectrum(self.components[: rows.stop, :n_lags])
            for rows, n_lags in self.tiers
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
        out = np.empty((len(flat), self.n_components))
        for rows, n_lags in self.tiers:
            out[:, rows] = flat[:, :n_lags] @ self.components[rows, :n_lags].T
        return out.reshape(*response.shape[:-1], self.n_components)

    def expand(self, coef: FloatArray) -> FloatArray:
        """Map coefficients to lags, on the last axis."""
        flat = coef.reshape(-1, self.n_components)
        (longest, _), *shorter = self.tiers
        out = flat[:, longest] @ self.components[longest]
        for rows, n_lags in shorter:
            out[:, :n_lags] += flat[:, rows] @ self.components[rows, :n_lags]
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
    spectra = sum(rows.stop * (n + SPECTRUM_BLOCK) for rows, n in subspace.tiers)
    return subspace.components.nbytes + 16 * spectra


def _blocked_spectrum(rows: FloatArray) -> FloatArray:
    """Return the rows' FFTs as ``(n_blocks, n_rows, 2 * block_length(n_bins))``.

    Real and imaginary parts alternate. The scale makes the sum over all
    blocks of ``block @ block.T`` equal to ``rows @ rows.T``.
    """
    n_fft = circulant_size(rows.shape[1])
    n_bins = n_fft // 2 + 1
    length = block_length(n_bins)
    n_blocks = -(-n_bins // length)
    scale = np.full(n_bins, np.sqrt(2 / n_fft))
    scale[[0, -1]] = np.sqrt(1 / n_fft)
    out = np.empty((n_blocks, len(rows), length), complex)
    padded = np.zeros(n_blocks * length, complex)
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
