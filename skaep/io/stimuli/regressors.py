"""From a sound file to a regressor: one value for each sample of the EEG.

Every filter here is symmetric, so nothing moves in time. The regressor is made at the
sound's own rate and low-passed; a spline through the result then gives its value at
each sample of the EEG, whatever the ratio of the rates.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from ...adapters.alignment import Alignment
from ...core.checks import check_choice, check_count, check_number
from ...core.exceptions import RecordingWarning
from ...core.limits import MAX_VALUES
from ...core.types import FloatArray, IntArray
from ...core.wording import setting, worded

Kind: TypeAlias = Literal["envelope", "rectified"]
Bands: TypeAlias = int | Sequence[float] | None

_BLOCK_FRAMES = 2**18  # two megabytes a channel, however long the file
# Channels that correlate less than this carry different sounds, and not one sound in
# stereo: two talkers, or a sound and its triggers.
_STEREO_CORRELATION = 0.5
# A channel with under this share of the loudest one's energy (-40 dB) is silent.
_SILENT_SHARE = 1e-4

# The low-pass is that of scipy.signal.resample_poly: half gain at the lower Nyquist
# frequency, so that a fit of every lag finds power in the whole band.
_ZERO_CROSSINGS, _KAISER_BETA = 10, 5.0
# Seconds on each side of the Hilbert transformer. It is then flat to 0.1 % from about
# 20 Hz up, the lowest audible frequency.
_HILBERT_SECONDS, _HILBERT_BETA = 0.06, 7.0
# The influence of a block's edge on a quintic spline is below 1e-11 after this many.
_SPLINE_REACH = 32
_RESAMPLED_FRAMES = 2**18  # at a time
_SPEECH_BAND, _MOST_BANDS = (100, 8000), 64  # hertz
_ERB_KNEE = 229  # hertz: the ear's filters are evenly spaced in log(frequency + this)


def sound_regressor(
    path: str | os.PathLike[str],
    sfreq: float,
    *,
    kind: Kind = "envelope",
    channel: int | None = None,
    bands: Bands = None,
) -> FloatArray:
    """Read a sound file as a regressor at the EEG's rate.

    The file is read a block at a time, and resampled without delay: value ``n`` belongs
    to ``n / sfreq`` seconds after the sound's start. `place_sound` also puts it at its
    onsets in a recording.

    Parameters
    ----------
    path : path-like
        A WAV file of any depth, or another that ``soundfile`` reads, such as FLAC.
    sfreq : float
        The EEG's sampling rate in hertz. It need not be a whole number.
    kind : {"envelope", "rectified"}
        The magnitude of the analytic signal, for cortical responses; or the sound's
        positive half-waves, whose timing is fine enough for the brainstem's.
    channel : int, optional
        The channel of the file, counted from 0. By default their mean.
    bands : int or list of float, optional
        Split the sound into so many bands from 100 to 8000 Hz, spaced as the ear's
        filters are, or at these edges in hertz. Each gives a column, from low to high.

    Returns
    -------
    ndarray, shape (n_times,) or (n_times, n_bands)
        In units of the file's full scale. ``n_times`` is ``ceil(seconds * sfreq)``.

    Examples
    --------
    >>> import numpy as np, pathlib, soundfile, tempfile
    >>> from skaep.io import sound_regressor
    >>> tone = 0.5 * np.sin(2 * np.pi * 1000 * np.arange(44_100) / 44_100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tone.wav")
    ...     soundfile.write(path, tone, 44_100)
    ...     envelope = sound_regressor(path, 256)
    ...     bands = sound_regressor(path, 256, bands=[100, 500, 2000, 8000])
    >>> envelope.shape, round(float(envelope[128]), 3)
    ((256,), 0.5)
    >>> bands[128].round(2)
    array([0. , 0.5, 0. ])
    """
    check_choice("kind", kind, ("envelope", "rectified"))
    # The resampler's filter spans 20 samples of the EEG, so a lower rate is too slow.
    sfreq = check_number("sfreq, in hertz,", sfreq, at_least=1)
    passbands: list[Any] = [None] if bands is None else [*pairwise(band_edges(bands))]
    with _opened(path) as file:
        rate = file.samplerate
        n_values = file.frames * sfreq / rate * len(passbands)
        if bands is not None and (top := passbands[-1][1]) > rate / 2:
            raise ValueError(
                f"{file.name} holds nothing above {rate / 2:g} Hz, and the bands reach "
                f"{top:g} Hz. Give sound_regressor the edges of lower bands."
            )
        if n_values > MAX_VALUES:
            raise ValueError(
                f"At {sfreq:g} Hz, {file.name} would give {n_values:,.0f} values, past "
                f"the limit of {MAX_VALUES:,}. Give the EEG's sampling rate."
            )
        if check_count("channel", channel or 0, at_least=0) >= file.channels:
            raise ValueError(
                f"{setting('channel', channel)} counts from 0, "
                f"and {file.name} has {file.channels} channel(s)."
            )
        columns = []
        for band in passbands:
            file.seek(0)
            transform = _transform(kind, rate, band)
            blocks = _mono(file, channel)
            columns.append(_resampled(blocks, *transform, rate / sfreq, file.frames))
    values = columns[0] if bands is None else np.column_stack(columns)
    # The low-pass rings below zero at abrupt edges, and users take an envelope's root.
    return np.maximum(values, 0, out=values) if kind == "envelope" else values


def place_sound(
    path: str | os.PathLike[str],
    raw: Any,
    onsets: ArrayLike | Alignment,
    *,
    kind: Kind = "envelope",
    channel: int | None = None,
    bands: Bands = None,
) -> FloatArray:
    """Return a regressor for a whole recording, with a sound at each onset.

    Add the results for several files to give them one response.

    Parameters
    ----------
    path : path-like
        The sound file.
    raw : mne.io.Raw
        The recording.
    onsets : int, array of int, or Alignment
        The samples at which the file starts, counted as in ``events[:, 0]``. Given the
        result of `align_onsets`, the sound is also stretched to the EEG's clock, which
        a brainstem response to minutes of speech needs.
    kind, channel, bands
        As in `sound_regressor`.

    Returns
    -------
    ndarray, shape (raw.n_times,) or (raw.n_times, n_bands)
        For ``deconvolve(regressors={name: values})``. It is 0 where nothing plays.

    Examples
    --------
    >>> import mne, numpy as np, pathlib, soundfile, tempfile
    >>> from skaep.io import place_sound
    >>> raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(1, 100.0, "eeg"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tone.wav")
    ...     soundfile.write(path, 0.5 * np.sin(np.arange(16_000)), 8000)
    ...     values = place_sound(path, raw, [100, 600])
    >>> values[[50, 200, 450, 700]].round(2)
    array([0. , 0.5, 0. , 0.5])
    """
    if not hasattr(raw, "first_samp"):
        raise TypeError(
            f"raw must be one MNE Raw, got a {type(raw).__name__}. Place the sound in "
            "each run by itself."
        )
    sfreq = raw.info["sfreq"]
    if isinstance(onsets, Alignment):
        sfreq, onsets = sfreq * (1 + onsets.drift), onsets.samples
    rows = _whole_samples(onsets) - raw.first_samp
    sound = sound_regressor(path, sfreq, kind=kind, channel=channel, bands=bands)
    rows = rows[(rows > -len(sound)) & (rows < raw.n_times)]
    if not len(rows):
        raise ValueError(
            f"At those onsets, {Path(path).name} lies wholly outside the recording, "
            f"which spans samples {raw.first_samp} to {raw.last_samp}. "
            + worded(
                "Onsets are samples that include raw.first_samp.",
                command="Check that the events belong to this recording.",
            )
        )
    if len(rows) > 1 and (closest := np.diff(rows).min()) < len(sound) - 1:
        warning = RecordingWarning(
            f"{Path(path).name} lasts {len(sound) / sfreq:.3g} s, but starts again "
            f"after {closest / sfreq:.3g} s. The copies were added up.",
            "Unless it was played so, give only the triggers that start the file.",
        )
        warnings.warn(warning, stacklevel=2)
    out = np.zeros((raw.n_times, *sound.shape[1:]))
    for row in rows.tolist():
        part = sound[max(-row, 0) : raw.n_times - row]
        out[max(row, 0) :][: len(part)] += part
    return out


def band_edges(bands: Any) -> FloatArray:
    """Return the edges in hertz of so many bands, or check the edges that are given."""
    name = setting("bands")
    if np.ndim(bands) == 0:
        count = check_count(name, bands)
        check_number(name, count, at_most=_MOST_BANDS)
        low, high = np.add(_SPEECH_BAND, _ERB_KNEE)
        return np.round(np.geomspace(low, high, count + 1) - _ERB_KNEE)
    edges = np.array([check_number(f"Each of {name}", x, above=0) for x in bands])
    if not (1 < len(edges) <= _MOST_BANDS + 1 and (np.diff(edges) > 0).all()):
        raise ValueError(
            f"{name} must be a number of bands, or 2 to {_MOST_BANDS + 1} rising edges "
            f"in hertz; got {bands!r}."
        )
    return edges


def sound_seconds(path: str | os.PathLike[str]) -> float:
    """Return how long a sound file lasts."""
    with _opened(path) as file:
        return float(file.frames / file.samplerate)


def _whole_samples(onsets: ArrayLike) -> IntArray:
    samples = np.atleast_1d(np.asarray(onsets, float))
    if samples.ndim != 1 or not len(samples):
        raise ValueError(
            f"onsets must be one or more samples, but has shape {samples.shape}. Of an "
            "events array, give events[events[:, 2] == code, 0]."
        )
    if not (whole := (samples == np.rint(samples)) & (abs(samples) < 2**53)).all():
        raise ValueError(
            f"onsets must be whole samples, but holds {samples[~whole][0]:g}. Turn "
            "seconds into samples with np.round(seconds * sfreq) + raw.first_samp."
        )
    return np.unique(samples).astype(np.int64)


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    import soundfile

    path = Path(path).expanduser()
    path.open("rb").close()  # for the system's own error if it is missing or locked
    try:
        with soundfile.SoundFile(str(path)) as file:
            if not file.frames:
                raise ValueError(f"{path} holds no sound: it has no samples.")
            yield file
    except soundfile.SoundFileError as error:
        reason = getattr(error, "error_string", str(error)).rstrip(".")
        raise ValueError(
            f"{path} cannot be read as a sound ({reason}). Save it as WAV or FLAC."
        ) from error


def _mono(file: Any, channel: int | None) -> Iterator[FloatArray]:
    """Yield consecutive blocks of one channel, or of the mean of them all."""
    products = np.zeros((file.channels, file.channels))
    while len(block := file.read(_BLOCK_FRAMES, always_2d=True)):
        mono = block.mean(axis=1) if channel is None else block[:, channel]
        if not math.isfinite(mono.sum()):
            raise ValueError(f"{file.name} holds NaN or infinity. Export it again.")
        if channel is None and file.channels > 1:
            products += block.T @ block
        yield mono
    energy = products.diagonal()
    active = energy > _SILENT_SHARE * energy.max()
    limits = _STEREO_CORRELATION * np.sqrt(np.outer(energy, energy))
    if (products < limits)[np.ix_(active, active)].any():
        warning = RecordingWarning(
            f"The channels of {Path(file.name).name} hold different sounds, and were "
            "averaged.",
            f"To use the left, give {setting('channel', 0)}.",
        )
        warnings.warn(warning, stacklevel=4)


def _transform(
    kind: Kind, rate: float, band: tuple[float, float] | None = None
) -> tuple[Callable[..., FloatArray], int]:
    """Return the function that gives this kind, and its half-width in samples."""
    reach = math.ceil(_HILBERT_SECONDS * rate)
    if band is not None:
        whole, further = _transform(kind, rate)
        edges = [edge for edge in band if edge < rate / 2]
        passing = signal.firwin(2 * reach + 1, edges, pass_zero=False, fs=rate)
        return lambda x: whole(signal.oaconvolve(x, passing, "same")), reach + further
    if kind == "rectified":
        return lambda sound: np.maximum(sound, 0), 0
    lags = np.arange(-reach, reach + 1)
    odd, taps = lags % 2 == 1, np.zeros(len(lags))  # of an FIR Hilbert transformer
    taps[odd] = 2 / (np.pi * lags[odd]) * np.kaiser(len(lags), _HILBERT_BETA)[odd]

    def envelope(sound: FloatArray) -> FloatArray:
        return np.sqrt(sound**2 + signal.oaconvolve(sound, taps, "same") ** 2)

    return envelope, reach


def _resampled(
    blocks: Iterator[FloatArray],
    transform: Callable[..., FloatArray],
    reach: int,
    step: float,
    n_frames: int,
) -> FloatArray:
    """Return a sound's regressor every ``step`` frames, with silence around it."""
    half = math.ceil(_ZERO_CROSSINGS * step) if step > 1 else 0
    taps = np.ones(1)
    if half:
        taps = signal.firwin(2 * half + 1, 1 / step, window=("kaiser", _KAISER_BETA))
    margin = reach + half + _SPLINE_REACH
    out = np.empty(math.ceil(round(n_frames / step, 6)))
    at_once = math.ceil(max(_RESAMPLED_FRAMES, 4 * margin) / max(step, 1))
    held, held_from = np.zeros(margin), -margin
    for start in range(0, len(out), at_once):
        frames = np.arange(start, min(start + at_once, len(out))) * step
        first, stop = int(frames[0]) - margin, int(frames[-1]) + margin + 2
        while held_from + len(held) < stop:
            held = np.concatenate([held, next(blocks, np.zeros(margin + 2))])
        held, held_from = held[first - held_from :], first
        smooth = signal.oaconvolve(transform(held[: stop - first]), taps, "same")
        out[start : start + len(frames)] = ndimage.map_coordinates(
            smooth, [frames - first], order=5, mode="mirror"
        )
    for _ in blocks:  # let the reader finish its checks
        pass
    return out
