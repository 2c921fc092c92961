"""Subspace filters for single trials, with the noise covariance and rank they need."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, signal

from ..types import FloatArray
from .stationary import burg

# As published: one trial has too few products at longer lags to estimate them.
_LONGEST_LAG_SHARE = 0.4

# Bounds the time spent on the autoregressive model; AIC chooses the order below it.
_MAX_ORDER = 100
_MAX_ORDER_SHARE = 0.75  # of a baseline: each order uses up one of its samples
# Filtered EEG has next to no power in its stop bands. Without this share of white
# noise, whitening would turn the model's error there into a response.
_FLOOR = 0.01
_ROUNDING = 1e-12  # of the largest power: what is 120 dB down is rounding

# The largest eigenvalue of white noise follows the Tracy-Widom law (of order 1). This
# is its 99th percentile, so noise alone passes one test in a hundred.
_TRACY_WIDOM_99 = 2.02
# An autoregressive model never whitens EEG exactly, and more trials do not mend that.
# This is an allowance, not a derived figure: with many trials the other margins shrink
# to nothing, and the model's own error would count as a response.
_MODEL_ERROR = 1.05
# Noise reaches less far in fewer dimensions, so a smooth response stands out sooner in
# the low frequencies alone. Steps of four keep the tests, and the false alarms, few.
_BAND_SHARES = (1, 1 / 4, 1 / 16)


class SignalSpace(NamedTuple):
    """The principal components that hold the response, and the noise's covariance."""

    eigenvalues: FloatArray  # (rank,)
    eigenvectors: FloatArray  # (n_lags, rank)
    noise: FloatArray  # (n_lags,), the first row of a Toeplitz matrix


class TrialFilter(NamedTuple):
    """A filter that measures a few components of a trial, and rebuilds it from them.

    Both arrays are ``(n_lags, n_components)``. Pickles of release 0.1.0 name this
    class, so it keeps its name and its fields.
    """

    synthesis: FloatArray
    analysis: FloatArray

    def apply(self, trials: FloatArray) -> FloatArray:
        """Filter along the last axis."""
        return trials @ self.analysis @ self.synthesis.T


def pooled_subspace(
    trials: FloatArray, baselines: FloatArray, rank: int | str, whiten: bool
) -> SignalSpace:
    """Find the response's subspace from many trials, a row each."""
    n_trials, n_lags = trials.shape
    total = trials.T @ trials / n_trials
    noise = _keep_invertible(noise_autocovariance(baselines, n_lags), total.max())
    values, vectors = _eigenpairs(total, noise, whiten)
    if rank == "auto":
        rank = rank_above_noise(trials, baselines, noise)
        if rank and not whiten:
            # Without whitening, slow noise can outrank a weak wave. Drop the last
            # components where they would add more noise than response.
            rank = _rank_of_least_error(
                values[:rank], _powers(noise, vectors[:, :rank])
            )
    elif isinstance(rank, str):
        rank = rank_by_criterion(values, n_trials, rank)
    # Past the number of trials, eigenvectors are arbitrary.
    rank = min(rank, n_trials)
    return SignalSpace(values[:rank], vectors[:, :rank].copy(), noise)


def trial_subspace(
    trial: FloatArray, baseline: FloatArray, rank: int | str, whiten: bool
) -> SignalSpace:
    """Find the response's subspace from one trial, with Toeplitz covariances."""
    n_lags = len(trial)
    # Taper the trial's and the noise's autocovariance alike. Otherwise the difference
    # between the tapers would be taken for a response.
    n_kept = min(int(_LONGEST_LAG_SHARE * n_lags) + 1, len(baseline))
    total = tapered_autocovariance(trial, n_kept, n_lags)
    noise = tapered_autocovariance(baseline, n_kept, n_lags)
    noise[0] *= 1 + _FLOOR
    noise = _keep_invertible(noise, total[0])
    values, vectors = _eigenpairs(linalg.toeplitz(total), noise, whiten)
    if rank == "auto":
        # One trial is too little for a test, so keep whatever exceeds the noise.
        rank = int(np.sum(values > (1 if whiten else _powers(noise, vectors))))
    elif isinstance(rank, str):
        rank = rank_by_criterion(values, n_lags, rank)
    return SignalSpace(values[:rank], vectors[:, :rank], noise)


def gsa_filter(subspace: SignalSpace, mu: float) -> TrialFilter:
    """Return the generalised subspace filter, from a whitened subspace."""
    snr = subspace.eigenvalues - 1
    vectors, snr = subspace.eigenvectors[:, snr > 0], snr[snr > 0]
    synthesis = linalg.toeplitz(subspace.noise) @ vectors
    return TrialFilter(synthesis * (snr / (snr + mu)), vectors)


def srm_filter(subspace: SignalSpace, alpha: float, n_components: int) -> TrialFilter:
    """Return the fit of Gaussians that is drawn towards a subspace."""
    n_lags = len(subspace.noise)
    gaussians = _gaussians(n_lags, min(n_components, n_lags))
    noise = linalg.toeplitz(subspace.noise / subspace.noise[0])
    weighted = linalg.cho_solve(linalg.cho_factor(noise), gaussians)
    outside = gaussians - subspace.eigenvectors @ (subspace.eigenvectors.T @ gaussians)
    normal = gaussians.T @ weighted + alpha**2 * outside.T @ outside
    return TrialFilter(gaussians, np.linalg.solve(normal, weighted.T).T)


def sdem_filter(subspace: SignalSpace) -> TrialFilter:
    """Return the projection on a subspace."""
    return TrialFilter(subspace.eigenvectors, subspace.eigenvectors)


def _gaussians(n_lags: int, n_components: int) -> FloatArray:
    """Return Gaussians from the first lag to the last, as wide as they are apart."""
    positions = np.linspace(0, n_components - 1, n_lags)
    return np.exp(-((positions[:, None] - np.arange(n_components)) ** 2) / 2)


def _eigenpairs(
    covariance: FloatArray, noise: FloatArray, whiten: bool
) -> tuple[FloatArray, FloatArray]:
    """Return falling eigenvalues and their vectors, relative to the noise if asked."""
    metric = linalg.toeplitz(noise) if whiten else None
    values, vectors = linalg.eigh(covariance, metric)
    return values[::-1], vectors[:, ::-1]


def _powers(noise: FloatArray, vectors: FloatArray) -> FloatArray:
    """Return the noise's power along each column."""
    return np.sum(vectors * (linalg.toeplitz(noise) @ vectors), axis=0)


def noise_autocovariance(baselines: FloatArray, n_lags: int) -> FloatArray:
    """Return the autocovariance of noise, (n_trials, n_before), at ``n_lags`` lags.

    It is that of an autoregressive model, fitted by Burg's method with the order
    chosen by AIC. So it is positive definite with few trials, and goes on past the
    length of the baseline.
    """
    autocovariance = np.zeros(n_lags)
    if not baselines.any():
        return autocovariance
    autocovariance[0] = error = (1 + _FLOOR) * np.mean(baselines**2)
    reflections = _reflections(baselines, min(_MAX_ORDER, n_lags - 1))
    predictor = np.zeros(0)
    for lag in range(1, n_lags):
        past = autocovariance[lag - len(predictor) : lag]
        autocovariance[lag] = predictor @ past[::-1]
        if lag <= len(reflections):
            reflection = reflections[lag - 1]
            autocovariance[lag] += reflection * error
            predictor = np.r_[predictor - reflection * predictor[::-1], reflection]
            error *= 1 - reflection**2
    return autocovariance


def _reflections(baselines: FloatArray, max_order: int) -> FloatArray:
    """Return Burg's reflection coefficients, up to the order with the lowest AIC."""
    n_trials, n_before = baselines.shape
    order = min(max_order, int(_MAX_ORDER_SHARE * n_before))
    filters = burg(baselines[None], order, white=_FLOOR * np.mean(baselines**2))
    reflections = np.array([-taps[0, -1] for taps in filters[1:]])
    counts = n_trials * (n_before - 1 - np.arange(order))
    aic = np.cumsum(np.r_[0, counts * np.log1p(-(reflections**2)) + 2])
    return reflections[: np.argmin(aic)]


def tapered_autocovariance(samples: FloatArray, n_kept: int, n_lags: int) -> FloatArray:
    """Return one stretch's autocovariance, tapered to zero at lag ``n_kept``.

    A plain cut would not be positive semi-definite; Parzen's taper is.
    """
    products = signal.correlate(samples, samples)[len(samples) - 1 :][:n_kept]
    taper = signal.windows.parzen(2 * n_kept - 1)[n_kept - 1 :]
    return np.pad(products * taper / len(samples), (0, n_lags - n_kept))


def _keep_invertible(autocovariance: FloatArray, trial_power: float) -> FloatArray:
    """Give a baseline without noise a little, 120 dB below the trials.

    A flat channel gets a power of 1. Its estimate is zero whatever the filter.
    """
    power = max(autocovariance[0], _ROUNDING * trial_power) or 1.0
    return np.r_[power, autocovariance[1:]]


def rank_above_noise(
    trials: FloatArray, baselines: FloatArray, autocovariance: FloatArray
) -> int:
    """Count the principal components that are larger than noise alone would give.

    The trials are whitened first. The count is made in the whole band and in its
    lowest parts, and the highest count is returned.
    """
    baselines = baselines[:, -trials.shape[1] :]
    counts = []
    for share in _BAND_SHARES:
        after = _whitened_eigenvalues(trials, autocovariance, share)
        before = _whitened_eigenvalues(baselines, autocovariance, share)
        # An occasional loud trial lifts real noise above the Gaussian limit. The
        # baselines hold no response, so they show by how much.
        overshoot = before[0] / _largest_eigenvalue(len(trials), len(before), margin=0)
        # The noise's power is estimated from n values, with a relative standard error
        # of sqrt(2 / n). Allow for two of those.
        allowance = _MODEL_ERROR + 2 * np.sqrt(2 / (len(trials) * len(before)))
        limit = _largest_eigenvalue(len(trials), len(after), _TRACY_WIDOM_99)
        counts.append(int(np.sum(after > limit * allowance * max(overshoot, 1))))
    return max(counts)


def _whitened_eigenvalues(
    trials: FloatArray, autocovariance: FloatArray, share: float
) -> FloatArray:
    """Return each component's power over the noise's, largest first.

    Only the lowest ``share`` of the frequencies is used.
    """
    n_trials, n_lags = trials.shape
    n_kept = math.ceil(share * n_lags)
    smooth = fft.dct(trials)[:, :n_kept]
    noise = fft.dctn(linalg.toeplitz(autocovariance[:n_lags]))[:n_kept, :n_kept]
    return linalg.eigvalsh(smooth.T @ smooth / n_trials, noise)[::-1]


def _largest_eigenvalue(n_trials: int, n_lags: int, margin: float) -> float:
    """Return white noise's largest eigenvalue, plus ``margin`` Tracy-Widom units."""
    roots = np.sqrt([n_trials, n_lags])
    spread = roots.sum() * np.sum(1 / roots) ** (1 / 3)
    return float((roots.sum() ** 2 + margin * spread) / n_trials)


def _rank_of_least_error(eigenvalues: FloatArray, noise_powers: FloatArray) -> int:
    """Return the rank, 1 or more, at which the response kept most exceeds the noise."""
    response_powers = eigenvalues - noise_powers
    return 1 + int(np.argmax(np.cumsum(response_powers - noise_powers)))


def rank_by_criterion(eigenvalues: FloatArray, n_snapshots: int, criterion: str) -> int:
    """Return the rank that minimises "aic" or "mdl", given falling eigenvalues."""
    if eigenvalues[0] <= 0:
        return 0
    # With fewer trials (snapshots) than lags, only that many eigenvalues are above
    # zero. They are also those of the transposed data, so the two counts swap roles.
    size, n_snapshots = sorted([len(eigenvalues), n_snapshots])
    values = np.maximum(eigenvalues[:size] / eigenvalues[0], _ROUNDING)
    ranks = np.arange(size)
    n_left = size - ranks
    arithmetic = np.cumsum(values[::-1])[::-1] / n_left
    log_geometric = np.cumsum(np.log(values[::-1]))[::-1] / n_left
    misfit = 2 * n_snapshots * n_left * (np.log(arithmetic) - log_geometric)
    cost = {"aic": 2.0, "mdl": np.log(n_snapshots)}[criterion]
    return int(np.argmin(misfit + cost * ranks * (2 * size - ranks)))
