"""Several estimates of one response, against a reference."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..core.types import FloatArray
from .style import GREY, add_legend, figure_of, latency_axis, line_style, prepare
from .traces import parts_in


def plot_comparison(
    times: ArrayLike, curves: Mapping[str, ArrayLike], *, ax: Axes | None = None
) -> Figure:
    """Plot waveforms against a reference, on a log-latency axis where that suits.

    Parameters
    ----------
    times : array-like, shape (n_lags,)
        Rising latencies, in seconds.
    curves : mapping of str to array-like of shape (n_lags,)
        Waveforms in volts. The first is the reference, drawn broad and grey, and
        the last is drawn on top.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, skaep
    >>> times = np.arange(4000) / 10_000
    >>> loud, soft = (skaep.simulate.pathway_response(times, level=x) for x in (80, 30))
    >>> figure = skaep.viz.plot_comparison(times, {"80 dB": loud, "30 dB": soft})
    >>> figure.axes[0].get_ylabel()
    'Amplitude (µV)'
    """
    times, waveforms = check_curves(times, curves)
    ax = prepare(ax)
    shown = latency_axis(ax, times)
    x, (reference, *others) = 1e3 * times[shown], 1e6 * waveforms[:, shown]
    lines = ax.plot(x, reference, color="#C4C4C4", linewidth=5.5, solid_capstyle="butt")
    for index, values in enumerate(others, 1):
        lines += ax.plot(x, values, linewidth=1.6, **line_style(len(others) - index))
    ax.set_ylabel("Amplitude (µV)")
    add_legend(ax, lines, list(curves), loc="lower left", fontsize="large")
    if ax.get_xscale() == "log":
        _name_parts(ax, times)
    return figure_of(ax)


def check_curves(
    times: ArrayLike, curves: Mapping[str, ArrayLike]
) -> tuple[FloatArray, FloatArray]:
    """Return the times, and the waveforms as rows."""
    seconds = np.asarray(times, dtype=float)
    if seconds.ndim != 1 or len(seconds) < 2 or not np.all(np.diff(seconds) > 0):
        raise ValueError("times must be two or more rising latencies, in seconds.")
    if not isinstance(curves, Mapping) or not curves:
        raise ValueError('curves must map names to waveforms, as in {"click": values}.')
    for name, values in curves.items():
        if np.shape(values) != seconds.shape:
            raise ValueError(
                f"{name!r} has shape {np.shape(values)}, but times {seconds.shape}. "
                "Give one channel of one response, such as response_[0, 0]."
            )
    return seconds, np.array(list(curves.values()), dtype=float)


def _name_parts(ax: Axes, times: FloatArray) -> None:
    """Write each part's name over a rule along the top."""
    top = ax.get_xaxis_transform()
    for part in parts_in(times):
        start, stop = 1e3 * part.start, 1e3 * part.stop
        ax.hlines(1.02, 1.03 * start, stop / 1.03, GREY, transform=top, clip_on=False)
        middle = np.sqrt(start * stop)
        ax.text(middle, 1.04, part.title, transform=top, ha="center", color="#555555")
