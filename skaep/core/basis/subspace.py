"""Orthonormal bases over the lags: their families, and a bounded cache of them."""

from __future__ import annotations

import hashlib
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..limits import check_size
from ..types import BoolArray, FloatArray, IntArray

SAMPLES_PER_DECADE = 40  # the published resolution of the lin-log basis
_DEPENDENT = 1e-7  # of a row's norm: with less left, it depends on the earlier rows
_ROWS_AT_ONCE = 16  # that are orthogonalised in one matrix product
_CACHE_BYTES = 400_000_000  # the default grid of resolutions fits, at 14,700 lags
_SPECTRUM_BLOCK = 516  # frequencies whose product stays in the second-level cache
_SHORTEST_TIER, _FEWEST_ROWS = 512, 16  # a smaller tier saves less than it costs

_cache: OrderedDict[Hashable, Subspace] = OrderedDict()
_lock = threading.Lock()

# The published pulse is a table, interpolated linearly. Doing the same keeps
# coefficients exchangeable with other laboratories; the exact pulse differs by 1e-4.
_PULSE_TIMES = np.arange(-584, 585) / 40


class Subspace:
    """Orthonormal rows, ``(n_components, n_lags)``, and what is derived from them.

    ``centres`` places each function on the axis natural to its family. ``tone_names``
    are those of the last functions, if they are sustained tones.
    """

    def __init__(
        self,
        components: FloatArray,
        centres: FloatArray | None = None,
        tone_names: Sequence[str] = (),
    ) -> None:
        self.components = np.ascontiguousarray(components)
        self.components.flags.writeable = False  # the cache shares it
        self.n_components, self.n_lags = components.shape
        self.centres = np.zeros(0) if centres is None else centres
        self.tone_names = tuple(tone_names)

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


def lin_log_subspace(
    first_lag: int,
    n_lags: int,
    samples_per_decade: float = SAMPLES_PER_DECADE,
    rolloff: float = 0.2,
    tail: str = "full",
) -> Subspace:
    """Return the lin-log basis, with each function's lag as its centre."""
    check_size(n_lags=n_lags)

    def build() -> Subspace:
        lags = first_lag + np.arange(n_lags, dtype=float)
        axis = compress_axis(lags, samples_per_decade)
        first, stop = math.floor(axis[0]), math.floor(axis[-1])
        if stop <= first:
            check_size(n_lags=n_lags, n_components=n_lags)
            return Subspace(np.eye(n_lags), lags)
        stop = math.ceil(axis[-1]) + 1 if tail == "full" else stop
        positions = np.arange(first, stop)
        check_size(n_lags=n_lags, n_components=len(positions))
        table = _root_raised_cosine(_PULSE_TIMES, rolloff)
        pulses = np.empty((len(positions), n_lags))
        for pulse, position in zip(pulses, positions, strict=True):
            pulse[:] = np.interp(position - axis, _PULSE_TIMES, table, left=0, right=0)
        components, kept = orthonormalize(pulses)
        return Subspace(components, _expand_axis(positions[kept], samples_per_decade))

    key = "lin-log", first_lag, n_lags, samples_per_decade, rolloff, tail
    return cached_subspace(key, build)


def band_subspace(n_lags: int, l_freq: float, h_freq: float, sfreq: float) -> Subspace:
    """Return the DCT-II functions in a band, with their frequencies as centres."""
    check_size(n_lags=n_lags)

    def build() -> Subspace:
        frequencies = np.arange(n_lags) * sfreq / (2 * n_lags)
        orders = np.flatnonzero((frequencies >= l_freq) & (frequencies <= h_freq))
        if not len(orders):
            check_size(n_lags=n_lags, n_components=n_lags)
            return Subspace(np.eye(n_lags), np.full(n_lags, np.nan))
        check_size(n_lags=n_lags, n_components=len(orders))
        phases = np.outer(orders, 2 * np.arange(n_lags) + 1) % (4 * n_lags)
        components = np.cos(phases * (np.pi / (2 * n_lags)))
        components *= np.sqrt(np.where(orders == 0, 1, 2) / n_lags)[:, None]
        return Subspace(components, frequencies[orders])

    return cached_subspace(("band", n_lags, l_freq, h_freq, sfreq), build)


def custom_subspace(rows: ArrayLike, n_lags: int) -> Subspace:
    """Orthonormalise a user's ``(n_components, n_lags)`` array."""
    array = np.asarray(rows)
    if array.dtype.kind not in "biuf" or array.shape[1:] != (n_lags,) or not array.size:
        got = f"shape {array.shape}" if array.ndim else repr(rows)
        raise ValueError(
            "basis must be None, a LinLogRRCBasis, a BandLimitedBasis or a real array "
            f"of shape (n_components, {n_lags}), one column per lag; got {got}."
        )
    check_size(n_lags=n_lags, n_components=len(array))
    if not np.isfinite(array).all():
        raise ValueError("basis contains NaN or infinity. Give finite functions.")
    components, kept = orthonormalize(array)
    if not kept.all():
        raise ValueError(
            f"Row {np.argmin(kept)} of basis is zero or a combination of earlier "
            "rows. Remove it: the rows must be independent."
        )
    return Subspace(components)


def compress_axis(lags: ArrayLike, samples_per_decade: float) -> FloatArray:
    """Map lags to the lin-log axis, which is mirrored about lag 0."""
    knee = samples_per_decade / math.log(10)
    return np.sign(lags) * knee * np.log1p(np.abs(lags) / knee)


def _expand_axis(positions: ArrayLike, samples_per_decade: float) -> FloatArray:
    """Map positions on the lin-log axis back to lags."""
    knee = samples_per_decade / math.log(10)
    return np.sign(positions) * knee * np.expm1(np.abs(positions) / knee)


def _root_raised_cosine(t: FloatArray, rolloff: float) -> FloatArray:
    """Evaluate the root-raised-cosine pulse of unit symbol period."""
    ramp = 4 * rolloff * t
    with np.errstate(divide="ignore", invalid="ignore"):
        pulse = (
            np.sin(np.pi * t * (1 - rolloff)) + ramp * np.cos(np.pi * t * (1 + rolloff))
        ) / (np.pi * t * (1 - ramp**2))
    pulse[t == 0] = 1 + rolloff * (4 / np.pi - 1)
    poles = np.abs(np.abs(ramp) - 1) < 1e-9
    angle = np.pi * np.abs(t[poles])
    mix = (1 + 2 / np.pi) * np.sin(angle) + (1 - 2 / np.pi) * np.cos(angle)
    pulse[poles] = rolloff / np.sqrt(2) * mix
    return pulse


def orthonormalize(
    rows: FloatArray, least: FloatArray | float = _DEPENDENT
) -> tuple[FloatArray, BoolArray]:
    """Run Gram-Schmidt from the first row on, dropping dependent rows.

    Those are the rows of whose norm no more than the share ``least`` is left. Returns
    the result and which rows were kept. Unlike a QR factorisation this keeps trailing
    zeros exact, which later products rely on to skip work.
    """
    out = np.array(rows, dtype=float, order="C")
    limits = least * np.linalg.norm(out, axis=1)
    lengths = _lengths(out)
    kept = np.zeros(len(out), bool)
    for start in range(0, len(out), _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, len(out))
        active = out[:, : lengths[stop - 1]]
        block = active[start:stop]
        for first_pass in (True, False):  # the second removes what rounding left
            block -= (block @ active[:start].T) @ active[:start]
            for k, row in enumerate(block):
                row -= (block[:k] @ row) @ block[:k]
                norm = np.linalg.norm(row)
                if first_pass:
                    kept[start + k] = norm > limits[start + k]
                row *= 1 / norm if kept[start + k] else 0
    return out if kept.all() else out[kept], kept


def cached_subspace(key: Hashable, build: Callable[[], Subspace]) -> Subspace:
    """Return the subspace for a key. The least recently used ones are dropped."""
    with _lock:
        subspace = _cache.pop(key, None) or build()
        _cache[key] = subspace
        while sum(map(_footprint, _cache.values())) > _CACHE_BYTES:
            _cache.popitem(last=False)
    return subspace


def _footprint(subspace: Subspace) -> int:
    """Count the bytes of the rows and of their spectra, computed yet or not."""
    spectra = sum(rows.stop * (n + _SPECTRUM_BLOCK) for rows, n in subspace.tiers)
    return subspace.components.nbytes + 16 * spectra


def circulant_size(n_lags: int) -> int:
    """Return a quick FFT size at which products of lags do not wrap around."""
    return 2 * fft.next_fast_len(n_lags, real=True)


def block_length(n_bins: int) -> int:
    """Return the length of equal blocks that hold a spectrum with little to spare."""
    return -(-n_bins // -(-n_bins // _SPECTRUM_BLOCK))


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
