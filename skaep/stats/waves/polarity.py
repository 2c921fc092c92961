"""Whether a channel shows the waves vertex-positive, as their names assume."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .finding import patterns_in, waveform_of
from .picking import Waveform, name_waves, size_of
from .presets import Pattern, Waves

# A channel is named after its positive electrode, which comes first in "M1-Cz".
_LOW = re.compile(r"(eeg\W*)?([ma][12]|tp(9|10)|[lr]m)\b|[^-]*(mast|\bear|nape)", re.I)
_VERTEX = re.compile(r"(eeg\W*)?(cz|fc?z|fpz|vertex)\b", re.I)
# Upright human ABRs have an asymmetry of only 0 to 0.2, so shape alone must be
# this clear to overrule a channel's name, or to speak where nothing else does.
_CLEAR_ASYMMETRY = 0.15
_CLEAR_SKEW = 0.5  # of the slopes; upright, two people had -0.8 to -1.6
_OPPOSITE = -0.5  # a correlation that shows the same waves, the other way up


@dataclass(frozen=True)
class Orientation:
    """What is known of one channel's polarity.

    ``opposite`` lists the channels that show the same response the other way up.
    """

    is_inverted: bool
    opposite: list[int]


def orientation(
    evokeds: Mapping[str, Any],
    quality: Any,
    waves: Waves,
    channel: int,
    others: Sequence[int],
) -> Orientation:
    """Judge a channel by its name, its waves' shape, and other responding channels."""
    names = [name.replace("_", " ") for name in next(iter(evokeds.values())).ch_names]
    own = _stretches(evokeds, quality, waves, channel)
    opposite = [
        other
        for other in others
        if _correlation(own, _stretches(evokeds, quality, waves, other)) < _OPPOSITE
    ]
    height = _height(names[channel])
    rival = max((_height(names[other]) for other in opposite), default=0)
    asymmetry = asymmetry_of(
        (waveform_of(evoked, quality, channel, index), pattern)
        for index, evoked in enumerate(evokeds.values())
        for pattern in patterns_in(waves, evoked.times)
    )
    if opposite and rival != height:
        is_inverted = rival > height
    elif opposite:
        is_inverted = asymmetry < 0
    else:
        is_inverted = seems_inverted(names[channel], asymmetry)
    return Orientation(bool(is_inverted), opposite)


def seems_inverted(name: str, asymmetry: float, *, is_suspect: bool = False) -> bool:
    """Judge a lone channel by `asymmetry_of` its waves.

    One that is suspect, by its name or otherwise, is cleared only by a plain asymmetry.
    """
    is_suspect |= _height(name.replace("_", " ")) < 0
    return bool(asymmetry < (_CLEAR_ASYMMETRY if is_suspect else -_CLEAR_ASYMMETRY))


def rises_more_steeply(responses: Iterable[tuple[Waveform, Pattern]]) -> bool:
    """Tell a person's inverted ABR, in which the steep slope after wave V rises."""
    skews = [
        stats.skew(np.diff(own.values[(start <= own.times) & (own.times <= stop)]))
        for own, pattern in responses
        for start, stop in [pattern.span] * pattern.is_brainstem
    ]
    return bool(np.mean(skews or 0) > _CLEAR_SKEW)


def _height(name: str) -> int:
    """Return 1 for the name of a vertex electrode, -1 for a mastoid's, and else 0."""
    return 1 if _VERTEX.match(name) else -1 if _LOW.match(name) else 0


def asymmetry_of(responses: Iterable[tuple[Waveform, Pattern]]) -> float:
    """Return how much larger the waves are as recorded than upside down, from -1 to 1.

    NaN if there are none either way up.
    """
    sizes = {1: 0.0, -1: 0.0}
    for own, pattern in responses:
        for sign in sizes:
            turned = Waveform(sign * own.values, own.times, own.std)
            peaks = name_waves(turned, pattern).peaks
            sizes[sign] += sum(
                wave.weight * size_of(peak, pattern) / peak.noise
                for wave, peak in zip(pattern.waves, peaks, strict=True)
                if peak and peak.noise
            )
    total = sizes[1] + sizes[-1]
    return (sizes[1] - sizes[-1]) / total if total else np.nan


def _stretches(
    evokeds: Mapping[str, Any], quality: Any, waves: Waves, channel: int
) -> np.ndarray:
    """Return a channel's waves end to end, in standard errors and without offsets."""
    stretches = [np.zeros(0)]
    for index, evoked in enumerate(evokeds.values()):
        own = waveform_of(evoked, quality, channel, index)
        for pattern in patterns_in(waves, evoked.times):
            inside = (pattern.span[0] <= own.times) & (own.times <= pattern.span[1])
            if inside.any():
                values = own.values[inside] - own.values[inside].mean()
                stretches.append(values / (own.std[inside].mean() or np.inf))
    return np.concatenate(stretches)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or np.inf))
