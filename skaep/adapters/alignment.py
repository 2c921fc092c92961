"""Onsets on a sound card's clock, placed on the EEG's samples.

The two clocks start at different moments and run at slightly different speeds. A sync
mark is a moment known on both, such as a trigger sent at a known time of the stimulus.
A straight line through the marks converts one clock's times to the other's.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import check_number
from ..core.exceptions import RecordingWarning
from ..core.types import FloatArray, IntArray
from .sync_marks import excerpt_times, fit_line, match_marks, pulse_times


@dataclass(frozen=True, eq=False)
class Alignment:
    """The clock that `align_onsets` fitted; ``str`` gives a summary.

    A time ``t`` of the stimulus is at sample ``(offset + (1 + drift) * t) * sfreq``.

    Attributes
    ----------
    samples : ndarray of int, shape (n_onsets,)
        The nearest EEG sample to each onset, in the order given.
    offset : float
        When the stimulus started on the EEG's clock, in seconds.
    drift : float
        The seconds that the EEG's clock gains in a second: 1e-5 is 0.6 ms a minute.
    error : float
        The standard deviation of the sync marks around the fit, in seconds. NaN
        with two marks, which any clock fits.
    residuals : ndarray, shape (n_marks,)
        How late each mark that was used came, in seconds.
    n_unmatched : int
        How many marks in the recording were not used.

    Examples
    --------
    >>> import skaep
    >>> clock = skaep.align_onsets(
    ...     [30.0], 10_000.0, sync_times=[0, 60, 120], sync_samples=[0, 600010, 1200020]
    ... )
    >>> round(clock.drift * 60_000, 3)  # ms a minute
    1.0
    """

    samples: IntArray
    offset: float
    drift: float
    error: float
    residuals: FloatArray
    n_unmatched: int

    def __str__(self) -> str:
        return (
            f"offset {self.offset:.5f} s, drift {self.drift * 6e4:+.3f} ms/min, error "
            f"{self.error * 1e3:.3f} ms ({len(self.residuals)} marks used, "
            f"{self.n_unmatched} unmatched)"
        )


def align_onsets(
    onsets: ArrayLike,
    sfreq: float,
    *,
    sync_times: ArrayLike | None = None,
    sync_samples: ArrayLike | None = None,
    recorded: ArrayLike | None = None,
    stimulus: ArrayLike | None = None,
    stimulus_sfreq: float | None = None,
    first_samp: int = 0,
    tolerance: float | None = None,
    max_drift: float = 5e-4,
) -> Alignment:
    """Fit the offset and drift of the stimulus's clock, and move its onsets.

    Give either ``sync_times`` and ``sync_samples``, or ``recorded``. A match that is
    ambiguous, or that no steady clock explains, raises a ValueError.

    Parameters
    ----------
    onsets : array-like, shape (n_onsets,)
        When the sounds start, in seconds of the stimulus.
    sfreq : float
        The EEG's nominal sampling rate, in hertz.
    sync_times : array-like, shape (n_marks,), optional
        When sync triggers were sent, in seconds of the stimulus. At least two.
    sync_samples : array-like, shape (n_triggers,), optional
        The samples at which they arrived, such as ``events[:, 0]``. Some may be
        missing or spurious.
    recorded : array-like, shape (n_times,), optional
        A channel that recorded the sound. Without ``stimulus`` it must show separate
        sounds, each of which is timed where it reaches half their height.
    stimulus : array-like, shape (n_stimulus_times,), optional
        The waveform that was played, to be found in ``recorded`` by correlation.
    stimulus_sfreq : float, optional
        Its nominal rate in hertz; by default ``sfreq``.
    first_samp : int
        The number of the first sample of ``recorded``, ``raw.first_samp``.
    tolerance : float, optional
        How far a mark may lie from the fit, in seconds; by default 0.5 ms and a
        sample.
    max_drift : float
        The largest drift to believe. The default is 30 ms a minute.

    Returns
    -------
    alignment : Alignment
        ``samples``, for the first column of an events array, and ``offset``,
        ``drift`` and the remaining ``error``.

    Examples
    --------
    >>> import skaep
    >>> alignment = skaep.align_onsets(
    ...     [0.0, 30.0, 90.0],
    ...     10_000.0,
    ...     sync_times=[0, 60, 120],
    ...     sync_samples=[5_000, 605_010, 1_205_020],
    ... )
    >>> alignment.samples.tolist()
    [5000, 305005, 905015]
    """
    onsets = _vector("onsets", onsets, 1)
    sfreq = check_number("sfreq", sfreq, above=0)
    # Hardware triggers jitter by less than 0.5 ms, and are then rounded to a sample.
    tolerance = 5e-4 + 1 / sfreq if tolerance is None else tolerance
    check_number("tolerance", tolerance, above=0)
    check_number("max_drift", max_drift, at_least=0)
    given = [value is not None for value in (sync_times, sync_samples, recorded)]
    if given not in ([True, True, False], [False, False, True]):
        raise ValueError("Give either sync_times and sync_samples, or recorded.")
    if recorded is None and (stimulus is not None or first_samp):
        raise ValueError(
            "stimulus and first_samp go with recorded; leave them out with sync "
            "triggers, whose sample numbers the result follows."
        )
    if stimulus is None and stimulus_sfreq is not None:
        raise ValueError("stimulus_sfreq is the rate of stimulus, which is missing.")

    if recorded is None:
        played = _marks("sync_times", sync_times)
        heard = _marks("sync_samples", sync_samples) / sfreq
    elif stimulus is None:
        played = _marks("onsets", onsets)
        heard = pulse_times(_vector("recorded", recorded, 16), sfreq, played)
    else:
        rate = sfreq if stimulus_sfreq is None else stimulus_sfreq
        played, heard = excerpt_times(
            _vector("recorded", recorded, 16),
            sfreq,
            _vector("stimulus", stimulus, 16),
            check_number("stimulus_sfreq", rate, above=0),
            max_drift,
        )

    marks, triggers = match_marks(played, heard, tolerance, max_drift)
    n_unmatched = len(heard) - len(triggers)
    played, heard = played[marks], heard[triggers] + first_samp / sfreq
    line = fit_line(played, heard)
    residuals = heard - line(played)
    dof = len(played) - 2  # the line has two parameters
    error = float(np.sqrt(residuals @ residuals / dof)) if dof else np.nan
    # Rounding to a sample alone scatters the marks, by 1 / sqrt(12) of a sample.
    _warn_if_extrapolated(onsets, played, np.fmax(error, 12**-0.5 / sfreq), tolerance)
    samples = np.rint(line(onsets) * sfreq).astype(np.int64)
    offset, slope = map(float, line.coef)
    return Alignment(samples, offset, slope - 1, error, residuals, n_unmatched)


def _vector(name: str, values: ArrayLike | None, least: int) -> FloatArray:
    """Return one row of finite numbers, with at least ``least`` of them."""
    array = np.asarray(values, float)
    if array.ndim == 0 or array.size != array.shape[-1] or array.size < least:
        raise ValueError(
            f"{name} must be one row of at least {least} number(s), got shape "
            f"{array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; remove those values.")
    return array.ravel()


def _marks(name: str, values: ArrayLike | None) -> FloatArray:
    """Return sorted, distinct times, of which a line needs two."""
    return _vector(name, np.unique(_vector(name, values, 2)), 2)


def _warn_if_extrapolated(
    onsets: FloatArray, played: FloatArray, scatter: float, tolerance: float
) -> None:
    """Warn of onsets so far from the marks that the fitted drift cannot place them."""
    furthest = np.abs(onsets - played.mean()).max()
    # The standard error of the fitted line at the furthest onset.
    std = scatter * np.sqrt((1 + furthest**2 / played.var()) / len(played))
    if 2 * std > tolerance:
        warning = RecordingWarning(
            f"The sync marks cover only {played[0]:g} to {played[-1]:g} s of the "
            f"stimulus, so the furthest onset may be {2 * std * 1e3:.2g} ms out.",
            "Use marks near both ends, and give onsets in seconds.",
        )
        warnings.warn(warning, stacklevel=3)
