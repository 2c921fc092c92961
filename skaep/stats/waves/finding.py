"""Tables of waves: in one response, down a level series, or in a whole result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.checks import check_number
from ...core.types import FloatArray
from ..series_input import check_levels, without_evokeds
from .errors import latency_std
from .picking import Naming, Peak, Waveform, name_waves
from .presets import Pattern, Wave, Waves, check_seconds, patterns_of, times_error
from .tracking import MAX_SHIFT, follow

COLUMNS = {
    "wave": str,
    "latency": float,
    "amplitude": float,
    "prominence": float,
    "present": bool,
    "interval": float,
    "interval_from_first": float,
    "ambiguous": bool,
    "peak_to_trough": float,
    "latency_std": float,
}
# A brainstem wave whose latency is this unsure could be its neighbour: waves IV and V
# are 0.7 ms apart, and often share one flat top. Late waves are broad by nature.
_FLAT_TOP, _FLAT_TOP_SHARE = 0.0002, 0.03  # seconds, and a fraction of the latency
_LEVEL = 1e-3  # of a peak's fall: a last step so small has reached the trough

# pandas prints only the first and last columns of a wide table.
_LAST = ["latency", "present", "ambiguous"]


def find_waves(
    response: ArrayLike,
    times: ArrayLike | None = None,
    *,
    waves: Waves = "abr",
    std: ArrayLike | None = None,
) -> pd.DataFrame:
    """Name and measure the waves of one response.

    The waves are named together, as the largest peaks whose order, latencies and
    intervals fit the preset. A parabola through three samples places each between
    samples. The response is not smoothed, so filter it to the waves' band first.

    Parameters
    ----------
    response : array-like of shape (n_lags,), or mne.Evoked
        One channel of one response, vertex-positive up.
    times : array-like of shape (n_lags,), optional
        Seconds since the sound. An Evoked has its own.
    waves : str, list of str or mapping
        A preset, or a list of them. Waves I, III and V are ``"abr"`` for an adult's
        clicks, ``"infant"`` or ``"tone_pip"``; ``"mouse"`` has I to V; ``"mlr"`` has
        Na, Pa, Nb and Pb; ``"cortical"`` or ``"caep"`` has P1, N1 and P2; and
        ``"pathway"`` or ``"all"`` is an adult's three sets. Or your own windows, as
        ``{name: (tmin, tmax)}`` in seconds. A name that starts with N is a trough,
        unless a third item gives the polarity, 1 or -1.
    std : float or array-like of shape (n_lags,), optional
        The standard error of the response, such as ``quality.wave_std[0, 0]``. With
        it, a peak that noise could have made is reported as absent. Without it, any
        peak above 1 % of the range around it counts. ``quality.std`` includes drift,
        so it loses small waves.

    Returns
    -------
    table : pandas.DataFrame
        One row for each wave, in order of time, with NaN for an absent one.

        - ``wave``, and whether it is ``present``.
        - ``latency`` and its standard error ``latency_std``, in seconds. The error
          needs ``std``, errs large in slow noise, and does not cover a wrong name.
        - ``amplitude``, the response's value there; ``prominence``, its height over
          the shallower of its two troughs; and ``peak_to_trough``, its height over
          the trough that follows (from N1 up to P2, for a wave that is a trough),
          which is NaN if the response ends before that trough.
        - ``interval`` from the wave before and ``interval_from_first``, in seconds.
        - ``ambiguous``, true if another naming fits almost as well and puts this
          wave elsewhere, or if a brainstem wave's top is too flat to place. Look at
          such a waveform yourself.

    See Also
    --------
    track_waves : The same down a level series.

    Examples
    --------
    >>> import numpy as np, skaep
    >>> times = np.arange(150) / 10_000
    >>> response = skaep.simulate.pathway_response(times)
    >>> table = skaep.find_waves(response, times).set_index("wave")
    >>> (table["latency"] * 1000).round(1).to_dict()
    {'I': 1.6, 'III': 3.7, 'V': 5.6}
    """
    patterns = patterns_of(waves)
    times = _times_of(response) if times is None else times
    waveform = Waveform.checked(without_evokeds(response, times), times, std)
    return pd.DataFrame(
        row
        for pattern in _covered(patterns, waveform.times)
        for row in wave_rows(waveform, pattern, name_waves(waveform, pattern))
    )


def track_waves(
    responses: Sequence[ArrayLike] | FloatArray,
    times: ArrayLike | None,
    levels: ArrayLike,
    *,
    waves: Waves | Pattern = "abr",
    std: ArrayLike | None = None,
    max_shift: float = MAX_SHIFT,
) -> pd.DataFrame:
    """Follow waves from the highest level down.

    Each wave is found as by `find_waves` at the highest level that shows it. Below
    that it is sought close to, or later than, where it was last seen, and at about
    the same intervals from the others. So a wave that fades does not take its
    neighbour's peak, and can be picked up again further down. A level that lacks a
    wave which the next one has is then searched again, for a smaller peak.

    Parameters
    ----------
    responses : array-like of shape (n_levels, n_lags), or list of mne.Evoked
        One channel's response at each level.
    times : array-like of shape (n_lags,), or None
        Seconds since the sound. None takes those of the Evoked objects.
    levels : array-like, shape (n_levels,)
        The levels in decibels, in any order.
    waves : str, list of str or mapping
        As in `find_waves`. Windows are those of the highest level.
    std : float or array-like of shape (n_levels,) or (n_levels, n_lags), optional
        The standard errors, such as ``quality.wave_std[0]``. Without them, noise is
        followed below the threshold.
    max_shift : float
        The most that a latency may grow for each decibel, as a fraction of itself.
        The presets' early brainstem waves may move as a wave at 3 ms does. Where a
        whole waveform is plainly later than that, its waves follow it, as ambiguous.

    Returns
    -------
    table : pandas.DataFrame
        ``level`` and the columns of `find_waves`, highest level first. A wave whose
        name is ambiguous where it is first seen stays so at the levels below.

    Examples
    --------
    >>> import numpy as np, skaep
    >>> times, levels = np.arange(150) / 10_000, [20, 40, 60]
    >>> responses = [skaep.simulate.pathway_response(times, level=x) for x in levels]
    >>> table = skaep.track_waves(responses, times, levels).query("wave == 'V'")
    >>> (table["latency"] * 1000).round(1).tolist()
    [5.9, 6.6, 7.6]
    """
    patterns = patterns_of(waves)
    times = _times_of(responses) if times is None else times
    responses = without_evokeds(responses, times)
    levels = check_levels(levels, len(responses), "responses, for one channel,")
    check_number("max_shift", max_shift, at_least=0)
    errors = np.asarray(0.0 if std is None else std, float)
    errors = errors if errors.ndim else np.full(len(levels), errors)
    check_levels(levels, len(errors), "std, for one channel,")
    order = np.argsort(-levels)
    falling = levels[order].tolist()
    waveforms = [Waveform.checked(responses[i], times, errors[i]) for i in order]
    rows = []
    for pattern in _covered(patterns, waveforms[0].times):
        namings = follow(waveforms, falling, pattern, max_shift)
        for level, waveform, naming in zip(falling, waveforms, namings, strict=True):
            rows += [
                {"level": level, **x} for x in wave_rows(waveform, pattern, naming)
            ]
    return pd.DataFrame(sorted(rows, key=lambda row: -row["level"]))


def wave_rows(
    waveform: Waveform, pattern: Pattern, naming: Naming
) -> list[dict[str, Any]]:
    """Return a row of `COLUMNS` for each wave of a pattern."""
    latencies = np.array([peak.latency if peak else np.nan for peak in naming.peaks])
    intervals = np.diff(latencies, prepend=np.nan)
    rows = []
    for i, (wave, peak) in enumerate(zip(pattern.waves, naming.peaks, strict=True)):
        row: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan)
        row |= {} if peak is None else _measures(waveform, peak, wave)
        is_flat = row["latency_std"] > max(_FLAT_TOP, _FLAT_TOP_SHARE * row["latency"])
        row["wave"], row["present"] = wave.name, peak is not None
        row["interval"] = intervals[i]
        row["interval_from_first"] = latencies[i] - latencies[0]
        row["ambiguous"] = bool(
            naming.ambiguous[i] or (pattern.is_brainstem and is_flat)
        )
        rows.append(row)
    return rows


def _measures(waveform: Waveform, peak: Peak, wave: Wave) -> dict[str, float]:
    # A flank that is still falling at the last sample has not reached its trough.
    last_step = abs(waveform.values[-1] - waveform.values[-2])
    is_cut = peak.extent.stop == len(waveform.times) and last_step > _LEVEL * peak.fall
    return {
        "latency": peak.latency,
        "amplitude": peak.amplitude,
        "prominence": min(peak.rise, peak.fall),
        "peak_to_trough": np.nan if is_cut else peak.peak_to_trough,
        "latency_std": latency_std(waveform, peak, wave),
    }


def _times_of(given: Any) -> FloatArray:
    """Return the times of an Evoked, or of the first of several."""
    first = given
    if isinstance(given, Mapping | list | tuple):
        first = next(
            iter(given.values() if isinstance(given, Mapping) else given), None
        )
    if not hasattr(first, "times"):
        raise TypeError(
            f"times is needed with a {type(given).__name__}: give each sample's time "
            "in seconds since the sound. Only an mne.Evoked has times of its own."
        )
    return first.times


def _covered(patterns: list[Pattern], times: FloatArray) -> list[Pattern]:
    """Return the patterns that the times reach, and refuse times that reach none."""
    if len(patterns) > 1:
        covered = [pattern for pattern in patterns if pattern.fits(times, mainly=True)]
    else:
        check_seconds(patterns[0], times)
        limits = [wave.latency for wave in patterns[0].waves]
        counts = [np.sum((x.lowest <= times) & (times <= x.highest)) for x in limits]
        covered = patterns if max(counts) > 1 else []
    if not covered:
        raise times_error(patterns, times)
    return covered


def wave_table(
    evokeds: Mapping[str, Any],
    quality: Any,
    waves: Waves,
    channels: Sequence[int] | None = None,
) -> pd.DataFrame:
    """Return the table of `Responses.waves`, for some channels or for all.

    ``evokeds`` are in the order of ``quality``, which may be None.
    """
    rows = []
    for index, (name, evoked) in enumerate(evokeds.items()):
        patterns = patterns_in(waves, evoked.times)
        for channel in range(len(evoked.ch_names)) if channels is None else channels:
            labels = {"channel": evoked.ch_names[channel], "response": name}
            for pattern in patterns:
                waveform = waveform_of(evoked, quality, channel, index)
                naming = name_waves(waveform, pattern)
                rows += [labels | row for row in wave_rows(waveform, pattern, naming)]
    types = {"channel": str, "response": str, **COLUMNS}
    order = [column for column in types if column not in _LAST] + _LAST
    return pd.DataFrame(rows, columns=order).astype(types)


def patterns_in(waves: Waves, times: FloatArray) -> list[Pattern]:
    """Return those of the patterns asked for that a response's times can show."""
    patterns = patterns_of(waves)
    if isinstance(waves, Mapping) and len(times) > 1:
        check_seconds(patterns[0], times)
    # Among several, a part that is barely reached would only add absent waves.
    return [each for each in patterns if each.fits(times, mainly=len(patterns) > 1)]


def waveform_of(evoked: Any, quality: Any, channel: int, response: int) -> Waveform:
    """Return one channel of an Evoked, with its part of the errors in ``quality``."""
    values, times = evoked.data[channel], evoked.times
    std = np.zeros(len(times))
    if quality is not None:
        first = np.abs(quality.times - times[0]).argmin()
        std = quality.wave_std[channel, response, first : first + len(times)]
    # Where the data say nothing about a response, no peak can stand out.
    is_known = np.isfinite(values) & np.isfinite(std)
    return Waveform(
        np.where(is_known, values, 0), times, np.where(is_known, std, np.inf)
    )
