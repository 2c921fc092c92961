"""Where the waves of each kind of response lie, and how far apart."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.types import FloatArray
from ...core.wording import setting, worded

Waves: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[float]]

TROUGH_REACH = 0.4  # how far off a peak's troughs lie, as a fraction of its latency
_LATER_LISTED = 0.99  # the weight of each given window beside the one before it


class Limits(NamedTuple):
    """A latency or interval in seconds: usual from low to high, and possible beyond."""

    lowest: float
    low: float
    high: float
    highest: float

    def penalty(self, seconds: FloatArray) -> FloatArray:
        """Return 0 for usual values, up to 1 for possible ones, and else infinity."""
        sides = [
            np.maximum(self.low - seconds, 0) / max(self.low - self.lowest, 1e-12),
            np.maximum(seconds - self.high, 0) / max(self.highest - self.high, 1e-12),
        ]
        excess = np.maximum(*sides)
        return np.where(excess <= 1, excess**2, np.inf)


@dataclass(frozen=True)
class Wave:
    """A peak (polarity 1) or a trough (-1) to look for.

    ``reach`` is how far to either side its troughs may lie, in seconds. ``weight`` is
    higher for a sturdier wave, which gets a peak that could have either of two names.
    ``is_expected`` says that other recordings have it at this latency.
    """

    name: str
    polarity: int
    latency: Limits
    reach: float
    weight: float = 1.0
    is_expected: bool = False


@dataclass(frozen=True)
class Pattern:
    """The waves of one kind of response, in order of time.

    ``intervals`` holds the limits between two waves, by their places in ``waves``.
    ``span`` is where the response is tested for. Below ``lowest_sfreq`` its waves
    have too few samples to be measured. ``subject`` is what the names hold for.
    """

    title: str
    waves: tuple[Wave, ...]
    span: tuple[float, float]
    lowest_sfreq: float = 0.0
    intervals: Mapping[tuple[int, int], Limits] = field(default_factory=dict)
    subject: str = "an adult"

    @property
    def is_brainstem(self) -> bool:
        """Whether these are the waves of an ABR."""
        return self.title == "Brainstem"

    @property
    def usual_intervals(self) -> dict[str, tuple[int, int]]:
        """The places of the two waves in I-III, III-V and I-V, if it has those."""
        names = [wave.name for wave in self.waves]
        pairs = ("I", "III"), ("III", "V"), ("I", "V")
        return {
            f"{a}-{b}": (names.index(a), names.index(b))
            for a, b in pairs
            if a in names and b in names
        }

    def intervals_of(self, latencies: FloatArray) -> dict[str, float]:
        """Return the `usual_intervals` between the waves' latencies, in their unit."""
        return {
            name: latencies[last] - latencies[first]
            for name, (first, last) in self.usual_intervals.items()
        }

    def fits(self, times: FloatArray, *, mainly: bool = False) -> bool:
        """Tell whether some times resolve the waves and cover one's usual place.

        With ``mainly``, that one must be the sturdiest.
        """
        if len(times) < 3 or (len(times) - 1) / np.ptp(times) < self.lowest_sfreq:
            return False
        waves = (
            [max(self.waves, key=lambda wave: wave.weight)] if mainly else self.waves
        )
        usual = [(wave.latency.low, wave.latency.high) for wave in waves]
        return any(
            min(high, times[-1]) - max(low, times[0]) >= (high - low) / 2
            for low, high in usual
        )


def _ms(*limits: float) -> Limits:
    return Limits(*(1e-3 * limit for limit in limits))


def _in_window(
    name: str, polarity: int, start: float, stop: float, weight: float = 1.0
) -> Wave:
    """Return a wave that is equally likely anywhere in a window."""
    reach = max(stop - start, TROUGH_REACH * (stop + start)) / 2
    return Wave(name, polarity, Limits(start, start, stop, stop), reach, weight)


def _with_sums(*steps: Limits) -> dict[tuple[int, int], Limits]:
    """Return the intervals between all waves, from those between neighbours."""
    return {
        (first, last): Limits(*np.sum(steps[first:last], axis=0))
        for last in range(len(steps) + 1)
        for first in range(last)
    }


# The limits are for naming waves, and are not diagnostic norms. The usual ranges take
# in soft sounds, fast rates, insert earphones and common disorders. Disease lengthens
# an interval but never shortens it, so the limits are tight on the short side.
_ADULT = Pattern(
    "Brainstem",
    (  # 1.6, 3.7 and 5.6 ms for a loud click; wave V is at 7.6 ms at 20 dB nHL
        Wave("I", 1, _ms(0.9, 1.3, 3.0, 4.4), reach=0.0012),
        Wave("III", 1, _ms(2.8, 3.3, 6.3, 7.8), reach=0.0016),
        Wave("V", 1, _ms(4.6, 5.1, 9.0, 10.5), reach=0.003, weight=1.5),
    ),
    span=(0.001, 0.012),
    lowest_sfreq=3900,
    intervals={
        (0, 1): _ms(1.45, 1.9, 3.3, 4.3),
        (1, 2): _ms(1.25, 1.7, 2.7, 3.6),
        (0, 2): _ms(3.2, 3.7, 6.0, 7.5),
    },
)
_INFANT = Pattern(
    "Brainstem",
    (  # about 1.8, 4.6 and 6.9 ms at term, and later before it
        Wave("I", 1, _ms(0.9, 1.4, 3.3, 5.0), reach=0.0014),
        Wave("III", 1, _ms(3.2, 3.9, 7.0, 9.0), reach=0.002),
        Wave("V", 1, _ms(5.2, 6.0, 10.5, 13.0), reach=0.0035, weight=1.5),
    ),
    span=(0.001, 0.015),
    lowest_sfreq=3900,
    intervals={
        (0, 1): _ms(1.7, 2.2, 3.6, 4.6),
        (1, 2): _ms(1.4, 1.9, 3.2, 4.1),
        (0, 2): _ms(3.6, 4.2, 6.6, 8.2),
    },
    subject="an infant",
)
_TONE_PIP = Pattern(
    "Brainstem",
    (  # Wave V is often alone, and comes as late as 15 ms for a soft 500 Hz.
        Wave("I", 1, _ms(1.0, 1.5, 5.0, 8.0), reach=0.0015),
        Wave("III", 1, _ms(3.0, 3.6, 8.0, 11.0), reach=0.002),
        Wave("V", 1, _ms(4.8, 5.5, 15.0, 18.0), reach=0.0045, weight=2.0),
    ),
    span=(0.001, 0.02),
    lowest_sfreq=1900,
    intervals=_ADULT.intervals,
    subject="tone pips in people",
)
_MOUSE = Pattern(
    "Brainstem",
    (  # about 1.4, 2.2, 3.0, 4.0 and 5.2 ms for a loud sound
        Wave("I", 1, _ms(0.7, 1.0, 2.0, 3.0), reach=0.0008, weight=1.2),
        Wave("II", 1, _ms(1.4, 1.8, 3.0, 4.0), reach=0.0009),
        Wave("III", 1, _ms(2.1, 2.6, 3.9, 5.0), reach=0.001),
        Wave("IV", 1, _ms(2.9, 3.5, 5.0, 6.3), reach=0.0012),
        Wave("V", 1, _ms(3.8, 4.5, 6.3, 7.8), reach=0.0015),
    ),
    span=(0.001, 0.008),
    lowest_sfreq=4900,
    intervals=_with_sums(
        _ms(0.4, 0.65, 1.1, 1.5),
        _ms(0.35, 0.6, 1.1, 1.5),
        _ms(0.45, 0.75, 1.3, 1.7),
        _ms(0.5, 0.8, 1.5, 2.1),
    ),
    subject="a mouse",
)
_MIDDLE = Pattern(
    "Middle latency",
    (  # 18, 30, 40 and 55 ms
        _in_window("Na", -1, 0.012, 0.027),
        _in_window("Pa", 1, 0.022, 0.042, weight=1.5),
        _in_window("Nb", -1, 0.034, 0.055),
        _in_window("Pb", 1, 0.045, 0.080),
    ),
    span=(0.012, 0.08),
    lowest_sfreq=490,
)
_CORTICAL = Pattern(
    "Cortical",
    (  # 55, 100 and 180 ms
        _in_window("P1", 1, 0.040, 0.090),
        _in_window("N1", -1, 0.070, 0.160, weight=1.5),
        _in_window("P2", 1, 0.140, 0.280),
    ),
    span=(0.08, 0.5),
    lowest_sfreq=49,
)
_PATHWAY = (_ADULT, _MIDDLE, _CORTICAL)
PRESETS = {
    "abr": (_ADULT,),
    "infant": (_INFANT,),
    "tone_pip": (_TONE_PIP,),
    "mouse": (_MOUSE,),
    "mlr": (_MIDDLE,),
    "cortical": (_CORTICAL,),
    "caep": (_CORTICAL,),
    "pathway": _PATHWAY,
    "all": _PATHWAY,
}
LEVEL_PRESETS = ("abr", "infant", "tone_pip", "mouse", "cap", "mlr", "cortical")
# The auditory nerve's compound action potential, as recorded at the round window.
_CAP = {"N1": (0.0008, 0.003), "P1": (0.0012, 0.0035)}


def patterns_of(waves: Waves | Pattern) -> list[Pattern]:
    """Return the patterns of one or more presets, or of a caller's windows."""
    if isinstance(waves, Pattern):
        return [waves]
    if isinstance(waves, Mapping) and waves:
        return [_given_pattern(waves)]
    names = waves if isinstance(waves, list | tuple) else [waves]
    if not names or not all(isinstance(x, str) and x.lower() in PRESETS for x in names):
        others = worded(
            "a list of these, or windows in seconds, such as {'P1': (0.001, 0.002)}",
            command="or several with commas",
        )
        raise ValueError(
            f"{setting('waves')} must be one of {list(PRESETS)}, {others}, got "
            f"{reprlib.repr(waves)}."
        )
    found = {id(each): each for name in names for each in PRESETS[str(name).lower()]}
    if sum(pattern.is_brainstem for pattern in found.values()) > 1:
        raise ValueError(
            f"{setting('waves', waves)} would name the brainstem's waves twice. Choose "
            "one of 'abr', 'infant', 'tone_pip' and 'mouse'."
        )
    return sorted(found.values(), key=lambda pattern: pattern.span)


def level_pattern(preset: str) -> Pattern:
    """Return the waves of one of `LEVEL_PRESETS`, and where they are sought."""
    if preset == "cap":  # its later peaks help to detect it
        return replace(_given_pattern(_CAP), subject="a CAP", span=_MOUSE.span)
    return PRESETS[preset][0]


def check_seconds(pattern: Pattern, times: FloatArray) -> None:
    """Refuse windows or times that seem to be in milliseconds."""
    # Windows in milliseconds from 0 on would cover the whole response.
    if max(wave.latency.highest for wave in pattern.waves) >= max(2 * times[-1], 1):
        raise times_error([pattern], times)


def times_error(patterns: Sequence[Pattern], times: FloatArray) -> ValueError:
    """Return the error for times that hold none of the waves."""
    return ValueError(
        f"times run from {times[0]:g} to {times[-1]:g} in steps of "
        f"{times[1] - times[0]:g}, which does not fit the windows of "
        f"{[wave.name for pattern in patterns for wave in pattern.waves]}. Times and "
        "windows are in seconds."
    )


def _given_pattern(windows: Mapping[str, Sequence[float]]) -> Pattern:
    # Of two overlapping windows, the one listed first gets a peak that fits both.
    waves = [
        replace(_given_wave(name, window), weight=_LATER_LISTED**place)
        for place, (name, window) in enumerate(windows.items())
    ]
    waves.sort(key=lambda wave: wave.latency.low + wave.latency.high)
    span = min(w.latency.low for w in waves), max(w.latency.high for w in waves)
    return Pattern("Given waves", tuple(waves), span, subject="the given windows")


def _given_wave(name: str, window: Sequence[float]) -> Wave:
    if np.shape(window) in [(2,), (3,)]:
        by_name = -1 if str(name).upper().startswith("N") else 1
        start, stop, polarity = (*window, by_name)[:3]
        if -np.inf < start < stop < np.inf and polarity in (1, -1):
            return _in_window(name, int(polarity), start, stop)
    raise ValueError(
        f"The window of wave {name!r} must be (tmin, tmax) in seconds, with tmin < "
        f"tmax, or (tmin, tmax, polarity) with polarity 1 or -1, got {window!r}."
    )
