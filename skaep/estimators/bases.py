"""Transformers between responses and compact coefficients."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..core.basis.subspace import (
    Subspace,
    band_subspace,
    custom_subspace,
    lin_log_subspace,
)
from ..core.basis.tones import check_frequencies, with_tones
from ..core.checks import check_choice, check_number
from ..core.threads import own_threads
from ..core.types import FloatArray
from ..core.window import Window
from ..core.wording import distinct_labels
from .epochs import EpochsMixin
from .inputs import check_input_features
from .named_array import with_names


class _NoRateError(ValueError, AttributeError):
    """Seconds were asked for without ``sfreq``; ``hasattr`` must survive that."""


class Basis(EpochsMixin, TransformerMixin, BaseEstimator, ABC):
    """An orthonormal basis over the lags, applied to the last axis."""

    # The defaults also serve older pickles.
    flatten: bool | None = None
    frequencies: Any = None
    _tone_names: tuple[str, ...] = ()
    _axes: tuple[int, ...] = ()  # the lengths of those between the first and the last

    @abstractmethod
    def _subspace(self, n_lags: int) -> Subspace:
        """Check the parameters and return the functions."""

    def _rate(self, needed_for: str) -> float:
        if (sfreq := self._timing[0]) is None:
            raise _NoRateError(
                f"{needed_for} needs the sampling rate, but sfreq is None. Use "
                f"{type(self).__name__}(..., sfreq=...), in hertz."
            )
        return check_number("sfreq", sfreq, above=0)

    def _first_lag(self) -> int:
        sfreq, tmin = self._timing
        if check_number("tmin", tmin) == 0 and sfreq is None:
            return 0
        return round(tmin * self._rate(f"tmin={tmin:g}"))

    def _adopt(self, n_lags: int) -> Subspace:
        """Fit to a number of lags, which is all that a basis learns from data."""
        with own_threads():
            subspace = self._subspace(n_lags)
        self.components_ = subspace.components
        self.n_components_, self.n_features_in_ = subspace.components.shape
        self._centres, self._tone_names = subspace.centres, subspace.tone_names
        return subspace

    def _as_rows(self, X: Any, *, reset: bool) -> tuple[FloatArray, tuple[int, ...]]:
        X = self._unpacked(X, reset=reset)
        shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
        if len(shape) > 2:
            X = np.reshape(X, (-1, shape[-1]))
        return validate_data(self, X, reset=reset, dtype=np.float64), shape[:-1]

    @property
    def _is_flat(self) -> bool:
        if self.flatten is None:
            return bool(self._axes) and get_config()["transform_output"] != "default"
        return bool(self._axes and self.flatten)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the type of the output, as for any of scikit-learn's transformers.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            A table has two axes, so asking for one also sets ``flatten``.

        Returns
        -------
        self : object
            The basis.
        """
        if transform is not None:
            self.flatten = bool(self.flatten) or transform != "default"
        return super().set_output(transform=transform)  # type: ignore[no-any-return]

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Build the functions for the length of the last axis.

        Parameters
        ----------
        X : array of shape (n_responses, ..., n_lags), or mne.Epochs
            Anything of the right length. Epochs give ``sfreq`` and ``tmin`` too.
        y : None
            Present for pipelines.

        Returns
        -------
        self : object
            The fitted basis.
        """
        rows, shape = self._as_rows(X, reset=True)
        self._adopt(rows.shape[1])
        self._axes = shape[1:]
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        """Compress responses to coefficients.

        Parameters
        ----------
        X : array of shape (n_responses, ..., n_lags), or mne.Epochs
            Responses, in any unit.

        Returns
        -------
        coef : ndarray of shape (n_responses, ..., n_components)
            Coefficients in the same unit. With ``flatten``, a row for each response.
        """
        check_is_fitted(self)
        rows, shape = self._as_rows(X, reset=False)
        coef = (rows @ self.components_.T).reshape(*shape, -1)
        if not self._is_flat:
            return coef
        if shape[1:] != self._axes:
            raise ValueError(
                f"X has {shape[1:]} channels, but the X given to fit had {self._axes}. "
                "Give the same channels, or fit again."
            )
        return with_names(coef.reshape(len(coef), -1), self.get_feature_names_out())

    def inverse_transform(self, X: ArrayLike) -> FloatArray:
        """Expand coefficients to filtered responses.

        Parameters
        ----------
        X : array of shape (..., n_components)
            Coefficients, or the rows that ``flatten`` gives.

        Returns
        -------
        response : ndarray of shape (..., n_lags)
            Responses at the original sampling rate.
        """
        check_is_fitted(self)
        coef = check_array(X, ensure_2d=False, allow_nd=True, dtype=np.float64)
        unflattened = (*self._axes, self.n_components_)
        if self._is_flat and coef.ndim < 3 and coef.shape[-1] == math.prod(unflattened):
            coef = coef.reshape(*coef.shape[:-1], *unflattened)
        if coef.shape[-1] != self.n_components_:
            raise ValueError(
                f"Got {coef.shape[-1]} coefficients on the last axis, but the basis "
                f"has {self.n_components_} components. Use the basis that made them."
            )
        return coef @ self.components_

    def reconstruct(self, coef: ArrayLike, times: ArrayLike) -> FloatArray:
        """Evaluate responses at any latencies, by linear interpolation.

        Parameters
        ----------
        coef : array of shape (..., n_components)
            Coefficients.
        times : array of shape (n_points,)
            Latencies in seconds. The result is 0 outside the window.

        Returns
        -------
        response : ndarray of shape (..., n_points)
            The responses at those latencies.
        """
        response = self.inverse_transform(coef)
        at = np.asarray(times, float) * self._rate("reconstruct") - self._first_lag()
        # Rounding must not push the window's own ends outside it.
        at = np.where(np.abs(at - np.round(at)) < 1e-9, np.round(at), at)
        lags = np.arange(self.n_features_in_)
        return np.apply_along_axis(
            lambda row: np.interp(at, lags, row, left=0, right=0), -1, response
        )

    def _labels(self) -> list[str]:
        return [f"c{k}" for k in range(self.n_components_)]

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the coefficients, by latency or frequency where that is known.

        Parameters
        ----------
        input_features : array of str, optional
            Names of the lags. They are only checked.

        Returns
        -------
        names : ndarray of str, shape (n_components,)
            Such as ``"5.62ms"`` or ``"12.5Hz"``, and ``"c0"`` without ``sfreq``. With
            ``flatten``, each channel's in turn, such as ``"Cz/5.62ms"``; an array's
            channels are numbered from 0.
        """
        check_input_features(self, input_features)
        axes: list[Any] = []
        if self._is_flat:
            numbers = [map(str, range(length)) for length in self._axes]
            axes = [self._epochs[2]] if self._epochs else numbers
        return np.array([*map("/".join, product(*axes, self._labels()))], dtype=object)


class LinLogRRCBasis(Basis):
    """Describe a response in few coefficients: finely early on, and coarsely later.

    This is latency-dependent filtering and down-sampling. Root-raised-cosine (RRC)
    pulses are spaced evenly on an axis that is linear near the stimulus and logarithmic
    later, then orthonormalised. The brainstem's waves keep their full bandwidth and the
    cortical ones only their slow part, so one second at 14,700 Hz becomes 117
    coefficients. It suits transient responses whose time zero is when the sound
    arrives, and is hurt by an uncorrected delay. It loses a sustained response, unless
    that is among its ``frequencies``.

    Parameters
    ----------
    samples_per_decade : float, default=40
        Functions for each tenfold increase in latency. Noisier data want fewer.
    rolloff : float, default=0.2
        The pulse's roll-off, from 0 to 1.
    tail : {"published", "full"}, default="published"
        The published functions represent the last fifth of the window poorly.
        ``"full"`` adds up to two, and leaves the others as they are.
    sfreq : float, optional
        Sampling rate in hertz. Needed for whatever is in seconds, unless `fit` is
        given Epochs.
    tmin : float, default=0.0
        Time of the first sample, in seconds. Resolution is finest at time zero.
    flatten : bool, optional
        Whether a trial's channels become one row, with named columns, as most
        classifiers need. By default only if the output is set to be a table.
    frequencies : list of float, optional
        Also span sustained tones at these frequencies in hertz, such as a steady-state
        or frequency-following response. Each may change slowly in size and phase, and
        adds up to 34 functions after the pulses, which stay as they are. 0 adds a
        constant.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_lags)
        Orthonormal rows, read-only. The identity if the window is too short to hold
        a pulse.
    n_components_ : int
        The number of functions.

    See Also
    --------
    BandLimitedBasis : The same band at every latency.
    SubspaceConstrainedLS : Deconvolves within a basis.

    References
    ----------
    de la Torre, Valderrama, Segura and Alvarez. Latency-dependent filtering and compact
    representation of the complete auditory pathway response.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import LinLogRRCBasis
    >>> basis = LinLogRRCBasis(sfreq=14_700)
    >>> coef = basis.fit_transform(np.ones((3, 14_700)))
    >>> coef.shape
    (3, 117)
    >>> basis.reconstruct(coef, [0.01, 0.1]).round(1)[0]
    array([1., 1.])
    >>> sustained = LinLogRRCBasis(sfreq=14_700, frequencies=[80])
    >>> sustained.fit(np.ones((1, 14_700))).get_feature_names_out()[116:119]
    array(['938ms', '80Hz_cos', '80Hz_sin'], dtype=object)
    """

    def __init__(
        self,
        samples_per_decade: float = 40,
        *,
        rolloff: float = 0.2,
        tail: str = "published",
        sfreq: float | None = None,
        tmin: float = 0.0,
        flatten: bool | None = None,
        frequencies: Sequence[float] | None = None,
    ) -> None:
        self.samples_per_decade = samples_per_decade
        self.frequencies = frequencies
        self.rolloff = rolloff
        self.tail = tail
        self.sfreq = sfreq
        self.tmin = tmin
        self.flatten = flatten

    def _subspace(self, n_lags: int) -> Subspace:
        density = check_number("samples_per_decade", self.samples_per_decade, above=0)
        rolloff = check_number("rolloff", self.rolloff, at_least=0, at_most=1)
        check_choice("tail", self.tail, ("published", "full"))
        pulses = lin_log_subspace(
            self._first_lag(), n_lags, density, rolloff, self.tail
        )
        if self.frequencies is None:
            return pulses
        window = Window(self._first_lag(), n_lags, self._rate("frequencies"))
        tones = check_frequencies(self.frequencies, window.sfreq, zero=True)
        return with_tones(pulses, window, tones)

    @property
    def latencies_(self) -> FloatArray:
        """The centre of each function in seconds, shape (n_components,)."""
        check_is_fitted(self)
        return self._centres / self._rate("latencies_")

    @property
    def bandwidths_(self) -> FloatArray:
        """The highest frequency that the pulses keep at each centre, in hertz."""
        period = 1 / self._rate("bandwidths_")
        growth = np.abs(self.latencies_) * math.log(10) / self.samples_per_decade
        return (1 - self.rolloff) / 2 / (period + growth)

    def _labels(self) -> list[str]:
        if self._timing[0] is None:
            return super()._labels()
        n_pulses = self.n_components_ - len(self._tone_names)
        pulses = distinct_labels(1e3 * self.latencies_[:n_pulses], "ms")
        return [*pulses, *self._tone_names]


class BandLimitedBasis(Basis):
    """Describe a response by the cosines that lie in one band of frequencies.

    The functions are those of the orthonormal discrete cosine transform (DCT-II). They
    suit a response that keeps its band at all latencies, such as a sustained one.

    Parameters
    ----------
    l_freq, h_freq : float or None
        Ends of the band in hertz, both included. None leaves an end open.
    sfreq : float
        Sampling rate in hertz.
    tmin : float, default=0.0
        Time of the first sample in seconds, for `reconstruct`.
    flatten : bool, optional
        As in `LinLogRRCBasis`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_lags)
        Orthonormal rows, read-only. The identity if the window is too short for any
        function to fall in the band.
    n_components_ : int
        The number of functions.

    See Also
    --------
    LinLogRRCBasis : A band that narrows with latency, for transient responses.
    SubspaceConstrainedLS : Deconvolves within a basis.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import BandLimitedBasis
    >>> BandLimitedBasis(1, 4, sfreq=100).fit(np.zeros((1, 50))).frequencies_
    array([1., 2., 3., 4.])
    """

    def __init__(
        self,
        l_freq: float | None,
        h_freq: float | None,
        sfreq: float,
        *,
        tmin: float = 0.0,
        flatten: bool | None = None,
    ) -> None:
        self.l_freq = l_freq
        self.h_freq = h_freq
        self.sfreq = sfreq
        self.tmin = tmin
        self.flatten = flatten

    def _subspace(self, n_lags: int) -> Subspace:
        sfreq = self._rate("BandLimitedBasis")
        low = check_number("l_freq", self.l_freq or 0, at_least=0, at_most=sfreq / 2)
        high = sfreq / 2 if self.h_freq is None else self.h_freq
        return band_subspace(
            n_lags, low, check_number("h_freq", high, at_least=low), sfreq
        )

    @property
    def frequencies_(self) -> FloatArray:
        """The frequency of each function in hertz; NaN for the identity."""
        check_is_fitted(self)
        return self._centres.copy()

    def _labels(self) -> list[str]:
        if np.isnan(self._centres).any():
            return super()._labels()
        return distinct_labels(self._centres, "Hz")


class ArrayBasis(Basis):
    """The ``basis_`` of a regressor given an array: its rows, orthonormalised."""

    def __init__(
        self, rows: ArrayLike, *, sfreq: float | None = None, tmin: float = 0.0
    ) -> None:
        self.rows = rows
        self.sfreq = sfreq
        self.tmin = tmin

    def _subspace(self, n_lags: int) -> Subspace:
        return custom_subspace(self.rows, n_lags)
