"""Checks that events and their delay fit the recording's time axis."""

from __future__ import annotations

from itertools import product
from numbers import Real

import mne
import numpy as np

from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, IntArray
from ...core.wording import setting, worded
from ..eeg.samples import blocks
from ..eeg.spans import to_rows
from ..preparation import Preparation
from .annotated import NEARLY_ALL, annotated_events
from .labels import Events
from .triggers import pulse_events, read_pulses, stimulus_channels

# An insert earphone's 0.9 ms must not pass for seconds, while wireless headphones do
# lag by tenths of a second. Nobody uses those at the sampling rates of an ABR.
_LONGEST_USUAL_DELAY = 0.5  # seconds
_LONGEST_ABR_DELAY = 0.15  # seconds
_LOWEST_ABR_RATE = 8000.0  # hertz
_SHORTEST_USUAL_DELAY = 1e-5  # seconds, in which sound travels 3 mm
# A recording that is stopped by hand can miss a last sound or two.
_HARMLESS_LATE_EVENTS = 2
# Fewer events could keep the pattern of the triggers by chance.
_EVENTS_IN_A_PATTERN = 10


def check_delay(delay: float, n_times: int, sfreq: float) -> None:
    """Refuse or question a delay whose size only makes sense in another unit."""
    given = setting("delay", delay)
    is_number = isinstance(delay, Real) or getattr(delay, "shape", None) == ()
    if not (is_number and abs(delay) < n_times / sfreq):
        raise ValueError(
            f"{given} must be in seconds, and shorter than the recording's "
            f"{n_times / sfreq:g} s."
        )
    longest = _LONGEST_ABR_DELAY if sfreq >= _LOWEST_ABR_RATE else _LONGEST_USUAL_DELAY
    if abs(delay) > longest:
        size, remedy = "long", f"For {delay:g} ms, write {delay / 1e3:g}."
    elif 0 < abs(delay) < _SHORTEST_USUAL_DELAY:
        size, remedy = "short", f"For {delay * 1e6:g} ms, write {delay * 1e3:g}."
    else:
        return
    cause = f"{given} is in seconds, which is {size} for a sound to follow its trigger."
    warn_of_input(cause, remedy)


def check_inside(
    raw: mne.io.BaseRaw, samples: IntArray, inside: BoolArray, where: str
) -> None:
    """Refuse events that all miss their recording, and warn if most of them do."""
    if len(samples) == 0:
        warn_of_input(f"There are no events of the chosen types in {where}.")
    elif _mostly_outside(raw, samples) or inside.mean() < 0.5:
        cause = (
            f"{np.sum(~inside)} of {len(samples)} events lie outside the data: they "
            f"span samples {samples.min()} to {samples.max()}, and {where} spans "
            f"{raw.first_samp} to {raw.last_samp}."
        )
        start = worded("raw.first_samp", command="its start")
        remedy = (
            "Unless it was cropped, check that a table's onsets were read in their own "
            f"unit, that the events count from {start} at its sampling rate, and that "
            f"{setting('delay')} is in seconds."
        )
        if not inside.any():
            raise ValueError(f"{cause} {remedy}")
        warn_of_input(cause, remedy)


def _mostly_outside(raw: mne.io.BaseRaw, samples: IntArray) -> bool:
    late = np.mean(samples > raw.last_samp)
    # Events counted at twice the rate leave about half beyond the end.
    return bool(late > 0.4 or late + np.mean(samples < raw.first_samp) > 0.5)


def warn_if_other_rate(raw: mne.io.BaseRaw, events: Events) -> None:
    """Warn of given events that seem to count samples at another rate.

    They do if they were found before the recording was resampled.
    """
    samples, sfreq = np.sort(events.samples), raw.info["sfreq"]
    if len(samples) < _EVENTS_IN_A_PATTERN or _mostly_outside(raw, samples):
        return  # too few to tell, or a matter for check_inside
    inside = samples[(samples > raw.first_samp) & (samples < raw.last_samp)]
    rows = inside[len(inside) // 2 :][: 2 * _EVENTS_IN_A_PATTERN] - raw.first_samp
    changes = _changes_around(raw, rows)
    if _coincide(rows, changes) or _coincide(rows, to_rows(raw, raw.annotations.onset)):
        return  # they agree with the recording's own events
    quiet = Preparation(progress=False)
    own = [pulse_events(raw, *read_pulses([raw], quiet))] if len(changes) else []
    own += [annotated_events(raw)] if len(raw.annotations) else []
    rates = [rate for part in own if (rate := _implied_rate(events, part, sfreq))]
    remedy = worded(
        "Find the events again after resampling, or resample both together: "
        "raw, events = raw.resample(sfreq, events=events).",
        command="Check that the event file was made for this recording, at its "
        "sampling rate.",
    )
    n_late = np.sum(samples > raw.last_samp)
    cropped = raw.first_samp > 0 and samples[0] < raw.first_samp
    # Upsampling leaves the low-pass edge at half of the earlier rate.
    earlier = 2 * raw.info["lowpass"]
    reach = samples[-1] / (raw.last_samp * earlier / sfreq)
    if rates:
        cause = (
            "The events follow the recording's own, but count samples at about "
            f"{rates[0]:g} Hz, and the recording is at {sfreq:g} Hz."
        )
    elif n_late > _HARMLESS_LATE_EVENTS and not cropped:
        cause = (
            f"The last {n_late} of {len(samples)} events lie beyond the end of the "
            f"recording, by up to {(samples[-1] - raw.last_samp) / sfreq:.3g} s. If "
            "they were counted at a higher sampling rate, every event is misplaced."
        )
        remedy += " If the recording was only cut short, all is well."
    elif earlier < 0.9 * sfreq and 0.95 < reach <= 1:
        cause = (
            f"The events stop after {samples[-1] / raw.last_samp:.0%} of the "
            f"recording, just as if they were counted at {earlier:g} Hz and the "
            f"recording was then resampled to {sfreq:g} Hz."
        )
    else:
        return
    warn_of_input(cause, remedy)


def _changes_around(raw: mne.io.BaseRaw, rows: IntArray) -> IntArray:
    """Return the rows, in the span of these, at which a stimulus channel changes.

    Reading no more than this keeps the check quick for events that are right.
    """
    names = stimulus_channels(raw, None)
    if not names or len(rows) == 0:
        return np.zeros(0, np.int64)
    start, stop = next(blocks(rows[0] - 1, rows[-1] + 2, len(names)))
    levels = np.nan_to_num(raw.get_data(names, int(start), int(stop)))
    return np.flatnonzero(np.diff(np.rint(levels)).any(axis=0)) + start + 1


def _coincide(rows: IntArray, marks: IntArray) -> bool:
    """Tell whether nearly all the rows are within a sample of a mark."""
    near = np.isin(rows[:, None] + np.arange(-1, 2), marks).any(axis=1)
    return len(rows) > 0 and bool(near.mean() >= NEARLY_ALL)


def _implied_rate(events: Events, own: Events, sfreq: float) -> float | None:
    """Return the other rate at which events repeat the recording's own, if they do."""

    def trains(part: Events) -> list[IntArray]:
        groups = [np.arange(len(part)), *part.members.values()]
        return [np.sort(part.samples[group]) for group in groups]

    for samples, triggers in product(trains(events), trains(own)):
        if len(samples) != len(triggers) or len(samples) < _EVENTS_IN_A_PATTERN:
            continue
        ratio = int(np.ptp(samples)) / max(int(np.ptp(triggers)), 1)
        # Counting at another rate scales the sample numbers, up to rounding.
        scaled = np.ptp(ratio * triggers - samples) <= 2 * (1 + ratio)
        # Two clocks differ by far less than this, and two nominal rates by more.
        if scaled and abs(ratio - 1) > 1e-3:
            return float(round(ratio * sfreq))
    return None
