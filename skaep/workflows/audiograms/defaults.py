"""The waves to name, and the window in which a response is sought."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal

from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.wording import setting
from ...io.levels.conditions import frequency_of
from ...io.levels.records import SeriesKey
from ...stats.waves.presets import PRESETS, level_pattern
from ..level_series import LevelSeries
from .labelling import Labelled

_HIGHEST_CLINICAL_TONE = 10_000  # Hz
_LARGEST_HUMAN_ABR = 3e-6  # volts from peak to trough; about 1 µV is usual
_PIP_CYCLES, _LONGEST_ARTEFACT = 4, 0.005  # wave V never comes before 5 ms
# Above this frequency an ABR outweighs the muscle and middle-latency responses that
# follow it. So if a later window has several times the energy, the ABR is there.
_FAST_WAVES, _ELSEWHERE = 300.0, 4.0
_AGREEMENT = 0.5  # a correlation that noise seldom reaches over a whole span
_GROWTH = 3.0  # in power; the noise of two averages seldom differs so much
_LATER_WHEN_SOFT = 0.002  # seconds, from a loud sound to one near the threshold


def choose_waves(
    key: SeriesKey, groups: Mapping[SeriesKey, Sequence[Labelled]]
) -> tuple[str, str]:
    """Return the preset that likely suits one of a subject's series, and the reason."""
    first = groups[key][0]
    sfreq, end = first.evoked.info["sfreq"], first.evoked.times[-1]
    if sfreq < PRESETS["tone_pip"][0].lowest_sfreq:
        late = "cortical" if end >= PRESETS["cortical"][0].span[1] / 2 else "mlr"
        return late, f"{sfreq:g} Hz is too slow for an ABR"
    if first.channel == "CAP":
        return "cap", "the recording is named so"
    if first.system in ("EPL", "TDT"):
        return "mouse", f"{first.system} systems are used for animals"
    if (
        max(frequency_of(other.stimulus) or 0 for other in groups)
        > _HIGHEST_CLINICAL_TONE
    ):
        return "mouse", "tones above 10 kHz are used for animals"
    if any(_has_large_early_waves(other, groups[other]) for other in groups):
        return "mouse", "the early waves are too large for a person's"
    preset = "tone_pip" if frequency_of(key.stimulus) else "abr"
    return preset, "the subject is taken to be an adult"


def _has_large_early_waves(key: SeriesKey, group: Sequence[Labelled]) -> bool:
    """Tell whether the two loudest levels share waves of an animal's size by 4 ms."""
    if (frequency := frequency_of(key.stimulus)) and _PIP_CYCLES / frequency > 0.001:
        return False  # those could be the tone's artefact
    pair = signal.detrend(_by_level(group, np.linspace(0.001, 0.004, 100))[-2:])
    if len(pair) < 2:
        return False
    shared, apart = np.ptp(pair[0] + pair[1]) / 2, np.ptp(pair[0] - pair[1]) / 2
    return bool(shared > max(_LARGEST_HUMAN_ABR, 2 * apart))


def usual_window(
    key: SeriesKey, group: Sequence[Labelled], waves: str
) -> tuple[float, float]:
    """Return the preset's span, after a tone's artefact and within every level."""
    tmin, tmax = level_pattern(waves).span
    if waves in ("tone_pip", "infant") and (frequency := frequency_of(key.stimulus)):
        tmin = max(tmin, min(_PIP_CYCLES / frequency, _LONGEST_ARTEFACT))
    ends: dict[float | None, float] = defaultdict(float)
    for item in group:
        level = item.condition.level
        ends[level] = max(ends[level], item.evoked.times[-1])
    start = min(item.evoked.times[0] for item in group)
    tmax = min(tmax, *ends.values())
    # A replicate that ends only a little early is worth keeping.
    lasts = [item.evoked.times[-1] for item in group]
    nearly = [last for last in lasts if last > tmax - 0.1 * (tmax - tmin)]
    return max(tmin, start), min([tmax, *nearly])


def late_window(
    groups: Sequence[Sequence[Labelled]], waves: str
) -> tuple[float, float] | None:
    """Return where one subject's ABR lies, if that is plainly after the usual span."""
    pattern = level_pattern(waves)
    evokeds = [item.evoked for group in groups for item in group]
    sfreq = min(evoked.info["sfreq"] for evoked in evokeds)
    if not pattern.is_brainstem or sfreq < pattern.lowest_sfreq:
        return None
    start, stop = pattern.span
    end = min(*(evoked.times[-1] for evoked in evokeds), 3 * stop)
    times, width = np.arange(start, end, 1 / sfreq), round((stop - start) * sfreq)
    if len(times) < 1.3 * width:
        return None
    sos = signal.butter(2, _FAST_WAVES, "highpass", fs=sfreq, output="sos")
    loudest, softest, both, shared = np.zeros((4, len(times)))
    for group in groups:
        if len(rising := _by_level(group, times)) > 1:
            fast = signal.sosfiltfilt(sos, rising, padlen=len(times) // 2)
            second, first = fast[-2:]
            loudest += first**2
            softest += fast[0] ** 2
            both += (first**2 + second**2) / 2
            shared += first * second
    energy = np.convolve(loudest, np.ones(width), "valid")
    best = int(energy.argmax())
    # The usual span has a response if it grows with level, or the loudest two agree.
    grows = energy[0] > _GROWTH * softest[:width].sum()
    agree = shared[:width].sum() > _AGREEMENT * both[:width].sum()
    if grows or agree or energy[best] <= _ELSEWHERE * energy[0]:
        return None
    tmin = round(float(times[best]), 4)
    tmax = min(round(tmin + stop - start + _LATER_WHEN_SOFT, 4), end)
    cause = (
        f"The response lies at about {1e3 * tmin:.3g} to {1e3 * tmax:.3g} ms, too late "
        "for an ABR. Thresholds are sought there, but the waves cannot be named."
    )
    remedy = f"Give the time from the trigger to the sound with {setting('delay')}."
    warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
    return tmin, tmax


def _by_level(group: Sequence[Labelled], times: FloatArray) -> list[FloatArray]:
    """Return each level's mean waveform at some times, from soft to loud."""
    by_level = defaultdict(list)
    for item in group:
        waveform = np.interp(times, item.evoked.times, item.waveform)
        by_level[item.condition.level or 0.0].append(waveform)
    return [np.mean(by_level[level], axis=0) for level in sorted(by_level)]


def check_human_size(series: LevelSeries, waves: str) -> None:
    """Warn if a response that was taken for a person's ABR is too large for one."""
    early = (series.times_ >= series.tmin) & (series.times_ <= 0.008)
    if waves not in ("abr", "tone_pip") or not series.present_[-1] or not early.any():
        return
    noise = 6 * np.median(series.std_[-1, early])
    if np.ptp(series.response_[-1, early]) > _LARGEST_HUMAN_ABR + noise:
        cause = "The waves are named as a person's, but are too large for that."
        remedy = f"For a small animal, give {setting('waves', 'mouse')}."
        warnings.warn(RecordingWarning(cause, remedy), stacklevel=2)
