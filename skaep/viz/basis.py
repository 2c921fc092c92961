"""Plots of a basis, and of how fine a basis a response needs."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import fft
from sklearn.utils.validation import check_is_fitted

from ..core.types import FloatArray
from ..estimators.bases import BandLimitedBasis, Basis, LinLogRRCBasis
from .comparison import check_curves
from .style import (
    COLORS,
    add_legend,
    figure_of,
    latency_axis,
    line_style,
    plain_log_ticks,
    prepare,
)

_N_HIGHLIGHTED = 6
_POINTS_PER_DECADE = 200  # five times the published resolution
_HIGHEST_RATE = 50  # oscillations per decade that are shown
_FIRST_LATENCY = 0.6e-3  # seconds; a log axis cannot reach zero


def plot_basis(basis: Basis, *, ax: Axes | None = None) -> Figure:
    """Plot a few of a basis's functions, evenly chosen, each scaled to a peak of 1.

    Parameters
    ----------
    basis : LinLogRRCBasis or BandLimitedBasis
        A fitted basis with ``sfreq``, such as a regressor's ``basis_``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, skaep
    >>> basis = skaep.LinLogRRCBasis(sfreq=14_700).fit(np.zeros((1, 14_700)))
    >>> skaep.viz.plot_basis(basis).axes[0].get_title("left")
    '6 of 117 functions'
    """
    times = _times_of(basis)
    ax = prepare(ax)
    is_lin_log = isinstance(basis, LinLogRRCBasis)
    shown = latency_axis(ax, times, "auto" if is_lin_log else "linear")
    peaks = np.abs(basis.components_).argmax(axis=1)
    visible = np.flatnonzero(peaks >= shown.start)
    shares = (np.arange(_N_HIGHLIGHTED) + 0.5) / _N_HIGHLIGHTED
    chosen = np.unique(visible[(shares * len(visible)).astype(int)])
    offsets = -2.3 * np.arange(len(chosen))
    for function, offset in zip(basis.components_[chosen], offsets, strict=True):
        values = function[shown] / np.abs(function).max()
        ax.plot(1e3 * times[shown], values + offset, color=COLORS[0], linewidth=1.2)
    ax.set_yticks(offsets, basis.get_feature_names_out()[chosen])
    ax.set_title(f"{len(chosen)} of {basis.n_components_} functions", loc="left")
    return figure_of(ax)


def plot_bandwidth(basis: Basis, *, ax: Axes | None = None) -> Figure:
    """Plot the band of frequencies that a basis keeps at each latency.

    Parameters
    ----------
    basis, ax
        As in `plot_basis`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, skaep
    >>> basis = skaep.LinLogRRCBasis(sfreq=14_700).fit(np.zeros((1, 14_700)))
    >>> skaep.viz.plot_bandwidth(basis).axes[0].get_ylabel()
    'Frequency (Hz)'
    """
    times = _times_of(basis)
    if isinstance(basis, LinLogRRCBasis):
        latencies, low, high = basis.latencies_, 0.0, basis.bandwidths_
    elif isinstance(basis, BandLimitedBasis):
        latencies, low = times, basis.frequencies_[0]
        high = np.full_like(times, basis.frequencies_[-1])
    else:
        raise TypeError("A basis made from an array has no known band. Use plot_basis.")
    ax = prepare(ax)
    latency_axis(ax, times)
    ax.fill_between(1e3 * latencies, low, high, color=COLORS[0], alpha=0.17, lw=0)
    ax.plot(1e3 * latencies, high, color=COLORS[0])
    ax.set(yscale="log", ylabel="Frequency (Hz)")
    ax.set_ylim(bottom=min(1.0, high.min() / 2) if high.min() > 0 else None)
    plain_log_ticks(ax.yaxis)
    ax.set_title("Band kept", loc="left")
    return figure_of(ax)


def _times_of(basis: Basis) -> FloatArray:
    if not isinstance(basis, Basis):
        raise TypeError(
            f"basis must be a fitted basis, such as model.basis_, got {basis!r}."
        )
    check_is_fitted(basis)
    if basis.sfreq is None:
        raise ValueError(
            "The plot needs latencies. Give the basis its sfreq, in hertz."
        )
    lags = round(basis.tmin * basis.sfreq) + np.arange(basis.n_features_in_)
    return lags / basis.sfreq


def plot_spectrum(
    times: ArrayLike, curves: Mapping[str, ArrayLike], *, ax: Axes | None = None
) -> Figure:
    """Plot the spectrum of waveforms in oscillations per decade of latency.

    Each, less its mean, is read at 200 points per decade from 0.6 ms on. That is by
    linear interpolation, so give waveforms that a lin-log basis has filtered. A basis
    keeps up to ``0.4 * samples_per_decade`` oscillations per decade.

    Parameters
    ----------
    times : array-like, shape (n_lags,)
        Rising latencies, in seconds.
    curves : mapping of str to array-like of shape (n_lags,)
        Waveforms, in volts.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, skaep
    >>> times = np.arange(4000) / 10_000
    >>> curves = {"click": skaep.simulate.pathway_response(times)}
    >>> skaep.viz.plot_spectrum(times, curves).axes[0].get_xlabel()
    'Oscillations per decade'
    """
    times, waveforms = check_curves(times, curves)
    first = max(_FIRST_LATENCY, times[0])
    if times[-1] < 2 * first:
        raise ValueError(
            f"Latencies from {first:g} to {times[-1]:g} s span too little of a decade "
            "for this spectrum. The last must be at least twice the first."
        )
    points = 10 ** np.arange(
        np.log10(first), np.log10(times[-1]), 1 / _POINTS_PER_DECADE
    )
    n_fft = 4 * len(points)  # padded, for a smooth curve
    rates = fft.rfftfreq(n_fft, 1 / _POINTS_PER_DECADE)
    shown = (rates > 0) & (rates <= _HIGHEST_RATE)
    ax, lines = prepare(ax), []
    for index, waveform in enumerate(1e6 * waveforms):
        values = np.interp(points, times, waveform)
        spectrum = fft.rfft(values - values.mean(), n_fft)
        power = 2 * np.abs(spectrum) ** 2 / (_POINTS_PER_DECADE * len(points))
        decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
        lines += ax.plot(rates[shown], decibels[shown], **line_style(index))
    ax.set(xlim=(0, _HIGHEST_RATE), xlabel="Oscillations per decade")
    ax.set_ylabel("Power density (dB re 1 µV² decade)")
    add_legend(ax, lines, list(curves), loc="upper right")
    return figure_of(ax)
