"""Planning: how much noise a stimulus sequence lets through, and better sequences."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse, special

from ..core.basis.subspace import Subspace
from ..core.checks import check_count, check_number
from ..core.data.recording import FitData
from ..core.exceptions import IllConditionedWarning, SkaepWarning
from ..core.limits import check_size
from ..core.normal.accumulation import accumulate
from ..core.normal.equations import NormalEquations
from ..core.solve.solvers import MAX_INFLATION, feature_scale, mean_variances
from ..core.threads import own_threads
from ..core.types import FloatArray, IntArray
from ..core.window import Window
from ..core.wording import setting
from ..estimators.inputs import check_stimulus
from ..estimators.terms import fit_basis

__path__: list[str] = []  # release 0.2.0's pickles name a module under this one

_MAX_EVENTS = 2_000_000  # over five hours at 100 a second; more is a mistaken unit
_N_PROBES = 32  # random vectors, which estimate a large model's gain to about 1 %
_LONGEST_USUAL_INTERVAL = 5.0  # seconds; a longer one was probably meant in ms

# Intervals follow beta distributions. A shape of 1 is uniform, less favours both limits
# and more the middle. A tilt moves the mean: -1 is the shortest and 1 the longest.
_SHAPES = (0.2, 0.35, 0.6, 1.0, 2.0, 4.0)
_ANY_RATE = (-0.99, -0.9, -0.75, -0.6, -0.4, -0.2, 0.0, 0.3)
_MOST_TILT = 0.25  # so that a train of a few events stays near the middle rate too
_N_SHUFFLES = 2  # the order matters too, so one unlucky order must not decide
_N_TRIALS = 200  # each costs one solve, so this sets the time that a search takes
_CHANGED_SHARE = 0.02  # of the intervals; a trial keeps most of what has been found


def noise_gain(
    X: Any,
    tmin: float,
    tmax: float,
    sfreq: float,
    *,
    basis: Any = None,
    fit_intercept: bool = False,
) -> FloatArray:
    """Return how much overlap amplifies white noise, before anyone is recorded.

    The gain is the error's power after deconvolution, over that of an average of as
    many sweeps that do not overlap. A gain of 2 takes twice the events to undo.

    Parameters
    ----------
    X : sparse or dense array of shape (n_times, n_features)
        The stimulus.
    tmin, tmax : float
        Ends of the response in seconds.
    sfreq : float
        Sampling rate in hertz.
    basis : basis transformer or array, optional
        Compare the errors within this subspace. Without one, and past 1,500 unknowns,
        the gain is estimated from random probes, to about 1 %.
    fit_intercept : bool, default=False
        Also count the cost of estimating the EEG's offset.

    Returns
    -------
    gain : ndarray of shape (n_features,)
        A ratio of powers: 1 without overlap, infinite if the design is singular.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import noise_gain
    >>> X = np.zeros((40, 1))
    >>> X[[0, 3, 8, 12, 18, 21]] = 1
    >>> noise_gain(X, 0, 0.02, sfreq=100).round(2), noise_gain(X, 0, 0.09, 100).round(2)
    (array([1.]), array([1.33]))
    """
    X, window = check_stimulus(None, X), Window.from_times(tmin, tmax, sfreq)
    window.check_fits(X.shape[0])
    subspace = _checked_subspace(basis, window, X.shape[1])
    with own_threads():
        sums = accumulate(FitData.without_eeg(X), window)
        equations = NormalEquations(sums, fit_intercept)
        variances = mean_variances(equations, subspace, _N_PROBES)
    return variances * np.where(equations.energy > 0, equations.energy, 1)


def _checked_subspace(basis: Any, window: Window, n_types: int) -> Subspace | None:
    subspace = fit_basis(basis, window)[1]
    size = subspace.n_components if subspace else 1
    check_size(n_lags=window.n_lags, n_responses=n_types, n_components=size)
    return subspace


@dataclass(frozen=True, eq=False, repr=False)
class StimulusSequence:
    """A planned train of sounds, as `design_sequence` returns it.

    Attributes
    ----------
    events : ndarray of int, shape (n_events, 3)
        Sample, 0 and code of each event, as in MNE.
    event_id : dict of str to int
        The name and code of each type.
    X : csc_array of shape (n_times, n_types)
        The same events as a stimulus.
    sfreq : float
        Sampling rate in hertz.
    gain : ndarray of shape (n_types,)
        What `noise_gain` gives for it.

    Examples
    --------
    >>> from skaep import design_sequence
    >>> design_sequence(10, 100, (0.2, 0.3), tmax=0.1, types=["low", "high"])
    <StimulusSequence: 10 s at 100 Hz, ... events of 2 type(s), noise gain 1>
    """

    events: IntArray
    event_id: dict[str, int]
    X: sparse.csc_array
    sfreq: float
    gain: FloatArray

    def __repr__(self) -> str:
        return (
            f"<StimulusSequence: {self.X.shape[0] / self.sfreq:g} s at "
            f"{self.sfreq:g} Hz, {len(self.events)} events of {len(self.event_id)} "
            f"type(s), noise gain {self.gain.mean():.3g}>"
        )


def design_sequence(
    duration: float,
    sfreq: float,
    isi: tuple[float, float],
    *,
    tmin: float = 0.0,
    tmax: float = 1.0,
    types: int | Sequence[str] = 1,
    basis: Any = None,
    keep_rate: bool = True,
    random_state: int | np.random.Generator | None = None,
) -> StimulusSequence:
    """Make the jittered sequence that leaves the least error in the time given.

    It minimises the error variance of the responses in white noise, which is the
    `noise_gain` over the number of events. The search chooses a distribution of
    intervals, and then keeps each small random change that lowers the error. The
    types are equally frequent.

    Parameters
    ----------
    duration : float
        Length in seconds, including room for the first and last event's window.
    sfreq : float
        Sampling rate of the EEG in hertz. Onsets fall on its samples.
    isi : (float, float)
        Shortest and longest interval between events of any type, in seconds.
    tmin, tmax : float, default=0.0 and 1.0
        Ends of the response to be recovered, in seconds.
    types : int or list of str, default=1
        The number of event types, or their names.
    basis : basis transformer or array, optional
        Minimise the error within this subspace.
    keep_rate : bool, default=True
        Responses adapt to the rate, so by default the mean interval stays halfway
        between the limits, or below by up to three standard errors of a random
        train's. False lets the search choose it too, which usually means more events.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    sequence : StimulusSequence
        The events and their gain.

    See Also
    --------
    write_events, write_sound : Save the sequence, as a table or as sound.

    Examples
    --------
    >>> from skaep import design_sequence
    >>> plan = design_sequence(20, 1000, (0.03, 0.06), tmax=0.1, types=2)
    >>> plan.X.shape, plan.event_id
    ((20000, 2), {'1': 1, '2': 2})
    """
    window, names = Window.from_times(tmin, tmax, sfreq), _type_names(types)
    n_times = round(check_number("duration", duration, above=0) * sfreq)
    window.check_fits(n_times)
    shortest, longest = _interval_limits(isi, sfreq)
    first = max(-window.first_lag, 0)
    room = n_times - first - max(window.first_lag + window.n_lags, 1)
    n_intervals = 2 * room // (shortest + longest)
    most = n_intervals if keep_rate else room // shortest
    if n_intervals < 2 * len(names) + 2 or most >= _MAX_EVENTS:
        count = most if most >= _MAX_EVENTS else n_intervals
        raise ValueError(
            f"duration={duration:g} s holds {max(count + 1, 0):,} events at "
            f"isi={isi}, but {2 * len(names) + 3} to {_MAX_EVENTS:,} are needed. "
            "Change the duration; all times are in seconds."
        )
    if isi[0] >= _LONGEST_USUAL_INTERVAL:
        warnings.warn(
            SkaepWarning(
                f"{setting('isi', isi)} is in seconds, which is slow for a train of "
                "sounds.",
                f"For milliseconds, write ({isi[0] / 1e3:g}, {isi[1] / 1e3:g}).",
            ),
            stacklevel=2,
        )
    subspace = _checked_subspace(basis, window, len(names))
    rng = np.random.default_rng(random_state)
    search = Search(
        window, subspace, n_times, len(names), first, room, shortest, longest, rng
    )
    with own_threads():
        train = search.run(keep_rate)
    onsets, X = search.onsets(train), search.stimulus(train)
    gain = noise_gain(X, tmin, tmax, sfreq, basis=basis)
    if not gain.max() < MAX_INFLATION:
        warnings.warn(
            IllConditionedWarning(
                f"The best sequence found has a noise gain of {gain.max():.3g}, so it "
                "hardly determines the responses.",
                f"Widen {setting('isi')}, lengthen the duration, or use fewer types or "
                "a shorter window.",
                responses=[names[k] for k in np.flatnonzero(~(gain < MAX_INFLATION))],
            ),
            stacklevel=2,
        )
    return StimulusSequence(
        np.c_[onsets, 0 * onsets, train.types + 1],
        {name: code for code, name in enumerate(names, 1)},
        X,
        window.sfreq,
        gain,
    )


def _type_names(types: int | Sequence[str]) -> list[str]:
    if isinstance(types, str) or not isinstance(types, Sequence | np.ndarray):
        count = check_count("types, unless a list of names,", types)
        check_size(n_responses=count)
        return [str(code) for code in range(1, count + 1)]
    names = [str(name) for name in types]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"types must name each type once; got {types!r}.")
    return names


def _interval_limits(isi: tuple[float, float], sfreq: float) -> tuple[int, int]:
    """Return the whole numbers of samples just within the limits."""
    if np.shape(isi) != (2,):
        raise ValueError(f"isi must be (shortest, longest) in seconds; got {isi!r}.")
    low, high = (check_number("isi", limit, above=0) * sfreq for limit in isi)
    shortest, longest = max(math.ceil(low - 1e-9), 1), math.floor(high + 1e-9)
    if longest <= shortest:
        raise ValueError(
            f"isi={isi} leaves no room for jitter at {sfreq:g} Hz. Give (shortest, "
            "longest) in seconds, at least one sample apart."
        )
    return shortest, longest


@dataclass(frozen=True)
class Train:
    """The samples between events, and each event's type from 0."""

    intervals: IntArray
    types: IntArray


@dataclass(frozen=True)
class Search:
    """A search among trains that fit in ``n_times`` samples.

    The first onset is at sample ``first``, and the last at most ``room`` samples
    later. Neighbours are ``shortest`` to ``longest`` samples apart.
    """

    window: Window
    subspace: Subspace | None
    n_times: int
    n_types: int
    first: int
    room: int
    shortest: int
    longest: int
    rng: np.random.Generator

    def onsets(self, train: Train) -> IntArray:
        """Return the sample of each event."""
        return self.first + np.r_[0, np.cumsum(train.intervals)]

    def stimulus(self, train: Train) -> sparse.csc_array:
        """Return the train as ``X``."""
        places = self.onsets(train), train.types
        shape = self.n_times, self.n_types
        return sparse.csc_array((np.ones(len(train.types)), places), shape)

    def run(self, keep_rate: bool) -> Train:
        """Take the best of several distributions, then keep each change that helps."""
        starts = product(_SHAPES, self._tilts(keep_rate), range(_N_SHUFFLES))
        best = min(
            (self._draw(shape, tilt) for shape, tilt, _ in starts), key=self._cost
        )
        lowest = self._cost(best)
        for _ in range(_N_TRIALS):
            intervals = _trade(best.intervals, self.shortest, self.longest, self.rng)
            trial = Train(intervals, _swap(best.types, self.rng))
            if (cost := self._cost(trial)) < lowest:
                best, lowest = trial, cost
        return best

    def _tilts(self, keep_rate: bool) -> tuple[float, ...]:
        """Return the mean intervals to try."""
        # A random train can be lucky just by holding more events. To match that, go
        # three standard errors below the mean of its uniform intervals.
        n_events = 2 * self.room / (self.shortest + self.longest)
        lucky = -min(math.sqrt(3 / n_events), _MOST_TILT)
        return (lucky, 0.0) if keep_rate else (lucky, *_ANY_RATE)

    def _draw(self, shape: float, tilt: float) -> Train:
        """Return a train of one distribution's quantiles, in random order."""
        width = self.longest - self.shortest
        count = int(self.room / (self.shortest + width * (1 + tilt) / 2))
        quantiles = (np.arange(count) + 0.5) / count
        shares = special.betaincinv(shape * (1 + tilt), shape * (1 - tilt), quantiles)
        offsets = np.minimum(shares * (width + 1), width).astype(np.int64)
        intervals = self.rng.permutation(self.shortest + offsets)
        intervals = intervals[np.cumsum(intervals) <= self.room]
        types = np.arange(len(intervals) + 1) % self.n_types
        return Train(intervals, self.rng.permutation(types))

    def _cost(self, train: Train) -> float:
        """Return the responses' mean error variance in white noise of variance 1."""
        sums = accumulate(FitData.without_eeg(self.stimulus(train)), self.window)
        equations = NormalEquations(sums, fit_intercept=False)
        if self.subspace is not None or equations.is_small:
            variances = mean_variances(equations, self.subspace, n_probes=0)
            return float(np.mean(variances))
        # Too large to invert, so use the circulant approximation. Random probes of the
        # true inverse would be noisier than the differences between trains.
        scale = feature_scale(equations.energy)
        invert = equations.preconditioner(scale, 0.0)
        impulses = np.zeros((self.n_types, self.n_types, self.window.n_lags))
        impulses[..., 0] = np.diag(scale)
        return float(np.vdot(impulses, invert(impulses))) / self.n_types


def _pairs(length: int, rng: np.random.Generator) -> IntArray:
    """Choose a few pairs of positions, as shape (2, n_pairs)."""
    count = max(round(_CHANGED_SHARE * length / 2), 1)
    return rng.choice(length, (2, count), replace=False)


def _swap(values: IntArray, rng: np.random.Generator) -> IntArray:
    pairs, swapped = _pairs(len(values), rng), values.copy()
    swapped[pairs] = values[pairs[::-1]]
    return swapped


def _trade(
    intervals: IntArray, shortest: int, longest: int, rng: np.random.Generator
) -> IntArray:
    """Swap a few pairs of intervals, or divide each pair's total anew."""
    if rng.random() < 0.5:
        return _swap(intervals, rng)
    pairs, traded = _pairs(len(intervals), rng), intervals.copy()
    totals = intervals[pairs].sum(axis=0)
    low = np.maximum(totals - longest, shortest)
    first = rng.integers(low, totals - low, endpoint=True)
    traded[pairs] = first, totals - first
    return traded
