"""A waveform together with its error, wherever it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.types import FloatArray
from ..quality import Quality


@dataclass(frozen=True)
class Measurement:
    """One channel's response at one level.

    ``covariance_of(probes)`` is the error covariance of ``probes @ waveform``, and
    ``freedom`` the degrees of freedom with which the noise is known. ``ripple`` is
    the part of the waveform that its basis made of an offset, and is no response.
    """

    waveform: FloatArray
    covariance_of: Callable[[FloatArray], FloatArray]
    freedom: float
    ripple: FloatArray | float = 0.0


def noise_freedom(quality: Quality, n_probes: int) -> FloatArray:
    """Return the degrees of freedom of the noise, as `Quality.p_value` counts them.

    The result is (n_channels, n_responses).
    """
    return 2 * np.maximum(quality._n_independent, 1) * np.sqrt(n_probes)


def covers_every_lag(quality: Quality) -> bool:
    """Return whether ``covariance_of`` knows the error of any probe at all.

    For a fit without a basis, `assess` keeps only the part that lies in the default
    lin-log basis. Finer probes would then seem to be free of noise.
    """
    if quality.coef_cov is not None:
        return True
    lags = np.linspace(0, len(quality.times) - 1, 12).astype(int)
    spikes = 1.0 * (lags[:, None] == np.arange(len(quality.times)))
    kept = np.einsum("...ii->...i", quality.covariance_of(spikes))
    return bool(np.allclose(kept, quality.std[..., lags] ** 2, 0.01, 0, equal_nan=True))


def combined(parts: Sequence[Measurement], probes: FloatArray) -> Measurement:
    """Average independent measurements, each by the inverse of its noise power."""
    if len(parts) == 1:
        return parts[0]
    powers = np.array([np.trace(part.covariance_of(probes)) for part in parts])
    # No noise at all is a dead channel, not a perfect recording.
    weights = np.divide(powers.max(), powers, out=0 * powers, where=powers > 0)
    weights = weights / weights.sum() if weights.any() else weights + 1 / len(parts)
    return Measurement(
        weights @ [part.waveform for part in parts],
        partial(_weighted_covariance, parts, weights),
        1 / np.sum(weights**2 / [part.freedom for part in parts]),
        sum(weight * part.ripple for weight, part in zip(weights, parts, strict=True)),
    )


def _weighted_covariance(
    parts: Sequence[Measurement], weights: FloatArray, probes: FloatArray
) -> FloatArray:
    return np.tensordot(weights**2, [part.covariance_of(probes) for part in parts], 1)
