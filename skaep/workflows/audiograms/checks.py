"""Doubts that only a comparison can raise: between files, and between subjects."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import signal

from ...core.exceptions import RecordingWarning
from ...core.types import TINY, FloatArray
from ...core.wording import quoted, setting
from ...io.levels.records import SeriesKey, owners
from ...stats.waves.picking import Waveform
from ...stats.waves.polarity import asymmetry_of, rises_more_steeply, seems_inverted
from ...stats.waves.presets import level_pattern
from ..level_series import LevelSeries
from ..notices import collected_warnings
from .labelling import Labelled

# Two files disagree at a level if their difference has this many times the power of
# their noise, and this share of their responses': as when one is half the other.
_BEYOND_NOISE, _SHARE_OF_RESPONSE = 4.0, 0.2
# A turned recording's mean correlation with the others is under this.
_OPPOSITE = -0.3
# Standard errors from peak to trough. Noise sets the shape of a smaller response.
_CLEAR = 12
_JITTER = 0.00015  # seconds between animals' waves: a sixth of their period
# Decibels over the threshold. Nearer to it, waves can be so late as to seem turned.
_WELL_ABOVE = 30
_FEWEST_OTHERS = 2  # recordings of a stimulus, to say which way up it usually is


def check_agreement(
    group: Sequence[Labelled], fit: Callable[[Sequence[Labelled]], LevelSeries]
) -> bool:
    """Warn if the files that hold the same levels differ by more than their noise."""
    files: dict[Path, list[Labelled]] = defaultdict(list)
    for item in group:
        files[item.path].append(item)
    levels = [{x.condition.level for x in own} - {-math.inf} for own in files.values()]
    if sum(map(len, levels)) == len(set().union(*levels)):
        return True
    first: dict[float, tuple[Path, LevelSeries]] = {}
    compared: set[float] = set()
    apart: dict[float, set[str]] = defaultdict(set)
    for path, own in files.items():
        with collected_warnings(), suppress(ValueError):  # the whole series will say
            series = fit(own)
            for level in series.levels_:
                other, earlier = first.setdefault(level, (path, series))
                if other != path:
                    compared.add(level)
                    if _differ(earlier, series, level):
                        apart[level] |= {other.name, path.name}
    # One level can be spoilt by movement, which is no reason to doubt the rest.
    if not apart or len(apart) < min(2, len(compared)):
        return True
    cause = (
        f"{quoted(sorted(set().union(*apart.values())))} disagree at "
        f"{', '.join(f'{level:g}' for level in sorted(apart))} dB, but are combined."
    )
    remedy = f"If they are two visits or ears, say so in {setting('table')}."
    warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    return False


def _differ(one: LevelSeries, other: LevelSeries, level: float) -> bool:
    times = one.times_[(one.tmin <= one.times_) & (one.times_ <= one.tmax)]
    waveforms, noise = [], 0.0
    for series in (one, other):
        row = np.abs(series.levels_ - level).argmin()
        values, std = (
            np.interp(times, series.times_, each[row])
            for each in (series.unpooled_response_, series.unpooled_std_)
        )
        waveforms.append(signal.detrend(values))
        noise += std @ std
    difference = np.sum((waveforms[0] - waveforms[1]) ** 2)
    responses = np.sum(np.square(waveforms)) - noise
    is_large = difference - noise > _SHARE_OF_RESPONSE * responses
    return bool(is_large and difference > _BEYOND_NOISE * noise)


def check_polarity(
    series: Mapping[SeriesKey, LevelSeries],
    loudest: Mapping[SeriesKey, Waveform],
    presets: Mapping[SeriesKey, str],
) -> set[SeriesKey]:
    """Warn of the recordings that seem upside down, and return their series.

    A person's waves show it by their shape. An animal's are too like a sine for that,
    so they are set against the other recordings of the study.
    """
    recordings = defaultdict(list)
    for key in loudest:
        recordings[key._replace(stimulus=None)].append(key)
    mice = [k for k in loudest if presets[k] == "mouse" and not _is_faint(series[k])]
    agreement = _agreement({key: loudest[key] for key in mice})
    names = dict(zip(recordings, owners(list(recordings)), strict=True))
    turned = {}
    for recording, keys in recordings.items():
        human = [key for key in keys if presets[key] not in ("mouse", "cap")]
        shapes = [(loudest[key], level_pattern(presets[key])) for key in human]
        shapes = [
            x for x in shapes if np.ptp(x[0].values) > _CLEAR * np.median(x[0].std)
        ]
        scores = [agreement[key] for key in keys if key in agreement]
        asymmetry = asymmetry_of(shapes) if shapes else 0.0
        is_steep = rises_more_steeply(shapes)
        if (
            seems_inverted(recording.channel, asymmetry, is_suspect=is_steep)
            or np.mean(scores or 0) < _OPPOSITE
        ):
            title = ", ".join(filter(None, [names[recording], recording.sound()]))
            turned[title or f"channel {recording.channel}"] = keys
    if turned:
        cause = (
            f"The response may be upside down in {quoted(list(turned))}. If so, "
            "troughs are named as waves, with wrong latencies; the thresholds hold."
        )
        remedy = (
            f"To turn all the files over, give {setting('invert', True)}. For some, "
            f"write yes in a column invert of {setting('table')}."
        )
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    return {key for keys in turned.values() for key in keys}


def _is_faint(series: LevelSeries) -> bool:
    return bool(series.levels_[-1] - series.threshold_ < _WELL_ABOVE)


def _agreement(loudest: Mapping[SeriesKey, Waveform]) -> dict[SeriesKey, float]:
    """Return how far each waveform agrees with the others of its stimulus."""
    span, step = level_pattern("mouse").span, _JITTER / 3
    times, shifts = np.arange(*span, step), np.arange(-3, 4) * step
    stimuli: dict[object, dict[SeriesKey, FloatArray]] = defaultdict(dict)
    for key, own in loudest.items():
        # The slope has the fast waves without the slow ones, which vary more.
        slopes = np.gradient(
            np.interp(times + shifts[:, None], own.times, own.values), axis=1
        )
        stimuli[key.stimulus][key] = slopes / (np.linalg.norm(slopes[3]) + TINY)
    scores = {}
    for shapes in stimuli.values():
        total = sum(shape[3] for shape in shapes.values())
        for key, shape in shapes.items() if len(shapes) > _FEWEST_OTHERS else ():
            others = total - shape[3]
            correlations = shape @ others / (np.linalg.norm(others) + TINY)
            scores[key] = float(correlations.max() + correlations.min())
    return scores
