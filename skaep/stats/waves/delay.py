"""Where a study's wave I lies, since a rig delays all of its series alike."""

from dataclasses import replace

import numpy as np

from .picking import Waveform
from .presets import Limits, Pattern

_LATEST = 0.005  # seconds; a first peak after this is no wave I, whatever the rig
_SUBSTANTIAL = 0.25  # of the largest peak; a smaller one may be the summating potential
# Around a study's wave I. Low tones, soft sounds and hearing loss all make it later.
_AROUND = Limits(-0.0006, -0.0003, 0.0004, 0.001)


def first_wave(loudest: Waveform, pattern: Pattern) -> float:
    """Return the latency of a response's first substantial peak, or NaN.

    A peak without another is NaN too, since it could be any wave.
    """
    first, start = pattern.waves[0], pattern.waves[0].latency.lowest
    anywhere = Limits(start, start, pattern.span[1], pattern.span[1])
    peaks = [
        x for x in loudest.candidates(replace(first, latency=anywhere)) if x.present
    ]
    if len(peaks) < 2:
        return np.nan
    least = _SUBSTANTIAL * max(peak.peak_to_trough for peak in peaks)
    latency = next(peak.latency for peak in peaks if peak.peak_to_trough >= least)
    return latency if latency <= _LATEST else np.nan


def with_first_wave_at(pattern: Pattern, latency: float) -> Pattern:
    """Return a pattern moved to a study's wave I, if that is late for the pattern."""
    first, *others = pattern.waves
    if not latency + _AROUND.high > first.latency.high:
        return pattern
    delay = latency - (first.latency.low + first.latency.high) / 2
    first = replace(first, latency=Limits(*np.add(_AROUND, latency)), is_expected=True)
    others = [replace(x, latency=Limits(*np.add(x.latency, delay))) for x in others]
    return replace(pattern, waves=(first, *others))
