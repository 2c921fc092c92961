"""What is kept of each measured level series, and the file that holds it."""

from __future__ import annotations

import hashlib
import json
import math
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import __version__
from ...core.exceptions import Notice
from ...core.types import BoolArray, FloatArray
from ...stats.waves.finding import COLUMNS
from ...stats.waves.presets import Pattern, level_pattern
from ..files import naming_failures
from ..stored import describe_warnings, read_header, read_shaped, rebuild_warnings
from .conditions import Stimulus, frequency_of, stimulus_name

FORMAT, VERSION = "skaep-study", 1
MEASURES: tuple[str, ...] = (  # the columns of `find_waves`; the stored order is fixed
    *("latency", "amplitude", "prominence", "present", "interval"),
    *("interval_from_first", "ambiguous", "peak_to_trough", "latency_std"),
)
_IN_HEADER = (
    *("others", "date", "files", "rate", "preset", "pooled", "window", "noise_source"),
    *("threshold", "interval", "status", "consistent", "description", "doubts"),
)


class SeriesKey(NamedTuple):
    """What a level series holds fixed."""

    subject: str | None
    channel: str
    ear: str | None
    stimulus: Stimulus | None
    visit: str | None = None

    def labels(self) -> dict[str, Any]:
        """Return the first columns of the tables of results."""
        return {
            "subject": self.subject or "",
            "channel": self.channel,
            "ear": self.ear or "",
            "stimulus": stimulus_name(self.stimulus),
            "frequency": frequency_of(self.stimulus) or np.nan,
        }

    def sound(self) -> str:
        """Name the ear and the stimulus."""
        ear = {None: "", "both": "both ears"}.get(self.ear, f"{self.ear} ear")
        stimulus = "" if self.stimulus is None else stimulus_name(self.stimulus)
        return ", ".join(filter(None, [ear, stimulus]))


def owners(keys: Sequence[SeriesKey]) -> list[str]:
    """Name each series' subject, visit and channel, as far as the others' differ."""
    channels: dict[str | None, set[str]] = {}
    for key in keys:
        channels.setdefault(key.subject, set()).add(key.channel)
    has_visits, names = len({key.visit for key in keys}) > 1, []
    for key in keys:
        subject, visit = key.subject or "unnamed subject", key.visit or ""
        parts = [
            (f"subject {subject}" if subject.isdigit() else subject)
            * (len(channels) > 1),
            (f"visit {visit}" if visit.isdigit() else visit) * has_visits,
            f"channel {key.channel}" * (len(channels[key.subject]) > 1),
        ]
        names.append(", ".join(filter(None, parts)))
    return names


def titles(keys: Sequence[SeriesKey]) -> list[str]:
    """Name each series by its owner and its sound."""
    return [
        ", ".join(filter(None, [owner, key.sound()])) or "Level series"
        for key, owner in zip(keys, owners(keys), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class SeriesRecord:
    """A level series as the tables, the report and the review page show it.

    ``levels`` rise. ``response``, on which the waves are measured, its ``std`` and each
    level's ``own`` data are (n_levels, n_lags), in volts. ``halves`` is (2, n_levels,
    n_lags), and NaN for a level without replicates. ``waves`` has (n_levels, n_waves)
    for each column of `find_waves`. A count of sweeps or a rate that is unknown is 0.
    ``others`` are the user's own columns.
    """

    key: SeriesKey
    times: FloatArray
    levels: FloatArray
    response: FloatArray
    std: FloatArray
    own: FloatArray
    halves: FloatArray
    n_sweeps: FloatArray
    present: BoolArray
    waves: Mapping[str, NDArray[Any]]
    preset: str
    pooled: bool
    window: Sequence[float]
    noise_source: str
    threshold: float
    interval: Sequence[float]
    status: str
    consistent: bool
    description: str
    files: Sequence[str]
    doubts: Sequence[str] = ()
    date: str = ""
    rate: float = 0.0
    others: Mapping[str, str] = field(default_factory=dict)
    # What a person has done, which the tables store and this file does not.
    automatic_threshold: float = np.nan
    corrected: bool = False
    reviewed: bool = False

    @property
    def pattern(self) -> Pattern:
        """The waves that were sought."""
        return level_pattern(self.preset)

    @property
    def wave_names(self) -> list[str]:
        """The name of each column of ``waves``."""
        return [wave.name for wave in self.pattern.waves]

    @property
    def lowest_response(self) -> float:
        """The lowest level with a response, or NaN."""
        return float(self.levels[self.present][0]) if self.present.any() else np.nan

    def digest(self) -> bytes:
        """Return what tells these waveforms from any others, however they are named."""
        return hashlib.sha256(self.own.astype("<f4").tobytes()).digest()


class Study(NamedTuple):
    """The series as they were measured, and what was noted on the way."""

    records: Sequence[SeriesRecord]
    notes: Sequence[str]
    warnings: Sequence[Notice]
    settings: Mapping[str, Any]


def write_study(study: Study, path: Path) -> None:
    """Write the series' arrays end to end, under a header in JSON."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "notes": study.notes,
        "settings": {name: str(value) for name, value in study.settings.items()},
        **describe_warnings(study.warnings),
        "series": [
            one.key._asdict()
            | {name: getattr(one, name) for name in _IN_HEADER}
            | {"shape": [*one.response.shape, len(one.wave_names)]}
            for one in study.records
        ],
    }
    values = [
        np.ravel(array)
        for one in study.records
        for array in (
            *(getattr(one, name) for name in _shapes(0, 0, 0) if name != "waves"),
            *(one.waves[name] for name in MEASURES),
        )
    ]
    with path.open("wb") as file:
        np.savez(
            file,
            header=np.frombuffer(json.dumps(header).encode("ascii"), np.uint8),
            values=np.concatenate(values, dtype="<f8"),
        )


def _shapes(n_levels: int, n_lags: int, n_waves: int) -> dict[str, tuple[int, ...]]:
    """Return the arrays of a series in the order in which they are stored."""
    return {
        "times": (n_lags,),
        **dict.fromkeys(["levels", "n_sweeps", "present"], (n_levels,)),
        **dict.fromkeys(["response", "std", "own"], (n_levels, n_lags)),
        "halves": (2, n_levels, n_lags),
        "waves": (len(MEASURES), n_levels, n_waves),
    }


def read_study(path: Path) -> Study:
    """Read any version of the format up to the current one."""
    with (
        naming_failures(path, "skaep's level series"),
        zipfile.ZipFile(path) as archive,
    ):
        header = read_header(archive, FORMAT, VERSION, "skaep audiogram")
        layouts = [_shapes(*one["shape"]) for one in header["series"]]
        sizes = [math.prod(shape) for each in layouts for shape in each.values()]
        values = read_shaped(archive, "values", (sum(sizes),))
        parts = iter(np.split(values, np.cumsum(sizes)))
        records = [
            _record(
                described,
                {name: next(parts).reshape(shape) for name, shape in layout.items()},
            )
            for described, layout in zip(header["series"], layouts, strict=True)
        ]
        return Study(
            records, header["notes"], rebuild_warnings(header), header["settings"]
        )


def _record(described: dict[str, Any], arrays: dict[str, Any]) -> SeriesRecord:
    measures = zip(MEASURES, arrays.pop("waves"), strict=True)
    waves = {name: values.astype(COLUMNS[name]) for name, values in measures}
    return SeriesRecord(
        SeriesKey(*(described[name] for name in SeriesKey._fields)),
        waves=waves,
        **arrays | {"present": arrays["present"] > 0},
        **{name: described[name] for name in _IN_HEADER},
    )
