"""What the vendors' exports share: `Average`, and the fields of their headers."""

import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import mne
import numpy as np
from dateutil import parser

from ...core.types import FloatArray
from ..text.tables import simplify, to_number

_EARS = {
    "left": ("l", "le", "left", "left_ear"),
    "right": ("r", "re", "right", "right_ear"),
    "both": ("b", "both", "both_ears", "binaural"),
}
_SOUNDS = ("chirp", "noise", "jerk")  # a jerk of the head evokes the vestibular VsEP
NO_YEAR = 1904  # stands in where a header gives none; a leap year, so any day fits
_DATE = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|[A-Z][a-z]{2} +\d\d?(?= +\d\d?:))"
    r"([\sT]+\d\d?:\d\d(:\d\d)?(\s*[AP]M)?)?",
    re.IGNORECASE,
)


class NoLevelSeries(ValueError):
    """A file is whole, but what its waveforms differ in is not the sound's level."""


class Average(mne.EvokedArray):
    """An `mne.Evoked` of one channel that also knows its stimulus.

    `read_averages` and its kin return these. ``nave`` is the sweep count.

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
    sound : str or None
        What was played, if neither a tone nor a click: "noise", "chirp", a file's name.
    subject, channel : str or None
        As the file names them.
    date : datetime or None
        When it was recorded. Where the file gives no year, that is 1904.
    rate : float or None
        The stimuli per second.
    variant : str
        Whatever else sets its stimulus apart, such as a masker.
    varied : str or None
        What changes along its series, if that is not the sound's level.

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
    # A reader sets those of these that its file states.
    sound: str | None = None
    subject: str | None = None
    channel: str | None = None
    date: datetime | None = None
    rate: float | None = None
    variant: str = ""
    varied: str | None = None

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


def header_text(header: Mapping[str, str], *names: str) -> str | None:
    """Return the first of these fields that a header has, in any case and spacing."""
    fields = {simplify(key): value for key, value in header.items()}
    return next((fields[name] for name in map(simplify, names) if name in fields), None)


def frequency_in(text: str | None, hertz_per_unit: float = 1.0) -> float | None:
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


def sound_named(text: str) -> str | None:
    """Return the sound that a text names, if it is neither a tone nor a click.

    Examples
    --------
    >>> sound_named("Noise burst"), sound_named("C:/sounds/Up.wav"), sound_named("Pip")
    ('noise', 'Up.wav', None)
    """
    if file := re.search(r"[^\\/]+\.(wav|flac|mp3|aiff?)\b", text, re.IGNORECASE):
        return file[0].strip()
    return next((name for name in _SOUNDS if name in text.casefold()), None)


def header_date(text: str | None) -> datetime | None:
    """Return the date and time in a text, if it has a date.

    A date with slashes has its month first, unless that cannot be.

    Examples
    --------
    >>> print(header_date("RUN-3 4/6/2007 8:03 PM"), header_date("Fri Apr 16 14:16"))
    2007-04-06 20:03:00 1904-04-16 14:16:00
    """
    if not (found := _DATE.search(text or "")):
        return None
    try:
        return parser.parse(
            found[0], default=datetime(NO_YEAR, 1, 1), dayfirst="." in found["day"]
        )
    except (ValueError, OverflowError):
        return None
