"""Each file format's mark of a pause in the recording, turned into a join of runs.

The electrodes drift during a pause, and no response carries over it. Unless the samples
on its two sides are separate runs, the step between them passes for part of a response.

Times are seconds of recorded data from a file's start, so without the pauses.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, FloatArray, IntArray
from .mne_private import FilePart, file_parts, shallow_copy
from .samples import blocks
from .spans import are_bad, are_events, skipped_spans, to_rows

_ERPLAB_BOUNDARY = r"-99(\.0*)?"
# Descriptions that mean a pause in one format, and could be a sound in another.
_PAUSES_BY_SUFFIX = {
    ".gdf": "32766",  # 0x7FFE, the start of a new segment
    ".cnt": "impedance|Amplifier (dis|re)connected|__|Rs",  # ANT Neuro and EEProbe
}
# A filled-in span keeps its length, so responses can carry over a short one, which is
# more likely lost packets than a pause.
_SHORTEST_SKIPPED_PAUSE = 1.0  # seconds
# Pauses are made by hand. A bit that rises more often than this is a trigger line.
_SHORTEST_RUN = 1.0  # seconds
# Some programs stamp an unbroken recording now and then, by a drifting clock.
_PERSYST_DRIFT = 0.1  # seconds

# One time-stamped annotation list of EDF+ (section 2.2.2): onset, duration and texts.
_ANNOTATION_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\x00]*)\x00")
_ONSET_TOLERANCE = 3e-6  # seconds; MNE rounds onsets to microseconds at each crop


def with_joins(raw: mne.io.BaseRaw, own_events: bool = True) -> mne.io.BaseRaw:
    """Return a recording with a join at every pause. The argument is not changed.

    ``own_events`` is False where the events come from elsewhere, and so cannot be moved
    along with the annotations of an EDF+D file.
    """
    sfreq, parts = raw.info["sfreq"], file_parts(raw)
    marks = raw.annotations.copy()
    joins = [_described_pauses(marks, parts) - raw.first_time, _filled_pauses(raw)]
    changed = False
    for part in parts:
        path = part.path
        suffix = path.suffix.lower() if path and path.is_file() else ""
        if path and suffix in (".edf", ".bdf"):
            records = _EdfRecords.open(path)
            times = records.biosemi_pauses()
            if records.is_discontinuous:
                gaps = _close_gaps(raw, marks, part, records, own_events)
                times, changed = np.r_[times, gaps], changed or len(gaps) > 0
        elif path and suffix == ".dat" and path.with_suffix(".lay").is_file():
            times = _persyst_pauses(path.with_suffix(".lay"))
        elif path and suffix == ".cnt" and part.sample_bytes:
            times = _neuroscan_pauses(path, part.sample_bytes)
            cuts = np.rint(times * sfreq).astype(np.int64) - part.sample
            _replace_neuroscan_marks(raw, marks, cuts, part)
        else:
            times = _status_pauses(raw, part)
        times = times - part.sample / sfreq
        inside = (times > 0) & (times < part.n_times / sfreq)
        joins.append(times[inside] + part.row / sfreq)
    onsets = np.concatenate(joins) + raw.first_time
    if not (len(onsets) or changed):
        return raw
    marks.append(onsets, 0 * onsets, ["EDGE boundary"] * len(onsets))
    joined = shallow_copy(raw).set_annotations(None)
    joined.annotations.append(marks.onset, marks.duration, marks.description.tolist())
    return joined


def _described_pauses(marks: mne.Annotations, parts: list[FilePart]) -> FloatArray:
    """Remove the annotations that would pass for events, and return their onsets."""
    suffixes = {part.path.suffix.lower() for part in parts if part.path}
    patterns = [text for key, text in _PAUSES_BY_SUFFIX.items() if key in suffixes]
    pattern = re.compile("|".join([_ERPLAB_BOUNDARY, *patterns]))
    found = np.flatnonzero([bool(pattern.fullmatch(d)) for d in marks.description])
    onsets = marks.onset[found]
    marks.delete(found)
    return onsets


def _filled_pauses(raw: mne.io.BaseRaw) -> FloatArray:
    """Return the start of each long skipped span, and the end of each disconnection."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    starts, stops = skipped_spans(raw).T
    long = (stops - starts >= _SHORTEST_SKIPPED_PAUSE * sfreq) & (stops < raw.n_times)
    ends = (marks.onset + marks.duration)[marks.description == "BAD_disconnection"]
    return np.r_[starts[long] / sfreq, ends - raw.first_time]


def _status_pauses(raw: mne.io.BaseRaw, part: FilePart) -> FloatArray:
    """Find BioSemi's pauses in a Status channel that was saved in another format."""
    if "Status" not in raw.ch_names:
        return np.zeros(0)
    spans = blocks(part.row, part.row + part.n_times, len(raw.ch_names))
    index = raw.ch_names.index("Status")
    codes = (np.nan_to_num(raw.get_data([index], *span)[0]) for span in spans)
    bits = (np.rint(np.abs(block)).astype(np.int64) >> 16 & 1 for block in codes)
    return _resume_times(bits, raw.info["sfreq"], part.sample)


def _resume_times(bits: Iterable[NDArray], sfreq: float, first: int = 0) -> FloatArray:
    """Return when bit 16 of Status rises, given in blocks from sample ``first`` on."""
    rises, before = [], np.int8(1)
    for block in bits:
        steps = np.diff(block.astype(np.int8), prepend=before)
        rises.append(np.flatnonzero(steps > 0) + first)
        first, before = first + len(block), np.int8(block[-1])
    times = np.concatenate(rises) / sfreq
    is_trigger = len(times) > 10 and np.median(np.diff(times)) < _SHORTEST_RUN
    return times[:0] if is_trigger else times


def _persyst_pauses(path: Path) -> FloatArray:
    """Return where the ``sample=seconds`` lines of a layout file jump ahead."""
    text = path.read_text("latin-1").lower()
    section = text.partition("[sampletimes]")[2].partition("[")[0]
    stamps = re.findall(r"^\s*(\d+)\s*=\s*([\d.]+)", section, re.MULTILINE)
    rate = re.search(r"^\s*samplingrate\s*=\s*([\d.]+)", text, re.MULTILINE)
    if len(stamps) < 2 or not rate:
        return np.zeros(0)
    samples, clock = np.array(stamps, float).T
    times = samples / float(rate[1])
    return times[1:][np.abs(np.diff(clock - times)) > _PERSYST_DRIFT]


def _neuroscan_pauses(path: Path, sample_bytes: int) -> FloatArray:
    """Return the times of the discontinuities and DC resets in a CNT file's events."""
    data = np.memmap(path, np.uint8, "r")
    n_channels, sfreq = data[370:378].view("<u2")[[0, 3]].tolist()
    table = int(data[886:890].view("<u4")[0])
    kind, size = np.frombuffer(data[table:][:5].tobytes().ljust(5, b"\0"), "u1,<u4")[0]
    if kind not in (1, 2, 3):  # past 4 GB, the header cannot point to the table
        return np.zeros(0)
    width, entries = 8 if kind == 1 else 19, data[table + 9 :][:size]
    entries = entries[: len(entries) - len(entries) % width].reshape(-1, width)
    entries = entries[np.isin(entries[:, 3] >> 4, (0xE, 0xB))]
    positions = entries[:, 4:8].copy().view("<i4")[:, 0].astype(np.int64)
    if kind == 3:  # counts samples, where the others count bytes
        positions *= n_channels * sample_bytes
    # The samples follow a header of 900 bytes, and 75 more for each channel.
    samples = (positions - 900 - 75 * n_channels) // (n_channels * sample_bytes)
    return samples / sfreq


def _replace_neuroscan_marks(
    raw: mne.io.BaseRaw, marks: mne.Annotations, cuts: IntArray, part: FilePart
) -> None:
    """Drop the event "0" that MNE makes of each cut, and the sample that it is on.

    MNE puts it one sample before the cut, and readers differ on whose sample that is.
    """
    sfreq = raw.info["sfreq"]
    rows = cuts[(cuts > 0) & (cuts < part.n_times)] + part.row - 1
    at_cut = np.isin(to_rows(raw, marks.onset), rows)
    marks.delete(np.flatnonzero(at_cut & (marks.description == "0")))
    for row in rows:
        marks.append(raw.first_time + row / sfreq, 1 / sfreq, "BAD_ACQ_SKIP")


@dataclass(frozen=True)
class _EdfRecords:
    """The data records of an EDF or BDF file, as bytes that stay on disk."""

    signals: list[tuple[str, NDArray[np.uint8]]]  # label, and (n_records, n_bytes)
    duration: float  # of a record
    is_bdf: bool
    is_discontinuous: bool

    @classmethod
    def open(cls, path: Path) -> _EdfRecords:
        """Read the header, whose fields have fixed widths."""
        with path.open("rb") as file:
            head = file.read(256)
            n = int(_field(head[252:256]))
            fields = file.read(256 * n)
        is_bdf = path.suffix.lower() == ".bdf"
        labels = [_field(fields[16 * k :][:16]) for k in range(n)]
        counts = [int(_field(fields[216 * n + 8 * k :][:8])) for k in range(n)]
        edges = np.cumsum([0, *counts]) * (3 if is_bdf else 2)
        data = np.memmap(path, np.uint8, "r")[256 * (n + 1) :]
        records = data[: len(data) - len(data) % edges[-1]].reshape(-1, edges[-1])
        signals = list(zip(labels, np.split(records, edges[1:-1], axis=1), strict=True))
        duration = float(_field(head[244:252])) or 1.0
        return cls(signals, duration, is_bdf, head[193:197].upper() == b"DF+D")

    def biosemi_pauses(self) -> FloatArray:
        """Return the times at which bit 16 of BioSemi's Status channel rises."""
        for label, data in self.signals:
            if self.is_bdf and label.lower() == "status":
                bit = data[:, 2::3]  # the third byte of each sample
                # A minute at a time, to keep memory flat.
                step = max(int(60 / self.duration), 1)
                minutes = np.split(bit, range(step, len(bit), step))
                bits = (minute.ravel() & 1 for minute in minutes)
                return _resume_times(bits, bit.shape[1] / self.duration)
        return np.zeros(0)

    def annotations(self) -> tuple[FloatArray, list[tuple[float, float, str]]]:
        """Return each record's start, and each annotation's onset, duration and text.

        These times are on the clock, which starts with the first record and runs on
        during a pause (EDF+, section 2.2.4).
        """
        held = [data for label, data in self.signals if label[1:] == "DF Annotations"]
        starts, notes = [], []
        for pieces in zip(*held, strict=True):
            lists = _ANNOTATION_LIST.findall(b"\0".join([*map(bytes, pieces), b""]))
            starts.append(float(lists[0][0]) if lists else np.nan)
            notes += [
                (float(onset) - starts[0], float(duration or 0), _text(text))
                for onset, duration, texts in lists
                for text in texts.split(b"\x14")
                if text
            ]
        return np.array(starts) - starts[:1], notes


def _field(data: bytes) -> str:
    return data.decode("latin-1").split("\0")[0].strip()


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _close_gaps(
    raw: mne.io.BaseRaw,
    marks: mne.Annotations,
    part: FilePart,
    records: _EdfRecords,
    own_events: bool,
) -> FloatArray:
    """Correct ``marks`` in place, and return the times of the pauses in the file.

    MNE puts the records of an EDF+D file end to end, but its annotations still count
    the pauses, and it drops those that then lie past the end. Annotations that the user
    has added, renamed or removed since reading the file stay that way.
    """
    sfreq = raw.info["sfreq"]
    clock, listed = records.annotations()
    if len(clock) == 0 or not (np.diff(clock) > 0).all():
        raise ValueError(
            f"{part.path} is EDF+D, with pauses, but its records lack start times that "
            "rise. Export it again, as one continuous file for each run."
        )
    jumps = np.abs(np.diff(clock) - records.duration) > 0.5 / sfreq
    if not jumps.any():
        return np.zeros(0)
    firsts = np.r_[0, np.flatnonzero(jumps) + 1]
    edges = np.r_[firsts, len(clock)] * records.duration
    origin = raw.first_time + (part.row - part.sample) / sfreq

    def without_pauses(times: FloatArray) -> tuple[FloatArray, BoolArray]:
        run = np.maximum(np.searchsorted(clock[firsts], times + 0.5 / sfreq) - 1, 0)
        moved, ends = times - clock[firsts][run] + edges[run], edges[run + 1]
        return np.minimum(moved, ends) + origin, moved >= ends - 0.5 / sfreq

    def in_part(times: FloatArray) -> BoolArray:
        rows = to_rows(raw, times) - part.row
        return (rows >= 0) & (rows < part.n_times)

    times, lengths = (np.array([note[k] for note in listed]) for k in (0, 1))
    texts = [note[2] for note in listed]
    onsets, in_pause = without_pauses(times)
    stops = without_pauses(times + lengths)[0]
    in_raw = in_part(times + origin)
    found = _match_annotations(marks, times + origin, texts, in_raw)
    if not own_events or (in_raw.any() and (found < 0).all() and len(marks)):
        warn_of_input(
            f"{part.path} is EDF+D, with {jumps.sum()} pause(s), and the events or "
            "annotations that were given may count the time of those pauses, as "
            "mne.events_from_annotations does. They would then all be late.",
            "Let skaep take the events from the file, or give onsets that count "
            "recorded samples only.",
        )

    # Those that MNE dropped come back under the present name of their type, if any.
    names = {text: None for text in np.array(texts, object)[in_raw]}
    names |= {texts[k]: marks.description[found[k]] for k in np.flatnonzero(found >= 0)}
    labels = np.array(
        [
            marks.description[index] if index >= 0 else names.get(text, text) or ""
            for index, text in zip(found, texts, strict=True)
        ],
        str,
    )
    kept = np.where(in_raw, found >= 0, labels != "") & ~(in_pause & are_events(labels))
    kept &= in_part(onsets) | (are_bad(labels) & in_part(stops))
    marks.delete(found[found >= 0])
    marks.append(onsets[kept], (stops - onsets)[kept], labels[kept].tolist())
    return edges[1:-1]


def _match_annotations(
    marks: mne.Annotations, onsets: FloatArray, texts: list[str], sought: BoolArray
) -> np.ndarray:
    """Return the index in ``marks`` of each of the file's annotations, or -1."""
    found, free = np.full(len(texts), -1), np.ones(len(marks), bool)
    lows, highs = np.searchsorted(
        marks.onset, [onsets - _ONSET_TOLERANCE, onsets + _ONSET_TOLERANCE]
    )
    present = marks.description.tolist()
    for renamed in (False, True):
        for k in np.flatnonzero(sought & (found < 0)):
            for index in range(lows[k], highs[k]):
                if free[index] and (renamed or present[index] == texts[k]):
                    found[k], free[index] = index, False
                    break
    return found
