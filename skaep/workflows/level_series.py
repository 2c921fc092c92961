"""A threshold and cleaner waveforms from responses at several sound levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ..adapters.presets import BY_PRESET
from ..core.checks import check_number
from ..core.limits import MAX_COMPONENTS
from ..core.types import FloatArray
from ..core.window import Window, check_testable
from ..stats.levels.pooling import LONGEST_STRETCH, pool_levels
from ..stats.levels.thresholds import find_step
from ..stats.quality import Quality
from ..stats.waves.finding import track_waves
from ..stats.waves.presets import Pattern, Waves
from .level_detection import detect_levels
from .level_inputs import level_inputs, shared_lags
from .notices import noted_warnings, worth_keeping

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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
    invert : bool
        Whether to turn the data over, for a channel on which the vertex is negative.
    frequencies : list of float, optional
        Test for a sustained response at these frequencies in hertz, all together, in
        place of waves. By default those that the responses were fitted with; ``[]``
        tests their waves. Such a series is not pooled.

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
    backwards_ : bool
        True, with a warning, if the response shrinks as the level rises.
    artefact_ : ndarray of shape (n_lags,), or None
        Hum or an artefact that was the same at every level. It is subtracted from all
        the waveforms, with a warning, and the threshold is that of what is left.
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
    spectrum_ : pandas.DataFrame or None
        With frequencies: ``level``, ``frequency``, ``amplitude``, ``phase``,
        ``amplitude_std`` and ``p_value``, as in `Responses.spectrum`.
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

    # For series that release 0.2.0 pickled. It pooled all the latencies at once.
    _has_offset, _usual_waves, _longest_stretch = False, "abr", MAX_COMPONENTS
    invert, frequencies, spectrum_, _kind = False, None, None, "eeg"
    # A notebook then shows the threshold, and not scikit-learn's diagram.
    _repr_html_ = _repr_mimebundle_ = None

    def __init__(
        self,
        tmin: float,
        tmax: float,
        *,
        significance: float = 0.01,
        picks: Any = None,
        invert: bool = False,
        frequencies: Sequence[float] | None = None,
    ) -> None:
        self.tmin, self.tmax, self.frequencies = tmin, tmax, frequencies
        self.significance, self.picks, self.invert = significance, picks, invert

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
            inputs = level_inputs(data, levels, self.picks, response, self.frequencies)
            if self.invert:
                inputs = [
                    replace(x, waveform=-x.waveform, ripple=-x.ripple) for x in inputs
                ]
            inputs, lags = shared_lags(inputs, self.tmin, self.tmax)
            window = lags.select(self.tmin, self.tmax)
            levels = np.unique([one.level for one in inputs if np.isfinite(one.level)])
            check_testable(window)
            _check_size(len(levels))
            span = self.tmin, self.tmax
            tested = detect_levels(
                inputs, levels, lags, span, self.significance, self.frequencies
            )
            parts, rows, p_values = tested.parts, tested.rows, tested.p_values
            found = find_step(levels, p_values, self.significance)
        self.backwards_, self.artefact_ = tested.backwards, tested.artefact
        self.spectrum_, self._kind = tested.spectrum, inputs[0].kind
        self.levels_, self.times_, self.p_values_ = levels, lags.times, p_values
        self.threshold_, self.threshold_interval_ = found.interpolated, found.interval
        self.status_, self.consistent_ = found.status, found.consistent
        self.present_ = (levels >= found.level) | (found.status == "below")
        self.noise_source_, self.channel_ = tested.noise_source, inputs[0].channel
        self.warnings_ = worth_keeping(notices)
        self.unpooled_response_ = np.array([part.waveform for part in parts])
        self._sfreq, self._rows, self._found = lags.sfreq, rows, found
        usual = {one.usual_waves for one in inputs}
        self._usual_waves = usual.pop() if len(usual) == 1 else "abr"
        self._has_offset = any(x.errors and x.errors.has_offset for x in inputs)
        self._longest_stretch = LONGEST_STRETCH
        self._covariances = tested.covariances()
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
        if self.spectrum_ is not None:  # pooling knows waves, and not tones
            return self._unpooled
        coef, constant = self.unpooled_response_ @ self._rows.T, self._rows.sum(axis=1)
        # Pooling would take the levels' common offset for a huge slow wave.
        height = np.median(coef @ constant) / (constant @ constant)
        offset = height * constant if self._has_offset else 0.0
        coef, covariances = pool_levels(
            self.levels_,
            coef - offset,
            self._covariances,
            constant,
            self._longest_stretch,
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
        self, waves: Waves | Pattern = BY_PRESET, *, pooled: bool = True, **options: Any
    ) -> pd.DataFrame:
        """Follow the waves down to the threshold.

        Parameters
        ----------
        waves : str or mapping
            A preset, or windows of your own, as in `track_waves`. By default those of
            the preset that the data were deconvolved with, or else "abr".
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
        waves = self._usual_waves if waves is BY_PRESET else waves
        responses, std = self._for_waves(pooled)
        return track_waves(
            responses, self.times_, self.levels_, waves=waves, std=std, **options
        )

    def _for_waves(self, pooled: bool) -> tuple[FloatArray, FloatArray]:
        """Return the waveforms, flat below the threshold, and the errors of peaks."""
        quality = self._pooled if pooled else self._unpooled
        return quality.response[0] * self.present_[:, None], quality.wave_std[0]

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
        from ..viz.levels import Stack, draw_level_series, shown_times

        self._check_fitted()
        if waves is not None and not isinstance(waves, pd.DataFrame):
            waves = self.waves(waves, pooled=pooled)
        start, stop = shown_times((self.tmin, self.tmax), self.times_)
        tmin, tmax = start if tmin is None else tmin, stop if tmax is None else tmax
        lags = Window.starting_at(self.times_[0], len(self.times_), self._sfreq)
        shown = lags.select(tmin, tmax)
        own = self.unpooled_response_[:, shown]
        stack = Stack(
            self.levels_,
            self.times_[shown],
            self.response_[:, shown] if pooled else own,
            (self.std_ if pooled else self.unpooled_std_)[:, shown],
            own if pooled else None,
            self.present_,
            self._kind,
        )
        title = f"Threshold {self.describe()}"
        return draw_level_series(stack, self.threshold_, title, waves, ax)


def _check_size(n_levels: int) -> None:
    if n_levels > _MOST_LEVELS:
        raise ValueError(
            f"There are {n_levels} levels, past the limit of {_MOST_LEVELS}. Round "
            "them, so that those close together are combined."
        )
