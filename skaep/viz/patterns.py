"""What a classifier has found, as waveforms."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..core.types import FloatArray
from .style import (
    COLORS,
    GREY,
    LITERAL,
    add_legend,
    figure_of,
    label,
    latency_axis,
    line_style,
    new_axes,
    unit_of,
)

_MAX_PANELS = 36
_NAMED_OF_MANY = 3  # channels that get a colour, when there are more than colours


def plot_patterns(
    patterns: ArrayLike,
    times: ArrayLike,
    *,
    classes: Any = None,
    channels: Sequence[str] | None = None,
    responses: Sequence[str] | None = None,
    whitened: bool = False,
    ch_types: Sequence[str] | None = None,
) -> Figure:
    """Plot a classifier's patterns, with a panel for each class and response.

    Of more than seven channels, the three strongest are named and the others are grey.

    Parameters
    ----------
    patterns : array of shape (n_patterns, n_channels, [n_responses,] n_lags)
        In volts, from `AEPFeatures.patterns` or a `MatchedFilterClassifier`. Turn
        coefficients into samples first, with their basis's ``inverse_transform``.
    times : array of shape (n_lags,)
        Latencies in seconds.
    classes : sequence, optional
        The classifier's ``classes_``.
    channels, responses : sequence of str, optional
        The names along those axes.
    whitened : bool
        Whether the trials were whitened, and so are not in volts.
    ch_types : sequence of str, optional
        Each channel's MNE type, if not all are in volts. Each type gets panels of its
        own, in its own unit.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import skaep
    >>> made = skaep.simulate.recording(60, 250, (0.1, 0.2), level=[20, 80])
    >>> trials = skaep.single_trials(made.to_raw(), tmax=0.4)
    >>> model = skaep.MatchedFilterClassifier().fit(trials, trials.events[:, 2])
    >>> figure = skaep.viz.plot_patterns(model.patterns_, trials.times, classes="AB")
    >>> figure.axes[0].get_title(loc="left")
    'B against A'
    """
    times, values = np.asarray(times, float), np.asarray(patterns, float)
    if not 2 <= values.ndim <= 4 or values.shape[-1:] != times.shape:
        raise ValueError(
            f"patterns has shape {values.shape}, and times {times.shape}. Give "
            "(n_patterns, n_channels, n_lags), with one latency for each lag."
        )
    values = np.expand_dims(values, tuple(range(values.ndim - 1, 3)))
    n_patterns, n_channels, n_responses = values.shape[:3]
    types = np.array(_names("ch_types", ch_types or ["eeg"] * n_channels, n_channels))
    kinds = ["eeg"] if whitened else list(dict.fromkeys(types.tolist()))
    if len(kinds) * n_patterns * n_responses > _MAX_PANELS:
        raise ValueError(
            f"{n_patterns} patterns of {n_responses} responses are past the limit of "
            f"{_MAX_PANELS} panels. Give skaep.viz.plot_patterns a part of the array."
        )
    channels = _names("channels", channels, n_channels)
    titles = _titles(classes, n_patterns)
    parts = _names("responses", responses, n_responses)
    n_columns = min(n_responses, 3) if n_responses > 1 else 1 + (n_patterns > 3)
    size = (8, 3.4) if n_columns == 1 else (5, 3)
    places = [*product(kinds, range(n_patterns), range(n_responses))]
    axes = new_axes(len(places), n_columns, size, sharey=len(kinds) == 1)
    for ax, (kind, k, response) in zip(axes, places, strict=True):
        scale, unit = (1, "noise SD") if whitened else unit_of(kind)
        own = np.flatnonzero((types == kind) | whitened)
        _draw(ax, times, scale * values[k, own, response], [channels[c] for c in own])
        ax.set_ylabel(f"Pattern ({unit})")
        words = [titles[k], label(parts[response]) * (n_responses > 1)]
        ax.set_title(": ".join(filter(None, words)), loc="left", **LITERAL)
    return figure_of(axes[0])


def _names(what: str, given: Any, count: int) -> list[Any]:
    if given is not None and len(given) != count:
        raise ValueError(f"The patterns need {count} {what}, got {len(given)} names.")
    return list(range(count) if given is None else given)


def _titles(classes: Any, n_patterns: int) -> list[str]:
    if classes is None:
        return [f"Pattern {k}" * (n_patterns > 1) for k in range(n_patterns)]
    if n_patterns == 1 and len(classes) == 2:
        return [f"{label(classes[1])} against {label(classes[0])}"]
    return [label(name) for name in _names("classes", classes, n_patterns)]


def _draw(ax: Axes, times: FloatArray, values: FloatArray, channels: list[Any]) -> None:
    shown = latency_axis(ax, times)
    x, values, named = 1e3 * times[shown], values[:, shown], np.arange(len(values))
    ax.axhline(0, color=GREY, linewidth=0.8)
    if len(values) > len(COLORS):
        ax.plot(x, values.T, color=GREY, linewidth=0.5)
        named = np.argsort(-np.sum(values**2, axis=1))[:_NAMED_OF_MANY]
    lines = [ax.plot(x, values[c], **line_style(k))[0] for k, c in enumerate(named)]
    if len(values) > 1:
        add_legend(ax, lines, [channels[c] for c in named], fontsize="small")
