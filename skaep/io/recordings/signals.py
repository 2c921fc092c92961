"""Which columns of a table or stream are EEG, times or markers, and their units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from ...core.exceptions import warn_of_input
from ...core.types import FloatArray
from ...core.wording import quoted, setting
from ..text.tables import VOLTS_PER_UNIT, simplify, split_time_unit, voltage_unit

_IN_VOLTS = ("eeg", "eog", "ecg", "emg")
_LIKELY = (("eeg", "numbered"), (None,))  # to be electrodes
LARGEST_SPREAD = 0.05  # volts; more than any electrode gives, hum and drift included
_SPREAD_RATIO = 10  # electrodes of one recording differ in spread by less than this
_SENSOR_RATIO = 100  # and even the worst of them by less than this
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
    r"digital|other|not_used|validation|interpolated|packet|alpha|beta|gamma|delta|theta|"
    r"mag(net|_?[xyz]?$)|quat|motion|imu(\d|_|$)|orient|(pitch|roll|yaw)$)"
)
_TIME = re.compile(r"t|.+_t|(.+_)?((date)?times?|time_?stamps?|seconds|clock)(_.+)?")
_PLAIN_TIME = re.compile(r"(.+_)?(t|times?|time_?stamps?|seconds)")
_COUNTER = re.compile(r"samples?(_(index|number|count|counter))?|(eeg_)?counter")
_ROW_NUMBER = re.compile(r"|unnamed_\d+|index")
_MARKER_WORD = r"(markers?|triggers?|trig|trg|stim|stimulus|sti|events?|status)"
_PLAIN_MARKER = re.compile(rf"{_MARKER_WORD}_?\d*")
_MARKER = re.compile(
    rf"(.+_)?{_MARKER_WORD}_?(channel|ch|code|value|id|type|line|stream|in)?_?\d*"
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

    ``unit`` is a key of `VOLTS_PER_UNIT` and ``kind`` is as in `kind_by_name`, each if
    the file states it. ``essential`` is set if a missing sample spoils the data.
    """

    name: str
    values: FloatArray
    unit: str | None = None
    kind: str | None = None
    essential: bool = False

    @cached_property
    def spread(self) -> float:
        """The standard deviation, as it would be without artefacts."""
        finite = self.values[np.isfinite(self.values)]
        return float(np.ptp(np.percentile(finite, [16, 84])) / 2) if finite.size else 0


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
    # Amplifiers list their electrodes first, and other sensors after them.
    in_turn = (s for kinds in _LIKELY for s in signals if _stated_kind(s) in kinds)
    first = [*islice(filter(_is_measured, in_turn), 2)]
    kinds = [_evident_kind(signal, first) for signal in signals]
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
            others = (evident, _SPREAD_RATIO) if evident else (first, _SENSOR_RATIO)
            kind = "eeg" if _is_measured(signal) and _fits(signal, *others) else "misc"
            guessed.append(signal.name)
        essential = is_named or kind == "eeg"
        chosen.append(replace(signal, kind=kind or "misc", essential=essential))
    chosen = _with_unique_names(path, chosen)
    scaled = _in_volts(path, chosen, options.unit, spare)
    if guessed:
        taken = [signal.name for signal in chosen if signal.kind == "eeg"]
        left = [signal.name for signal in chosen if signal.kind != "eeg"]
        warn_of_input(
            f"{path}: the name does not tell what is in {quoted(guessed)}, so its "
            f"numbers were judged. Taken for EEG: {quoted(taken)}. Not taken: "
            f"{quoted(left) or 'none'}.",
            f"To settle it, name the EEG, as in {setting('channels', taken[:4])}.",
            channels=guessed,
        )
    return scaled


def _stated_kind(signal: Signal) -> str | None:
    kind = signal.kind or kind_by_name(signal.name)
    return "numbered" if kind is None and signal.unit in ("uv", "nv") else kind


def _evident_kind(signal: Signal, first: list[Signal]) -> str | None:
    """Return the type that the name and the unit show, or None if in doubt."""
    if (kind := _stated_kind(signal)) != "numbered":
        return kind
    # An electrode can be flat or, when loose, very large. It cannot be very small.
    least = min((s.spread for s in first if s.unit == signal.unit), default=0)
    is_faint = 0 < signal.spread < least / _SENSOR_RATIO
    return None if is_faint or _counts_or_steps(signal.values) else "eeg"


def _counts_or_steps(values: FloatArray) -> bool:
    """Tell a clock, a counter or a line of a few held levels from a measured signal."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 * _STATUS_LEVELS or not steps.any():
        return False
    rising, falling = np.mean(steps > 0), np.mean(steps < 0)
    if min(rising, falling) < max(rising, falling) / 10:
        return True
    return bool(rising + falling < 0.25 and len(np.unique(values)) <= _STATUS_LEVELS)


def _is_measured(signal: Signal) -> bool:
    filled, n_times = signal.values[np.isfinite(signal.values)], len(signal.values)
    varied = len(np.unique(filled)) > min(_STATUS_LEVELS, n_times / 2)
    return varied and len(filled) >= n_times / 2 and not _counts_or_steps(filled)


def _fits(signal: Signal, electrodes: list[Signal], ratio: float) -> bool:
    sizes = [other.spread for other in electrodes if other.unit == signal.unit]
    return bool(sizes) and min(sizes) / ratio <= signal.spread <= max(sizes) * ratio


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
            f"{setting('channels', names[:1] or ['Cz'])}."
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
        scaled.append(replace(signal, values=signal.values * factor, unit=unit))
    return scaled


def _infer_unit(path: Path, signals: list[Signal]) -> str:
    """Return the only unit in which these numbers are of the size of EEG."""
    spread = np.median([signal.spread for signal in signals])
    # EEG varies by 0.1 to 500 microvolts. From 0.1 to 0.5 it could be millivolts.
    if 1e-7 < spread < 5e-4:
        return "v"
    # Whole numbers may be an amplifier's counts.
    if 0.5 < spread < 500 and not all(is_whole(s.values) for s in signals):
        return "uv"
    raise ValueError(
        f"{path}: the samples vary by about {spread:.3g}, which does not tell their "
        f"unit; give {setting('unit', 'V')}, 'mV', 'uV' or 'nV'."
    )


def is_whole(values: FloatArray) -> bool:
    """Tell numbers that could be codes. Missing ones do not count."""
    return not np.nan_to_num(values % 1).any()


def labelled(label: str, values: FloatArray, kind: str | None = None) -> Signal:
    """Return a signal with the name and the unit that a header gives it."""
    name, unit, doubtful = split_voltage_unit(label)
    whole = Signal(label, values, None, kind)  # as V may stand for "vertical"
    if doubtful and (kind_by_name(name) == "eog" or whole.spread > LARGEST_SPREAD):
        return whole
    return Signal(name, values, unit, kind)


def is_among(label: str, names: Sequence[str]) -> bool:
    """Tell whether the user names a column, with or without its unit."""
    return _comparable(label) in map(_comparable, names)


def _comparable(label: str) -> str:
    name, _, doubtful = split_voltage_unit(label.strip())
    return (label if doubtful and kind_by_name(name) == "eog" else name).casefold()


def is_time(name: str, plain: bool = False) -> bool:
    """Tell a column of times: ``Time (delay corrected)`` or, if plain, ``Time (s)``."""
    return bool((_PLAIN_TIME if plain else _TIME).fullmatch(split_time_unit(name)[0]))


def is_counter(name: str) -> bool:
    """Tell a column in which the amplifier counts its samples."""
    return _COUNTER.fullmatch(split_time_unit(name)[0]) is not None


def is_row_number(name: str) -> bool:
    """Tell a column in which the program that saved the table counted its rows."""
    return _ROW_NUMBER.fullmatch(simplify(name)) is not None


def is_marker(name: str, plain: bool = False) -> bool:
    """Tell a column of markers: ``Trigger Channel (V)`` or, if plain, ``Trigger``."""
    words = simplify(name if plain else split_voltage_unit(name)[0])
    return bool((_PLAIN_MARKER if plain else _MARKER).fullmatch(words))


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
