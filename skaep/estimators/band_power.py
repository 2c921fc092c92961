"""Features for classifiers that do not depend on the sign of a wave."""

from __future__ import annotations

import warnings
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from ..core.checks import check_count, check_number
from ..core.exceptions import SkaepWarning
from ..core.threads import own_threads
from ..core.types import FloatArray
from .epochs import EpochsMixin
from .inputs import check_input_features
from .latency_bands import (
    Banding,
    TraceBands,
    band_means,
    band_power,
    baseline_power,
    error_power,
    is_measure,
    names_features,
    table_bands,
)
from .named_array import column_names

# No waveform in volts grows so much from one sample to the next in every row. But a
# table does, where coefficients give way to latencies or to waves that are present.
_LEAP_BETWEEN_UNITS = 1e3
_FEWEST_COEFFICIENTS = 8  # before that leap; a noiseless waveform may start near 0
_FEWEST_CROSSINGS = 4  # of zero, which set coefficients apart from one slow wave
_KEEP_NAMES = (
    "If X comes from AEPFeatures, keep its names: call set_output(transform='pandas') "
    "on the pipeline, and join tables with pandas.concat. LatencyBandPower needs no "
    "imputer before it."
)


class LatencyBandPower(EpochsMixin, TransformerMixin, BaseEstimator):
    """The power of a response in bands of latency, in decibels over the noise.

    A wave's latency shifts with level and frequency, so its sign at a fixed latency
    changes, and a linear classifier can do little with samples or coefficients. This
    takes the lin-log coefficients from time zero on, splits them into consecutive
    bands, and returns ``10 log10(mean square / that expected of noise)`` for each.
    Noise alone gives about 0 dB. If nothing gives the noise, the result is relative
    to 1 in the unit of ``X``.

    ``X`` is one of these:

    - **Waveforms**, ``(n_rows, n_lags)`` or ``(n_rows, ..., n_lags)``, or Epochs, which
      give ``sfreq`` and ``tmin`` too. Each waveform's baseline gives its offset and the
      spectrum of its noise. A short baseline misses the slowest noise, which lifts
      the late bands.
    - **The output of** `AEPFeatures`, or a DataFrame with its column names. These
      give each column's channel, response and latency, so ``sfreq`` and ``tmin`` are
      not needed. The standard errors of ``AEPFeatures(std=True)`` give the noise;
      without them it is the mean square of the baseline's coefficients. With them,
      a regressor's samples are not filtered, so prefer one that has a basis. Wave
      measures and p-values are left out. ``np.vstack`` and most transformers drop an
      array's names, so use ``set_output(transform="pandas")``. A table without names
      is refused if its errors, waves or p-values give it away. Any other is taken for
      waveforms, with a warning unless ``sfreq`` is given.
    - **A list of** `Responses` **or of** `Quality`, one for each row. They have their
      own times, and their error covariance gives the noise in place of a baseline.
      If responses have different windows, each has the bands of its own.

    Parameters
    ----------
    sfreq : float, optional
        Sampling rate of waveforms, in hertz. Needed for whatever is in seconds.
    tmin : float, default=0.0
        Time of their first sample in seconds, where zero is the sound's arrival.
    baseline : "auto", (float, float) or None, default="auto"
        The span that holds only noise, in seconds; None leaves an end open. It may
        follow the response, and the bands then stop where it starts. ``"auto"`` is
        all before time zero, if that is at least eight values. It is not used where
        ``X`` brings its errors.
    samples_per_decade : float, default=40
        The resolution of the `LinLogRRCBasis` that is applied to waveforms.
    band_size : int, default=8
        About how many coefficients make a band. Eight span a peak and its troughs,
        and measure the power of noise to about 2 dB.

    Attributes
    ----------
    noise_source_ : {"baseline", "std", "quality", None}
        What the power is relative to.

    See Also
    --------
    LinLogRRCBasis : The coefficients themselves, which keep each wave's sign.
    AEPFeatures : A row of coefficients for each recording.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import simulate
    >>> from skaep.estimators import LatencyBandPower
    >>> noise = np.random.default_rng(0).normal(0, 5e-8, (2, 400))
    >>> abr = simulate.pathway_response(np.arange(-200, 200) / 20_000)
    >>> features = LatencyBandPower(20_000, tmin=-0.01)
    >>> absent, present = features.fit_transform(noise + np.outer([0, 1], abr))
    >>> bool(absent.max() < 5), bool(present.max() > 20)
    (True, True)
    >>> features.get_feature_names_out()[present.argmax()]
    '4.02-6.03ms'
    """

    def __init__(
        self,
        sfreq: float | None = None,
        tmin: float = 0.0,
        *,
        baseline: tuple[float | None, float | None] | str | None = "auto",
        samples_per_decade: float = 40,
        band_size: int = 8,
    ) -> None:
        self.sfreq = sfreq
        self.tmin = tmin
        self.baseline = baseline
        self.samples_per_decade = samples_per_decade
        self.band_size = band_size

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Lay out the bands. Nothing is learnt from the values, so nothing can leak.

        Parameters
        ----------
        X : array, DataFrame or list, of length n_rows
            Waveforms, named coefficients or assessed responses.
        y : None
            Present for pipelines.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        X = self._unpacked(X, reset=True)
        names, assessed = column_names(X), _is_assessed(X)
        banding = self._banding(None if assessed else self.baseline)
        self._names = names if names_features(names) else None
        values, self._axes = self._read(X, reset=True)
        self._error_columns = None
        self._times = _quality_of(X[0]).times.copy() if assessed else None
        self._windows = _quality_of(X[0]).errors.lags if assessed else []
        self._by_response = len(set(self._windows)) > 1
        with own_threads():
            if self._times is not None:
                windows = self._windows if self._by_response else self._windows[:1]
                self._traces = [_bands_in(banding, self._times, *w) for w in windows]
            elif self._names is not None:
                self._traces, self._error_columns = table_bands(banding, self._names)
            else:
                first, sfreq = self._first(), self._timing[0]
                self._traces = [banding.of_samples(first, values.shape[-1], sfreq)]
                if values.ndim == 2:
                    _check_are_waveforms(values, sfreq)
        has_baseline = any(trace["baseline"].any() for trace in self._traces)
        self.noise_source_ = "baseline" if has_baseline else None
        if assessed:
            self.noise_source_ = "quality"
        elif self._error_columns is not None:
            self.noise_source_ = "std"
        return self

    def transform(self, X: Any) -> FloatArray:
        """Measure the power in each band.

        Parameters
        ----------
        X : array, DataFrame or list, of length n_rows
            Of the same kind as in `fit`, with the same channels and times.

        Returns
        -------
        features : ndarray of shape (n_rows, n_features_out)
            In decibels: the bands of the first channel and response, then the next's.
        """
        check_is_fitted(self)
        X = self._unpacked(X, reset=False)
        values, axes = self._read(X, reset=False)
        self._check_like_fit(X, axes)
        features = []
        for k, trace in enumerate(self._traces):
            noise: Any = 1.0
            if self._times is not None:
                noise = [error_power(trace, _quality_of(item)) for item in X]
            elif self._error_columns is not None:
                std = values[:, self._error_columns[trace["columns"]]]
                noise = band_means(trace, std**2)
            elif trace["baseline"].any():
                noise = baseline_power(trace, values)
            decibels = 10 * (_log10(band_power(trace, values)) - _log10(noise))
            features.append(decibels[:, :, k] if self._by_response else decibels)
        return np.concatenate(features, axis=-1).reshape(len(values), -1)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the bands, by the latencies of their first and last coefficient.

        Parameters
        ----------
        input_features : array of str, optional
            Names of the input's columns. They are only checked.

        Returns
        -------
        names : ndarray of str, shape (n_features_out,)
            Such as ``"Cz/click/4.02-6.03ms"``. An array's channels are numbered from
            0, and without ``sfreq`` so are the bands.
        """
        check_input_features(self, input_features)
        axes, prefixes = self._axes, [""] * len(self._traces)
        if self._by_response:
            axes, prefixes = axes[:1], [f"{name}/" for name in axes[1]]
        bands = [
            prefix + label
            for prefix, trace in zip(prefixes, self._traces, strict=True)
            for label in trace["labels"]
        ]
        return np.array([*map("/".join, product(*axes, bands))], dtype=object)

    def _banding(self, baseline: Any) -> Banding:
        if np.shape(baseline) == (2,):
            start, stop = (
                default if end is None else check_number("baseline", end)
                for end, default in zip(baseline, (-np.inf, np.inf), strict=True)
            )
            baseline = start, stop
        elif baseline is not None and str(baseline) != "auto":
            raise ValueError(
                "baseline must be 'auto', None or (start, stop) in seconds; got "
                f"{baseline!r}."
            )
        return Banding(
            check_number("samples_per_decade", self.samples_per_decade, above=0),
            check_count("band_size", self.band_size),
            baseline,
        )

    def _first(self) -> int:
        """Return the lag of a waveform's first sample."""
        sfreq, tmin = self._timing[0], check_number("tmin", self._timing[1])
        if sfreq is not None:
            return round(tmin * check_number("sfreq", sfreq, above=0))
        if tmin or not isinstance(self.baseline, str | None):
            raise ValueError(
                f"tmin={tmin:g} and baseline={self.baseline!r} need the sampling rate, "
                "but sfreq is None. Use LatencyBandPower(sfreq=...), in hertz."
            )
        return 0

    def _read(self, X: Any, *, reset: bool) -> tuple[FloatArray, list[list[str]]]:
        """Return the values, and names along the axes between the first and last."""
        axes = None
        if _is_assessed(X):
            X, axes = _stack_waveforms(X)
        shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
        rows = np.reshape(X, (-1, shape[-1])) if len(shape) > 2 else X
        # An absent wave's measures are NaN, and no band uses them.
        unused = np.flatnonzero([is_measure(name) for name in self._names or ()])
        values = validate_data(
            self, rows, reset=reset, dtype=np.float64, ensure_all_finite=not len(unused)
        )
        if len(unused):
            assert_all_finite(np.delete(values, unused, axis=1), input_name="X")
        return values.reshape(shape), axes or [_numbered(n) for n in shape[1:-1]]

    def _check_like_fit(self, X: Any, axes: list[list[str]]) -> None:
        names = column_names(X)
        times = _quality_of(X[0]).times if _is_assessed(X) else None
        if (names is not None and self._names is not None) or names_features(names):
            same = names == self._names
        else:
            same = _same_times(times, self._times)
        if times is not None:
            same = same and all(_quality_of(x).errors.lags == self._windows for x in X)
        if not same or axes != self._axes:
            raise ValueError(
                "X is not laid out like the X given to fit. Give the same kind of "
                "input, with the same channels, responses and latencies, or fit again."
            )


def _check_are_waveforms(rows: FloatArray, sfreq: float | None) -> None:
    """Refuse unnamed rows that show they are features, and warn if they may be.

    Coefficients alone look like a waveform, which needs no ``sfreq`` either.
    """
    if _has_mixed_units(rows) or (sfreq is None and _ends_in_errors(rows)):
        raise ValueError(
            "The columns of X have no names, and do not look like the samples of "
            f"waveforms. {_KEEP_NAMES}"
        )
    if sfreq is None:
        cause = "The columns of X have no names, so its rows are taken for waveforms."
        warnings.warn(
            SkaepWarning(cause, f"If they are, give sfreq. {_KEEP_NAMES}"), stacklevel=3
        )


def _has_mixed_units(rows: FloatArray) -> bool:
    sizes = np.abs(rows[:, rows.all(axis=0)])  # a flag that is ever 0 says nothing
    least, before = sizes.min(axis=0)[1:], np.maximum.accumulate(sizes.max(axis=0))[:-1]
    return bool(np.any((least > _LEAP_BETWEEN_UNITS * before)[_FEWEST_COEFFICIENTS:]))


def _ends_in_errors(rows: FloatArray) -> bool:
    """Tell values of both signs that are followed by as many positive ones."""
    half, is_odd = divmod(rows.shape[1], 2)
    signs_change = np.diff(rows[:, :half] > 0).sum(axis=1).min() >= _FEWEST_CROSSINGS
    return bool(signs_change and not is_odd and np.all(rows[:, half:] > 0))


def _bands_in(banding: Banding, times: FloatArray, start: int, stop: int) -> TraceBands:
    """Lay out the bands of a response that covers only some of the times."""
    trace, margins = banding.of_latencies(times[start:stop]), (start, len(times) - stop)
    assert trace["functions"] is not None
    trace["functions"] = np.pad(trace["functions"], [(0, 0), margins])
    trace["columns"] = np.arange(len(times))
    return trace


def _log10(power: FloatArray) -> FloatArray:
    return np.log10(np.maximum(power, np.finfo(float).tiny))  # finite if it is flat


def _is_assessed(X: Any) -> bool:
    """Tell a list of Responses or Quality, whose classes this folder cannot import."""
    is_list = isinstance(X, list | tuple) and len(X) > 0
    return is_list and (hasattr(X[0], "quality") or hasattr(X[0], "covariance_of"))


def _quality_of(item: Any) -> Any:
    """Return a `Quality` itself, or that of `Responses`."""
    return getattr(item, "quality", item)


def _stack_waveforms(items: Any) -> tuple[FloatArray, list[list[str]]]:
    """Return the waveforms of assessed responses, and their channels and names."""
    waveforms, layouts = [], []
    for index, item in enumerate(items):
        quality = _quality_of(item)
        if not hasattr(quality, "covariance_of"):
            raise ValueError(
                f"X[{index}] has no quality to give its noise. Deconvolve it with "
                "assess=True, or give all the waveforms as one array."
            )
        if quality is item:
            layouts.append([_numbered(n) for n in quality.response.shape[:2]])
        else:
            layouts.append([list(next(iter(item.values())).ch_names), list(item)])
        aligned = _same_times(quality.times, _quality_of(items[0]).times)
        if layouts[-1] != layouts[0] or not aligned:
            raise ValueError(
                f"X[{index}] differs from X[0] in its times, or in its channels and "
                f"responses: {layouts[-1]} against {layouts[0]}. Deconvolve all with "
                "the same window, picks and event_id, in the same order."
            )
        waveforms.append(quality.response)
    return np.array(waveforms), layouts[0]


def _numbered(count: int) -> list[str]:
    """Name channels or responses that have no names, from 0."""
    return [str(number) for number in range(count)]


def _same_times(first: FloatArray | None, second: FloatArray | None) -> bool:
    """Tell whether two time axes agree, or are both absent."""
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and np.allclose(first, second)
