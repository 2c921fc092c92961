"""Plots of a fit's progress and of a stimulus sequence."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..core.checks import check_number
from ..estimators.irsa import IRSARegressor
from ..stats.planning import noise_gain
from .style import COLORS, INK, add_legend, figure_of, line_style, prepare

_MAX_BINS = 50
_N_WINDOWS = 8


def plot_convergence(model: IRSARegressor, *, ax: Axes | None = None) -> Figure:
    """Plot IRSA's relative residual after each iteration, a line for each channel.

    Parameters
    ----------
    model : IRSARegressor or SplitIRSARegressor
        A fitted model.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> made = skaep.simulate.recording(20, 1000, tmax=0.1, random_state=0)
    >>> model = skaep.IRSARegressor(0, 0.1, made.sfreq).fit(made.X, made.y)
    >>> skaep.viz.plot_convergence(model).axes[0].get_yscale()
    'log'
    """
    if not hasattr(type(model), "convergence_"):
        raise TypeError(
            f"model must be an IRSARegressor or a SplitIRSARegressor, got "
            f"{type(model).__name__}. The other regressors solve directly."
        )
    check_is_fitted(model)
    residuals = model.convergence_
    ax = prepare(ax, (6.5, 3.6))
    iterations = np.arange(1, len(residuals) + 1)
    ax.plot(iterations, residuals, color=COLORS[0], lw=1.2, marker=".", markevery=[-1])
    if model.tol > 0:
        limit = ax.axhline(model.tol, color=INK, linestyle="--", linewidth=1)
        add_legend(ax, [limit], [f"tol = {model.tol:g}"], loc="upper right")
    ax.set(yscale="log", xlabel="Iteration", ylabel="Relative residual")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure_of(ax)


def plot_intervals(
    onsets: ArrayLike, sfreq: float, *, ax: Axes | None = None
) -> Figure:
    """Plot a histogram of the intervals between a sequence's onsets.

    Parameters
    ----------
    onsets : array-like of int, shape (n_events,)
        Sample indices, such as the first column of MNE's events.
    sfreq : float
        Sampling rate, in hertz.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> skaep.viz.plot_intervals([0, 40, 100], 1000).axes[0].get_title("left")
    '3 onsets, 20 a second'
    """
    sfreq = check_number("sfreq", sfreq, above=0)
    samples = np.asarray(onsets, dtype=float)
    if samples.ndim != 1 or len(np.unique(samples)) < 2 or np.any(samples % 1 != 0):
        raise ValueError(
            "onsets must be two or more sample indices, such as events[:, 0], "
            f"not seconds. Got {np.array2string(samples, threshold=6)}."
        )
    intervals = np.diff(np.sort(samples))
    # Bins of whole samples; others would show a comb that is not in the sequence.
    width = np.ceil((np.ptp(intervals) + 1) / _MAX_BINS)
    edges = np.arange(intervals.min() - 0.5, intervals.max() + width, width)
    ax = prepare(ax, (6.5, 3.6))
    ax.stairs(
        np.histogram(intervals, edges)[0],
        1e3 * edges / sfreq,
        fill=True,
        color=COLORS[0],
    )
    ax.set(xlabel="Interval (ms)", ylabel="Count")
    ax.set_title(
        f"{len(samples)} onsets, {sfreq / intervals.mean():.3g} a second", loc="left"
    )
    return figure_of(ax)


def plot_noise_gain(
    X: Any,
    tmin: float,
    tmax: float,
    sfreq: float,
    *,
    basis: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot a sequence's noise gain for windows of growing length, up to ``tmax``.

    There is a line for each column of ``X``. A cross at the top marks a window that
    the sequence cannot resolve.

    Parameters
    ----------
    X, tmin, tmax, sfreq, basis
        As in `skaep.noise_gain`. An array ``basis`` fits one length of window
        only, so give a transformer.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> X = skaep.simulate.recording(20, 500).X
    >>> skaep.viz.plot_noise_gain(X, 0, 0.4, 500).axes[0].get_ylabel()
    'Noise gain (dB)'
    """
    whole = noise_gain(X, tmin, tmax, sfreq, basis=basis)  # first, for its checks
    ends = np.linspace(tmin, tmax, _N_WINDOWS + 1)[1:]
    shorter = [noise_gain(X, tmin, end, sfreq, basis=basis) for end in ends[:-1]]
    ax, lines = prepare(ax, (6.5, 3.6)), []
    for column, gains in enumerate(np.transpose([*shorter, whole])):
        style = line_style(column)
        lines += ax.plot(1e3 * ends, 10 * np.log10(gains), marker="o", **style)
        if len(singular := 1e3 * ends[np.isinf(gains)]):
            top = ax.get_xaxis_transform()
            ax.plot(
                singular, [0.97] * len(singular), "x", c=style["color"], transform=top
            )
    ax.axhline(0, color=INK, linestyle="--", linewidth=1)
    ax.set(xlabel="End of the window (ms)", ylabel="Noise gain (dB)")
    ax.set_title("Against sweeps that do not overlap", loc="left")
    if len(lines) > 1:
        names = [f"column {column}" for column in range(len(lines))]
        add_legend(ax, lines, names, loc="upper left")
    return figure_of(ax)
