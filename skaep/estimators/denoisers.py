"""Estimators of the response in single trials (Kamel and Zuki-Yusoff, 2009)."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..core.checks import check_choice, check_count, check_number
from ..core.exceptions import SkaepWarning
from ..core.trials.single_trial import (
    SignalSpace,
    TrialFilter,
    gsa_filter,
    pooled_subspace,
    sdem_filter,
    srm_filter,
    trial_subspace,
)
from ..core.types import FloatArray, IntArray
from ..core.wording import channel_names, setting
from .epochs import EpochsMixin

# Eigenvectors take time in the cube of a trial's length, so longer ones take minutes.
_MAX_LAGS = 4096


class TrialDenoiser(
    EpochsMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC
):
    """A linear filter for each channel, made from the trials' leading subspace."""

    rank: int | str
    covariance: str
    rank_: IntArray | None
    noise_autocovariance_: FloatArray | None
    _filters: list[tuple[FloatArray, FloatArray]] | None
    _whiten = False

    @abstractmethod
    def _filter(self, subspace: SignalSpace) -> TrialFilter:
        """Build the method's filter."""

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Learn each channel's filter.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_lags) or (n_trials, n_channels, n_lags)
            Trials that start at ``tmin``, in any unit, or Epochs.
        y : None
            Not used.

        Returns
        -------
        self
        """
        X = self._unpacked(X, reset=True)
        self._check_parameters()
        trials = validate_data(self, X, dtype=np.float64, allow_nd=True)
        n_after = self._count_lags(trials)
        self._trial_shape = trials.shape[1:]
        self.times_ = np.arange(n_after) / self._timing[0]
        self.rank_ = self.noise_autocovariance_ = self._filters = None
        if self.covariance == "pooled":
            self._fit_pooled(trials)
        return self

    def _fit_pooled(self, X: FloatArray) -> None:
        if len(X) < 2:
            raise ValueError(
                "Covariances cannot be pooled over 1 sample (one trial). Give more "
                'trials, or use covariance="trial".'
            )
        subspaces = [
            pooled_subspace(trials, baselines, self.rank, self._whiten)
            for trials, baselines in self._channels(X)
        ]
        ranks = np.array([len(subspace.eigenvalues) for subspace in subspaces])
        self.rank_ = ranks
        self.noise_autocovariance_ = np.array([found.noise for found in subspaces])
        # Plain tuples, so that a pickle names no private class.
        self._filters = [self._filter(subspace)[:] for subspace in subspaces]
        if not ranks.all():
            empty = channel_names(np.flatnonzero(ranks == 0).tolist())
            where = "" if isinstance(empty[0], str) else "at positions "
            warnings.warn(
                SkaepWarning(
                    f"Nothing stands out of the noise in {len(X)} trials of the "
                    f"channels {where}{list(empty)}, so their rank is 0 and any "
                    "response in them is suppressed.",
                    f"Give more trials, or set {setting('rank')} to a number.",
                    channels=empty,
                ),
                stacklevel=3,
            )

    def transform(self, X: ArrayLike) -> FloatArray:
        """Estimate the response in each trial.

        Parameters
        ----------
        X : array-like, shape (n_trials, n_lags) or (n_trials, n_channels, n_lags)
            Trials with the lags, channels and unit of those given to ``fit``.

        Returns
        -------
        ndarray, shape (n_trials, n_after) or (n_trials, n_channels, n_after)
            The estimates at ``times_``, that is, from time zero on.
        """
        check_is_fitted(self, "times_")
        X = self._unpacked(X, reset=False)
        trials = validate_data(self, X, dtype=np.float64, allow_nd=True, reset=False)
        if trials.shape[1:] != self._trial_shape:
            raise ValueError(
                f"Each trial has shape {trials.shape[1:]}, but those given to fit had "
                f"{self._trial_shape}. Use the same channels and window."
            )
        channels = self._channels(trials)
        if self._filters is None:
            estimates = [self._filter_each(*channel) for channel in channels]
        else:
            pairs = zip(self._filters, channels, strict=True)
            estimates = [TrialFilter(*kept).apply(after) for kept, (after, _) in pairs]
        return np.stack(estimates, axis=1).reshape(*trials.shape[:-1], -1)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name the columns that ``transform`` returns for two-dimensional input.

        Parameters
        ----------
        input_features : array-like of str, shape (n_lags,), or None
            Names of the input's columns; by default those seen in ``fit``.

        Returns
        -------
        ndarray of str, shape (n_after,)
            The names of the columns from time zero on.
        """
        check_is_fitted(self, "times_")
        if len(self._trial_shape) > 1:
            raise ValueError("Trials with a channel axis have no columns to name.")
        names = super().get_feature_names_out(input_features)
        return names[-len(self.times_) :]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _filter_each(self, trials: FloatArray, baselines: FloatArray) -> FloatArray:
        estimates = np.empty_like(trials)
        for row, (trial, baseline) in enumerate(zip(trials, baselines, strict=True)):
            subspace = trial_subspace(trial, baseline, self.rank, self._whiten)
            estimates[row] = self._filter(subspace).apply(trial)
        return estimates

    def _channels(self, X: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        """Return each channel's samples from time zero on, and those before."""
        zero = -len(self.times_)
        channels = X.reshape(len(X), -1, X.shape[-1]).swapaxes(0, 1)
        return [(channel[:, zero:], channel[:, :zero]) for channel in channels]

    def _check_parameters(self) -> None:
        sfreq, tmin = self._timing
        sfreq = check_number("sfreq", sfreq, above=0)
        if round(check_number("tmin", tmin) * sfreq) >= 0:
            raise ValueError(
                f"tmin={tmin} leaves no sample before time zero to give the "
                "noise. Cut the trials with a baseline, such as tmin=-0.2."
            )
        is_count = isinstance(self.rank, Integral) and self.rank >= 1
        if not is_count and self.rank not in ("auto", "aic", "mdl"):
            raise ValueError(
                'rank must be "auto", "aic", "mdl" or an integer of at least 1, '
                f"got {self.rank!r}."
            )
        check_choice("covariance", self.covariance, ("pooled", "trial"))

    def _count_lags(self, X: FloatArray) -> int:
        """Return the number of samples from time zero on."""
        if X.ndim > 3 or not X.size:
            raise ValueError(
                "X must have shape (n_trials, n_lags) or (n_trials, n_channels, "
                f"n_lags), got {X.shape}."
            )
        sfreq, tmin = self._timing
        n_after = X.shape[-1] + round(tmin * sfreq)
        if n_after < 1:
            raise ValueError(
                f"Trials of {X.shape[-1]} feature(s) (lags) that start at "
                f"tmin={tmin} end before time zero at {sfreq} Hz. tmin is "
                "in seconds, and lags are the last axis of X."
            )
        if n_after > _MAX_LAGS:
            raise ValueError(
                f"The trials have {n_after} samples from time zero on, and the limit "
                f"is {_MAX_LAGS}. Crop or resample them."
            )
        if not isinstance(self.rank, str) and self.rank > n_after:
            raise ValueError(
                f"rank={self.rank} exceeds the {n_after} sample(s) from time zero on. "
                'Lower it, or use rank="auto".'
            )
        return n_after


class GSADenoiser(TrialDenoiser):
    """Denoise single trials by the generalised subspace approach.

    It finds the waveforms in which the trials most exceed the noise, keeps only
    those, and shrinks each by its signal-to-noise ratio ``d``.

    With ``Rn`` the covariance of the noise before time zero and ``Ry`` the
    uncentred covariance from time zero on, solve ``(Ry - Rn) v = d Rn v`` with
    ``V' Rn V = I`` and keep the ``rank`` largest positive ``d``. A trial ``y``
    becomes ``Rn V diag(d / (d + mu)) V' y``. Channels are treated separately.

    Parameters
    ----------
    tmin : float
        Time of each trial's first sample, in seconds; negative.
    sfreq : float
        Sampling rate, in hertz.
    rank : {"auto", "aic", "mdl"} or int
        Number of dimensions to keep. ``"auto"`` keeps those that stand out of the
        noise, whatever its colour. ``"aic"`` and ``"mdl"`` assume white noise.
    mu : float
        How much to shrink weak dimensions. 1 gives the least squared error and 0
        keeps amplitudes. The published 8 makes the waves much smaller than they are.
    covariance : {"pooled", "trial"}
        ``"pooled"`` learns one filter from all the trials given to ``fit``.
        ``"trial"`` makes each trial's filter from that trial alone, as published; it
        is slower and removes much less noise.

    Attributes
    ----------
    times_ : ndarray, shape (n_after,)
        Times of the samples that ``transform`` returns, in seconds.
    rank_ : ndarray of int, shape (n_channels,)
        The rank used, at most the number of trials. None with ``covariance="trial"``.
    noise_autocovariance_ : ndarray, shape (n_channels, n_after)
        The first row of the Toeplitz ``Rn``. None with ``covariance="trial"``.

    See Also
    --------
    SRMDenoiser : Fits Gaussians; for smooth waves of known width.
    SDEMDenoiser : Only projects; for responses stronger than the noise.
    denoise_epochs : Apply a denoiser to MNE's Epochs.

    References
    ----------
    Kamel and Zuki-Yusoff (2009). Subspace techniques for brain signal enhancement.
    In *Biomedical Engineering*, InTech.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import GSADenoiser, simulate
    >>> truth = simulate.pathway_response(np.arange(-50, 100) / 250)
    >>> trials = truth + np.random.default_rng(0).normal(0, 2e-6, (200, 150))
    >>> denoiser = GSADenoiser(tmin=-0.2, sfreq=250)
    >>> denoiser.fit_transform(trials).shape, denoiser.rank_
    ((200, 100), array([1]))
    """

    _whiten = True

    def __init__(
        self,
        tmin: float,
        sfreq: float,
        *,
        rank: int | str = "auto",
        mu: float = 8.0,
        covariance: str = "pooled",
    ) -> None:
        self.tmin = tmin
        self.sfreq = sfreq
        self.rank = rank
        self.mu = mu
        self.covariance = covariance

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("mu", self.mu, at_least=0)

    def _filter(self, subspace: SignalSpace) -> TrialFilter:
        return gsa_filter(subspace, self.mu)


class SRMDenoiser(TrialDenoiser):
    """Denoise single trials by the subspace regularisation method.

    Fit equally spaced Gaussians ``H`` to a trial ``y``, penalising what lies outside
    the leading eigenvectors ``E`` of the trials' uncentred covariance. The estimate
    is ``H inv(H' inv(Rn) H + alpha^2 H' (I - E E') H) H' inv(Rn) y``, where the
    noise's covariance ``Rn`` is scaled to unit power.

    Parameters
    ----------
    tmin, sfreq, rank, covariance
        As in `GSADenoiser`.
    alpha : float
        Strength of the pull towards the eigenvectors; it has no unit.
    n_components : int
        Number of Gaussians, capped at the number of samples. Their centres run from
        time zero to the last sample, and their standard deviation is their spacing,
        which should be no more than that of the narrowest wave.

    Attributes
    ----------
    times_, rank_, noise_autocovariance_
        As in `GSADenoiser`.

    See Also
    --------
    GSADenoiser : Weighs each direction by its SNR; for latencies in strong noise.
    SDEMDenoiser : Only projects; for responses stronger than the noise.
    denoise_epochs : Apply a denoiser to MNE's Epochs.

    References
    ----------
    Kamel and Zuki-Yusoff (2009). Subspace techniques for brain signal enhancement.
    In *Biomedical Engineering*, InTech.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import SRMDenoiser
    >>> trials = np.random.default_rng(0).normal(size=(40, 2, 150))
    >>> SRMDenoiser(tmin=-0.2, sfreq=250, rank=3).fit_transform(trials).shape
    (40, 2, 100)
    """

    def __init__(
        self,
        tmin: float,
        sfreq: float,
        *,
        rank: int | str = "auto",
        alpha: float = 0.5,
        n_components: int = 40,
        covariance: str = "pooled",
    ) -> None:
        self.tmin = tmin
        self.sfreq = sfreq
        self.rank = rank
        self.alpha = alpha
        self.n_components = n_components
        self.covariance = covariance

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("alpha", self.alpha, at_least=0)
        check_count("n_components", self.n_components)

    def _filter(self, subspace: SignalSpace) -> TrialFilter:
        return srm_filter(subspace, self.alpha, self.n_components)


class SDEMDenoiser(TrialDenoiser):
    """Denoise single trials by the subspace dynamical estimation method.

    In the form that Kamel and Zuki-Yusoff give it, a trial ``y`` becomes ``E E' y``,
    its projection on the leading eigenvectors of the trials' uncentred covariance.

    Parameters
    ----------
    tmin, sfreq, rank, covariance
        As in `GSADenoiser`.

    Attributes
    ----------
    times_, rank_, noise_autocovariance_
        As in `GSADenoiser`. The noise only serves to choose the rank.

    See Also
    --------
    GSADenoiser : Weighs each direction by its SNR; for latencies in strong noise.
    SRMDenoiser : Fits Gaussians; for smooth waves of known width.
    denoise_epochs : Apply a denoiser to MNE's Epochs.

    References
    ----------
    Kamel and Zuki-Yusoff (2009). Subspace techniques for brain signal enhancement.
    In *Biomedical Engineering*, InTech.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import SDEMDenoiser
    >>> trials = np.random.default_rng(0).normal(size=(40, 150))
    >>> estimates = SDEMDenoiser(tmin=-0.2, sfreq=250, rank=3).fit_transform(trials)
    >>> int(np.linalg.matrix_rank(estimates))
    3
    """

    def __init__(
        self,
        tmin: float,
        sfreq: float,
        *,
        rank: int | str = "auto",
        covariance: str = "pooled",
    ) -> None:
        self.tmin = tmin
        self.sfreq = sfreq
        self.rank = rank
        self.covariance = covariance

    def _filter(self, subspace: SignalSpace) -> TrialFilter:
        return sdem_filter(subspace)
