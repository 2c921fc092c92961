"""The direct least-squares regressors."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..core.basis.terms import Terms
from ..core.checks import check_choice, check_number
from ..core.data.flat import without_flat
from ..core.data.recording import FitData
from ..core.exceptions import RecordingWarning
from ..core.fit.cross_validation import choose_penalties
from ..core.fit.problem import Problem
from ..core.fit.speech import speech_penalties
from ..core.types import FloatArray
from ..core.window import Window
from .base import Deconvolver
from .bases import LinLogRRCBasis
from .terms import make_terms, one_a_column


def _is_rule(alpha: Any) -> bool:
    return isinstance(alpha, str) and alpha in ("cv", "speech")


def _warn_if_flat(recording: FitData, sfreq: float) -> None:
    rest, channels = without_flat(recording, sfreq)
    if channels:
        lost = recording.weights.nonzero().total() - rest.weights.nonzero().total()
        warnings.warn(
            RecordingWarning(
                f"y has flat stretches in channels {channels}, as at an amplifier's "
                f"rail. The noise weights leave out {lost / sfreq:.3g} s. Stretches "
                "that would cost the other channels too much stay, and shrink the "
                "response.",
                "Give them sample_weight=0, or fit such a channel alone.",
                channels=channels,
            ),
            stacklevel=5,
        )


class _LeastSquares(Deconvolver):
    """Ridge regression, reweighted by the noise's power where that is asked for."""

    alpha: Any
    noise: str

    def _check_parameters(self) -> None:
        for alpha in one_a_column("alpha", self.alpha, None):
            if not _is_rule(alpha):
                check_number("alpha, unless 'cv' or 'speech',", alpha, at_least=0)
        check_choice("noise", self.noise, ("white", "colored", "shared", "adaptive"))

    def _can_continue(self) -> bool:
        return not any(map(_is_rule, np.ravel(np.array(self.alpha, object))))

    def _pose(self, recording: FitData, windows: list[Window]) -> Problem:
        given = one_a_column("alpha", self.alpha, len(windows))
        numbers = [0.0 if _is_rule(alpha) else alpha for alpha in given]
        is_free, is_sound = (
            np.resize([_is_rule(x) and x == rule for x in given], len(windows))
            for rule in ("cv", "speech")
        )
        terms, self.basis_ = make_terms(
            windows, self._given_basis(), numbers if numbers[1:] else numbers[0]
        )
        if is_sound.any():
            alphas = speech_penalties(recording, self.sfreq, is_sound)
            terms = Terms(
                [
                    replace(term, alpha=float(alpha), is_cortical=True) if own else term
                    for term, alpha, own in zip(
                        terms.each, alphas, is_sound, strict=True
                    )
                ]
            )
        problem = Problem(terms, self.fit_intercept, self.noise)
        if self.noise != "white":
            _warn_if_flat(recording, self.sfreq)
        if not is_free.any():
            return problem
        alpha = choose_penalties(problem, recording, is_free)
        return replace(problem, terms=terms.with_alpha(alpha))

    @property
    def alpha_(self) -> FloatArray:
        """The penalty of each column, as given or as chosen; shape (n_features,)."""
        check_is_fitted(self)
        return self.result_.problem.terms.alpha.copy()


class RSLSDRegressor(_LeastSquares):
    """Find the responses that best predict the EEG, with one unknown for every lag.

    The prediction is each column of ``X`` convolved with its response, plus an offset.
    The fit minimises ``sum_n w[n] (y[n] - prediction[n])**2 + alpha * |response|**2``,
    where ``w`` is ``sample_weight``. For events this is randomised stimulation with
    least-squares deconvolution (RSLSD); for a continuous sound the result is known as
    its temporal response function. Nothing is assumed about the waveform.

    Parameters
    ----------
    tmin, tmax : float, or one for each column of X
        Ends of the response in seconds, both included. The window must outlast the
        response: whatever lies beyond it leaks into the estimate.
    sfreq : float
        Sampling rate in hertz.
    alpha : float, "cv" or "speech", or one for each column of X, default=0.0
        Ridge penalty, which trades noise for a smaller, smoother response. A value
        equal to the number of events halves a response that does not overlap. ``"cv"``
        chooses each column's by cross-validation (see Notes), and rules out
        `partial_fit`. Use it for a continuous sound; ``[0, "cv"]`` leaves the events
        beside it unshrunk. ``"speech"`` is for the cortical response to a sound's
        envelope: a penalty that is worth 25 s of the sound, and that grows before time
        zero and after about 0.25 s. It too rules out `partial_fit`.
    fit_intercept : bool, default=True
        Whether each run has an offset.
    noise : {"white", "colored", "adaptive", "shared"}, default="white"
        ``"colored"`` weights each frequency by the inverse of the residual's power.
        ``"adaptive"`` also turns down each band while it is noisy. Both give each
        channel its own weights. ``"shared"`` is ``"adaptive"`` with the same weights
        for all, which keeps the fit linear across channels. Without a penalty none
        distorts the response, and all allow `partial_fit`.

    Attributes
    ----------
    response_ : ndarray of shape (n_channels, n_responses, n_lags)
        The responses, in the unit of ``y``.
    coef_ : ndarray of shape (n_channels, n_responses, n_lags)
        Equal to ``response_``.
    times_ : ndarray of shape (n_lags,)
        Latencies in seconds. With a window for each column they span them all, and a
        response is zero outside its own.
    intercept_ : ndarray of shape (n_channels,)
        The weighted mean of the runs' offsets.
    run_intercepts_ : ndarray of shape (n_runs, n_channels)
        Each run's offset.
    basis_ : None
        There is no basis.
    alpha_ : ndarray of shape (n_responses,)
        Each column's penalty, as given or as chosen.
    result_ : FitResult
        The problem that was solved and its solution, from which `assess` works.

    See Also
    --------
    SubspaceConstrainedLS : The same fit with fewer unknowns, and so less noise.
    IRSARegressor : Reaches the same answer by iteration.
    assess : Standard errors and p-values of a fit.

    Notes
    -----
    With ``alpha="cv"``, blocks of time are dealt into five folds. Each fold is held out
    in turn and scored on its whitened residual, so that drift does not decide. All
    channels share a penalty, which is chosen on up to four that show the responses
    best. The choice does not depend on the unit of ``X`` or ``y``. A column that occurs
    in one fold only cannot be tested, and gets no penalty.

    A chosen penalty differs between recordings, so fix one to compare amplitudes. Where
    there is no response it is huge, and the estimate almost zero. `assess` takes it as
    given: ``std`` is the noise of the shrunken estimate, and covers neither what the
    penalty took from the response nor the scatter of the choice. In pure noise,
    p-values stay close to those without a penalty. But any penalty spreads a true
    response to nearby latencies and to correlated columns, where a test may find it.

    References
    ----------
    de la Torre, Valderrama, Segura and Alvarez (2019). Matrix-based formulation of the
    iterative randomized stimulation and averaging method for recording evoked
    potentials. *JASA* 146(6), 4545-4556.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import RSLSDRegressor
    >>> X = np.zeros((20, 1))
    >>> X[[0, 2, 3, 7, 9, 14]] = 1
    >>> y = np.convolve(X[:, 0], [1, 3, -2])[:20]
    >>> RSLSDRegressor(0, 0.02, sfreq=100).fit(X, y).response_.round(9)
    array([[[ 1.,  3., -2.]]])
    """

    def __init__(
        self,
        tmin: float | Sequence[float],
        tmax: float | Sequence[float],
        sfreq: float,
        *,
        alpha: float | str | Sequence[float | str] = 0.0,
        fit_intercept: bool = True,
        noise: str = "white",
    ) -> None:
        self.tmin = tmin
        self.tmax = tmax
        self.sfreq = sfreq
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.noise = noise


class SubspaceConstrainedLS(_LeastSquares):
    """Find the smooth responses that best predict the EEG.

    The objective is that of `RSLSDRegressor`,
    ``sum_n w[n] (y[n] - prediction[n])**2 + alpha * |response|**2``, but each response
    must be a sum of about a hundred basis functions, ``coef @ basis_.components_``. By
    default they are fine at early latencies and coarse at late ones, as the waves of
    the auditory pathway are. So the fit is faster and less noisy. It is biased by
    stimulus-locked activity that the basis cannot represent, such as a stimulus
    artefact, and `assess` warns of that.

    Parameters
    ----------
    tmin, tmax : float, or one for each column of X
        Ends of the response in seconds, both included. The window must outlast the
        response.
    sfreq : float
        Sampling rate in hertz.
    basis : basis transformer or array of shape (n_components, n_lags), optional
        By default ``LinLogRRCBasis()``. A transformer is cloned and given this
        model's ``sfreq`` and ``tmin``; an array is orthonormalised.
    alpha : float, "cv" or "speech", or one for each column of X, default=0.0
        Ridge penalty, on the scale of the number of events. ``"cv"`` chooses each
        column's by cross-validation, and rules out `partial_fit`. The Notes of
        `RSLSDRegressor` say how, and what that does to errors and p-values.
        ``"speech"`` is as there too.
    fit_intercept : bool, default=True
        Whether each run has an offset.
    noise : {"white", "colored", "adaptive", "shared"}, default="white"
        How the residual is weighted; see `RSLSDRegressor`. All allow `partial_fit`.

    Attributes
    ----------
    response_ : ndarray of shape (n_channels, n_responses, n_lags)
        The responses, in the unit of ``y``.
    coef_ : ndarray of shape (n_channels, n_responses, n_components)
        Their coefficients.
    times_ : ndarray of shape (n_lags,)
        Latencies in seconds. With a window for each column they span them all, and a
        response is zero outside its own.
    intercept_ : ndarray of shape (n_channels,)
        The weighted mean of the runs' offsets.
    run_intercepts_ : ndarray of shape (n_runs, n_channels)
        Each run's offset.
    basis_ : basis transformer
        The fitted basis. If windows differ it is a list with one for each response,
        and the coefficients of a smaller basis are followed by zeros.
    alpha_ : ndarray of shape (n_responses,)
        Each column's penalty, as given or as chosen.
    result_ : FitResult
        The problem that was solved and its solution, from which `assess` works.

    See Also
    --------
    RSLSDRegressor : The same fit without a basis.
    SubspaceConstrainedLSCV : Chooses the basis's resolution from the data.
    LinLogRRCBasis, BandLimitedBasis : The bases.
    assess : Standard errors and p-values of a fit.

    References
    ----------
    de la Torre, Valderrama, Segura, Alvarez and García-Miranda (2022).
    Subspace-constrained deconvolution of auditory evoked potentials. *JASA*,
    3745-3757. doi:10.1121/10.0011423.

    Extended to several responses in *JASA* 155(6), 3639-3653 (2024).
    doi:10.1121/10.0026228.

    Examples
    --------
    >>> import numpy as np
    >>> from skaep import SubspaceConstrainedLS
    >>> rng = np.random.default_rng(0)
    >>> X = (rng.random((20_000, 1)) < 0.02) * 1.0
    >>> y = rng.normal(size=20_000)
    >>> model = SubspaceConstrainedLS(0, 0.5, sfreq=1000).fit(X, y)
    >>> model.response_.shape, model.coef_.shape
    ((1, 1, 501), (1, 1, 58))
    """

    def __init__(
        self,
        tmin: float | Sequence[float],
        tmax: float | Sequence[float],
        sfreq: float,
        *,
        basis: Any = None,
        alpha: float | str | Sequence[float | str] = 0.0,
        fit_intercept: bool = True,
        noise: str = "white",
    ) -> None:
        self.tmin = tmin
        self.tmax = tmax
        self.sfreq = sfreq
        self.basis = basis
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.noise = noise

    def _given_basis(self) -> Any:
        return LinLogRRCBasis() if self.basis is None else self.basis
