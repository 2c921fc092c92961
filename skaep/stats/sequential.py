"""Deciding, while the recording goes on, whether there is a response."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special
from sklearn.base import BaseEstimator

from ..core.assess.errors import noise_dof
from ..core.basis.subspace import SAMPLES_PER_DECADE, compress_axis, lin_log_subspace
from ..core.checks import check_number
from ..core.trials.stationary import floored
from ..core.types import FloatArray
from ..core.window import SAME_TIME, Window, check_testable
from .levels.projections import delayed, likely_delays, wave_projections
from .quality import Quality
from .series_input import without_evokeds

_FEWEST_SWEEPS = 5  # independent ones; fewer say too little of the noise
# The sizes that the response may have: as multiples of the template, and of the noise
# at the first look. The second kind serves when the template's size is no guide.
_OF_TEMPLATE = 2.0 ** np.arange(-2.5, 0.6, 0.5)
_OF_NOISE = 2.0 ** np.arange(-4.0, 4.0)
_SHAPE_CHANGE = 0.3  # the share of its energy that is unlike the template
_USUAL_DROP = 10  # dB, from the level of the template
_WIDE_DELAYS = np.linspace(-0.3, 0.3, 61)  # of the window: enough to give every phase
_SHARES = 0.5, 0.3, 0.2  # of the prior: those two kinds, and any shape at all


class SequentialTest(BaseEstimator):
    """Test for a response as the data come in, looking as often as you like.

    A p-value that is recomputed after every few sweeps passes any criterion sooner or
    later. This test follows a likelihood ratio, of a response against noise alone,
    whose chance of ever reaching ``1 / significance`` in noise is at most
    ``significance`` (Ville's inequality). Use a new object, or a ``clone``, for each
    recording.

    Parameters
    ----------
    tmin, tmax : float
        Where the response is sought, in seconds. Offsets and slopes are ignored.
    significance : float
        The chance of ever saying "present" in noise, for each channel and response.
    template : array-like of shape (n_lags,), or mne.Evoked, optional
        The waveform to expect, on the times of ``quality``, such as the response at
        the level above. It may also be (n_channels, n_responses, n_lags). It must come
        from other data. The response may be smaller and later. A wrong template
        delays detection a little, and causes no false alarms.
    noise_goal : float, optional
        The ``quality.residual_noise(tmin, tmax)`` at which to give up, in the unit of
        the response. Without it the answer is never "absent".

    Attributes
    ----------
    p_value_ : ndarray of shape (n_channels, n_responses)
        The least significance at which the answer would be "present" by now.

    Examples
    --------
    >>> import mne, numpy as np, skaep
    >>> abr = skaep.simulate.pathway_response(np.arange(240) / 20_000)
    >>> sweeps = abr + np.random.default_rng(0).normal(0, 1e-6, (200, 1, 240))
    >>> epochs = mne.EpochsArray(sweeps, mne.create_info(1, 20_000, "eeg"))
    >>> test = skaep.SequentialTest(0.001, 0.01, template=abr, noise_goal=2e-8)
    >>> for n in range(20, 201, 20):
    ...     answer = test.update(skaep.average_epochs(epochs[:n]).quality)
    ...     if answer != "continue":
    ...         break
    >>> answer.tolist()
    [['present']]
    """

    def __init__(
        self,
        tmin: float,
        tmax: float,
        *,
        significance: float = 0.01,
        template: Any = None,
        noise_goal: float | None = None,
    ) -> None:
        self.tmin, self.tmax, self.significance = tmin, tmax, significance
        self.template, self.noise_goal = template, noise_goal
        self._check_parameters()
        self._times: FloatArray | None = None
        self._priors: dict[tuple[int, ...], _Alternatives] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_probes" in state:  # its name in release 0.2.0
            state["_projections"] = state.pop("_probes")
        super().__setstate__(state)

    def _check_parameters(self) -> None:
        check_number("tmax", self.tmax, above=check_number("tmin", self.tmin))
        check_number("significance", self.significance, above=0, at_most=0.5)
        if self.noise_goal is not None:
            check_number("noise_goal", self.noise_goal, above=0)

    def update(self, quality: Quality) -> NDArray[np.str_]:
        """Look at all the data so far.

        Parameters
        ----------
        quality : Quality
            From `average_epochs` or `assess`, for everything recorded until now.

        Returns
        -------
        answers : ndarray of str, shape (n_channels, n_responses)
            "present", which is final; "absent", if ``noise_goal`` is met without a
            detection; or "continue".
        """
        if not isinstance(quality, Quality):
            raise TypeError(
                f"quality must be a Quality, got {type(quality).__name__}. Give "
                "responses.quality, or what assess returns."
            )
        if self._times is None:
            self._begin(quality)
        elif quality.response.shape != self._shape or not np.allclose(
            quality.times, self._times, rtol=0, atol=SAME_TIME
        ):
            raise ValueError(
                f"quality has (channels, responses, lags) = {quality.response.shape} "
                f"from {quality.times[0]:g} s, but had {self._shape} from "
                f"{self._times[0]:g} s before. Use a new test for another recording."
            )
        waveforms = quality.response - quality.errors.ripple(quality.response)
        values = waveforms @ self._projections.T
        covariances = quality.covariance_of(self._projections)
        dof = quality.errors.dof_of(len(self._projections))
        # A channel without any noise is dead, and says nothing either way.
        powers = np.einsum("...ii->...", covariances)
        known = np.isfinite(powers) & (powers > 0)
        known &= quality.errors.dof >= noise_dof(_FEWEST_SWEEPS)
        for index in map(tuple, np.argwhere(known)):
            noise = floored(covariances[index])
            if index not in self._priors:  # fixed from here on, or the bound would fail
                self._priors[index] = _Alternatives(noise, *self._expected(index))
            log_ratio = self._priors[index].log_ratio(values[index], noise, dof[index])
            self.p_value_[index] = min(self.p_value_[index], np.exp(-max(log_ratio, 0)))
        quiet = known & (self.noise_goal is not None)
        quiet &= quality.residual_noise(*self._span) <= (self.noise_goal or 0)
        present = self.p_value_ <= self.significance
        return np.select([present, quiet], ["present", "absent"], "continue")

    def _begin(self, quality: Quality) -> None:
        self._check_parameters()  # again, since set_params does not
        times, shape = quality.times, quality.response.shape
        lags = quality.errors.window
        window = lags.select(self.tmin, self.tmax)
        check_testable(window)
        templates = _checked_template(self.template, times, shape)
        self._templates = templates - quality.errors.ripple(templates)
        if quality.coef_cov is not None or quality.errors.covers_every_lag():
            self._projections = wave_projections(
                times, window, _resolution(quality, lags)
            )
        else:
            rows = lin_log_subspace(lags.first_lag, lags.n_lags).components
            self._projections = (
                wave_projections(times, window, SAMPLES_PER_DECADE) @ rows.T @ rows
            )
        self._window, self._span = window, times[window][[0, -1]]
        self._times, self._shape, self.p_value_ = times, shape, np.ones(shape[:2])

    def _expected(self, index: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
        """Return the template at the delays of the usual drop, and at wider ones."""
        length = self._window.stop - self._window.start
        delays = likely_delays(self._window, _USUAL_DROP)[::2], _WIDE_DELAYS * length
        near, wide = (
            delayed(self._templates[index], d) @ self._projections.T for d in delays
        )
        return near, wide


class _Alternatives:
    """What a response may look like: a mixture of Gaussians, fixed at the first look.

    Each family has one covariance, some means, and the sizes that scale both.
    """

    def __init__(self, noise: FloatArray, near: FloatArray, wide: FloatArray) -> None:
        size = len(noise)
        self._families: list[tuple[FloatArray, FloatArray, FloatArray, float]]
        self._families = [(np.zeros((1, size)), noise, _OF_NOISE / 2, 1.0)]
        clarity = np.sqrt(np.mean(np.sum(near.T * np.linalg.solve(noise, near.T), 0)))
        if clarity > 0:
            # Copies at wide delays have the template's rhythm, but any phase.
            change = _SHAPE_CHANGE * wide.T @ wide / len(wide)
            self._families = [
                (near, change, _OF_TEMPLATE, _SHARES[0]),
                (near, change, _OF_NOISE / clarity, _SHARES[1]),
                (*self._families[0][:3], _SHARES[2]),
            ]

    def log_ratio(self, values: FloatArray, noise: FloatArray, dof: float) -> float:
        """Return the log likelihood of a response over that of noise alone.

        The noise's power is an estimate, so both are Student's distributions.
        """
        terms = []
        for means, covariance, sizes, share in self._families:
            gains, axes = linalg.eigh(covariance, noise)
            spreads = 1 + sizes[:, None] ** 2 * np.maximum(gains, 0)
            seen = values @ axes
            misses = seen - sizes[:, None, None] * (means @ axes)
            distances = np.sum(misses**2 / spreads[:, None], axis=2)
            fit = np.log((dof + seen @ seen) / (dof + distances))
            logs = (dof + len(seen)) * fit - np.log(spreads).sum(1, keepdims=True)
            terms.append(special.logsumexp(logs / 2) + np.log(share / logs.size))
        return float(special.logsumexp(terms))


def _checked_template(
    template: Any, times: FloatArray, shape: tuple[int, ...]
) -> FloatArray:
    """Return a template for each channel and response; zeros if there is none."""
    if template is None:
        return np.broadcast_to(0.0, shape)
    array = np.array(without_evokeds(template, times), float)
    if hasattr(template, "times"):
        array = array[:, None]
    fits = array.shape in [(1,) * n + shape[2:] for n in range(3)] + [shape]
    if not (fits or array.shape == (shape[0], 1, shape[2])):
        raise ValueError(
            f"template has shape {array.shape}, but must be a waveform on the times of "
            f"quality, of shape {shape[2:]}, or one for each channel and response, "
            f"{shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError("template holds NaN or infinity. Give a finite waveform.")
    return np.broadcast_to(array, shape)


def _resolution(quality: Quality, lags: Window) -> float | None:
    """Return the samples per decade of a lin-log basis with as many coefficients."""
    if quality.coef_cov is None or quality.coef_cov.shape[-1] >= lags.n_lags - 2:
        return None
    ends = [lags.first_lag, lags.first_lag + lags.n_lags - 1]
    # A lin-log basis has one or two functions more than the length of its axis.
    wanted = max(quality.coef_cov.shape[-1] - 1.5, 1)

    def excess(log: float) -> float:
        return float(np.ptp(compress_axis(ends, np.exp(log))) - wanted)

    return float(np.exp(optimize.brentq(excess, -10, 30)))
