"""Spectra of short frames that overlap by half, and the way back to samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ..noise.spectra import sine_window
from ..types import FloatArray


def frames_of(samples: FloatArray, hop: int) -> FloatArray:
    """Cut the last axis into ``(n_frames, 2 * hop)``, with zeros beyond its ends."""
    n_times = samples.shape[-1]
    padded = np.zeros((*samples.shape[:-1], n_times + -n_times % hop + 2 * hop))
    padded[..., hop : hop + n_times] = samples
    return sliding_window_view(padded, 2 * hop, axis=-1)[..., ::hop, :]


def to_cells(samples: FloatArray, hop: int) -> NDArray[Any]:
    """Turn the last axis into complex cells, ``(n_frames, n_frequencies)``."""
    return fft.rfft(frames_of(samples, hop) * sine_window(2 * hop))


def from_cells(cells: NDArray[Any], n_times: int) -> FloatArray:
    """Undo `to_cells`."""
    hop = cells.shape[-1] - 1
    frames = fft.irfft(cells) * sine_window(2 * hop)
    joined = frames[..., :-1, hop:] + frames[..., 1:, :hop]
    return joined.reshape(*cells.shape[:-2], -1)[..., :n_times]
