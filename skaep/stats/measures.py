"""Sizes of responses over a span of latencies: of a tone, and of their mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.basis.terms import Terms, default_basis
from ..core.basis.tones import (
    FEWEST_CYCLES,
    Tones,
    check_cycles,
    holds_tone,
    tone_projections,
    tone_waves,
)
from ..core.types import FloatArray
from ..core.wording import setting
from .quality import Quality


@dataclass(frozen=True)
class Measured:
    """Some responses with their names, ready to be measured."""

    response: FloatArray  # (n_channels, n_responses, n_lags)
    terms: Terms
    quality: Quality | None
    channels: Sequence[str]
    names: Sequence[str]

    def mean_amplitude(self, tmin: float, tmax: float) -> pd.DataFrame:
        """Return the table of `Responses.mean_amplitude`."""
        tables = []
        for k, lags in self._spans(tmin, tmax).items():
            mean = np.zeros((1, self.terms.window.n_lags))
            mean[:, lags] = 1 / (lags.stop - lags.start)
            values, covariance, p_values = self._measure(mean, k)
            std = np.sqrt(np.maximum(covariance[:, 0, 0], 0))
            columns = {"amplitude": values[:, 0], "std": std, "p_value": p_values}
            tables.append(self._rows(k, **columns))
        return pd.concat(tables, ignore_index=True)

    def spectrum(
        self, tmin: float | None, tmax: float | None, frequencies: Tones
    ) -> pd.DataFrame:
        """Return the table of `Responses.spectrum`."""
        sfreq, spans = self.terms.window.sfreq, self._spans(tmin, tmax)
        seconds = {k: (x.stop - x.start) / sfreq for k, x in spans.items()}
        check_cycles(frequencies, max(seconds.values()))
        tables = [
            self._tone(k, lags, frequency)
            for k, lags in spans.items()
            if seconds[k] * min(frequencies) >= FEWEST_CYCLES
            for frequency in frequencies
        ]
        return pd.concat(tables, ignore_index=True)

    def _tone(self, k: int, lags: slice, frequency: float) -> pd.DataFrame:
        window, own, term = self.terms.window, self.terms.lags[k], self.terms.each[k]
        projections = tone_projections(window, lags, frequency, term.tones)
        waves = tone_waves(window.times[own], frequency)
        if term.basis and not holds_tone(
            term.basis.components, projections[:, own], waves
        ):
            wanted = [*filter(None, term.tones), frequency]
            raise ValueError(
                f"The basis of {self.names[k]!r} does not hold {frequency:g} Hz at "
                "these latencies, so such a response has been smoothed away. Analyse "
                f"the data again with {setting('frequencies', wanted)}."
            )
        if term.basis is None and frequency in term.tones:
            # Free lags keep hum, which would leak into the tone but not into its error.
            rows = default_basis(term.window, term.tones).components
            projections[:, own] = projections[:, own] @ rows.T @ rows
        columns = tone_columns(*self._measure(projections, k))
        return self._rows(k, frequency=frequency, **columns)

    def _spans(self, tmin: float | None, tmax: float | None) -> dict[int, slice]:
        """Return each response's lags between two latencies, if it has any."""
        window = self.terms.window
        if tmin is None and window.times[0] < 0 < window.times[-1]:
            tmin = 0.0
        lags = window.select(tmin, tmax)
        spans = {
            k: slice(max(own.start, lags.start), min(own.stop, lags.stop))
            for k, own in enumerate(self.terms.lags)
        }
        if not (spans := {k: x for k, x in spans.items() if x.stop > x.start}):
            raise ValueError(
                f"No response reaches from {tmin} to {tmax} s. Choose latencies within "
                "one of their windows."
            )
        return spans

    def _measure(
        self, projections: FloatArray, k: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return one response's values, their covariance and their p-value."""
        values = self.response[:, k] @ projections.T
        if self.quality is None:
            unknown = np.full((*values.shape, len(projections)), np.nan)
            return values, unknown, unknown[:, 0, 0]
        return values, *self.quality.test(projections, k)

    def _rows(self, k: int, **columns: FloatArray | float) -> pd.DataFrame:
        return pd.DataFrame(
            {"channel": self.channels, "response": self.names[k], **columns}
        )


def tone_columns(
    values: FloatArray, covariance: FloatArray, p_values: FloatArray
) -> dict[str, FloatArray]:
    """Describe tones, given as real and imaginary parts of shape (n, 2)."""
    phase = np.arctan2(values[:, 1], values[:, 0])
    outwards = np.c_[np.cos(phase), np.sin(phase)]
    variance = np.einsum("ci,cij,cj->c", outwards, covariance, outwards)
    return {
        "amplitude": np.hypot(*values.T),
        "phase": phase,
        "amplitude_std": np.sqrt(np.maximum(variance, 0)),
        "p_value": p_values,
    }
