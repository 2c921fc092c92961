"""Planned sequences as event tables and as sound files."""

from __future__ import annotations

import csv
import os
import warnings
import wave
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from ...core.checks import check_choice, check_count, check_number
from ...core.exceptions import SkaepWarning
from ...core.types import FloatArray, IntArray
from ...core.wording import setting
from ...stats.planning import StimulusSequence
from ..events.reading import read_events
from ..files import atomic_path
from ..text.tables import is_number
from ..text.text_files import as_text

PerType: TypeAlias = float | Mapping[str, float | None] | None

_SAMPLE_BYTES = 3  # 16 bits would leave no steps for a sound 90 dB below full scale
_FULL_SCALE = 2 ** (8 * _SAMPLE_BYTES - 1) - 1
_MAX_FRAMES = (2**32 - 64) // (2 * _SAMPLE_BYTES)  # WAV counts its bytes in 32 bits
_BLOCK_SAMPLES = 2**17  # a megabyte at a time, however long the file

_TRIGGER_SECONDS = 0.001  # an amplifier sees it at any rate from 1 kHz up
_CLICK_SECONDS = 100e-6  # the usual click of ABR audiometry
_LONGEST_SECONDS = 10.0  # a longer sound was probably meant in milliseconds


def write_events(
    sequence: StimulusSequence, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a sequence as a BIDS event table, which `read_events` reads back.

    The columns are ``onset`` (seconds), ``duration`` (0), ``trial_type``, ``value``
    (the code) and ``sample``.

    Parameters
    ----------
    sequence : StimulusSequence
        From `design_sequence`.
    path : path-like
        The file. It has commas if it ends in ``.csv``, and tabs otherwise.
    overwrite : bool
        Whether it may replace an existing file.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> plan = skaep.design_sequence(10, 100, (0.2, 0.3), tmax=0.1, types=["b", "a"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "events.tsv")
    ...     skaep.write_events(plan, path)
    ...     events, event_id = skaep.read_events(path, 100)
    >>> bool((events == plan.events).all()), event_id
    (True, {'b': 1, 'a': 2})
    """
    _check_sequence(sequence)
    names = {code: name for name, code in sequence.event_id.items()}
    rows = [
        (sample / sequence.sfreq, 0, _cell(names[code]), code, sample)
        for sample, _, code in sequence.events.tolist()
    ]
    with atomic_path(path, overwrite=overwrite) as scratch:
        for code, name in names.items():
            _write_table([(0.0, 0, _cell(name), code, 0)], scratch)
            _check_name(name, scratch, Path(path).name)
        _write_table(rows, scratch)


def write_sound(
    sequence: StimulusSequence,
    path: str | os.PathLike[str],
    *,
    audio_rate: int = 48_000,
    frequency: PerType = None,
    duration: PerType = None,
    ramp: PerType = None,
    level: float | Mapping[str, float] = -6.0,
    polarity: Literal["positive", "negative", "alternating"] = "positive",
    overwrite: bool = False,
) -> None:
    """Write a sequence as a 24-bit WAV file of clicks or tone bursts, with triggers.

    The left channel holds the sounds, each from the audio sample nearest its onset.
    The right holds a 1 ms pulse at each onset, of ``(1 + code / n_types) / 2`` times
    full scale. **Do not play the right channel to the listener.**

    ``frequency``, ``duration``, ``ramp`` and ``level`` are each one value, or a dict
    with a value for every type's name.

    Parameters
    ----------
    sequence : StimulusSequence
        From `design_sequence`.
    path : path-like
        The file.
    audio_rate : int
        The file's sampling rate in hertz.
    frequency : float, dict or None
        Of a tone burst, in hertz. None gives a rectangular click.
    duration : float, dict or None
        In seconds. By default 100 µs for a click, and five cycles for a burst.
    ramp : float, dict or None
        A burst's raised-cosine rise, and its fall, in seconds. By default 0.4 of
        its duration, which makes five cycles a 2-1-2 burst.
    level : float or dict
        The peak in dB relative to full scale, from -100 to 0. If overlapping sounds
        would clip, all are turned down alike, and a warning says by how much.
    polarity : {"positive", "negative", "alternating"}
        With "alternating" each type alternates by itself and starts positive, as
        `deconvolve` assumes for ``polarity="alternating"``.
    overwrite : bool
        Whether it may replace an existing file.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> from scipy.io import wavfile
    >>> plan = skaep.design_sequence(5, 100, (0.2, 0.3), tmax=0.1, types=["lo", "hi"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "bursts.wav")
    ...     skaep.write_sound(plan, path, frequency={"lo": 500, "hi": 4000})
    ...     wavfile.read(path)[1].shape
    (240000, 2)
    """
    _check_sequence(sequence)
    rate = check_count("audio_rate", audio_rate)
    check_number("audio_rate", rate, at_least=8_000, at_most=768_000)
    check_choice("polarity", polarity, ("positive", "negative", "alternating"))
    names, types = list(sequence.event_id), sequence.events[:, 2] - 1
    settings = zip(
        _per_type("frequency", frequency, names),
        _per_type("duration", duration, names),
        _per_type("ramp", ramp, names),
        _per_type("level", level, names),
        strict=True,
    )
    onsets = np.rint(sequence.events[:, 0] * rate / sequence.sfreq).astype(np.int64)
    shapes = [_sound(rate, *each) for each in settings]
    sounds = _Track(onsets, types, _signs(types, polarity), shapes)
    triggers = _Track(onsets, types, np.ones(len(types)), _pulses(onsets, names, rate))
    planned = round(sequence.X.shape[0] * rate / sequence.sfreq)
    n_frames = max(planned, sounds.n_samples, triggers.n_samples)
    if n_frames > _MAX_FRAMES:
        raise ValueError(
            f"The sequence lasts {n_frames / rate:.0f} s, but a WAV file at {rate} Hz "
            f"holds {_MAX_FRAMES // rate} s. Plan several shorter sequences."
        )
    _warn_if_continuous(sounds, names, rate)
    with atomic_path(path, overwrite=overwrite) as scratch:
        scale = _headroom(sounds)
        with wave.open(str(scratch), "wb") as file:
            file.setparams((2, _SAMPLE_BYTES, rate, n_frames, "NONE", ""))
            blocks = sounds.blocks(n_frames), triggers.blocks(n_frames)
            for left, right in zip(*blocks, strict=True):
                file.writeframesraw(_frames(scale * left, right))


def _check_sequence(sequence: Any) -> None:
    """Refuse a writer's first argument if it is no planned sequence."""
    if not isinstance(sequence, StimulusSequence):
        raise TypeError(
            "The first argument must be the StimulusSequence from design_sequence, "
            f"and the second the path; got a {type(sequence).__name__} first."
        )


def _cell(name: str) -> str:
    """Keep a name from being run as a spreadsheet formula; -10 is not one."""
    return name if is_number(name) else as_text(name)


def _write_table(rows: list[tuple[float, int, str, int, int]], path: Path) -> None:
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(["onset", "duration", "trial_type", "value", "sample"])
        writer.writerows((f"{onset:.9f}", *rest) for onset, *rest in rows)


def _check_name(name: str, table: Path, shown: str) -> None:
    """Refuse a name that a one-row table of it does not give back unchanged."""
    try:
        with warnings.catch_warnings(action="error", category=SkaepWarning):
            read = list(read_events(table, 1.0, column="trial_type")[1])
    except (ValueError, SkaepWarning):
        read = []
    if read != [name]:
        raise ValueError(
            f"The type {name!r} would not be read back from {shown} as it is. "
            "Name the file .tsv or .csv, and give the type a name that is not empty, "
            "'n/a' or padded with spaces, and does not start with 'bad' or 'edge'."
        )


@dataclass(frozen=True)
class _Track:
    """One channel of audio, in which sounds that overlap add up.

    Event ``k`` plays ``shapes[types[k]]``, times ``signs[k]``, from the audio sample
    ``onsets[k]``. The onsets are in rising order.
    """

    onsets: IntArray
    types: IntArray
    signs: FloatArray
    shapes: list[FloatArray]

    @property
    def n_samples(self) -> int:
        """The sample at which the last sound has ended."""
        lengths = np.array([len(shape) for shape in self.shapes])
        return int(np.max(self.onsets + lengths[self.types]))

    def blocks(self, n_samples: int) -> Iterator[FloatArray]:
        """Yield the first ``n_samples`` in consecutive blocks."""
        longest = max(map(len, self.shapes))
        for start in range(0, n_samples, _BLOCK_SAMPLES):
            block = np.zeros(min(_BLOCK_SAMPLES, n_samples - start))
            reach = np.searchsorted(self.onsets, [start - longest, start + len(block)])
            for event in range(*reach):
                offset = self.onsets[event] - start
                shape = self.shapes[self.types[event]]
                part = shape[max(-offset, 0) : len(block) - offset]
                block[max(offset, 0) :][: len(part)] += self.signs[event] * part
            yield block


def _per_type(keyword: str, value: Any, names: list[str]) -> list[Any]:
    if not isinstance(value, Mapping):
        return [value] * len(names)
    given = {str(name): item for name, item in value.items()}
    if set(given) != set(names):
        raise ValueError(
            f"{keyword} has values for {list(given)}, but the types are {names}. Give "
            "one for each."
        )
    return [given[name] for name in names]


def _sound(
    rate: int,
    frequency: float | None,
    duration: float | None,
    ramp: float | None,
    level: float,
) -> FloatArray:
    """Return a tone burst, or a rectangular click if there is no frequency."""
    level = check_number("level, in dB re full scale,", level, at_least=-100, at_most=0)
    if frequency is not None:
        return 10 ** (level / 20) * _tone_burst(rate, frequency, duration, ramp)
    if ramp is not None:
        raise ValueError(f"ramp={ramp!r} is for tone bursts. Give a frequency too.")
    n_samples = _n_samples(_CLICK_SECONDS if duration is None else duration, rate)
    return np.full(n_samples, 10 ** (level / 20))


def _tone_burst(
    rate: int, frequency: float, duration: float | None, ramp: float | None
) -> FloatArray:
    """Return a sine that starts upwards, under an envelope of height 1."""
    frequency = check_number("frequency, in hertz,", frequency, at_least=20)
    if frequency >= rate / 2:
        raise ValueError(
            f"frequency={frequency:g} Hz needs an audio_rate above {2 * frequency:g}; "
            f"got {rate}."
        )
    duration = 5 / frequency if duration is None else duration
    times = np.arange(_n_samples(duration, rate)) / rate
    if duration * frequency < 1:
        raise ValueError(
            f"duration={duration:g} s is under one cycle of {frequency:g} Hz. Lengthen "
            "it, or leave it out for five cycles."
        )
    # By default the usual 2-1-2 burst: cycles of rise, plateau and fall.
    ramp = 0.4 * duration if ramp is None else ramp
    ramp = check_number("ramp, in seconds,", ramp, above=0, at_most=duration / 2)
    risen = np.minimum(np.minimum(times, duration - times) / ramp, 1)
    return np.sin(np.pi / 2 * risen) ** 2 * np.sin(2 * np.pi * frequency * times)


def _n_samples(duration: float, rate: int) -> int:
    seconds = check_number(
        "duration, in seconds,", duration, above=0.5 / rate, at_most=_LONGEST_SECONDS
    )
    return round(seconds * rate)


def _warn_if_continuous(sounds: _Track, names: list[str], rate: int) -> None:
    for kind, (name, shape) in enumerate(zip(names, sounds.shapes, strict=True)):
        intervals = np.diff(sounds.onsets[sounds.types == kind])
        if len(intervals) and len(shape) > (usual := np.median(intervals)):
            warnings.warn(
                SkaepWarning(
                    f"The sound of {name!r} lasts {len(shape) / rate:g} s, but "
                    f"typically comes again after {usual / rate:.3g} s.",
                    f"{setting('duration')} is in seconds.",
                    responses=[name],
                ),
                stacklevel=3,
            )


def _signs(types: IntArray, polarity: str) -> FloatArray:
    signs = np.full(len(types), -1.0 if polarity == "negative" else 1.0)
    if polarity == "alternating":
        for kind in np.unique(types):
            signs[np.flatnonzero(types == kind)[1::2]] = -1
    return signs


def _pulses(onsets: IntArray, names: list[str], rate: int) -> list[FloatArray]:
    """Return each type's trigger, short enough to leave a gap before the next."""
    width = min(round(_TRIGGER_SECONDS * rate), np.diff(onsets).min() // 2)
    if width < 1:
        raise ValueError(
            f"At audio_rate={rate} some onsets are under two samples apart, so their "
            "triggers would merge. Use a higher rate."
        )
    # Every pulse is over half of full scale, so one threshold finds all types.
    heights = np.linspace(0.5, 1, len(names) + 1)[1:]
    return [np.full(width, height) for height in heights]


def _headroom(sounds: _Track) -> float:
    """Return the factor that keeps the sum of the sounds within full scale."""
    peak = max(np.abs(block).max() for block in sounds.blocks(sounds.n_samples))
    if peak <= 1:
        return 1.0
    warnings.warn(
        SkaepWarning(
            f"Overlapping sounds would clip, so all are {20 * np.log10(peak):.2f} dB "
            "below the level asked for.",
            f"Lower {setting('level')} by that much, or calibrate for it.",
        ),
        stacklevel=3,
    )
    return 1 / peak


def _frames(left: FloatArray, right: FloatArray) -> bytes:
    """Return interleaved 24-bit samples: the low three bytes of 32-bit ones."""
    whole = np.rint(np.c_[left, right] * _FULL_SCALE).astype("<i4")
    return whole.view(np.uint8).reshape(-1, 4)[:, :_SAMPLE_BYTES].tobytes()
