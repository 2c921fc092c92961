"""Keeping the parts of a mean that stand out of its error."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..noise.spectra import sine_window
from ..types import FloatArray
from .frames import frames_of, from_cells, to_cells

# Hops as parts of a trial. Waves may be broad or sharp, so three scales are averaged.
_HOPS = (1 / 4, 1 / 8, 1 / 16)
_NEAR = 5  # cells in time, and in frequency, that give a cell's expected power
_INDEPENDENT_CELLS = 12  # about as many as those amount to, since frames overlap
_MARGIN = 3  # standard deviations of the noise's power, by which a cell's must pass it
# Cycles a trial. Evoked responses are mostly slower, so where no power stands out, slow
# cells are still kept in part. That helps few trials most, and leaves no template zero.
_SLOW = 5
# The estimate from each channel's own power has this weight, against one for each
# channel that the shared estimate draws on.
_OWN_CHANNELS = 2
_LEAST_POWER = 1e-3  # of the error's, in a spatial pattern


def denoised(scores: FloatArray) -> FloatArray:
    """Shrink ``(..., n_channels, n_columns)``, whose errors are white and of size 1."""
    hops = {max(round(part * scores.shape[-1]), 1) for part in _HOPS}
    kept = np.mean([_at_scale(scores, hop) for hop in sorted(hops)], axis=0)
    # A lone value, such as one coefficient, is kept if noise would make none so large.
    largest, rest = 2 * np.log(2 * np.prod(scores.shape[-2:])), scores - kept
    return kept + rest * (1 - largest / np.maximum(rest**2, largest))


def _at_scale(scores: FloatArray, hop: int) -> FloatArray:
    """Apply Wiener's gain in cells of time and frequency.

    A cell's power is judged twice. Each channel's own suits a few channels that differ.
    With many, it is better to share one time course among a few spatial patterns.
    """
    n_channels, n_columns = scores.shape[-2:]
    errors = np.sqrt(frames_of(np.ones(n_columns), hop) @ sine_window(2 * hop) ** 2)
    cells = to_cells(scores, hop) / errors[:, None]
    power = ndimage.uniform_filter(np.abs(cells) ** 2, _NEAR, axes=(-2, -1))
    cycles = np.arange(hop + 1) * n_columns / (2 * hop)
    least = (1 + cycles / _SLOW) ** -2
    kept = cells * _gain(np.maximum(_excess(power, 1), least))
    if n_channels > 1:
        common = np.maximum(_excess(power.mean(-3, keepdims=True), n_channels), least)
        patterns, strengths = _spatial_patterns(cells, _gain(common))
        sources = _mixed(patterns.swapaxes(-1, -2), cells)
        shared = _mixed(patterns, sources * _gain(strengths[..., None, None] * common))
        own = _OWN_CHANNELS / (_OWN_CHANNELS + n_channels)
        kept = own * kept + (1 - own) * shared
    return from_cells(kept * errors[:, None], n_columns)


def _spatial_patterns(
    cells: NDArray[Any], weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the cells' principal patterns as columns, and their relative true power.

    Noise alone gives some patterns more power than others. The formulas of the spiked
    covariance model take that away.
    """
    n_channels, total = cells.shape[-3], weights.sum(axis=(-2, -1))
    rows = (cells * np.sqrt(weights)).reshape(*cells.shape[:-2], -1)
    covariance = (rows @ rows.conj().swapaxes(-1, -2)).real / total[..., None]
    values, patterns = np.linalg.eigh(covariance)
    ratio = n_channels * np.sum(weights**2, axis=(-2, -1)) / total**2  # to the cells
    excess = np.maximum(values - 1 - ratio, 2 * np.sqrt(ratio))
    spikes = (excess + np.sqrt(np.maximum(excess**2 - 4 * ratio, 0))) / 2
    power = (spikes**2 - ratio) / (spikes + ratio)
    # What no pattern accounts for is spread evenly over them all.
    power += np.maximum(np.mean(values - 1 - power, -1, keepdims=True), _LEAST_POWER)
    return patterns, power / power.mean(axis=-1, keepdims=True)


def _excess(power: FloatArray, n_channels: int) -> FloatArray:
    """Return what a mean power has beyond the most that noise would give it."""
    return power - 1 - _MARGIN / np.sqrt(_INDEPENDENT_CELLS * n_channels)


def _gain(snr: FloatArray) -> FloatArray:
    return snr / (1 + snr)


def _mixed(matrix: FloatArray, cells: NDArray[Any]) -> NDArray[Any]:
    return (matrix @ cells.reshape(*cells.shape[:-2], -1)).reshape(cells.shape)
