"""Which columns of a table or stream are EEG, times or markers, and their units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.exceptions import warn_of_input
from ...core.types import FloatArray
from ...core.wording import quoted, setting
from ..text.tables import VOLTS_PER_UNIT, simplify, split_time_unit, voltage_unit

_IN_VOLTS = ("eeg", "eog", "ecg", "emg")
_LARGEST_SPREAD = 0.05  # volts; more than any electrode gives, hum and drift included
_SMALLEST_SPREAD = 1e-9  # volts; less than any amplifier's own noise
_SPREAD_RATIO = 10  # electrodes of one recording differ in spread by less than this
_STATUS_LEVELS = 16  # a status line has at most this many; even coarse EEG has more

# The 10-05 system's sites, with the ears (A), mastoids (M) and outer rings.
_SITE = (
    r"(n|nf?p|fp|afp?|aff|f{1,2}[ct]?|f(cc|tt)|c{1,2}p{0,2}|t{1,2}p{0,2}|"
    r"p{1,2}o{0,2}|oi?|i|a|m|cb)(z|\d{1,2}h?)"
)
_PLACE = (
    r"vertex|mastoids?|earlobe|forehead|nape|ipsi\w*|contra\w*|tiptrode|[lr]pa|[lr]m"
)
_ELECTRODE = re.compile(rf"(?:{_SITE}){{1,2}}|{_PLACE}|(eeg|exg|abr|aep|ffr|mlr)\d*")
_NUMBERED = re.compile(r"(ch|chan|channel|e|el|electrode|signal|voltage)?\d*")
_QUALIFIER = re.compile(r"raw|ref|le|avg|left|right|[lr]|ch|chan|channel|\d+")
_BODY_SIGNALS = {"eog": "eog", "ecg": "e[ck]g", "emg": "emg"}
_NOT_EEG = re.compile(
    r"(^|_)(aux|acc|gyro|battery|counter|audio|ppg|imp(edance)?(_|$)|temp(erature)?(_|$)|"
    r"resp|photo|(mic|microphone|sound|gsr|eda|erg|hsi|cq|pow|ttl|din)(\d|_|$)|quality|"
    r"digital|other|not_used|validation|interpolated|packet|alpha|beta|gamma|delta|theta)"
)
_TIME = re.compile(r"t|.+_t|(.+_)?((date)?times?|time_?stamps?|seconds|clock)(_.+)?")
_PLAIN_TIME = re.compile(r"(.+_)?(t|times?|time_?stamps?|seconds)")
_COUNTER = re.compile(r"samples?(_(index|number|count|counter))?|(eeg_)?counter")
_ROW_NUMBER = re.compile(r"|unnamed_\d+|index")
_MARKER_WORD = r"(markers?|triggers?|trig|stim|stimulus|sti|events?|status)"
_PLAIN_MARKER = re.compile(rf"{_MARKER_WORD}_?\d*")
_MARKER = re.compile(
    rf"(.+_)?{_MARKER_WORD}_?(channel|ch|code|value|id|type|line)?_?\d*"
)
_UNIT_SUFFIX = re.compile(r"(.+?)[\s_]*([\s_(\[/])([^\s_(\[/)\]]+)[)\]]?")


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_recording`, and the channels that an analysis will pick.

    ``channels`` are the EEG, and must exist. ``picks`` is looser: it may name other
    kinds of channel, and words such as "eeg" or "average" that stand for all the EEG.
    """

    sfreq: float | None = None
    unit: str | None = None
    marker: str | None = None
    encoding: str | None = None
    stream: str | None = None
    channels: tuple[str, ...] = ()
    picks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Signal:
    """One column's numbers, with NaN where it has none.

    ``unit`` is a key of `VOLTS_PER_UNIT` and ``kind`` is MNE's channel type, each if
    the file states it. ``essential`` is set if a missing sample spoils the data.
    """

    name: str
    values: FloatArray
    unit: str | None = None
    kind: str | None = None
    essential: bool = False


def choose_channels(
    path: Path, signals: list[Signal], options: ReadOptions
) -> list[Signal]:
    """Give each signal its type, and scale those of electrodes to volts."""
    named = options.channels or options.picks
    absent = [n for n in named if not any(is_among(n, [s.name]) for s in signals)]
    if absent and options.channels:
        raise ValueError(
            f"{path} has no column of samples named {quoted(absent)}; choose from "
            f"{quoted([signal.name for signal in signals], 40)}."
        )
    kinds = [signal.kind or _evident_kind(signal) for signal in signals]
    settled = bool(named) and not absent
    evident = [s for s, kind in zip(signals, kinds, strict=True) if kind == "eeg"]
    chosen, guessed, spare = [], [], set()
    for signal, kind in zip(signals, kinds, strict=True):
        if is_named := is_among(signal.name, named):
            kind = kind if kind in _IN_VOLTS and not options.channels else "eeg"
        elif kind == "eeg" and settled:
            kind = "misc"
            spare.add(signal.name)
        elif kind is None and not settled:
            kind = "eeg" if _is_like_eeg(signal, evident) else "misc"
            guessed.append(signal.name)
        essential = is_named or kind == "eeg"
        chosen.append(replace(signal, kind=kind or "misc", essential=essential))
    chosen = _with_unique_names(path, chosen)
    scaled = _in_volts(path, chosen, options.unit, spare)
    if guessed:
        _report_guess(path, chosen, guessed)
    return scaled


def _evident_kind(signal: Signal) -> str | None:
    """Return the type that the name and the unit show, or None if in doubt."""
    kind = kind_by_name(signal.name)
    if kind == "numbered" or (kind is None and signal.unit in ("uv", "nv")):
        return None if _counts_or_steps(signal.values) else "eeg"
    return kind


def _counts_or_steps(values: FloatArray) -> bool:
    """Tell a clock, a counter or a line of a few held levels from a measured signal."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 * _STATUS_LEVELS or not steps.any():
        return False
    rising, falling = np.mean(steps > 0), np.mean(steps < 0)
    if min(rising, falling) < max(rising, falling) / 10:
        return True
    return bool(rising + falling < 0.25 and len(np.unique(values)) <= _STATUS_LEVELS)


def _is_like_eeg(signal: Signal, evident: list[Signal]) -> bool:
    values, spread = signal.values, _spread(signal.values)
    filled = values[np.isfinite(values)]
    if len(np.unique(filled)) <= min(_STATUS_LEVELS, len(values) / 2):
        return False
    if len(filled) < len(values) / 2 or _counts_or_steps(values):
        return False
    others = [_spread(other.values) for other in evident if other.unit == signal.unit]
    if not others:
        return not evident
    return bool(min(others) / _SPREAD_RATIO <= spread <= max(others) * _SPREAD_RATIO)


def _report_guess(path: Path, chosen: list[Signal], guessed: list[str]) -> None:
    taken = [signal.name for signal in chosen if signal.kind == "eeg"]
    left = [signal.name for signal in chosen if signal.kind != "eeg"]
    warn_of_input(
        f"{path}: the name does not tell what is in {quoted(guessed)}, so its "
        f"numbers were judged. Taken for EEG: {quoted(taken)}. Not taken: "
        f"{quoted(left) or 'none'}.",
        f"To settle it, name the EEG, as in {_name_channels(taken)}.",
        channels=guessed,
    )


def _name_channels(names: list[str]) -> str:
    return setting("channels", names[:4], option="picks")


def _with_unique_names(path: Path, chosen: list[Signal]) -> list[Signal]:
    """Leave out repeated fillers such as "Not Used"; refuse repeated electrodes."""
    names = [signal.name for signal in chosen]
    counts = Counter(names)
    kept = [s for s in chosen if counts[s.name] == 1 or s.kind != "misc"]
    if repeated := sorted({s.name for s in kept if counts[s.name] > 1}):
        raise ValueError(
            f"{path} has several columns named {quoted(repeated)}; give each a name of "
            "its own."
        )
    if not any(signal.essential for signal in kept):
        raise ValueError(
            f"{path} has no column that is evidently EEG; the numbers are in "
            f"{quoted(names, 40) or 'none of its columns'}. Name the EEG, as in "
            f"{_name_channels(names[:1] or ['Cz'])}."
        )
    return kept


def _in_volts(
    path: Path, chosen: list[Signal], given: str | None, spare: set[str]
) -> list[Signal]:
    """Scale by each signal's own unit, or else by the one that the EEG is in.

    ``spare`` names the electrodes that were not chosen as EEG.
    """
    eeg = [signal for signal in chosen if signal.essential]
    if given is not None:
        if (common := voltage_unit(given)) is None:
            raise ValueError(
                f"{setting('unit')} must be 'V', 'mV', 'uV' or 'nV', got {given!r}."
            )
        if others := [s.name for s in eeg if s.unit not in (None, common)]:
            raise ValueError(
                f"{path}: {setting('unit', given)} contradicts the header of "
                f"{quoted(others)}; leave the unit out, or correct the header."
            )
    elif bare := [signal for signal in eeg if not signal.unit]:
        common = _infer_unit(path, bare)
    else:
        common = eeg[0].unit
    scaled = []
    for signal in chosen:
        is_electrode = signal.kind in _IN_VOLTS or signal.name in spare
        unit = signal.unit or (common if is_electrode else None)
        factor = VOLTS_PER_UNIT[unit] if unit else 1.0
        scaled.append(replace(signal, values=signal.values * factor))
    _warn_if_implausible(path, [signal for signal in scaled if signal.essential])
    return scaled


def _spread(values: FloatArray) -> float:
    """Return the standard deviation, as it would be without artefacts."""
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(finite, [16, 84])) / 2) if finite.size else 0.0


def _infer_unit(path: Path, signals: list[Signal]) -> str:
    """Return the only unit in which these numbers are of the size of EEG."""
    spread = np.median([_spread(signal.values) for signal in signals])
    # EEG varies by 0.1 to 500 microvolts. From 0.1 to 0.5 it could be millivolts.
    if 1e-7 < spread < 5e-4:
        return "v"
    # Whole numbers may be an amplifier's counts.
    if 0.5 < spread < 500 and any(np.nan_to_num(s.values % 1).any() for s in signals):
        return "uv"
    raise ValueError(
        f"{path}: the samples vary by about {spread:.3g}, which does not tell their "
        f"unit; give {setting('unit', 'V')}, 'mV', 'uV' or 'nV'."
    )


def _warn_if_implausible(path: Path, signals: list[Signal]) -> None:
    spread = np.median([_spread(signal.values) for signal in signals])
    if spread > _LARGEST_SPREAD or 0 < spread < _SMALLEST_SPREAD:
        warn_of_input(
            f"{path}: in the stated unit, the EEG varies by {spread:.3g} V, "
            "where some microvolts are usual.",
            "Check the unit and the amplifier's gain: amplitudes depend on them.",
        )


def labelled(label: str, values: FloatArray, kind: str | None = None) -> Signal:
    """Return a signal with the name and the unit that a header gives it."""
    name, unit, doubtful = split_voltage_unit(label)
    # V may stand for "vertical".
    if doubtful and (kind_by_name(name) == "eog" or _spread(values) > _LARGEST_SPREAD):
        name, unit = label, None
    return Signal(name, values, unit, kind)


def is_among(label: str, names: Sequence[str]) -> bool:
    """Tell whether the user names a column, with or without its unit."""
    return _comparable(label) in map(_comparable, names)


def _comparable(label: str) -> str:
    name, _, doubtful = split_voltage_unit(label.strip())
    return (label if doubtful and kind_by_name(name) == "eog" else name).casefold()


def is_time(name: str) -> bool:
    """Tell a column of times, such as ``Time (delay corrected)``."""
    return _TIME.fullmatch(split_time_unit(name)[0]) is not None


def is_plain_time(name: str) -> bool:
    """Tell a column of times whose name adds nothing but a unit."""
    return _PLAIN_TIME.fullmatch(split_time_unit(name)[0]) is not None


def is_counter(name: str) -> bool:
    """Tell a column in which the amplifier counts its samples."""
    return _COUNTER.fullmatch(split_time_unit(name)[0]) is not None


def is_row_number(name: str) -> bool:
    """Tell a column in which the program that saved the table counted its rows."""
    return _ROW_NUMBER.fullmatch(simplify(name)) is not None


def is_marker(name: str) -> bool:
    """Tell a column of event markers, such as ``Trigger Channel``."""
    return _MARKER.fullmatch(simplify(name)) is not None


def is_plain_marker(name: str) -> bool:
    """Tell a column of event markers that is named with one word."""
    return _PLAIN_MARKER.fullmatch(simplify(name)) is not None


def split_voltage_unit(name: str) -> tuple[str, str | None, bool]:
    """Return the name without its unit, the unit, and whether it could be no unit.

    Examples
    --------
    >>> split_voltage_unit("Cz [µV]"), split_voltage_unit("EOG_V")
    (('Cz', 'uv', False), ('EOG', 'v', True))
    """
    match = _UNIT_SUFFIX.fullmatch(name)
    if not match or not (unit := voltage_unit(match[3])):
        return name, None, False
    return match[1], unit, match[3] in "Vv" and match[2] not in "([/"


def kind_by_name(name: str) -> str | None:
    """Return MNE's channel type, "numbered" for a name like ``ch3``, or None.

    Examples
    --------
    >>> [kind_by_name(n) for n in ("EEG Cz-M1", "VEOG", "Alpha_TP9", "Ch 3", "x")]
    ['eeg', 'eog', 'misc', 'numbered', None]
    """
    name = simplify(name)
    for kind, pattern in _BODY_SIGNALS.items():
        if re.search(pattern, name):
            return kind
    if _NOT_EEG.search(name) or is_marker(name):
        return "misc"
    words = name.split("_")
    meaningful = [word for word in words if not _QUALIFIER.fullmatch(word)]
    if meaningful and all(map(_ELECTRODE.fullmatch, meaningful)):
        return "eeg"
    return "numbered" if name and _NUMBERED.fullmatch("".join(words)) else None
