"""A threshold and cleaner waveforms from responses at several sound levels."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ..core.checks import check_number
from ..core.types import FloatArray
from ..core.window import Window
from ..stats.levels.pooling import pool_levels
from ..stats.levels.step import find_step
from ..stats.quality import Quality
from ..stats.waves.finding import track_waves
from ..stats.waves.windows import Waves
from .level_inputs import level_inputs, shared_lags
from .level_measures import (
    _errors_of,
    check_controls,
    measure_levels,
    p_values_of,
    probes_and_basis,
    with_known_resolution,
)
from .notices import noted_warnings, worth_keeping

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_LAGS = 8
_MOST_LEVELS = 500  # steps of 0.25 dB across all of hearing


class LevelSeries(BaseEstimator):
    """Find the threshold of a level series, and pool its levels into clearer waveforms.

    Each level is tested on its own data, for a delayed copy of the responses above it
    and for any other shape. The threshold is where they turn from absent to present.

    Parameters
    ----------
    tmin, tmax : float
        Where the response is sought, in seconds. Leave the stimulus artefact out.
    significance : float
        The p-value up to which a level has a response, and the most that the chance of
        a threshold in pure noise can be.
    picks : str, optional
        The channel, if the data have several.

    Attributes
    ----------
    threshold_ : float
        The level in dB from which the response is reliably detected, which may lie
        between two levels. NaN unless ``status_`` is "within".
    threshold_interval_ : tuple of float
        The levels between which it lies. An end beyond those tried is infinite.
    status_ : {"within", "below", "above"}
        Whether it is among the levels, at or below the lowest, or above the highest.
    consistent_ : bool
        False, with a warning, if a level has no response but a lower one certainly has.
    levels_, p_values_, present_ : ndarray of shape (n_levels,)
        The distinct levels in rising order, without controls; the test of each; and
        whether each is at or above the step from absent to present. A level that was
        only just detected is present, and yet a little below ``threshold_``.
    times_ : ndarray of shape (n_lags,)
        All the latencies that the data share, in seconds.
    response_, std_ : ndarray of shape (n_levels, n_lags)
        The pooled waveforms and their standard errors, computed when first used.
        Pooling leaks a response into the levels below it, so judge by ``present_``.
    unpooled_response_, unpooled_std_ : ndarray of shape (n_levels, n_lags)
        The same from each level's own data.
    noise_source_ : str
        What the noise was measured from, in words.
    channel_ : str
        The channel's name.
    warnings_ : list of Notice
        The warnings that `fit` gave.

    Examples
    --------
    >>> import skaep
    >>> levels = [0, 30, 60]
    >>> made = skaep.simulate.recording(
    ...     120, 5000, level=levels, noise_std=5e-6, random_state=0
    ... )
    >>> responses = skaep.deconvolve(made.to_raw(), event_id=made.event_id, tmax=0.4)
    >>> series = skaep.LevelSeries(0.004, 0.012).fit(responses, levels)
    >>> series.status_, series.present_.tolist()
    ('within', [False, True, True])
    """

    _has_offset = False  # for series that release 0.2.0 pickled
    # A notebook then shows the threshold, and not scikit-learn's diagram.
    _repr_html_ = _repr_mimebundle_ = None

    def __init__(
        self, tmin: float, tmax: float, *, significance: float = 0.01, picks: Any = None
    ) -> None:
        self.tmin, self.tmax = tmin, tmax
        self.significance, self.picks = significance, picks

    def fit(
        self,
        data: Any,
        levels: Any = None,
        *,
        response: str | Sequence[str | None] | None = None,
    ) -> LevelSeries:
        """Test each level and find the threshold.

        Parameters
        ----------
        data : Responses, mne.Epochs or list
            Responses or Epochs with one response a level. Or one item a level, each
            Responses, Epochs, an Evoked, or a list of Evoked that are replicates.
        levels : array-like of float, optional
            The level of each, in dB and in any order. Repeated levels are combined, and
            ``-inf`` marks a control without sound. The averages of `read_ihs` and
            `read_epl` know their own.
        response : str or list of str, optional
            The response to take from each item, if they hold several: one name for
            all, or one for each.

        Returns
        -------
        LevelSeries
            This object.
        """
        check_number("significance", self.significance, above=0, at_most=0.5)
        check_number("tmax", self.tmax, above=check_number("tmin", self.tmin))
        with noted_warnings() as notices:
            inputs = level_inputs(data, levels, self.picks, response)
            inputs, lags = shared_lags(inputs, self.tmin, self.tmax)
            window = lags.select(self.tmin, self.tmax)
            inputs = [with_known_resolution(x, self.tmin, self.tmax) for x in inputs]
            levels = np.unique([one.level for one in inputs if np.isfinite(one.level)])
            _check_size(len(levels), window)
            has_offset = any(x.errors and x.errors.has_offset for x in inputs)
            probes, rows = probes_and_basis(inputs, lags, window)
            both = np.linalg.qr(np.vstack([probes, rows]).T)[0].T
            inputs = [one.on(lags, both) for one in inputs]
            parts, noise_source = measure_levels(inputs, levels, window, probes, both)
            p_values = p_values_of(parts, probes, window)
            found = find_step(levels, p_values, self.significance)
            check_controls(inputs, window, probes, self.significance)
        self.levels_, self.times_, self.p_values_ = levels, lags.times, p_values
        self.threshold_, self.threshold_interval_ = found.interpolated, found.interval
        self.status_, self.consistent_ = found.status, found.consistent
        self.present_ = (levels >= found.level) | (found.status == "below")
        self.noise_source_, self.channel_ = noise_source, inputs[0].channel
        self.warnings_ = worth_keeping(notices)
        self.unpooled_response_ = np.array([part.waveform for part in parts])
        self._sfreq, self._rows, self._found = lags.sfreq, rows, found
        self._has_offset = has_offset
        self._covariances = np.array(
            [own.covariance_of(rows)[0, 0] for own in _errors_of(parts)]
        )
        self._unpooled = self._quality(self.unpooled_response_, self._covariances)
        self.unpooled_std_ = self._unpooled.std[0]
        self.__dict__.pop("_pooled", None)  # that of an earlier fit
        return self

    def _quality(self, waveforms: FloatArray, covariances: FloatArray) -> Quality:
        return Quality.from_covariance(
            waveforms[None],
            covariances[None],
            sfreq=self._sfreq,
            tmin=self.times_[0],
            n_sweeps=1,  # only its standard errors are used
            components=self._rows,
        )

    @cached_property
    def _pooled(self) -> Quality:
        self._check_fitted()
        coef, constant = self.unpooled_response_ @ self._rows.T, self._rows.sum(axis=1)
        # Pooling would take the levels' common offset for a huge slow wave.
        height = np.median(coef @ constant) / (constant @ constant)
        offset = height * constant if self._has_offset else 0.0
        coef, covariances = pool_levels(
            self.levels_, coef - offset, self._covariances, constant
        )
        return self._quality((coef + offset) @ self._rows, covariances)

    def _check_fitted(self) -> None:
        if not hasattr(self, "levels_"):
            raise NotFittedError("Call fit(data, levels) on this LevelSeries first.")

    @property
    def response_(self) -> FloatArray:
        """The pooled waveforms, of shape (n_levels, n_lags)."""
        return self._pooled.response[0]

    @property
    def std_(self) -> FloatArray:
        """The standard errors of ``response_``."""
        return self._pooled.std[0]

    def describe(self) -> str:
        """Return the threshold in words, such as ``23.4 dB (20 to 30)``."""
        self._check_fitted()
        words = str(self._found)
        if self.status_ == "within":
            low, high = (f"{round(end, 1):g}" for end in self.threshold_interval_)
            low = low if low != "-inf" else f"under {self.levels_[0]:.3g}"
            high = high if high != "inf" else f"over {self.levels_[-1]:.3g}"
            words = f"{self.threshold_:.1f} dB ({low} to {high})"
        return words if self.consistent_ else f"{words}; inconsistent"

    def __repr__(self) -> str:
        head = f"<LevelSeries | {self.tmin} to {self.tmax} s"
        if not hasattr(self, "levels_"):
            return f"{head} | not fitted>"
        return f"{head} | {len(self.levels_)} levels | threshold {self.describe()}>"

    def waves(
        self, waves: Waves = "abr", *, pooled: bool = True, **options: Any
    ) -> pd.DataFrame:
        """Follow the waves down to the threshold.

        Parameters
        ----------
        waves : str or mapping
            A preset, or windows of your own, as in `track_waves`.
        pooled : bool
            Whether to measure the pooled responses. Near the threshold their latencies
            lean on the levels above; False measures each level's own data.
        **options
            Further keywords of `track_waves`.

        Returns
        -------
        pandas.DataFrame
            The table of `track_waves`. Below the threshold every wave is absent.
        """
        self._check_fitted()
        quality = self._pooled if pooled else self._unpooled
        responses, std = (
            quality.response[0] * self.present_[:, None],
            quality.wave_std[0],
        )
        return track_waves(
            responses, self.times_, self.levels_, waves=waves, std=std, **options
        )

    def plot(
        self,
        *,
        waves: Waves | pd.DataFrame | None = None,
        pooled: bool = True,
        tmin: float | None = None,
        tmax: float | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Stack the responses by level, with their 95 % bands and the threshold.

        Parameters
        ----------
        waves : str, mapping or pandas.DataFrame, optional
            The waves to mark: what `waves` takes, or a table such as it returns, with
            at least ``level``, ``wave`` and ``latency``.
        pooled : bool
            Whether to draw the pooled responses over each level's own, or those alone.
        tmin, tmax : float, optional
            The latencies to show, in seconds; by default the window and some around it.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz.levels import Stack, draw_level_series

        self._check_fitted()
        if waves is not None and not isinstance(waves, pd.DataFrame):
            waves = self.waves(waves, pooled=pooled)
        reach = (self.tmax - self.tmin) / 2
        if tmin is None:
            tmin = max(self.tmin - reach, min(self.tmin, 0), self.times_[0])
        if tmax is None:
            tmax = min(self.tmax + reach / 2, self.times_[-1])
        lags = Window(
            round(self.times_[0] * self._sfreq), len(self.times_), self._sfreq
        )
        shown = lags.select(tmin, tmax)
        own = self.unpooled_response_[:, shown]
        stack = Stack(
            self.levels_,
            self.times_[shown],
            self.response_[:, shown] if pooled else own,
            (self.std_ if pooled else self.unpooled_std_)[:, shown],
            own if pooled else None,
            self.present_,
        )
        title = f"Threshold {self.describe()}"
        return draw_level_series(stack, self.threshold_, title, waves, ax)


def _check_size(n_levels: int, window: slice) -> None:
    if window.stop - window.start < _FEWEST_LAGS:
        raise ValueError(
            f"The window holds {window.stop - window.start} samples, and needs at "
            f"least {_FEWEST_LAGS}. tmin and tmax are in seconds."
        )
    if n_levels > _MOST_LEVELS:
        raise ValueError(
            f"There are {n_levels} levels, past the limit of {_MOST_LEVELS}. Round "
            "them, so that those close together are combined."
        )
