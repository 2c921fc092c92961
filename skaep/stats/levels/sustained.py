"""A sustained tone at each level of a series: its size, and whether it is there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.assess.errors import Errors
from ...core.basis.tones import Tones, holds_tone, tone_projections, tone_waves
from ...core.types import TINY, FloatArray
from ...core.window import Window
from ...core.wording import setting
from ..measures import tone_columns
from ..quality import circular_p_value

# Cycles per window from a tone, at which an average shows that tone's noise.
_NEIGHBOURS = np.r_[-11:-1, 2:12]
_FEWEST_NEIGHBOURS = 4


def errors_from_neighbours(
    waveform: FloatArray, window: Window, lags: slice, tones: Tones, rows: FloatArray
) -> Errors:
    """Give a bare average the noise that it has beside its tones, as the F test does.

    The errors are on orthonormal ``rows``. Near each tone they are that tone's own.
    """
    step, powers, counts = window.sfreq / (lags.stop - lags.start), [], []
    for tone in tones:
        near = tone + step * _NEIGHBOURS
        is_clear = np.abs(near[:, None] - [0, *tones, window.sfreq / 2]).min(1) > step
        near = near[is_clear & (near > 0) & (near < window.sfreq / 2)]
        if len(near) < _FEWEST_NEIGHBOURS:
            raise ValueError(
                f"The window is too short to show the noise beside {tone:g} Hz. Widen "
                "it, or give the sweeps."
            )
        each = np.vstack([tone_projections(window, lags, f, tones) for f in near])
        powers.append(np.sum((each @ waveform) ** 2) / np.sum(each**2))
        counts.append(len(each))
    bins = np.fft.rfftfreq(window.n_lags, 1 / window.sfreq)
    spectrum = np.take(powers, np.abs(bins[:, None] - tones).argmin(axis=1))
    covariance = np.fft.irfft(np.fft.rfft(rows) * spectrum, window.n_lags) @ rows.T
    return Errors.independent(window, rows, covariance[None, None], min(counts))


def measure_tone(
    waveforms: Sequence[FloatArray],
    errors: Sequence[Errors],
    span: tuple[float, float],
    frequency: float,
    tones: Tones,
) -> dict[str, float]:
    """Measure one tone in the repeats of a level, each weighted by its noise."""
    values, covariances, dofs = [], [], []
    for waveform, own in zip(waveforms, errors, strict=True):
        window, others = own.window, (*tones, *own.tones)
        projections = tone_projections(window, window.select(*span), frequency, others)
        waves = tone_waves(window.times, frequency)
        if own.rows is not None and not holds_tone(own.rows, projections, waves):
            raise ValueError(
                f"The responses were fitted without {frequency:g} Hz. Analyse the data "
                f"again with {setting('frequencies', list(tones))}."
            )
        if own.rows is not None:  # whatever lies outside them has no error
            projections = projections @ own.rows.T @ own.rows
        covariance, dof = own.measure(projections, 0)
        values.append(projections @ waveform)
        covariances.append(covariance)
        dofs.append(dof)
    weights = 1 / (np.einsum("rcii->r", np.array(covariances)) + TINY)
    weights /= weights.sum()
    value = weights[None] @ values
    covariance = np.tensordot(weights**2, covariances, 1)
    dof = 1 / (weights**2 @ np.reciprocal(dofs))
    columns = tone_columns(value, covariance, circular_p_value(value, covariance, dof))
    return {"frequency": frequency} | {key: x.item() for key, x in columns.items()}
