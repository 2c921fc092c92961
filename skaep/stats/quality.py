"""How far a fitted response can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from ..core.assess.errors import Errors, noise_dof
from ..core.basis.terms import default_basis
from ..core.checks import check_number
from ..core.exceptions import Notice
from ..core.types import TINY, FloatArray
from ..core.window import Window
from .waves.errors import wave_std

# Seconds. An earphone's tube delays the sound by 0.9 ms, so the stimulus artefact may
# come this long before time zero, and must not pass for the level of the baseline.
_ARTEFACT_LEAD = 0.001
_ROUNDING = 1e-10  # of a response's peak; it counts as noise, or a flat one would pass
# A filter leaves directions with next to no noise, whose size is guesswork. Those with
# less than this share of the usual power (-30 dB) count for less and less.
NOISE_FLOOR = 1e-3
_MOSTLY_INSIDE = 0.5  # the share of a function's energy in a window, to be tested there
_NOTHING_INSIDE = 1e-20  # a share that is only rounding


class Quality:
    """Errors and tests of fitted responses, as `assess` returns them.

    The methods take a window from ``tmin`` to ``tmax`` in seconds, both included and by
    default the whole response. Each returns shape (n_channels, n_responses).

    If responses have different windows, the arrays span them all and are zero outside a
    response's own. The methods use the part of a window that a response covers, and
    give NaN if there is none.

    An average of sweeps without a baseline may lie on any constant offset. `p_value`
    and `snr` then measure it from its mean up to 1 ms before time zero or, if it has no
    such samples ahead of the window, from its mean in the window. ``std`` and
    `residual_noise` cover the noise, and not the offset.

    Attributes
    ----------
    response : ndarray of shape (n_channels, n_responses, n_lags)
        The responses that were assessed.
    times : ndarray of shape (n_lags,)
        Latencies in seconds.
    std : ndarray of shape (n_channels, n_responses, n_lags)
        The standard error at each lag, in the unit of the response. It covers noise,
        not the bias of a penalty, an early stop or a model that does not fit.
    coef_cov : ndarray or None
        The error covariance of each response's coefficients, of shape (n_channels,
        n_responses, n_components, n_components). None if the model has no basis.
    replicates : ndarray or None
        Responses from consecutive parts of the recording, of shape (n_replicates,
        n_channels, n_responses, n_lags), if they were asked for.
    n_independent : float
        The number of sweeps, or of window lengths of EEG, that the errors rest on.
        Where channels or responses differ, it is the least; each test uses its own.
    warnings : list of Notice
        What the model fails to explain, and the remedy.

    Examples
    --------
    >>> from skaep import SubspaceConstrainedLS, assess, simulate
    >>> sim = simulate.recording(60, 8000, noise_std=5e-6, random_state=0)
    >>> model = SubspaceConstrainedLS(0, 0.4, 8000).fit(sim.X, sim.y)
    >>> assess(model, sim.X, sim.y).p_value(0.01, 0.08) < 0.001
    array([[ True]])
    """

    def __init__(
        self,
        response: FloatArray,
        errors: Errors,
        *,
        has_basis: bool,
        replicates: FloatArray | None = None,
        warnings: Sequence[Notice] = (),
    ) -> None:
        self.response, self.errors = response.copy(), errors
        self.times, self.std = errors.window.times, errors.std
        self.coef_cov = errors.covariance if has_basis else None
        self.replicates, self.warnings = replicates, list(warnings)
        self.n_independent = float(errors.dof.min() / noise_dof(1))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "errors" not in state:
            state = _with_errors(state)
        vars(self).update(state)

    @classmethod
    def from_covariance(
        cls,
        response: FloatArray,
        covariance: FloatArray,
        *,
        sfreq: float,
        tmin: float,
        n_sweeps: float | FloatArray,
        components: FloatArray | None = None,
        has_offset: bool = False,
    ) -> Quality:
        """Describe responses whose errors are known, and independent of each other.

        Parameters
        ----------
        response : ndarray of shape (n_channels, n_responses, n_lags)
            The responses.
        covariance : ndarray of shape (n_channels, n_responses, n, n)
            The error covariance of their coefficients, or else of their lags.
        sfreq, tmin : float
            The sampling rate in hertz, and the first latency in seconds.
        n_sweeps : float, or ndarray of shape (n_channels, n_responses)
            How many independent sweeps the covariance was estimated from.
        components : ndarray of shape (n, n_lags), optional
            The orthonormal basis of the coefficients.
        has_offset : bool
            Whether the responses may lie on a constant offset, which is no response.

        Returns
        -------
        quality : Quality
            Their standard errors and tests.
        """
        window = Window.starting_at(tmin, response.shape[-1], sfreq)
        rows = None if components is None else np.array(components)
        dof = noise_dof(n_sweeps)
        errors = Errors.independent(window, rows, covariance, dof, has_offset)
        return cls(response, errors, has_basis=rows is not None)

    @cached_property
    def wave_std(self) -> FloatArray:
        """The standard error for peak picking, with slow drift left out.

        Give it to `find_waves` and `track_waves`. Drift lifts a peak and its troughs
        together, and in unfiltered EEG it is most of ``std``. This is the error of the
        difference between each lag and those within 40 % of its latency. It is shaped
        like ``std``, equals it in fast noise, and is not the error of an amplitude.
        """
        out = np.zeros_like(self.std)
        for own, which in self._groups():
            rows = self.errors.rows_of(which[0])
            covariance = self.errors.covariance[:, which]
            if rows is None:
                covariance = covariance[..., own, own]
            out[:, which, own] = wave_std(
                self.times[own],
                self.std[:, which, own],
                covariance,
                None if rows is None else rows[:, own],
            )
        return out

    def margin(self, coverage: float = 0.95) -> FloatArray:
        """Return the half-width of a confidence band, shaped like ``std``.

        The band holds the true response with this chance at each latency taken alone.
        Noise leaves it somewhere, so use `p_value` to decide about a window.
        """
        check_number("coverage", coverage, above=0, at_most=1)
        return self._quantile((1 + coverage) / 2) * self.std

    def _quantile(self, share: float) -> FloatArray | float:
        return float(special.ndtri(share))

    def residual_noise(
        self, tmin: float | None = None, tmax: float | None = None
    ) -> FloatArray:
        """Return the root-mean-square error to expect, in the unit of the response."""
        lags = self.errors.window.select(tmin, tmax)
        return np.sqrt(self._each(self._noise_power, lags))

    def snr(self, tmin: float | None = None, tmax: float | None = None) -> FloatArray:
        """Return the estimate's energy over that of its error, in dB.

        The estimate includes its error, so noise alone gives about 0 dB. Drift counts
        in full here, but not in `p_value`, which can detect a response below 0 dB.
        """
        return self._each(self._snr, self.errors.window.select(tmin, tmax))

    def fmp(self, tmin: float | None = None, tmax: float | None = None) -> FloatArray:
        """Return the estimate's variance over the one that noise alone would give.

        This is the ratio known as Fmp or Fsp: about 1 without a response. Its usual
        thresholds assume independent sweeps, so use `p_value` to decide.
        """
        return self._each(self._fmp, self.errors.window.select(tmin, tmax))

    def p_value(
        self, tmin: float | None = None, tmax: float | None = None
    ) -> FloatArray:
        """Return the chance that noise alone gives as large a response in a window.

        It is a Wald test on the compact coefficients that lie in the window, with their
        full covariance. Choose the window before looking at the response. A flat
        channel gets about 1.
        """
        return self._each(self._p_value, self.errors.window.select(tmin, tmax))

    def covariance_of(self, probes: FloatArray) -> FloatArray:
        """Return the error covariance of ``response @ probes.T``.

        ``probes`` is (n_probes, n_lags), and the result (n_channels, n_responses,
        n_probes, n_probes).
        """
        return self.errors.covariance_of(probes)

    def test(
        self, projections: FloatArray, response: int
    ) -> tuple[FloatArray, FloatArray]:
        """Test whether a measure of one response, or a tone's two, differ from zero.

        Parameters
        ----------
        projections : ndarray of shape (n_values, n_lags)
            The measures are ``self.response[:, response] @ projections.T``.
        response : int
            The response's position.

        Returns
        -------
        covariance : ndarray of shape (n_channels, n_values, n_values)
            That of the measures' errors.
        p_value : ndarray of shape (n_channels,)
            From an F test. Both are NaN for measures whose errors were not kept.
        """
        covariance, dof = self.errors.measure(projections, response)
        rows, energy = self.errors.rows_of(response), np.sum(projections**2)
        if self.coef_cov is None and rows is not None:
            # Many free lags have more noise than the rows hold, taken to be as strong.
            share = np.sum((projections @ rows.T) ** 2) / energy
            covariance = covariance / (share if share > _MOSTLY_INSIDE else np.nan)
        values = self.response[:, response] @ projections.T
        floor = self._rounding([response])[..., None] ** 2 * energy
        noise = covariance + floor * np.eye(len(projections))
        return covariance, circular_p_value(values, noise, dof)

    def _rounding(self, which: list[int]) -> FloatArray:
        """Return the size, on each channel, that rounding could give some responses."""
        peaks = np.abs(self.response[:, which]).max(axis=-1)
        return np.maximum(_ROUNDING * peaks, self.errors.rounding[:, which])

    def _groups(self) -> list[tuple[slice, list[int]]]:
        """Return each distinct window's lags, and the responses that have it."""
        return [
            (slice(*lags), [k for k, own in enumerate(self.errors.lags) if own == lags])
            for lags in dict.fromkeys(self.errors.lags)
        ]

    def _each(
        self, measure: Callable[[slice, list[int]], FloatArray], lags: slice
    ) -> FloatArray:
        """Apply a measure to each response, on the lags that it has of some."""
        out = np.full(self.response.shape[:2], np.nan)
        for own, which in self._groups():
            shared = slice(max(own.start, lags.start), min(own.stop, lags.stop))
            if shared.stop > shared.start:
                with np.errstate(divide="ignore", invalid="ignore"):
                    out[:, which] = measure(shared, which)
        return out

    def _noise_power(self, lags: slice, which: list[int]) -> FloatArray:
        return np.mean(self.std[:, which, lags] ** 2, axis=-1)

    def _baseline(self, lags: slice) -> slice | None:
        """Return the lags ahead of a window that show the offset alone, if any."""
        count = np.count_nonzero(self.times[: lags.start] < -_ARTEFACT_LEAD)
        return slice(0, int(count)) if count else None

    def _snr(self, lags: slice, which: list[int]) -> FloatArray:
        if self.errors.has_offset:
            about = self._baseline(lags) or lags
            return 10 * np.log10(self._power_ratio(lags, which, about))
        power = np.mean(self.response[:, which, lags] ** 2, axis=-1)
        return 10 * np.log10(power / self._noise_power(lags, which))

    def _fmp(self, lags: slice, which: list[int]) -> FloatArray:
        return self._power_ratio(lags, which, about=lags)

    def _power_ratio(self, lags: slice, which: list[int], about: slice) -> FloatArray:
        """Return the power over that of the error, both less their mean ``about``."""
        constant, response = self.errors.unit_offset(), self.response[:, which]
        height = np.mean(constant[lags] ** 2)
        level, own = np.zeros((2, 1, len(self.times)))
        level[:, about] = 1 / constant[about].sum()
        own[:, lags] = constant[lags] / np.sum(constant[lags] ** 2)
        rest = response - response @ level.T * constant
        # The error of the window's own mean gives way to that of its step from level.
        lost, step = (self.covariance_of(x)[:, which, 0, 0] for x in (own, own - level))
        noise = self._noise_power(lags, which) + height * (step - lost)
        return np.mean(rest[..., lags] ** 2, axis=-1) / np.maximum(noise, 0)

    def _p_value(self, lags: slice, which: list[int]) -> FloatArray:
        projections, response = self._projections(lags, which), self.response[:, which]
        if self.errors.has_offset:
            projections = self._blind_to_offset(projections, lags)
        if not len(projections):  # a single value, which any offset explains
            return np.ones(response.shape[:2])
        values, vectors = np.linalg.eigh(self.covariance_of(projections)[:, which])
        loads = np.einsum("...i,...ij->...j", response @ projections.T, vectors)
        values = np.abs(values) + self._rounding(which)[..., None] ** 2 + TINY
        usual = np.mean(values**0.5, axis=-1, keepdims=True) ** 2
        divisors = values + NOISE_FLOOR * usual
        shares = values / divisors
        n_values = np.ones(self.response.shape[:2])  # after Satterthwaite
        n_values[:, which] = shares.sum(-1) ** 2 / (shares**2).sum(-1)
        ratio = np.sum(loads**2 / divisors, axis=-1) / shares.sum(-1)
        dof = self.errors.dof_of(n_values)
        return special.fdtrc(n_values[:, which], dof[:, which], ratio)

    def _blind_to_offset(self, projections: FloatArray, lags: slice) -> FloatArray:
        """Return the orthonormal mixtures of projections that no offset can change."""
        # With the baseline among them, a window's height above it still counts.
        if baseline := self._baseline(lags):
            mean = np.zeros(len(self.times))
            mean[baseline] = baseline.stop**-0.5
            projections = np.vstack([projections, mean])
        return (
            linalg.null_space([projections @ self.errors.unit_offset()]).T @ projections
        )

    def _projections(self, lags: slice, which: list[int]) -> FloatArray:
        """Return orthonormal rows for the compact functions within some lags."""
        rows = self.errors.rows_of(which[0])
        if self.coef_cov is None or rows is None:
            start, stop = self.errors.lags[which[0]]
            own = default_basis(self.errors.window_of(which[0]), self.errors.tones)
            rows = np.pad(own.components, [(0, 0), (start, len(self.times) - stop)])
        inside = rows[:, lags]
        shares, mixes = np.linalg.eigh(inside @ inside.T)
        if shares[-1] < _NOTHING_INSIDE:
            raise ValueError("The basis is zero in this window. Choose another window.")
        kept = shares >= min(_MOSTLY_INSIDE, shares[-1])
        projections = np.zeros((kept.sum(), rows.shape[1]))
        projections[:, lags] = (mixes[:, kept] / np.sqrt(shares[kept])).T @ inside
        return projections


def circular_p_value(
    values: FloatArray, covariance: FloatArray, dof: FloatArray
) -> FloatArray:
    """Test ``(..., n_values)`` against their summed variance, each known with ``dof``.

    That is the t-test for one value, and for a tone's two the circular T² test. Noise
    that is not circular counts for fewer values, after Huynh and Feldt.
    """
    total = np.einsum("...ii", covariance)[..., None, None] + TINY
    n_values = 1 / np.maximum(np.sum((covariance / total) ** 2, axis=(-2, -1)), 0.5)
    unbiased = ((dof + 1) * n_values - 2) / np.maximum(dof - n_values, TINY)
    n_values = np.clip(unbiased, 1, values.shape[-1])
    with np.errstate(over="ignore"):
        ratio = np.sum(values**2, axis=-1) / total[..., 0, 0]
    return special.fdtrc(n_values, n_values * dof, ratio)


def _with_errors(state: dict[str, Any]) -> dict[str, Any]:
    """Gather the private attributes of releases 0.1.0 and 0.2.0 into `Errors`."""
    state = {"_cross": None, **state}
    n_channels, n_responses, n_lags = state["response"].shape
    if "_n_windows" in state:  # its name in 0.1.0
        state["n_independent"] = state.pop("_n_windows")
    cross = state.pop("_cross")  # 0 stood for independent responses
    errors = Errors(
        state.pop("_window"),
        state.pop("_lags", [(0, n_lags)] * n_responses),
        state.pop("_rows"),
        state.pop("_covariance"),
        state["std"],
        np.full((n_channels, n_responses), noise_dof(state["n_independent"])),
        state.pop("_rounding"),
        cross if np.ndim(cross) else None,
        are_independent=cross is not None and not np.ndim(cross),
    )
    return state | {"errors": errors, "warnings": [*map(Notice.of, state["warnings"])]}
