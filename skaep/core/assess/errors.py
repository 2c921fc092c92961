"""The one record of some responses' errors, which every test and table reads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..basis.terms import ColumnBases, Terms
from ..basis.tones import Tones
from ..types import FloatArray
from ..window import Window

_SAME_VARIANCE = 0.01  # a share of the variance that is too small to miss
_CHECKED_LAGS = 12  # enough to show a basis that grows coarser with latency


@dataclass(frozen=True, eq=False)
class Errors:
    """The error covariance of each response on each channel, and how well it is known.

    Attributes
    ----------
    window : Window
        The lags that span all the responses.
    lags : list of (start, stop)
        Each response's own part of them.
    rows : ndarray of shape (n, n_lags) or (n_responses, n, n_lags), or None
        The orthonormal functions whose coefficients ``covariance`` describes; None if
        it describes the lags. A large fit without a basis has the lin-log ones here.
    covariance : ndarray of shape (n_channels, n_responses, n, n)
    std : ndarray of shape (n_channels, n_responses, n_lags)
        The standard error at each lag, with any noise that is too fast for ``rows``.
    dof : ndarray of shape (n_channels, n_responses)
        The degrees of freedom with which the noise is known at one frequency.
    rounding : ndarray of shape (n_channels, n_responses)
        The size below which a response is only rounding error.
    cross : ndarray of shape (n_channels, n_responses, n, n_responses, n), or None
        The covariance between responses. None if it is unknown, or they are
        independent.
    are_independent : bool
        Whether the responses come from separate data.
    has_offset : bool
        Whether they may lie on a constant offset, which is no response.
    tones : tuple of float
        The frequencies at which they may be sustained, which tests look at too.
    parts : ndarray of shape (n_parts, n_channels, n_responses, n), or None
        What the noise in each part of the data adds to the coefficients. Only these
        show how the errors of different channels go together.
    """

    window: Window
    lags: list[tuple[int, int]]
    rows: FloatArray | None
    covariance: FloatArray
    std: FloatArray
    dof: FloatArray
    rounding: FloatArray
    cross: FloatArray | None = None
    are_independent: bool = False
    has_offset: bool = False
    tones: Tones = ()
    parts: FloatArray | None = None

    @classmethod
    def on(cls, terms: Terms, covariance: FloatArray, dof: Any, **others: Any) -> Self:
        """Describe coefficients of ``terms``. ``std`` by default follows from them."""
        traces, rows = covariance.shape[:2], rows_of(terms)
        if "std" not in others:
            others["std"] = np.sqrt(lag_variance(covariance, rows))
        return cls(
            terms.window,
            [(lags.start, lags.stop) for lags in terms.lags],
            rows,
            covariance,
            dof=np.full(traces, dof, float),
            tones=terms.tones,
            **{"rounding": np.zeros(traces), **others},
        )

    @classmethod
    def independent(
        cls,
        window: Window,
        rows: FloatArray | None,
        covariance: FloatArray,
        dof: Any,
        has_offset: bool = False,
    ) -> Self:
        """Describe responses from separate data, which share a window and ``rows``."""
        traces = covariance.shape[:2]
        return cls(
            window,
            [(0, window.n_lags)] * traces[1],
            rows,
            covariance,
            np.sqrt(lag_variance(covariance, rows)),
            np.full(traces, dof, float),
            np.zeros(traces),
            are_independent=True,
            has_offset=has_offset,
        )

    def check_describes(self, terms: Terms) -> None:
        """Refuse responses with other windows or bases, which are of another fit."""
        if terms.space is None and self.rows is not None:
            terms = terms.on_lin_log_bases()
        own, expected = (
            np.zeros(0) if x is None else x for x in (self.rows, rows_of(terms))
        )
        if (
            self.window != terms.window
            or self.lags != [(lags.start, lags.stop) for lags in terms.lags]
            or own.shape != expected.shape
            or not np.allclose(own, expected)
        ):
            raise ValueError(
                "responses.quality has other windows or another basis than the "
                "responses, so it is from another fit. Put their own back, or set it "
                "to None."
            )

    def window_of(self, response: int) -> Window:
        """Return one response's own window."""
        start, stop = self.lags[response]
        first = self.window.first_lag + start
        return replace(self.window, first_lag=first, n_lags=stop - start)

    def rows_of(self, response: int) -> FloatArray | None:
        """Return one response's ``rows``, as (n, n_lags)."""
        rows = self.rows
        return rows[response] if rows is not None and rows.ndim == 3 else rows

    def of_trace(self, channel: int, response: int) -> Self:
        """Return the errors of one response on one channel, on its own window."""
        own, trace = slice(*self.lags[response]), np.s_[channel, response, None, None]
        rows, covariance = self.rows_of(response), self.covariance[trace]
        parts = self.parts if self.parts is None or rows is not None else None
        return replace(
            self,
            window=self.window_of(response),
            lags=[(0, own.stop - own.start)],
            rows=None if rows is None else rows[:, own],
            covariance=covariance[..., own, own] if rows is None else covariance,
            std=self.std[trace][..., own],
            dof=self.dof[trace],
            rounding=self.rounding[trace],
            cross=None,
            parts=None if parts is None else parts[:, channel, response, None, None],
        )

    def covariance_of(self, projections: FloatArray) -> FloatArray:
        """Return the covariance of ``response @ projections.T``, for every trace."""
        if self.rows is not None:
            projections = projections @ self.rows.swapaxes(-1, -2)
        return projections @ self.covariance @ projections.swapaxes(-1, -2)

    def measure(
        self, projections: FloatArray, response: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the covariance of one or two measures, and the dof of each variance.

        Sweeps show it in their scatter. A model of their noise, which tests of a whole
        waveform need, is too smooth for one frequency.
        """
        if self.parts is None or not self.are_independent:
            dof = self.dof[:, response] / noise_dof(1)
            return self.covariance_of(projections)[:, response], dof
        rows = self.rows_of(response)
        parts = self.parts[:, :, response].swapaxes(0, 1).astype(float)
        values = parts @ (projections.T if rows is None else rows @ projections.T)
        dof = np.maximum(parts.any(axis=2).sum(axis=1) - 1.0, 1)
        return values.swapaxes(1, 2) @ values, dof

    def between(self, first: int, second: int) -> FloatArray:
        """Return the covariance of two responses' coefficients, (n_channels, n, n)."""
        if first == second:
            return self.covariance[:, first]
        if self.cross is None:
            assert self.are_independent
            return np.zeros_like(self.covariance[:, first])
        return self.cross[:, first, :, second].astype(float)

    def dof_of(self, n_projections: FloatArray | float) -> FloatArray:
        """Return the degrees of freedom of the noise in a test of so many values.

        The values draw on anything from one frequency to one each, and the geometric
        mean of these bounds is taken.
        """
        return self.dof * np.sqrt(n_projections)

    def covers_every_lag(self) -> bool:
        """Tell whether ``covariance`` holds all of ``std``.

        If it does not, projections finer than ``rows`` would seem free of noise.
        """
        n_lags = self.window.n_lags
        lags = np.linspace(0, n_lags - 1, _CHECKED_LAGS).astype(int)
        spikes = 1.0 * (lags[:, None] == np.arange(n_lags))
        held = np.einsum("...ii->...i", self.covariance_of(spikes))
        whole = self.std[..., lags] ** 2
        return bool(
            np.allclose(held, whole, rtol=_SAME_VARIANCE, atol=0, equal_nan=True)
        )

    def unit_offset(self) -> FloatArray:
        """Return the waveform of an offset of 1, which a basis draws with a ripple."""
        if self.has_offset and self.rows is not None:
            return self.rows.sum(axis=1) @ self.rows
        return np.ones(self.window.n_lags)

    def ripple(self, waveforms: FloatArray) -> FloatArray:
        """Return what their offsets add to waveforms, beyond a constant."""
        unit = self.unit_offset()
        return waveforms.mean(axis=-1, keepdims=True) / unit.mean() * (unit - 1)


def noise_dof(n_independent: FloatArray | float) -> FloatArray:
    """Return `Errors.dof` for so many sweeps, or window lengths of EEG.

    Each gives a sine and a cosine at every frequency.
    """
    return 2 * np.maximum(n_independent, 1.0)


def rows_of(terms: Terms) -> FloatArray | None:
    """Return the terms' basis functions, as `Errors.rows` holds them."""
    space = terms.space
    if isinstance(space, ColumnBases):
        return np.array([space.rows(k) for k in range(len(terms))])
    return None if space is None else space.components


def lag_covariance(
    covariance: FloatArray, left: FloatArray, right: FloatArray
) -> FloatArray:
    """Return two waveforms' covariance at each lag, from that of their coefficients.

    ``covariance`` is (n_channels, n, n), and the bases are (n, n_lags).
    """
    return np.array([np.einsum("il,il->l", left, each @ right) for each in covariance])


def lag_variance(covariance: FloatArray, rows: FloatArray | None) -> FloatArray:
    """Return each trace's variance at each lag, from that of its coefficients."""
    if rows is None:
        return np.maximum(np.einsum("...ii->...i", covariance), 0)
    each = np.broadcast_to(rows, (covariance.shape[1], *rows.shape[-2:]))
    variances = [
        lag_covariance(covariance[:, k], own, own) for k, own in enumerate(each)
    ]
    return np.maximum(np.stack(variances, axis=1), 0)
