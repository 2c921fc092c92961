"""Whitening continuous EEG across channels and frequencies, and weighting it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..noise.spectra import sine_window
from ..types import BoolArray, FloatArray
from .frames import frames_of, from_cells, to_cells

_QUIET = 0.7  # the share of frames that gives the covariance; the rest may be artefacts
_NEAR = 3  # frequencies that are pooled, since one cell alone says little of its power
_LEAST_SHRINKAGE = 1e-3  # of correlations between channels, which a reference may tie
_FRAMES_A_CHANNEL = 30  # those correlations shrink by 1 / this, given a frame a channel
_LEAST_POWER = 1e-12  # of a channel's greatest; below it lies only rounding
_SAMPLED_VALUES = 2**24  # from which the noise is learnt, however long the recording
_BLOCK_VALUES = 2**21  # that are transformed at once


@dataclass(frozen=True)
class WhiteningFilter:
    """A zero-phase filter that mixes channels, and turns their noise white.

    ``gains`` is ``(n_frequencies, n_channels, n_channels)``, for transforms twice as
    long as the filter.
    """

    gains: FloatArray

    @classmethod
    def of(
        cls, stretches: Sequence[FloatArray], hop: int, band: tuple[float, float]
    ) -> WhiteningFilter:
        """Learn from stretches of noise, each ``(n_channels, n_times)``.

        The filter is ``2 * hop`` samples long. ``band`` is what the EEG's own filters
        have passed, in cycles a sample.
        """
        # The steps between samples have no offset, and little drift to leak far.
        steps = np.diff(_some_frames(stretches, 2 * hop + 1, hop))
        hann = sine_window(2 * hop) ** 2
        cells = fft.rfft(steps * hann / np.linalg.norm(hann)).transpose(2, 0, 1)
        # Loudness is judged again once whitened, or the strongest pattern decides it.
        gains = _whitening(cells, _is_quiet(cells))
        gains = _whitening(cells, _is_quiet(_mixed(gains, cells)))
        bins = np.arange(hop + 1)
        gains *= 2 * np.sin(np.pi * bins / (2 * hop))[:, None, None]  # that of a step
        # Beyond the band the gain stays level, or it would undo the EEG's filters.
        low, high = np.clip(np.rint(2 * hop * np.array(band)).astype(int), 1, hop)
        gains = gains[np.clip(bins, low, high)]
        # One half of the filter stands for both. It is tapered, and made to sum to 0.
        taper = np.cos(np.pi * bins / (2 * hop))[:, None, None] ** 2
        taps = taper * fft.irfft(gains, axis=0)[: hop + 1]
        taps -= taper * (2 * taps.sum(axis=0) - taps[0]) / hop
        return cls(fft.dct(taps, 1, 2 * hop + 1, axis=0))

    def apply(self, samples: FloatArray) -> FloatArray:
        """Filter ``(n_channels, n_times)``, taken as constant beyond its ends."""
        length = len(self.gains) - 1
        half = length // 2

        def convolve(block: FloatArray) -> FloatArray:
            spectra = fft.rfft(frames_of(block, length)).transpose(2, 0, 1)
            mixed = _mixed(self.gains, spectra).transpose(1, 2, 0)
            # The middle half of a frame is what the filter's ends did not wrap into.
            valid = fft.irfft(mixed)[..., half:-half].reshape(len(block), -1)
            return valid[:, half:][:, : block.shape[1]]

        padded = np.pad(samples, [(0, 0), (half, half)], "edge")
        return _in_blocks(convolve, padded, length)[:, half:-half]


def turn_down_loud_cells(stretches: Sequence[FloatArray], hop: int) -> None:
    """Divide whitened EEG by its power wherever that is above the usual, in place.

    Each cell of time and frequency has one weight for all channels.
    """
    frames = _some_frames(stretches, 2 * hop, hop)
    usual = _usual_power(np.abs(fft.rfft(frames * sine_window(2 * hop))) ** 2, axis=1)
    # Steady noise scatters by this much, and weights that followed it would add noise.
    usual_range = 1 + (_NEAR * len(usual)) ** -0.5

    def weigh(samples: FloatArray) -> FloatArray:
        cells = to_cells(samples, hop)
        power = np.mean(np.abs(cells) ** 2 / usual, axis=0)
        excess = np.maximum(ndimage.uniform_filter1d(power, _NEAR) / usual_range, 1)
        return from_cells(cells / excess, samples.shape[1])

    for stretch in stretches:
        stretch[:] = _in_blocks(weigh, stretch, hop)


def _some_frames(stretches: Sequence[FloatArray], length: int, hop: int) -> FloatArray:
    """Return ``(n_channels, n_frames, length)``, spread evenly over the stretches."""
    long = [stretch for stretch in stretches if stretch.shape[1] >= length]
    hop = max(hop, length * sum(stretch.size for stretch in long) // _SAMPLED_VALUES)
    views = [sliding_window_view(stretch, length, axis=1) for stretch in long]
    return np.concatenate([view[:, ::hop] for view in views], axis=1)


def _usual_power(power: FloatArray, axis: int) -> FloatArray:
    """Return the mean power of Gaussian noise from its median; infinity if it is 0."""
    usual = np.median(power, axis=axis, keepdims=True) / np.log(2)
    return np.where(usual > 0, usual, np.inf)


def _is_quiet(cells: NDArray[Any]) -> BoolArray:
    """Mark the quieter frames of ``(n_frequencies, n_channels, n_frames)``."""
    power = np.abs(cells) ** 2
    loudness = np.mean(power / _usual_power(power, axis=2), axis=1)
    loudness = ndimage.uniform_filter1d(loudness, _NEAR, axis=0)
    return loudness <= np.quantile(loudness, _QUIET, axis=1, keepdims=True)


def _mixed(gains: FloatArray, cells: NDArray[Any]) -> NDArray[Any]:
    """Return ``gains @ cells``, with the real and imaginary parts side by side."""
    return (gains @ np.ascontiguousarray(cells).view(float)).view(complex)


def _whitening(cells: NDArray[Any], used: BoolArray) -> FloatArray:
    """Return for each frequency the whitening that keeps channels most themselves."""
    parts = np.multiply(cells, used[:, None], order="C").view(float)
    counts = used.sum(axis=1)
    covariance = parts @ parts.swapaxes(1, 2) / counts[:, None, None]
    power = np.einsum("fcc->fc", covariance)
    power = np.maximum(power, _LEAST_POWER * power.max(axis=0))
    scales = np.where(power > 0, power, np.inf) ** -0.5  # a flat channel stays flat
    correlation = covariance * scales[:, :, None] * scales[:, None]
    values, vectors = np.linalg.eigh(
        ndimage.uniform_filter1d(correlation, _NEAR, axis=0)
    )
    shrinkage = np.clip(
        power.shape[1] / (_FRAMES_A_CHANNEL * counts.mean()), _LEAST_SHRINKAGE, 1
    )
    values = (1 - shrinkage) * values + shrinkage
    return vectors * values[:, None] ** -0.5 @ vectors.swapaxes(1, 2) * scales[:, None]


def _in_blocks(
    work: Callable[[FloatArray], FloatArray], samples: FloatArray, hop: int
) -> FloatArray:
    """Do work on frames to a long stretch, a block of whole hops at a time."""
    out = np.empty(samples.shape)
    block = hop * max(_BLOCK_VALUES // (hop * len(samples)), 1)
    for start in range(0, samples.shape[1], block):
        first = max(start - hop, 0)
        done = work(samples[:, first : start + block + hop])
        out[:, start : start + block] = done[:, start - first :][:, :block]
    return out
