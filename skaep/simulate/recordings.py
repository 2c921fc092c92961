"""A whole recording: overlapping responses in noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.checks import Seed, check_number, make_generator
from ..core.types import FloatArray, IntArray
from . import background
from .pathway import pathway_response

if TYPE_CHECKING:
    import mne


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A simulated recording and its truth, as `recording` returns it.

    Attributes
    ----------
    X : csc_array, shape (n_times, n_responses)
        The stimulus: 1 at each onset, a column for each event type.
    y : ndarray, shape (n_times,) or (n_times, n_channels)
        The EEG, in volts.
    events : ndarray of int, shape (n_events, 3)
        The events in MNE's form. Column ``i`` of ``X`` has code ``i + 1``.
    event_id : dict of str to int
        The name and code of each event type.
    times : ndarray, shape (n_lags,)
        The time of each lag, in seconds.
    response : ndarray, shape (n_channels, n_responses, n_lags)
        The true responses in volts, shaped like a regressor's ``response_``.
    sfreq : float
        Sampling rate, in hertz.

    Examples
    --------
    >>> from skaep import simulate
    >>> simulate.recording(10, 1000, isi=(0.5, 0.5))
    <Recording: 10 s at 1000 Hz, 1 channel(s), 19 events of 1 type(s)>
    """

    X: sparse.csc_array
    y: FloatArray
    events: IntArray
    event_id: dict[str, int]
    times: FloatArray
    response: FloatArray
    sfreq: float

    def __repr__(self) -> str:
        return (
            f"<Recording: {len(self.y) / self.sfreq:g} s at {self.sfreq:g} Hz, "
            f"{len(self.response)} channel(s), {len(self.events)} events of "
            f"{len(self.event_id)} type(s)>"
        )

    @property
    def onsets(self) -> IntArray:
        """The sample of each event, of whatever type; shape (n_events,)."""
        return self.events[:, 0].copy()

    def to_raw(self) -> mne.io.RawArray:
        """Return a copy as an MNE Raw.

        Returns
        -------
        mne.io.RawArray
            Channels ``EEG 001``, ``EEG 002``, ... and a stimulus channel ``STI 014``
            that holds each event's code for one sample.

        Examples
        --------
        >>> from skaep import simulate
        >>> simulate.recording(10, 1000, n_channels=2).to_raw().ch_names
        ['EEG 001', 'EEG 002', 'STI 014']
        """
        import mne

        n_channels = len(self.response)
        data = np.zeros((n_channels + 1, len(self.y)))
        data[:-1] = self.y.T
        data[-1, self.onsets] = self.events[:, 2]
        names = [f"EEG {number + 1:03d}" for number in range(n_channels)]
        types = ["eeg"] * n_channels + ["stim"]
        info = mne.create_info([*names, "STI 014"], self.sfreq, types)
        return mne.io.RawArray(data, info, verbose=False)


def recording(
    duration: float = 60.0,
    sfreq: float = 10_000.0,
    isi: tuple[float, float] = (0.03, 0.06),
    *,
    tmin: float = 0.0,
    tmax: float = 0.4,
    level: ArrayLike | None = None,
    response: ArrayLike | None = None,
    n_channels: int | None = None,
    noise: str = "eeg",
    noise_std: float = 20e-6,
    random_state: Seed = None,
) -> Recording:
    """Simulate the EEG during a jittered train of sounds.

    Parameters
    ----------
    duration : float
        Length of the recording, in seconds.
    sfreq : float
        Sampling rate, in hertz. There is no anti-aliasing filter, so below about
        4 kHz the brainstem waves are spikes that a lin-log basis cannot follow.
    isi : (float, float)
        Shortest and longest interval between onsets, in seconds.
    tmin, tmax : float
        First and last lag of the responses, in seconds. They are zero outside, so
        a regressor with the same window can recover them exactly.
    level : float, sequence of float or None
        Level of `pathway_response` in dB; 80 if None. Each of several levels
        is an event type. Types come equally often, in random order.
    response : array-like, shape (n_lags,) or (n_responses, n_lags), or None
        Responses of your own in volts, in place of ``level``.
    n_channels : int or None
        Number of channels; None gives a one-dimensional ``y``. The responses fall
        evenly from full size in the first channel to half in the last.
    noise : {"eeg", "white", "pink", "bandpass"}
        The kind of `noise`.
    noise_std : float
        Its size, in volts; 0 gives a clean recording.
    random_state : int, Generator, RandomState or None
        Seed. The events do not depend on the noise or the channels.

    Returns
    -------
    Recording
        ``X``, ``y``, ``onsets``, ``events``, ``event_id``, ``times``, the true
        ``response``, ``sfreq`` and ``to_raw()``.

    Examples
    --------
    >>> from skaep import simulate
    >>> made = simulate.recording(20, 1000, level=[40, 80], n_channels=3)
    >>> made.X.shape, made.y.shape, made.response.shape
    ((20000, 2), (20000, 3), (3, 2, 401))
    >>> made.event_id
    {'40 dB': 1, '80 dB': 2}
    """
    rng = make_generator(random_state)
    onsets = jittered_onsets(duration, sfreq, isi, random_state=rng)
    if not (tmin <= tmax and tmax - tmin <= duration):
        raise ValueError(
            f"tmin={tmin} to tmax={tmax} must be a rising window no longer than the "
            f"duration, {duration}. All three are in seconds."
        )
    n_times = round(duration * sfreq)
    lags = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1)
    names, waveforms = _waveforms(lags / sfreq, level, response)
    columns = rng.permutation(np.arange(len(onsets)) % len(names))

    y = background.noise(
        n_times, sfreq, noise, std=noise_std, n_channels=n_channels, random_state=rng
    )
    clean = _overlap(waveforms, onsets + lags[0], columns, n_times)
    gains = np.linspace(1, 0.5, n_channels or 1)
    for channel, gain in zip(np.atleast_2d(y.T), gains, strict=True):
        channel += gain * clean
    return Recording(
        X=sparse.csc_array(
            (np.ones(len(onsets)), (onsets, columns)), shape=(n_times, len(names))
        ),
        y=y,
        events=np.column_stack([onsets, np.zeros_like(onsets), columns + 1]),
        event_id={name: code for code, name in enumerate(names, 1)},
        times=lags / sfreq,
        response=gains[:, None, None] * waveforms,
        sfreq=float(sfreq),
    )


def _waveforms(
    times: FloatArray, level: ArrayLike | None, response: ArrayLike | None
) -> tuple[list[str], FloatArray]:
    """Return the name and the response of each event type."""
    if response is None:
        levels = np.ravel(80.0 if level is None else level)
        names = [f"{value:g} dB" for value in levels]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"level must list each level once, got {level!r}.")
        return names, np.array([pathway_response(times, level=v) for v in levels])
    if level is not None:
        raise ValueError("Give level or response, not both: level sets the response.")
    waveforms = np.atleast_2d(np.asarray(response, dtype=float))
    if waveforms.shape[1:] != times.shape or not len(waveforms):
        raise ValueError(
            f"response has shape {np.shape(response)}, but tmin to tmax, both "
            f"included, needs ({len(times)},) or (n_responses, {len(times)})."
        )
    return [str(code + 1) for code in range(len(waveforms))], waveforms


def _overlap(
    waveforms: FloatArray, starts: IntArray, columns: IntArray, n_times: int
) -> FloatArray:
    """Add up the responses one at a time, sharing nothing with the solvers."""
    total = np.zeros(n_times)
    for start, column in zip(starts.tolist(), columns.tolist(), strict=True):
        first, stop = max(start, 0), min(start + waveforms.shape[1], n_times)
        if first < stop:
            total[first:stop] += waveforms[column, first - start : stop - start]
    return total


def jittered_onsets(
    duration: float,
    sfreq: float,
    isi: tuple[float, float] = (0.03, 0.06),
    *,
    random_state: Seed = None,
) -> IntArray:
    """Draw onsets whose intervals are uniformly distributed.

    Parameters
    ----------
    duration : float
        Length of the recording, in seconds.
    sfreq : float
        Sampling rate, in hertz.
    isi : (float, float)
        Shortest and longest interval, in seconds. Intervals are whole numbers of
        samples, so equal limits give an exactly periodic train.
    random_state : int, Generator, RandomState or None
        Seed.

    Returns
    -------
    ndarray of int, shape (n_events,)
        Rising sample indices below ``round(duration * sfreq)``. The first comes
        one interval after the start.

    Examples
    --------
    >>> from skaep.simulate import jittered_onsets
    >>> jittered_onsets(1.0, 1000, isi=(0.25, 0.25))
    array([250, 500, 750])
    """
    check_number("duration", duration, above=0)
    check_number("sfreq", sfreq, above=0)
    if np.shape(isi) != (2,) or not 0 < isi[0] <= isi[1] < np.inf:
        raise ValueError(
            "isi must be (shortest, longest) in seconds, such as (0.03, 0.06), "
            f"got {isi!r}."
        )
    n_times = round(duration * sfreq)
    shortest, longest = (round(limit * sfreq) for limit in isi)
    if shortest < 1:
        raise ValueError(
            f"The shortest interval, {isi[0]} s, is under one sample at {sfreq} Hz. "
            "Lengthen it or raise sfreq."
        )
    if longest >= n_times:
        raise ValueError(
            f"Intervals of up to {isi[1]} s do not fit in a duration of {duration} s. "
            "Both are in seconds."
        )
    rng = make_generator(random_state)
    intervals = rng.integers(shortest, longest + 1, n_times // shortest)
    onsets = np.cumsum(intervals)
    return onsets[onsets < n_times]
