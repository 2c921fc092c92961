"""XDF files, in which Lab Streaming Layer keeps EEG and markers as separate streams."""

import logging
import re
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ...adapters.events.pulse_checks import pulse_warnings
from ...adapters.events.triggers import pulse_events, read_pulses
from ...adapters.preparation import Preparation
from ...core.exceptions import warn_of_input
from ...core.types import FloatArray
from ...core.wording import quoted, setting
from ..files import naming_failures
from ..text.tables import to_number, voltage_unit
from .assembly import Marks, build_raw, place_markers
from .signals import (
    ReadOptions,
    Signal,
    choose_channels,
    is_among,
    is_counter,
    is_marker,
    is_time,
    is_whole,
    kind_by_name,
)
from .timestamps import RATE_TOLERANCE, Clock, Timing, fit_clock

# Hertz. No line is sampled more slowly than the first, and few sounds beat the second.
_SLOWEST_LINE, _FASTEST_SOUNDS = 50, 200
_MOTION_UNIT = re.compile(r"m?g|m/s.*|deg.*|°.*|m?dps|rad.*|[uµμ]t|.*(tesla|gauss)")


class _Stream(NamedTuple):
    name: str
    key: str  # the name, with a number if others share it
    rate: float  # as declared
    times: FloatArray
    values: np.ndarray  # (n_times, n_channels); strings are objects
    info: Any  # the header, in pyxdf's form of XML


def read_xdf(path: Path, options: ReadOptions) -> mne.io.RawArray:
    """Read one stream of EEG, with the markers as annotations."""
    streams, chosen = _load(path), options.marker
    eeg = _eeg_stream(path, [s for s in streams if not _holds_markers(s)], options)
    if (clock := fit_clock(eeg.times)) is None:
        raise ValueError(f"{path}: the time stamps of {eeg.key!r} do not advance.")
    timing = Timing(options.sfreq or _rate(path, eeg, clock), clock, 1 / clock.period)
    every = [stream for stream in streams if _holds_markers(stream)]
    markers = [stream for stream in every if chosen in (None, stream.name, stream.key)]
    if not markers and chosen not in (None, *_channels(eeg)[0]):
        known = quoted([*(stream.key for stream in every), *_channels(eeg)[0]], 40)
        raise ValueError(f"{path} has no markers {chosen!r}; choose from {known}.")
    signals = choose_channels(path, _signals(eeg, options, bool(markers)), options)
    lines = [_on_rows(s, clock, "stim" if chosen else "misc") for s in markers]
    signals += [signal for line in lines for signal in line]
    raw = build_raw(path, signals, timing, lambda r: f"at {r / timing.sfreq:.3f} s")
    marks = [
        _pulses(raw, clock, stream.key, line) if line else _samples(stream)
        for stream, line in zip(markers, lines, strict=True)
    ]
    place_markers(path, raw, clock, _told_apart(markers, marks))
    return raw


def _load(path: Path) -> list[_Stream]:
    try:
        import pyxdf
    except ImportError:
        raise ValueError(
            f"{path} is an XDF file, which needs pyxdf: pip install 'skaep[xdf]'."
        ) from None
    # pyxdf skips what is damaged, and says so only in its log.
    logger, damage = logging.getLogger("pyxdf"), BufferingHandler(capacity=10**6)
    damage.setLevel(logging.ERROR)
    logger.addHandler(damage)
    try:
        with naming_failures(path, "XDF"):
            # Its own smoothing would spread a gap of under a second over the whole run.
            loaded, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(damage)
    for report in (record.getMessage() for record in damage.buffer[:1]):
        warn_of_input(f"{path} is damaged, and read only in part. pyxdf says: {report}")
    loaded = [each for each in loaded if len(each["time_stamps"])]
    names, streams = [_text(each["info"], "name") for each in loaded], []
    for k, (name, each) in enumerate(zip(names, loaded, strict=True), 1):
        info, values = each["info"], each["time_series"]
        key = f"{name}#{names[:k].count(name)}" if names.count(name) > 1 else name
        # The seconds by which the stream's stamps are late, which pyxdf leaves in.
        stated = _text(info, "desc", "synchronization", "offset_mean") or "0"
        if not np.isfinite(lag := to_number(stated.replace(",", "."), ".")):
            warn_of_input(f"{path}: the lag {stated!r} of {key!r} was not applied.")
        times = each["time_stamps"] - (lag if np.isfinite(lag) else 0)
        values = np.array(values, object) if isinstance(values, list) else values
        rate = float(_text(info, "nominal_srate"))
        streams.append(_Stream(name, key, rate, times, values, info))
    return streams


def _children(node: Any, *tags: str) -> list[Any]:
    """Follow tags down pyxdf's form of XML, in which every child is a list."""
    nodes = [node]
    for tag in tags:
        nodes = [c for n in nodes if isinstance(n, dict) for c in n.get(tag, [])]
    return nodes


def _text(node: Any, *tags: str) -> str:
    return next((c.strip() for c in _children(node, *tags) if isinstance(c, str)), "")


def _is_eeg(stream: _Stream) -> bool:
    return _text(stream.info, "type").lower() in ("eeg", "exg")


def _true_rate(stream: _Stream) -> float:
    """Return the samples in a second, across packets and apart from pauses."""
    stride = len(stream.times) // 100 + 1
    step = np.median(np.diff(stream.times[::stride]).tolist() or [0])
    return float(stride / step) if step > 0 else 0.0


def _holds_markers(stream: _Stream) -> bool:
    """Tell text, a stream that is named so, and whole numbers at no steady rate."""
    if stream.values.dtype == object or _is_eeg(stream):
        return stream.values.dtype == object
    rare = not stream.rate or _true_rate(stream) < min(stream.rate / 2, _SLOWEST_LINE)
    kind = _text(stream.info, "type").lower()
    named = is_marker(kind) or (is_marker(stream.name) and kind != "audio")
    return named or (rare and is_whole(stream.values))


def _is_line(stream: _Stream) -> bool:
    """Tell markers that are sampled all the time, and not once for each event."""
    rate, values = _true_rate(stream), stream.values
    changes = (values[1:] != values[:-1]).any(axis=1)
    # Sounds in a few blocks repeat their code too, but a line would come to rest.
    if rate < _SLOWEST_LINE or (changes.sum() < 10 and values.astype(bool).all()):
        return False
    is_analogue = values.dtype != object and not is_whole(values)
    signs = rate >= _FASTEST_SOUNDS, abs(stream.rate - rate) < rate / 10
    return sum(map(bool, [*signs, is_analogue or changes.mean() < 0.4])) >= 2


def _eeg_stream(path: Path, sampled: list[_Stream], options: ReadOptions) -> _Stream:
    """Choose by name, by the channels that are asked for, or by type."""
    if not sampled:
        raise ValueError(f"{path} holds no stream of samples.")
    wanted = options.channels + options.picks
    named = [s for s in sampled if options.stream in (None, s.name, s.key)]
    found = [s for s in named if any(is_among(n, wanted) for n in _channels(s)[0])]
    found = [*filter(_is_eeg, found or named)] or found or named
    if len(found) == 1:
        return found[0]
    raise ValueError(
        f"{path} has the streams {quoted([s.key for s in sampled])}. Choose the EEG, "
        f"as with {setting('stream', (found or sampled)[0].key)}."
    )


def _channels(stream: _Stream) -> tuple[list[str], list[Any]]:
    """Return each channel's label, and its description."""
    listed = _children(stream.info, "desc", "channels", "channel")
    listed = (listed + [None] * len(stream.values.T))[: len(stream.values.T)]
    labels = [_text(each, "label") or _text(each, "name") for each in listed]
    return [label or f"Ch{k}" for k, label in enumerate(labels, 1)], listed


def _signals(stream: _Stream, options: ReadOptions, has_markers: bool) -> list[Signal]:
    signals, columns = [], np.asarray(stream.values, float).T
    for label, channel, values in zip(*_channels(stream), columns, strict=True):
        stated, unit = (_text(channel, tag).lower() for tag in ("type", "unit"))
        kind = kind_by_name(label)
        if label == options.marker:
            kind = "stim"
        elif is_marker(stated) or is_marker(label) or unit == "code":
            # An analogue input is often idle, so markers count for more.
            serves = options.marker is None and (is_whole(values) or not has_markers)
            kind = "stim" if serves else "misc"
        elif is_time(label) or is_counter(label) or _MOTION_UNIT.fullmatch(unit):
            kind = "misc"
        # Programs often call every channel EEG, so a label such as AUX counts for more.
        elif stated and kind in ("eeg", "numbered", None):
            own = kind_by_name(stated) or "misc"
            kind = (kind or "numbered") if own == "eeg" else own
        # Streams often state a wrong unit, and their header cannot be edited.
        volts = None if options.unit or kind == "stim" else voltage_unit(unit)
        signals.append(Signal(label, values, volts, kind))
    return sorted(signals, key=lambda signal: signal.kind == "stim")


def _rate(path: Path, stream: _Stream, clock: Clock) -> float:
    """Return the rate that the stream declares, unless its stamps contradict it."""
    if abs(stream.rate * clock.period - 1) <= RATE_TOLERANCE + clock.rate_error:
        return stream.rate
    rate = clock.nominal_rate(1.0) or 1 / clock.period
    if stream.rate:
        warn_of_input(
            f"{path}: {stream.key!r} declares {stream.rate:g} Hz, but its time "
            f"stamps show {rate:.5g} Hz, which is used.",
            "If many samples were lost instead, the declared rate is right: give "
            f"{setting('sfreq', stream.rate)}.",
        )
    return rate


def _on_rows(stream: _Stream, clock: Clock, kind: str) -> list[Signal]:
    """Return a line of numbers at the EEG's samples, with no pulse lost between two."""
    if stream.values.dtype == object or not _is_line(stream):
        return []
    times, values = (fit_clock(stream.times) or stream).times, stream.values * 1.0
    rest, rows = np.nanmedian(values, axis=0), clock.rows_at(times)
    held = np.vstack([rest, values[:-1], rest])[times.searchsorted(clock.times)]
    order = np.argsort(np.abs(values - rest).sum(axis=1), kind="stable")
    order = order[rows[order] >= 0]
    held[rows[order]] = values[order]  # the last to be written is furthest from rest
    return [Signal(f"{stream.key}/{k}", x, kind=kind) for k, x in enumerate(held.T, 1)]


def _pulses(raw: mne.io.BaseRaw, clock: Clock, key: str, line: list[Signal]) -> Marks:
    """Return a line's events, as the reader of stimulus channels finds them."""
    labels, first = {}, f"Read the file with {setting('marker', key)}."
    for signal in line:
        asked = Preparation(stim_channel=signal.name, progress=False)
        events = pulse_events(raw, pulses := read_pulses([raw], asked)[0])
        # The analysis reads a stimulus channel again, and gives its own warnings.
        for doubt in pulse_warnings(pulses * (signal.kind != "stim"), events, asked):
            warn_of_input(doubt.cause, f"{first} {doubt.remedy}")
        for row, code in zip(events.samples, events.labels.tolist(), strict=True):
            labels[row] = _label([s.values[row] for s in line]) if line[1:] else code
    return [(clock.times[row], label) for row, label in labels.items()]


def _samples(stream: _Stream) -> Marks:
    """Return each sample as an event. Only a line of text has idle ones."""
    blank = "" if _is_line(stream) else stream.name
    labels = [_label(row) or blank for row in stream.values.tolist()]
    return [mark for mark in zip(stream.times, labels, strict=True) if mark[1]]


def _label(row: list[Any]) -> str:
    if isinstance(row[0], str):
        return "/".join(filter(None, map(str.strip, row)))
    return "/".join(f"{code:.10g}" if code % 1 else str(int(code)) for code in row)


def _told_apart(streams: list[_Stream], marks: list[Marks]) -> Marks:
    """Give a label that several streams use their names."""
    used, named = [{label for _, label in own} for own in marks], []
    shared = {x for own in used for x in own if sum(x in each for each in used) > 1}
    for stream, own in zip(streams, marks, strict=True):
        # Namesakes that follow one another are one program, which was restarted.
        spans = np.sort([s.times[[0, -1]] for s in streams if s.name == stream.name], 0)
        name = stream.key if np.any(spans[1:, 0] <= spans[:-1, 1]) else stream.name
        named += [(time, f"{name}/{x}" if x in shared else x) for time, x in own]
    return named
