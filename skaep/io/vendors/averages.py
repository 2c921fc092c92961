"""What the vendors' exports share: `Average`, header fields, and telling them apart."""

import re
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

from ...core.types import FloatArray
from ..text.tables import simplify, to_number
from ..text.text_files import read_lines

_EARS = {
    "left": ("l", "le", "left", "left_ear"),
    "right": ("r", "re", "right", "right_ear"),
    "both": ("b", "both", "both_ears", "binaural"),
}

_LARGEST_EXPORT = 200e6  # bytes; a larger text is a continuous recording
_HEADER_LINES = 200
_BINARY = (".fif", ".gz", ".edf", ".bdf", ".gdf", ".eeg", ".set", ".cnt", ".xdf")


class Average(mne.EvokedArray):
    """An `mne.Evoked` of one channel that also knows its stimulus.

    `read_ihs`, `read_epl` and `read_tdt` return these. ``nave`` is the sweep count.

    Parameters
    ----------
    waveform : ndarray, shape (n_lags,)
        The average, in volts.
    sfreq, tmin : float
        The sampling rate in hertz, and the time of the first sample in seconds.
    level : float
        The stimulus level in decibels, on the system's own scale. A control without
        sound has ``-inf``.
    nave : int
        The number of sweeps.
    header : mapping of str to str
        The file's header fields for this waveform.
    replicates : ndarray, shape (n_replicates, n_lags), optional
        Averages of separate sweeps, in volts.
    frequency : float, optional
        The tone's frequency in hertz. None for a click, or if the file does not say.
    ear : {"left", "right", "both"}, optional
        The stimulated ear. None if the file does not say.

    Attributes
    ----------
    level : float
    frequency : float or None
    ear : str or None
    header : dict of str to str
    replicates : list of mne.Evoked
        Empty if the file has none. Filtering or cropping the average leaves
        these as they are.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep.io import Average
    >>> Average(np.zeros(200), 20_000.0, 0.0, 60.0, 1000, {}).comment
    '60 dB'
    """

    # Averages that were pickled without these read them from the class.
    frequency: float | None = None
    ear: str | None = None

    def __init__(
        self,
        waveform: FloatArray,
        sfreq: float,
        tmin: float,
        level: float,
        nave: int,
        header: Mapping[str, str],
        replicates: FloatArray | None = None,
        *,
        frequency: float | None = None,
        ear: str | None = None,
    ) -> None:
        info = mne.create_info(["EEG"], sfreq, "eeg")
        comment = f"{level:g} dB"
        super().__init__(np.array([waveform]), info, tmin, comment, nave)
        self.level, self.frequency, self.ear = level, frequency, ear
        self.header = dict(header)
        parts = np.empty(0) if replicates is None else replicates
        self.replicates = [
            mne.EvokedArray([part], info, tmin, comment, max(nave // len(parts), 1))
            for part in parts
        ]


def ear_named(text: str | None) -> str | None:
    """Return the ear that a header field names, if it names one."""
    word = simplify(text or "")
    return next((ear for ear, spellings in _EARS.items() if word in spellings), None)


def header_text(header: Mapping[str, str], name: str) -> str | None:
    """Return the header field with this name, in any case and spacing."""
    return {simplify(key): value for key, value in header.items()}.get(simplify(name))


def tone_frequency(text: str | None, hertz_per_unit: float) -> float | None:
    """Return a header field in hertz; None for 0, a word such as 'Click', or none."""
    value = _as_number(text or "")
    return round(value * hertz_per_unit, 6) if 0 < value < np.inf else None


def _as_number(text: str) -> float:
    return to_number(text, "," if text.rfind(",") > text.rfind(".") else ".")


def header_number(
    path: Path, header: Mapping[str, str], name: str, *, positive: bool = False
) -> float:
    """Return a header field as a number, or say what is wrong with it."""
    text = header_text(header, name)
    if text is None:
        raise ValueError(f"{path} lacks the header field {name!r}; export it again.")
    value = _as_number(text)
    if not np.isfinite(value) or (positive and value <= 0):
        raise ValueError(
            f"{path}: the header field {name!r} is {text!r}, but must be a "
            f"{'positive ' * positive}number."
        )
    return value


def export_system(path: Path) -> str | None:
    """Return "IHS", "EPL" or "TDT" by a file's contents, or else None."""
    if path.suffix.lower() in _BINARY or not path.is_file():
        return None
    if path.stat().st_size > _LARGEST_EXPORT:
        return None
    try:
        # Only plain letters are looked for, so any code page will do.
        lines = read_lines(path, "latin-1")[:_HEADER_LINES]
    except ValueError:
        return None
    text = simplify(" ".join(line[:5000] for line in lines))
    if "data_pnt" in text and "smp_period" in text:
        return "IHS"
    if "samp_per" in text and "no_samps" in text:
        return "TDT"
    is_epl = any(re.match(r"\W*:LEVELS:", line, re.IGNORECASE) for line in lines)
    return "EPL" if is_epl else None


def export_subject(system: str, path: Path, average: Average) -> str | None:
    """Return a waveform's subject. EPL files are named as ABR-subject-run."""
    if system == "EPL":
        named = re.match(r"(?:ABR|CAP|VsEP)-(.+)-\d+", path.name, re.IGNORECASE)
        return named[1] if named else None
    return _field(average, "Identifier", "Sub. ID")


def export_channel(system: str, path: Path, average: Average) -> str:
    """Return a waveform's channel. An animal's CAP is no repeat of its ABR."""
    if system == "EPL" and path.name.upper().startswith("CAP"):
        return "CAP"
    return _field(average, "Channel", "Chan") or "1"


def export_rate(average: Average) -> str:
    """Return the stimulus rate in words, or nothing if the file does not give it."""
    rate = _field(average, "Stim. Rate", "REP RATE (/sec)")
    return f"{rate} a second" if rate else ""


def _field(average: Average, *names: str) -> str | None:
    return next(filter(None, (header_text(average.header, n) for n in names)), None)
