"""Leaving out EEG that is too large or flat, and warning of implausible amplitudes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TypeAlias

import mne
import numpy as np

from ...core.data.flat import choose_dropped
from ...core.data.steps import Steps, spans_of
from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, FloatArray, IntArray
from ...core.wording import quoted, setting, worded
from .channels import ELECTRODE_TYPES
from .samples import BLOCK_VALUES, tracked
from .signals import Inspect, Signals

Limit: TypeAlias = float | Mapping[str, float] | None

_VOLTAGE_TYPES = (*ELECTRODE_TYPES, "eog", "ecg", "emg")
# Peak to peak. EEG left in mV or µV lies above, and EEG converted to volts twice below.
_EEG_VOLTS, _USUAL_VOLTS = (1e-9, 0.02), 5e-5
_UNITS: dict[float, str] = {0: "V", -3: "mV", -6: "uV", -9: "nV"}  # by power of ten
# One blink would drop all of a longer block, so such a tstep was meant in milliseconds.
_LONGEST_USUAL_BLOCK = 30.0  # seconds
_MOST_LISTED = 3  # stretches, so that the warning stays short


def check_limit(keyword: str, limit: Limit, info: mne.Info) -> None:
    """Refuse a ``reject`` or ``flat`` that could not do what was meant."""
    if limit is None:
        return
    for value in limit.values() if isinstance(limit, Mapping) else [limit]:
        if isinstance(value, bool) or not isinstance(value, Real) or not value >= 0:
            raise ValueError(
                f"{setting(keyword)} must be a peak-to-peak amplitude in volts, such "
                f"as 100e-6 or dict(eeg=100e-6), got {limit!r}."
            )
    kinds = info.get_channel_types(unique=True)
    if absent := [kind for kind in limited_types(limit) if kind not in kinds]:
        raise ValueError(
            f"{keyword} has a limit for {quoted(absent)}, but the recording's channel "
            f"types are {quoted(kinds)}."
        )


def limited_types(limit: Limit) -> list[str]:
    """Return the channel types that a limit names."""
    return list(limit) if isinstance(limit, Mapping) else []


def warn_if_blocks_are_long(tstep: float) -> None:
    """Question a ``tstep`` that makes sense only in milliseconds or samples."""
    if tstep > _LONGEST_USUAL_BLOCK:
        warn_of_input(
            f"{setting('tstep', tstep)} is in seconds, so one artefact drops that much "
            "data.",
            f"For {tstep:g} ms, write {tstep / 1e3:g}.",
        )


@dataclass(frozen=True)
class Amplitudes:
    """Peak-to-peak amplitudes in blocks, outside bad spans, on the good channels.

    ``projected`` is ``(n_channels, n_blocks)``, with NaN for a block that lies wholly
    in a bad span. ``varies`` says which channels change at all before projection.
    """

    names: list[str]
    kinds: list[str]
    starts: IntArray
    n_times: int
    projected: FloatArray
    varies: BoolArray

    @classmethod
    def measure(
        cls,
        signals: Signals,
        tstep: float,
        progress: bool | None,
        inspect: Inspect | None = None,
    ) -> Amplitudes:
        """Read the recording once, in order, showing ``inspect`` the unfiltered EEG."""
        length = min(_block_length(tstep, signals.info["sfreq"]), signals.n_times)
        good = signals.good
        starts, projected, varies = [], [], np.zeros(len(good), bool)
        prepare = partial(signals.prepare, inspect=inspect)
        with tracked(prepare, signals.n_times, "Checking amplitudes", progress) as read:
            for edges in _block_edges(signals.runs, length, len(good)):
                start, stop = edges[0], edges[-1]
                unmarked = signals.unmarked.crop(start, stop)
                block, after = read(start, stop)
                ranges = _peak_to_peak(block, edges[:-1] - start, unmarked)
                varies |= (ranges > 0).any(axis=1)
                if after is not block:
                    ranges = _peak_to_peak(after, edges[:-1] - start, unmarked)
                starts.append(edges[:-1])
                projected.append(ranges[good].astype(np.float32))
        return cls(
            np.array(signals.info.ch_names)[good].tolist(),
            np.array(signals.info.get_channel_types())[good].tolist(),
            np.concatenate(starts),
            signals.n_times,
            np.concatenate(projected, axis=1),
            varies[good],
        )

    def beyond(self, limit: Limit, compare: np.ufunc) -> BoolArray:
        """Mark each channel's blocks where ``compare(amplitude, limit)`` holds."""
        if isinstance(limit, Mapping):
            limits = [limit.get(kind, np.nan) for kind in self.kinds]
        else:
            limits = [np.nan if limit is None else limit] * len(self.kinds)
        return compare(self.projected, np.array(limits, np.float32)[:, None])

    def weights(self, beyond: BoolArray) -> Steps:
        """Return 0 in blocks that are marked on any channel, and 1 elsewhere."""
        return Steps.from_starts(self.starts, 1.0 * ~beyond.any(axis=0), self.n_times)

    def worst(self, beyond: BoolArray) -> str:
        """Describe the channel that is marked most often."""
        index = beyond.sum(axis=1).argmax()
        typical = np.nanmedian(self.projected[index])
        return f"most often on {self.names[index]!r}, typically {typical:.3g} V"

    def warn_if_implausible(self, reject: Limit, info: mne.Info) -> None:
        """Warn of flat channels, and of data or a limit that cannot be in volts."""
        measured = self.projected[:, ~np.isnan(self.projected).all(axis=0)]
        if measured.size == 0:
            return
        if flat := np.array(self.names)[~self.varies].tolist():
            warn_of_input(
                f"{quoted(flat)} is flat, so its response means nothing.",
                "Mark it as bad, or leave it out.",
                channels=flat,
            )
        electrodes = measured[np.isin(self.kinds, ELECTRODE_TYPES) & self.varies]
        if electrodes.size == 0:
            return
        typical = float(np.median(electrodes))
        if typical > _EEG_VOLTS[1] or electrodes.max() < _EEG_VOLTS[0]:
            cause = f"The EEG spans {typical:.3g} peak to peak, which cannot be volts"
            warn_of_unit(cause, typical, info)
            return
        limits = reject if isinstance(reject, Mapping) else {"eeg": reject or 0}
        for kind, limit in limits.items():
            if kind in _VOLTAGE_TYPES and _EEG_VOLTS[1] < limit < np.inf:
                unit, power = ("µV", 6) if limit > 1 else ("mV", 3)
                warn_of_input(
                    f"{setting('reject', reject)} is in volts, and rejects nothing.",
                    f"For {limit:g} {unit}, write {limit:g}e-{power}.",
                )


def warn_of_unit(cause: str, size: float, info: mne.Info) -> None:
    """Say that EEG of this size is not in volts, and how to make it so."""
    # The nearest factor of 1000, with a bias towards the common slip of µV for V.
    wanted = np.log10(_USUAL_VOLTS / max(size, 1e-30))
    power = int(6 * np.sign(wanted) if 4 < abs(wanted) < 8 else 3 * round(wanted / 3))
    remedy = worded(
        f"Scale it with raw.load_data().apply_function(lambda x: x * 1e{power}).",
        command=f"Export it again, multiplied by 1e{power}.",
    )
    noted = info.get("temp")  # by the reader of a table or of XDF
    read_as = noted.get("unit_power", np.nan) if isinstance(noted, dict) else np.nan
    if unit := _UNITS.get(read_as + power):
        remedy = f"Read it with {setting('unit', unit)}, which a header row must match."
    warn_of_input(f"{cause}: it is too {'small' if power > 0 else 'large'}.", remedy)


def _block_length(tstep: float, sfreq: float) -> int:
    if not 1 < tstep * sfreq < np.inf:
        raise ValueError(
            f"{setting('tstep')} must be a time in seconds that spans two samples or "
            f"more, got {tstep!r} at {sfreq:g} Hz."
        )
    return int(np.ceil(tstep * sfreq - 1e-9))


def _block_edges(runs: Steps, length: int, n_channels: int) -> Iterator[IntArray]:
    """Yield the edges of as many blocks as are cheap to read at once."""
    at_once = max(BLOCK_VALUES // (length * n_channels), 1)
    for start, stop, _ in runs:
        # A last sample on its own has no amplitude, so it joins the block before.
        edges = np.r_[np.arange(start, max(stop - 1, start + 1), length), stop]
        for first in range(0, len(edges) - 1, at_once):
            yield edges[first : first + at_once + 1]


def _peak_to_peak(block: FloatArray, starts: IntArray, unmarked: Steps) -> FloatArray:
    pieces = np.union1d(starts, unmarked.starts)
    marked = unmarked.at(pieces) == 0
    highs = np.where(marked, np.nan, np.maximum.reduceat(block, pieces, axis=1))
    lows = np.where(marked, np.nan, np.minimum.reduceat(block, pieces, axis=1))
    firsts = np.searchsorted(pieces, starts)
    highest = np.fmax.reduceat(highs, firsts, axis=1)
    return highest - np.fmin.reduceat(lows, firsts, axis=1)


def without_dropouts(
    signals: Signals, flats: Mapping[int, Steps], by_limit: Steps
) -> Steps:
    """Return 0 in the flat stretches to leave out, and warn of them.

    ``flats`` are by position among the channels that are read. ``by_limit`` is 0 in
    the blocks that the user's ``flat`` drops, whose stretches need no warning.
    """
    names, n_times = signals.derivation.names, signals.n_times
    shares = _channel_shares(signals)
    expected, new = Steps.constant(1.0, n_times), {}
    for channel, flat in flats.items():
        if not shares[channel]:
            continue
        spans = spans_of(flat)
        known = np.array([not by_limit.crop(a, b).is_unit for a, b in spans])
        # A flat stretch seldom fills whole blocks, so its ends must be dropped too.
        expected = expected * Steps.excluding(spans[known], n_times)
        if not known.all():
            new[channel] = Steps.excluding(spans[~known], n_times)
    kept, too_costly = choose_dropped(new, shares, signals.unmarked * expected)
    if not kept.is_unit:
        lost = Steps(kept.starts, 1 - kept.values, n_times)
        channels = [names[c] for c in new if (lost * new[c]).total() < lost.total()]
        warn_of_input(
            f"{quoted(channels)} is flat for {_describe(signals, kept)}, as when the "
            "amplifier is at its rail or samples are lost. That time is left out of "
            "all channels.",
            "Check the recording there. Annotate it as bad to silence this warning.",
            channels=channels,
        )
    for channel in too_costly:
        name, is_reference = names[channel], signals.derivation.means[:, channel].any()
        warn_of_input(
            f"{name!r} is flat for {_describe(signals, new[channel])}, which is too "
            "much to leave out of the other channels. Its response is too small"
            f"{', and it spoils the reference' * bool(is_reference)}.",
            f"Analyse it alone, with {setting('picks', [name])}, or "
            + worded("mark it as bad.", command="leave it out."),
            channels=[name],
        )
    return kept * expected


def _channel_shares(signals: Signals) -> FloatArray:
    """Return the share of the analysed channels that each channel read affects."""
    analysed = signals.good & (np.array(signals.info.get_channel_types()) != "stim")
    shares = analysed @ signals.derivation.means[signals.derivation.uses]
    shares[: len(analysed)] += analysed
    return np.divide(shares, max(analysed.sum(), 1))


def _describe(signals: Signals, flat: Steps) -> str:
    """Say how long stretches last, and where they are from the start of their file."""
    sfreq, places = signals.info["sfreq"], []
    files = list(zip(signals.offsets, signals.offsets[1:], strict=False))
    for number, (first, last) in enumerate(files, start=1):
        where = f" of run {number}" * (len(files) > 1)
        spans = (spans_of(flat.crop(first, last)) / sfreq).round(2)
        places += [f"{start:g} to {stop:g} s{where}" for start, stop in spans]
    listed = ", ".join(places[:_MOST_LISTED])
    if len(places) > _MOST_LISTED:
        listed += f" and {len(places) - _MOST_LISTED} more"
    seconds = (flat.n_times - flat.total()) / sfreq
    return f"{round(seconds, 2):g} of {round(flat.n_times / sfreq, 2):g} s ({listed})"
