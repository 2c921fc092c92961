"""XDF files, in which Lab Streaming Layer keeps EEG and markers as separate streams."""

import logging
from collections import Counter
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...core.exceptions import warn_of_input
from ...core.wording import quoted, setting
from ..files import naming_failures
from ..text.tables import voltage_unit
from .assembly import build_raw, place_markers
from .signals import (
    ReadOptions,
    Signal,
    choose_channels,
    is_among,
    is_counter,
    is_marker,
    is_time,
    kind_by_name,
)
from .timestamps import RATE_TOLERANCE, Clock, fit_clock

_Stream = dict[str, Any]  # as pyxdf returns it

_TRIGGER_TYPES = ("trg", "trig", "trigger", "triggers", "stim", "marker", "markers")


def read_xdf(path: Path, options: ReadOptions) -> mne.io.RawArray:
    """Read one stream of EEG, with the markers as annotations."""
    streams = [stream for stream in _load(path) if len(stream["time_stamps"])]
    eeg = _eeg_stream(path, streams, options)
    clock = fit_clock(np.asarray(eeg["time_stamps"], float))
    if clock is None:
        raise ValueError(f"{path}: the time stamps of {_name(eeg)!r} do not advance.")
    sfreq = options.sfreq or _rate(path, eeg, clock)
    signals = _signals(eeg, options)
    triggers = [signal for signal in signals if signal.kind == "stim"]
    others = [signal for signal in signals if signal.kind != "stim"]
    markers = [stream for stream in streams if _holds_markers(stream)]
    if options.marker is not None:
        known = [*map(_name, markers), *(signal.name for signal in signals)]
        markers = [stream for stream in markers if _name(stream) == options.marker]
        triggers = [signal for signal in triggers if signal.name == options.marker]
        if not markers and not triggers:
            raise ValueError(
                f"{path} has no marker stream or channel {options.marker!r}; choose "
                f"from {quoted(known, 40)}."
            )
    signals = [*choose_channels(path, others, options), *triggers]
    raw = build_raw(path, signals, sfreq, clock.gaps, lambda r: f"at {r / sfreq:.3f} s")
    raw.info["temp"] = {"stamped_rate": 1 / clock.period}
    place_markers(path, raw, clock, *_markers(markers))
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
            streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(damage)
    if damage.buffer:
        warn_of_input(
            f"{path} is damaged, and part of it is left out. pyxdf reports: "
            f"{damage.buffer[0].getMessage()}"
        )
    return list(streams)


def _children(node: Any, *tags: str) -> list[Any]:
    """Follow tags down pyxdf's form of XML, in which every child is a list."""
    nodes = [node]
    for tag in tags:
        nodes = [c for n in nodes if isinstance(n, dict) for c in n.get(tag, [])]
    return nodes


def _text(node: Any, *tags: str) -> str:
    return next((c.strip() for c in _children(node, *tags) if isinstance(c, str)), "")


def _name(stream: _Stream) -> str:
    return _text(stream["info"], "name")


def _holds_markers(stream: _Stream) -> bool:
    info = stream["info"]
    if _text(info, "channel_format") == "string":
        return True
    named = is_marker(_text(info, "type")) or is_marker(_name(stream))
    irregular = not float(_text(info, "nominal_srate"))
    if _text(info, "type").lower() == "eeg":
        return False
    return named or (irregular and not np.mod(stream["time_series"], 1).any())


def _eeg_stream(path: Path, streams: list[_Stream], options: ReadOptions) -> _Stream:
    """Choose by name, by the channels that are asked for, or by type."""
    sampled = [stream for stream in streams if not _holds_markers(stream)]
    if options.stream is not None:
        found = [stream for stream in sampled if _name(stream) == options.stream]
    else:
        wanted = options.channels + options.picks
        found = [s for s in sampled if any(is_among(n, wanted) for n in _labels(s))]
        found = found or sampled
        typed = [s for s in found if _text(s["info"], "type").lower() in ("eeg", "exg")]
        found = typed or found
    if len(found) == 1:
        return found[0]
    if not sampled:
        raise ValueError(f"{path} holds no stream of samples.")
    raise ValueError(
        f"{path} has the streams {quoted([*map(_name, sampled)])}. Choose the EEG with "
        f"{setting('stream', _name(sampled[0]))}, or by naming channels that it alone "
        "has."
    )


def _described_channels(stream: _Stream) -> list[Any]:
    described = _children(stream["info"], "desc", "channels", "channel")
    n_channels = stream["time_series"].shape[1]
    return (described + [None] * n_channels)[:n_channels]


def _labels(stream: _Stream) -> list[str]:
    return [
        _text(channel, "label") or _text(channel, "name") or f"Ch{number}"
        for number, channel in enumerate(_described_channels(stream), 1)
    ]


def _signals(stream: _Stream, options: ReadOptions) -> list[Signal]:
    signals = []
    columns = np.asarray(stream["time_series"], float).T
    for label, channel, values in zip(
        _labels(stream), _described_channels(stream), columns, strict=True
    ):
        stated = _text(channel, "type").lower()
        kind = kind_by_name(label)
        is_trigger = stated in _TRIGGER_TYPES or is_marker(label)
        if label == options.marker or (is_trigger and not (values % 1).any()):
            kind = "stim"
        elif is_trigger or is_time(label) or is_counter(label):
            kind = "misc"
        # Programs often call every channel EEG, so a label such as AUX counts for more.
        elif stated and kind in ("eeg", "numbered", None):
            kind = kind_by_name(stated) or "misc"
        # Streams often state a wrong unit, and their header cannot be edited.
        unit = None if options.unit else voltage_unit(_text(channel, "unit"))
        kind = None if kind == "numbered" else kind
        signals.append(Signal(label, values, unit, kind))
    return signals


def _rate(path: Path, stream: _Stream, clock: Clock) -> float:
    """Return the rate that the stream declares, unless its stamps contradict it."""
    declared, measured = float(_text(stream["info"], "nominal_srate")), 1 / clock.period
    if abs(declared / measured - 1) <= RATE_TOLERANCE + clock.rate_error:
        return declared
    rate = clock.nominal_rate(1.0) or measured
    if declared:
        warn_of_input(
            f"{path}: {_name(stream)!r} declares {declared:g} Hz, but its time "
            f"stamps show {rate:.5g} Hz, which is used.",
            "If many samples were lost instead, the declared rate is right: give "
            f"{setting('sfreq', declared)}.",
        )
    return rate


def _markers(streams: list[_Stream]) -> tuple[Any, list[str]]:
    """Return times and labels. A label that several streams use gets their names."""
    listed = [(_name(stream), _stream_markers(stream)) for stream in streams]
    users = Counter(label for _, marks in listed for label in {m[1] for m in marks})
    marks = [
        (time, label if users[label] == 1 else f"{name}/{label}")
        for name, each in listed
        for time, label in each
    ]
    return np.array([time for time, _ in marks]), [label for _, label in marks]


def _stream_markers(stream: _Stream) -> list[tuple[float, str]]:
    times, series = stream["time_stamps"], stream["time_series"]
    if isinstance(series, list):
        labels = ["/".join(filter(None, map(str.strip, row))) for row in series]
        return [mark for mark in zip(times, labels, strict=True) if mark[1]]
    active = series.any(axis=1)
    if float(_text(stream["info"], "nominal_srate")):  # a trigger line holds its code
        active[1:] &= (series[1:] != series[:-1]).any(axis=1)
    labels = ["/".join(f"{code:.10g}" for code in row) for row in series[active]]
    return list(zip(times[active], labels, strict=True))
