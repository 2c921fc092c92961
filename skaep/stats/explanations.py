"""What the assessment found, as warnings that say what to do."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..core.assess.drift import Drift
from ..core.assess.errors import Errors
from ..core.assess.examination import Faults
from ..core.assess.hum import is_mains
from ..core.assess.misfit import FAST, Misfit
from ..core.assess.sustained import Line
from ..core.basis.tones import Tones
from ..core.exceptions import MisfitWarning
from ..core.wording import (
    channel_names,
    describe_trace,
    is_offered,
    response_names,
    setting,
    worded,
)

# An ABR lasts under 15 ms. It begins 1 ms after its sound, and is clear from 3 ms on.
_BRIEF, _FIRST_WAVE, _CLEAR = 0.015, 0.001, 0.003
_ON_TIME = 0.006  # seconds from the trigger, within which such activity is no surprise
_TAIL = 0.2  # of the window: the part that the published basis represents poorly
_CERTAIN_DRIFT = 8  # standard errors; late waves do not shift a response so far
_HARMLESS_LEAK = 0.5  # standard errors: it would add a quarter to the error's power


def explain(faults: Faults, errors: Errors, *, has_basis: bool) -> list[MisfitWarning]:
    """Return a warning for the worst case of each kind of fault."""
    humming = {hum.channel for hum in faults.hums}
    misfits = [misfit for misfit in faults.misfits if misfit.channel not in humming]
    if faults.period:
        misfits = [_within_period(misfit, faults.period, errors) for misfit in misfits]
    if not has_basis:
        misfits = [misfit for misfit in misfits if misfit.place != "inside"]
    delayed = [misfit for misfit in misfits if _seems_delayed(misfit, errors)]
    # In a steady train nothing overlaps within the interval, and past it none can tell.
    outside = [] if faults.period else [m for m in misfits if _leaks(m, errors)]
    inside = [misfit for misfit in misfits if misfit.place == "inside"]
    lines = [line for line in faults.lines if line.channel not in humming]
    if faults.period:  # hum that keeps step with a steady train is no response
        lines = [
            line for line in lines if not is_mains(line.frequency, line.resolution)
        ]
    sustained = [line.feature for line in lines]
    in_difference = bool(faults.is_difference[sustained].all())
    problems = _hum(faults) + sustained_warnings(lines, errors.tones, in_difference)
    # Such a response, and the notch that it gets, ring beyond the window too.
    inside, outside = (
        [misfit for misfit in each if misfit.feature not in sustained]
        for each in (inside, outside)
    )
    if late := [misfit for misfit in delayed if misfit.place != "inside"]:
        # A delay is the cause of whatever else is amiss.
        return [*problems, _delay(max(late, key=lambda misfit: misfit.score))]
    if outside:
        # What leaks from beyond the window also shows before it.
        worst = max(outside, key=lambda misfit: (misfit.place == "after", misfit.score))
        # An artefact shifts the offset, and so seems to go on after the window.
        artefacts = [m for m in misfits if m.place == "before" and _is_artefact(m)]
        problems.append(_outside(artefacts[0] if artefacts else worst))
    # Late waves shift the level in pauses too, though seldom by much.
    has_late = any(misfit.place != "inside" for misfit in misfits)
    drifts = [
        drift
        for drift in faults.drifts
        if drift.channel not in humming
        and (not has_late or drift.ratio > _CERTAIN_DRIFT)
    ]
    problems += _drift(drifts)
    drifting = {drift.channel for drift in drifts}
    inside = [
        m for m in inside if m.channel not in drifting or m.frequencies[0] >= FAST
    ]
    if inside:
        worst = max(inside, key=lambda misfit: misfit.score)
        problems.append(_inside(worst, worst in delayed, faults, errors))
    return problems


def sustained_warnings(
    lines: list[Line], tones: Tones, in_difference: bool = False
) -> list[MisfitWarning]:
    """Return a warning that names each frequency, if there are any lines.

    ``in_difference`` says that they all change sign with the sound's polarity.
    """
    clearest: list[Line] = []
    for line in sorted(lines, key=lambda x: (x.p_value, x.channel, x.feature)):
        if all(abs(line.frequency - x.frequency) > x.resolution for x in clearest):
            clearest.append(line)
    if not clearest:
        return []
    digits = math.ceil(-math.log10(clearest[0].resolution))  # more would be noise
    found = [round(float(line.frequency), digits) for line in clearest]
    places = [
        f"{frequency:g} Hz in {describe_trace(line.feature, line.channel)}"
        for frequency, line in zip(found, clearest, strict=True)
    ]
    option = setting("frequencies", sorted([*filter(None, tones), *found]))
    option = worded(option, arrays=f"the basis {option}")
    if not is_offered("frequencies"):
        option = "them to skaep deconvolve"
    cause = "The basis smooths it away"
    if in_difference:
        cause = "The default basis smooths a cochlear microphonic, or the like"
    return [
        MisfitWarning(
            f"There is a sustained response at {', and at '.join(places)}. {cause}, so "
            "the waveform lacks it.",
            f"To keep it, give {option}, or the stimulus's exact frequencies.",
            responses=response_names(sorted({line.feature for line in lines})),
            channels=channel_names(sorted({line.channel for line in lines})),
        )
    ]


def _within_period(misfit: Misfit, period: float, errors: Errors) -> Misfit:
    """Name the first latency at which a steady train shows the same activity."""
    if misfit.place == "inside":
        return misfit
    first = errors.window_of(misfit.feature).times[0]
    start, stop = np.array(misfit.times) - (misfit.times[0] - first) // period * period
    # One that runs on into the next window is the start of the response itself.
    is_own = stop > first + period - _FIRST_WAVE
    return replace(
        misfit, place="after", times=(first, first) if is_own else (start, stop)
    )


def _seems_delayed(misfit: Misfit, errors: Errors) -> bool:
    """Tell whether activity is like an ABR, but not where one belongs."""
    start, stop = misfit.times
    first, last = errors.window_of(misfit.feature).times[[0, -1]]
    is_apart = {
        "before": stop < min(first, 0) - _FIRST_WAVE,
        "inside": stop < last - _FIRST_WAVE,  # or else the window cuts a wave
        "after": start > last + _CLEAR,
    }
    is_like = stop - start < _BRIEF and misfit.frequencies[0] >= FAST
    return is_like and abs(start) > _ON_TIME and is_apart[misfit.place]


def _is_artefact(misfit: Misfit) -> bool:
    """Tell whether activity is fast, and comes with the sound and not after it."""
    is_early = -_ON_TIME < misfit.times[0] < _FIRST_WAVE
    return is_early and misfit.frequencies[0] >= FAST


def _bridging() -> str:
    return worded(f"Set {setting('blank')}", arrays="Interpolate the EEG")


def _leaks(misfit: Misfit, errors: Errors) -> bool:
    """Tell whether activity outside the window reaches the estimate."""
    noise = np.sqrt(np.mean(errors.std[misfit.channel] ** 2))
    return misfit.place != "inside" and bool(misfit.leak > _HARMLESS_LEAK * noise)


def _warning(misfit: Misfit, cause: str, remedy: str) -> MisfitWarning:
    (start, stop), (low, high) = misfit.times, misfit.frequencies
    return MisfitWarning(
        f"The residual holds stimulus-locked activity {cause}. It is clearest at "
        f"{1e3 * start:.3g} to {1e3 * stop:.3g} ms and {low:.0f} to {high:.0f} Hz, in "
        f"{describe_trace(misfit.feature, misfit.channel)}.",
        remedy,
        responses=response_names([misfit.feature]),
        channels=channel_names([misfit.channel]),
        latency=misfit.times,
    )


def _correction(misfit: Misfit) -> str:
    size = misfit.times[0] - _CLEAR
    when = "late" if size > 0 else "early"
    how = worded(
        f"add {size:.3f} s to {setting('delay')}",
        arrays=f"move the onsets in X by {size:+.3f} s",
    )
    return f"If the sound came about {1e3 * abs(size):.0f} ms {when}, {how}."


def _delay(misfit: Misfit) -> MisfitWarning:
    where = "beyond" if misfit.place == "after" else "before"
    cause = f"{where} the window, as brief and fast as an ABR: an uncorrected delay"
    return _warning(misfit, cause, _correction(misfit))


def _outside(misfit: Misfit) -> MisfitWarning:
    if misfit.place == "before" and _is_artefact(misfit):
        remedy = f"{_bridging()} over it, or lower {setting('tmin')} to include it."
        return _warning(misfit, "before the window: a stimulus artefact", remedy)
    if misfit.place == "before":
        remedy = f"Lower {setting('tmin')}, and check the delay."
        return _warning(misfit, "before the window", remedy)
    return _warning(
        misfit,
        "beyond the window, and it leaks into the estimate",
        f"The window is too short: raise {setting('tmax')} and crop afterwards, or "
        "filter the later waves out.",
    )


def _inside(
    misfit: Misfit, is_delayed: bool, faults: Faults, errors: Errors
) -> MisfitWarning:
    first, last = errors.window_of(misfit.feature).times[[0, -1]]
    every_lag = worded(setting("method", "rslsd"), arrays="RSLSDRegressor")
    finer = f"raise {setting('samples_per_decade')}, or use {every_lag}."
    if is_delayed:
        cause = "as brief and fast as an ABR, as after an uncorrected delay"
        remedy = f"{_correction(misfit)} If not, {finer}"
    elif faults.is_difference[misfit.feature]:
        cause = (
            "the default basis smooths a cochlear microphonic, or a response that "
            "follows the sound's frequency"
        )
        remedy = f"To keep it, {finer}"
    elif misfit.times[0] > last - _TAIL * (last - first) and not faults.period:
        cause = "a wave that the end of the window cuts"
        remedy = f"Raise {setting('tmax')} and crop afterwards, or {finer}"
    else:
        cause = (
            "a sustained response, a stimulus artefact, a cochlear microphonic or too "
            "low a resolution, which the basis smooths"
        )
        remedy = f"Check the delay, {finer}"
        if _is_artefact(misfit):
            remedy = f"{_bridging()} over an artefact. Otherwise {finer}"
    return _warning(misfit, f"outside the subspace: {cause}", remedy)


def _weights_or(other: str) -> str:
    return f"Use {setting('noise', 'adaptive')}, or {other}."


def _hum(faults: Faults) -> list[MisfitWarning]:
    if not faults.hums:
        return []
    hum = min(faults.hums, key=lambda hum: hum.channel)
    return [
        MisfitWarning(
            f"Mains hum at {hum.frequency:g} Hz keeps in step with the {hum.rate:.4g} "
            "sounds a second, so it does not average out and looks like a response. "
            "The errors allow for it, but the waveform holds it.",
            _weights_or(
                f"record with jitter, or at a safer rate such as {hum.safer_rate():.4g}"
                " a second"
            ),
            channels=channel_names(sorted(hum.channel for hum in faults.hums)),
        )
    ]


def _drift(drifts: list[Drift]) -> list[MisfitWarning]:
    if not drifts:
        return []
    drift = max(drifts, key=lambda drift: (drift.ratio, -drift.channel))
    high_pass = worded(
        f"high-pass with {setting('l_freq')}", arrays="high-pass the EEG"
    )
    cause, remedy = "Slow drift in the EEG", high_pass
    if not drift.is_in_spectrum:
        cause = "Slow activity outside the window, such as a high-pass spreads there,"
        remedy = f"lower {setting('tmin')} and raise {setting('tmax')}"
    if drift.span:
        cause = (
            f"An artefact or drift at {drift.span[0]:.1f} to {drift.span[1]:.1f} s of "
            "the recording, where the sounds start or pause,"
        )
        remedy = worded(
            "mark that span as bad", arrays="give that span sample_weight=0"
        )
    return [
        MisfitWarning(
            f"{cause} shifts {describe_trace(drift.feature, drift.channel)} by "
            f"{drift.ratio:.0f} times its standard error. The errors allow for it, but "
            "slow waves and the baseline are false.",
            _weights_or(remedy),
            responses=response_names([drift.feature]),
            channels=channel_names(sorted(drift.channel for drift in drifts)),
        )
    ]
