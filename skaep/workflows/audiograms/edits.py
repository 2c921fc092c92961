"""A person's corrections: which series each belongs to, and what follows from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.signal import find_peaks

from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...io.levels.corrections import REVIEWED, THRESHOLD, Correction, Place, SeriesName
from ...io.levels.records import SeriesRecord
from ...stats.waves.picking import Waveform
from ...stats.waves.presets import Wave

Corrections: TypeAlias = Mapping[Place, Correction]

_DECIMALS = 6  # microseconds, which a spreadsheet saves unchanged
_MOVED = 2e-5  # seconds; less than a sample, and more than rounding
_SAME_THRESHOLD = 0.051  # dB; the table has tenths
_FURTHEST = 60  # dB beyond the levels tried; a threshold further off is mistyped
_OFF_PEAK = 0.03  # of a wave's height, that its amplitude may lose without a word
_SIZES = ("amplitude", "prominence", "peak_to_trough", "latency_std")


def wave_places(record: SeriesRecord) -> dict[Place, tuple[int, int]]:
    """Return the row and column in ``record.waves`` of each wave at each level."""
    name = SeriesName.of(record.key)
    return {
        Place.of_wave(name, level, wave): (row, column)
        for row, level in enumerate(record.levels.tolist())
        for column, wave in enumerate(record.wave_names)
    }


def placed(
    corrections: Corrections,
    records: Sequence[SeriesRecord],
    former: Sequence[SeriesRecord] = (),
) -> dict[Place, Correction]:
    """Give each correction its place among today's series, or refuse to lose it.

    ``former`` are the series that they were made on. A study that has grown, or has a
    new table, may call the same waveforms by another name.
    """
    today = {SeriesName.of(one.key): one for one in records}
    by_digest = defaultdict(list)
    for name, one in today.items():
        by_digest[one.digest()].append(name)
    names: dict[SeriesName, SeriesName | None] = {
        SeriesName.of(one.key): same[0]
        for one in former
        if len(same := by_digest[one.digest()]) == 1
    }
    taken = set(names.values())
    kept, lost, waves = {}, [], {}
    for place, correction in corrections.items():
        if place.series not in names:
            name = (
                place.series
                if place.series in today
                else _since_0_2(place.series, today)
            )
            names[place.series] = name if name in today and name not in taken else None
        if found := names[place.series]:
            place = place._replace(series=found)
            if place.level and found not in waves:
                waves[found] = wave_places(today[found])
        if found and (not place.level or place in waves[found]):
            kept[place] = correction
        elif correction.value is not None and correction.is_certain:
            lost += [correction] * (place.what != REVIEWED)
    if lost:
        raise ValueError(
            f"{lost[0].origin}: this analysis has no such subject, visit, channel, "
            f"ear, stimulus, level and wave, so {len(lost)} correction(s) would be "
            "lost. Use the same files and waves as before, say in a column visit which "
            "one those rows mean, write to another folder, or delete them."
        )
    return kept


def _since_0_2(
    name: SeriesName, today: Mapping[SeriesName, SeriesRecord]
) -> SeriesName:
    """Return the one series that skaep 0.2.0 would have called so, if there is one.

    It knew no visits, called every sound but a tone a click, and a click 100 Hz.
    """
    alike = [other for other in today if other[:3] == name[:3] and not name.visit]
    same = [other for other in alike if other.stimulus == name.stimulus]
    if name.stimulus in ("click", "unstated"):
        same = same or [x for x in alike if isinstance(today[x].key.stimulus, str)]
    elif name.stimulus == "100 hz":
        same = same or [other for other in alike if other.stimulus == "click"]
    return same[0] if len(same) == 1 else name


def edited(record: SeriesRecord, corrections: Corrections) -> SeriesRecord:
    """Return a series as it is with its own corrections.

    A corrected threshold takes away the waves that were found below it. A corrected
    peak is measured just where it was put, and has no standard error.
    """
    made = {place: one for place, one in corrections.items() if one.value is not None}
    name = SeriesName.of(record.key)
    record = replace(
        record,
        automatic_threshold=record.threshold,
        reviewed=Place(name, "", REVIEWED) in made,
    )
    if threshold := made.get(Place(name, "", THRESHOLD)):
        record = _with_threshold(record, threshold)
    waves = {column: values.copy() for column, values in record.waves.items()}
    latencies = waves["latency"] = waves["latency"].round(_DECIMALS)
    waves |= {x: np.zeros(latencies.shape, bool) for x in ("corrected", "carried")}
    automatic = waves["automatic_latency"] = latencies.copy()
    cells = wave_places(record) if any(place.level for place in made) else {}
    for place in made.keys() & cells.keys():
        latencies[cells[place]] = _checked_latency(made[place], record.times)
        waves["corrected"][cells[place]] = True
        waves["carried"][cells[place]] = made[place].carried
    below = ~record.present[:, None] & ~waves["corrected"]
    latencies[below] = automatic[below] = np.nan
    waves["present"] = np.isfinite(latencies)
    waves["ambiguous"][below | waves["corrected"]] = False
    for column in _SIZES:
        waves[column][below | waves["corrected"]] = np.nan
    waves["interval"] = np.diff(latencies, prepend=np.nan).round(_DECIMALS)
    waves["interval_from_first"] = (latencies - latencies[:, :1]).round(_DECIMALS)
    for row, column in np.argwhere(waves["corrected"] & waves["present"]):
        wave, latency = record.pattern.waves[column], latencies[row, column]
        stop = min(
            [latency + 2 * wave.reach, *latencies[row][latencies[row] > latency]]
        )
        waves["amplitude"][row, column], waves["peak_to_trough"][row, column] = _sizes(
            wave, latency, stop, record.times, record.response[row]
        )
    return replace(record, waves=waves)


def _with_threshold(record: SeriesRecord, correction: Correction) -> SeriesRecord:
    value, (lowest, highest) = correction.value, record.levels[[0, -1]]
    assert value is not None
    if value < lowest - _FURTHEST or value > highest + _FURTHEST:
        raise ValueError(
            f"{correction.origin}: the threshold {value:g} is far from the levels "
            f"tried, {lowest:g} to {highest:g} dB. For no response, leave it empty."
        )
    is_heard = np.isfinite(value)
    words = (
        f"{value:g} dB"
        if is_heard
        else f"above {highest:g} dB, the highest level tried"
    )
    return replace(
        record,
        threshold=value,
        interval=(np.nan, np.nan),
        status="within" if is_heard else "above",
        present=record.levels >= value - _SAME_THRESHOLD,
        description=f"{words}; corrected",
        corrected=True,
    )


def _checked_latency(correction: Correction, times: FloatArray) -> float:
    latency = correction.value
    assert latency is not None
    if latency < times[0] or latency > times[-1]:
        hint = f", as in {latency / 1e3:g}" if latency / 1e3 < times[-1] else ""
        raise ValueError(
            f"{correction.origin}: the latency {latency:g} is outside the response, "
            f"which runs from {times[0]:.3g} to {times[-1]:.3g} s. Give it in "
            f"seconds{hint}."
        )
    return latency


def _sizes(
    wave: Wave, latency: float, stop: float, times: FloatArray, values: FloatArray
) -> tuple[float, float]:
    """Return the amplitude, and the height over the trough that comes by ``stop``."""
    amplitude = float(np.interp(latency, times, values))
    after = (times > latency) & (times <= stop)
    flank = wave.polarity * values[after]
    # As for automatic peaks, a flank is followed past its reach only while it falls.
    is_over = (times[after] > latency + wave.reach) & (np.diff(flank, prepend=0) > 0)
    flank = flank[: np.argmax(np.r_[is_over, True])]
    if not len(flank) or times[after][flank.argmin()] == times[-1]:
        return amplitude, np.nan
    height = wave.polarity * amplitude - flank.min()
    return amplitude, height if height > 0 else np.nan


def peaks_of(record: SeriesRecord, row: int, column: int) -> FloatArray:
    """Return the latency of every peak that a wave could be moved to at one level."""
    own = Waveform(record.response[row], record.times, record.std[row])
    tops = find_peaks(record.pattern.waves[column].polarity * own.values)[0]
    return np.round([own.vertex(top)[0] for top in tops], _DECIMALS)


def doubts_about(
    record: SeriesRecord, corrections: Corrections, title: str
) -> Iterator[RecordingWarning]:
    """Yield what may be wrong with the corrections of a series that `edited` gave."""
    cells, waves, moved = wave_places(record), record.waves, []
    for place, made in corrections.items():
        if made.value is None or place.what == REVIEWED:
            continue
        if place.what == THRESHOLD and not place.level:
            change = abs(made.automatic - record.automatic_threshold)
            moved += [made.origin] * bool(change > _SAME_THRESHOLD)
            continue
        now = waves["automatic_latency"][cells[place]]
        if not np.isclose(made.automatic, now, 0, _MOVED, equal_nan=True):
            moved += [made.origin] * bool(record.present[cells[place][0]])
        if made.is_new and np.isfinite(made.value):
            yield from _off_peak(record, *cells[place], made)
    if moved:
        cause = (
            f"{title}: the waveform has changed under {len(moved)} correction(s), the "
            f"first from {moved[0]}. They are kept."
        )
        yield RecordingWarning(cause, "Check them with skaep review.")
    for level, latencies, corrected in zip(
        record.levels, waves["latency"], waves["corrected"], strict=True
    ):
        if corrected.any() and (np.diff(latencies[np.isfinite(latencies)]) <= 0).any():
            cause = f"{title}: the waves at {level:g} dB are out of order."
            yield RecordingWarning(cause, "Correct the neighbouring wave too.")


def _off_peak(
    record: SeriesRecord, row: int, column: int, made: Correction
) -> Iterator[RecordingWarning]:
    """Yield a warning if a typed latency is just beside a peak, as off a plot."""
    wave, peaks = record.pattern.waves[column], peaks_of(record, row, column)
    latency, values = record.waves["latency"][row, column], record.response[row]
    peaks = peaks[np.abs(peaks - latency) < wave.reach / 2]
    if not len(peaks):
        return
    peak = peaks[np.abs(peaks - latency).argmin()]
    top, there = np.interp([peak, latency], record.times, values)
    height = np.ptp(values[np.abs(record.times - peak) <= wave.reach])
    if abs(top - there) > _OFF_PEAK * height:
        cause = (
            f"{made.origin}: {latency:g} s is no peak, so the amplitude is "
            f"{1e6 * there:.3g} µV, against {1e6 * top:.3g} at the nearest one."
        )
        yield RecordingWarning(cause, f"For that, write {peak:g}, or use skaep review.")
